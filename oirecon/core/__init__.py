"""Values that every layer shares: errors, limits, units, grids, skies, observations, datasets and the executor.

Takes nothing from the rest of oirecon. Gives immutable values; angles are in mas, wavelengths in metres.
"""

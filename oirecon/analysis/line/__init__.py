"""What a cube says of a spectral line: its light, its maps, and how its photocentre moves.

Takes the planes of a result with their samples. Gives maps and plain data.
"""

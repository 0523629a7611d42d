"""`oirecon check`.

Takes a written result and its data. Gives the false-alarm probability of each of its features.
"""

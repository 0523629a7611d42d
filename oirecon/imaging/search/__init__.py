"""Finding the object.

Takes a dataset. Gives a grid, and a start that lies near the best fit.
"""

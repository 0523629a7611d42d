"""Finding the object with no guess.

Takes a dataset. Gives a field, and first scenes that lie near the best fit.
"""

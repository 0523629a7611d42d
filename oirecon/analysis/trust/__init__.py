"""How far to believe an image: the verdict that every result gets, and the tests of its features.

Takes a solution with its fits, or a finished result with its data. Gives forecasts and probabilities.
"""

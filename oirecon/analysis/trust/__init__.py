"""How far to believe an image: the verdict that every result gets, and the features that `check` tests.

Takes a solution with its fits, or an image. Gives a forecast, or the image's features.
"""

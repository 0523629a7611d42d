"""Global fits of scenes that have only a few named parameters: a user's model, and the search's first guesses.

Takes stated parts and data. Gives minima, the best first. No noise is learned here.
"""

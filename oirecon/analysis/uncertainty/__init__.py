"""How sure each feature is.

Takes a solved problem. Gives error maps and samples.
"""

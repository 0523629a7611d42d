"""The numbers that a paper quotes, measured on an image and on each of its samples.

Takes a result as it was read back. Gives plain values with their deviations.
"""

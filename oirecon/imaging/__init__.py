"""One reconstruction; ``reconstruct`` lists its stages.

Takes a dataset and settings. Gives a ``Result``. Reads and writes no file.
"""

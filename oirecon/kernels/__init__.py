"""The few inner loops that are written in C, and the means to build and call them.

Each is a general operation on arrays: a sparse product or solve, a weighted sum, or the geometry of an ellipse. The
models that use them stay in Python.
"""

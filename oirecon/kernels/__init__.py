"""The inner loops, which are written in C, and the means to build and call them.

Most are general operations on arrays: a sparse product or solve, a weighted sum, or the geometry of an ellipse. Three
hold the formula of a part: a compact source, a limb and an envelope. No formula has a second version in Python.
"""

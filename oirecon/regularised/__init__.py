"""The paper's route: pixels under weighted priors, solved in stages by BCFB or by the tied solver.

Takes a dataset, its noise and a start. Gives the image, and the weights that were chosen.
"""

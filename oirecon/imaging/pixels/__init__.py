"""The routes for priors that the settings name: the paper's BCFB, and the tied solver.

Takes a dataset, its noise and a start. Gives the image on pixels, with weights chosen by cross-validation.
"""

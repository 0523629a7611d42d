"""The final solves.

Takes a problem, a start and priors. Gives the estimate of the image.
"""

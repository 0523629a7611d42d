"""The model of the sky: a few parts, each a shape times a spectrum, with Gaussian priors.

Takes parameters and frequencies. Gives visibilities with their derivatives, and images.
"""

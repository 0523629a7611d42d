"""The noise model: errors that values share, factors on the error bars, and heavy tails.

Takes a dataset and its residuals. Gives the covariance of the values, and learns its variances.
"""

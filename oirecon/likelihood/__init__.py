"""Data terms: how far a model is from the measurements.

Takes a dataset and visibilities. Gives model values, residuals, costs and their gradients.
"""

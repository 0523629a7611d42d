"""Fitting a model that the user has stated.

Takes ``model.parts`` and the data. Gives its fitted minima, the best first.
"""

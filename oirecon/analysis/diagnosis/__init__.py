"""Judging a result.

Takes a sky and its data. Gives the fit, and warnings that name a cause.
"""

"""Optimisers, with no files and no printing.

Takes a data term, weighted priors and a start. Gives the estimate that minimises their sum.
"""

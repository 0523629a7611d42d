"""Optimisers for pixels, which keep no log.

Takes a data term, weighted priors and a start. Gives the estimate that minimises their sum.
"""

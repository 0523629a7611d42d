"""Choosing what to fit.

Takes observations and the ``data`` settings. Gives one dataset, with a note for everything left out.
"""

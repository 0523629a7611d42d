"""Synthetic observations.

Takes a scene, a coverage and noise settings. Gives an observation and its true sky.
"""

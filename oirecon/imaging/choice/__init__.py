"""Choosing the parts of the scene, and their sizes and the noise's, by the evidence.

Takes a dataset and what the search found. Gives fitted scenes, best first.
"""

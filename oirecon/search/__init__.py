"""Choosing the parts of a scene, and the noise, by the evidence; ``choose`` lists the steps.

Takes a dataset. Gives fitted scenes, the best first.
"""

"""The ways in which the search can change a scene.

Each takes the leading fit, and gives candidates to compete with it.
"""

"""Results for people and scripts.

Takes a result. Gives its summary and its figure.
"""

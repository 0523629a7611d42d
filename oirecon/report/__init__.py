"""Results for people and scripts.

Takes a result, or what its files record. Gives its summary, its figure and its page.
"""

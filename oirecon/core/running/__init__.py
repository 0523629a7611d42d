"""Running long work on cores or on a cluster, and hearing how it goes.

Takes a function and its items. Gives their results, in order.
"""

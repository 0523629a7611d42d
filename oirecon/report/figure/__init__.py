"""The PNG figure of a reconstruction.

Takes a result. Gives the bytes of one picture, whose panels ``layout`` arranges.
"""

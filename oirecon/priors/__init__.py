"""Priors, one to a file, behind the interface in ``base`` and listed in ``registry``.

Takes an image in units of its typical brightness. Gives a penalty and its gradient.
"""

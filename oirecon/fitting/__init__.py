"""Fitting a scene to data: its posterior, the Laplace approximation of that, and the optimisers.

Takes data, a scene and a noise. Gives a ``Posterior``. Prints nothing.
"""

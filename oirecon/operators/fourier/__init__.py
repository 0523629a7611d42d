"""Samplings of the Fourier plane, behind the interface in ``sampling``.

Takes a grid and frequencies in cycles per mas. Gives maps between images and complex visibilities.
"""

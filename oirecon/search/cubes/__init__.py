"""From a grey scene to one that changes with wavelength.

Takes the grey fit and all the data. Gives a fitted scene whose parts have spectra.
"""

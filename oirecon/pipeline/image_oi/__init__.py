"""JMMC's IMAGE-OI interface.

Takes a request, as OImaging writes it. Gives the answer, with the parameters as they were applied.
"""

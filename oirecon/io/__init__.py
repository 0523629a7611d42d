"""The only package that knows FITS, YAML or CSV.

Takes paths and gives observations, skies and settings; or takes those values and gives the bytes of a file.
"""

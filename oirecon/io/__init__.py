"""Files in and out: the only package that knows FITS, YAML or CSV."""

"""Making the choices that the settings leave open.

Takes a problem and a start. Gives the data to trust, and the priors with their weights.
"""

"""Companions that move: their places epoch by epoch, the paths through those, and the scenes that follow a path.

Takes a setup and a fit of still stars. Gives fits in which a source moves.
"""

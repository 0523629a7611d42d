"""Typed settings, one file for each section. Each key is described in docs/configuration.md.

Takes plain values, as text or numbers. Gives a validated, immutable ``Config``.
"""

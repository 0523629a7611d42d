"""Synthetic observations: scenes, coverages and noise."""

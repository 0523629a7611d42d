"""Measurements of quality and speed. They are not part of the installed package."""

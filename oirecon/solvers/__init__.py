"""Optimisers. They know nothing of files, printing or interferometry."""

"""Results for people and scripts: the figure and the summaries."""

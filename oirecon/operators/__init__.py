"""Linear maps: from images to visibilities, and from images to sparse coefficients."""

"""From a dataset to an image: geometry, starts, weights, and the solvers joined to them."""

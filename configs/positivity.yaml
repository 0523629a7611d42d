# The tri-linear model with positivity alone (Birdi, Repetti & Wiaux 2017, section 5.2.1).
# With no prior, running to convergence fits the noise: the number of sweeps is the only brake.
version: 3
solver:
  name: bcfb
  max_iterations: 50      # sweeps over the three images
  inner_iterations: 20    # the paper's t_max
  tolerance: 1e-2         # the paper's stopping rule, on the relative change in a sweep
start:
  kind: quick             # 'random' gives the paper's multi-start: the best of start.count
priors: []

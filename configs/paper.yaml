# Algorithms 1 and 2 as published (Birdi, Repetti & Wiaux 2017), with none of oirecon's additions.
# It suits data that lie on the Fourier grid, as those of `oirecon simulate --set coverage.kind=gaussian` do.
version: 3
data:
  t3amp: true             # a bispectrum is a complex number
noise:
  model: independent
grid:
  size: 64
  pixel_size: 0.2mas      # that of the simulation
  sampling: grid          # selection operators on the discrete Fourier transform
  smearing: false
start:
  kind: random
  count: 15               # with positivity alone; the best goes on
  reposition: false
solver:
  name: bcfb
  metric: scalar
  max_iterations: 50      # sweeps over the three images, in each stage
  inner_iterations: 200   # t_max
  tolerance: 1e-2         # on the relative change in a sweep
  step: 1.9
  accelerate: false
  relinearise: false
priors:
  - name: l1
    basis: db8
    levels: 4
    reweightings: 0       # 1 gives the paper's weighted l1, and 2 its reweighted l1
    weight: 15            # the paper's mu, in oirecon's units

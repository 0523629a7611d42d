# Positivity and sparsity in a wavelet basis (Birdi, Repetti & Wiaux 2017, section 5.2.2).
version: 3
solver:
  name: bcfb
  max_iterations: 30      # sweeps over the three images
  inner_iterations: 50    # the paper's t_max
priors:
  - name: l1
    # Any orthogonal PyWavelets basis, 'pixel', or a list of them. In the pixel basis the plain
    # l1 norm of a positive image is its flux, which regularises nothing.
    basis: db8
    levels: 4
    weight: auto          # by cross-validation; or a number, typically 1 to 30

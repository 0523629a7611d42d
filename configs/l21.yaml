# A cube whose channels share their support (Birdi, Repetti & Wiaux 2017, section 6).
version: 3
cube:
  channels: all           # or a number of bins; --channels 1 gives a grey image
  flux: unit              # 'oi_flux' scales the planes to the spectrum in OI_FLUX
solver:
  name: bcfb
  max_iterations: 100     # sweeps over the three cubes; it stops sooner once they have settled
  inner_iterations: 25    # the paper's t_max
priors:
  - name: l21             # 'l1' treats each channel alone
    basis: pixel          # or any orthogonal PyWavelets basis
    weight: auto          # by cross-validation; or a number

# A cube whose channels share their details (Birdi, Repetti & Wiaux 2017, section 6).
version: 3
cube:
  channels: all           # or a number of bins; --channels 1 gives a grey image
  flux: unit              # 'oi_flux' scales the planes to the spectrum in OI_FLUX
start:
  kind: quick             # a first pass gives the field, the noise and a grey start
solver:
  name: bcfb
  metric: variable
  warm_start: true        # the three cubes first move together
  max_iterations: 10      # sweeps over the three cubes; it stops once they are at the minimum
  inner_iterations: 25    # the paper's t_max
priors:
  - name: l21             # 'l1' treats each channel alone
    basis: elliptical     # or 'adaptive', the paper's 'pixel', or any orthogonal PyWavelets basis
    weight: auto          # or a number; 10 is usual

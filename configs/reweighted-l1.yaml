# Reweighted l1, which comes closer to counting coefficients (Birdi, Repetti & Wiaux 2017, section 4.4).
version: 3
solver:
  name: bcfb
  max_iterations: 20      # sweeps over the three images, for each weighting
  inner_iterations: 50    # the paper's t_max
priors:
  - name: l1
    basis: db8            # 'pixel' suits fields of unresolved stars
    levels: 4
    reweightings: 2       # 1 is the paper's weighted l1
    weight: auto          # by cross-validation; or a number, typically 1 to 30

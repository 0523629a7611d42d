# Reweighted l1, which comes closer to counting coefficients (Birdi, Repetti & Wiaux 2017, section 4.4).
version: 3
start:
  kind: quick             # a first pass gives the field, the noise and any star of another colour
solver:
  name: bcfb
  metric: variable
  warm_start: true        # the three images first move together
  max_iterations: 20      # sweeps over the three images, for each weighting; it stops once they are at the minimum
  inner_iterations: 25    # the paper's t_max
priors:
  - name: l1
    basis: db8            # 'pixel' suits fields of unresolved stars
    levels: 4
    reweightings: 2       # 1 is the paper's weighted l1
    weight: auto          # by cross-validation; or a number, typically 1 to 30

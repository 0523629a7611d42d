# Positivity and a weighted l1 norm, by BCFB (Birdi, Repetti & Wiaux 2017, sections 4.4 and 5.2.2).
version: 3
start:
  kind: quick             # a first pass gives the field, the noise and any star of another colour
solver:
  name: bcfb
  metric: variable
  warm_start: true        # the three images first move together
  max_iterations: 30      # sweeps over the three images; it stops once they are at the minimum
  inner_iterations: 25    # the paper's t_max
priors:
  - name: l1
    # 'adaptive' weights Haar details by the light around them, and 'elliptical' by their direction as well.
    # Or any orthogonal PyWavelets basis, such as the paper's db8, or a list of them.
    basis: elliptical
    weight: auto          # or a number; 3 is usual

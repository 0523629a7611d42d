# A grey image of the surroundings, plus a star with a spectrum of its own (Kluska et al. 2014).
# Each component's flux goes as wavelength^index. The image that is written leaves the star out.
version: 3
model:
  reference_wave: auto    # where the flux fractions hold; by default the middle of the data
  image_index: auto       # fitted, when the data have several wavelengths
  background: true        # fit a fully resolved component too
  stars:
    - flux: 0.3           # a first guess of its share of the total
      index: -4           # a hot star, on the Rayleigh-Jeans tail
      diameter: 0mas      # of a uniform disc; 0 is unresolved
      fit: [flux]         # any of flux, position and index
    # A companion, from a first guess of its place:
    # - {flux: 0.1, east: 2mas, north: -1mas, fit: [flux, position]}

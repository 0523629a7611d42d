version: 2
seed: 3
samples: 2
data: {exclude_wave: ["2.1um:2.2um"], exclude_mjd: ["60001:60002.5"], exclude_baseline: [S1-E2], mjd_min: 59000}
noise: {gain: 0.02, offset: 0.5deg, outliers: false}
cube: {channels: auto, rest_wavelength: 2.166um}
model: {find_sources: false}
batch: {by_epoch: true, epoch_gap: 0.5}

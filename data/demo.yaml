# The recipe of the demo: oirecon simulate --config data/demo.yaml -o data/demo.oifits
version: 1
seed: 4
scene: {name: spiral, size: 64}
coverage: {kind: vlti, exposures: 4}
spectrum: {wave_min: 1.55um, wave_max: 1.7um, channels: 3}

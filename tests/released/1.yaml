version: 1
seed: 3
data: {t3amp: true, phase_floor: 0.5deg}
grid: {size: 24, pixel_size: 0.35mas}
start: {kind: gaussian, width: 2mas}
solver: {max_iterations: 100}
priors: [{name: curvature, power: 0.5, weight: 3}]

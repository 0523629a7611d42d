version: 3
data: {flip_phases: [MATISSE-N], fibre_aperture: 1.8}
grid: {origin: star}
model: {motion: orbit, orbit: {e: 0.1, period_max_days: 40, parallax_mas: 25}}

from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits

from oirecon.core.channels import Channels
from oirecon.core.grid import Grid, unit_flux
from oirecon.core.running.listener import Listener
from oirecon.io.config_file import load_settings
from oirecon.io.oifits_writer import encode_oifits
from oirecon.model.composite import Composite
from oirecon.model.sky import Sky
from oirecon.pipeline.simulate import simulate_files
from oirecon.selection.values import select
from oirecon.settings.data import DataConfig
from oirecon.simulation.settings import SimulationConfig
from oirecon.simulation.simulate import simulate

ROOT = Path(__file__).parent.parent

# A reconstruction that takes a fraction of a second, for tests of everything around the solver.
QUICK = {
    "start.kind": "point",
    "grid.size": 24,
    "grid.pixel_size": "0.35mas",
    "data.t3amp": True,
    "noise.model": "independent",
    "priors": "{name: curvature, power: 0.5, weight: 3}",
    "solver.max_iterations": 30,
}
QUICK_FLAGS = [part for key, value in QUICK.items() for part in ("--set", f"{key}={value}")] + ["--jobs", "1"]


def simulation(settings):
    return load_settings(SimulationConfig, None, list(settings.items()))


def simulated_file(path, settings):
    data, truth = simulate_files(simulation(settings), Listener())
    path.write_bytes(data)
    truth_of(path).write_bytes(truth)
    return path


def truth_of(path):
    return path.with_name(f"{path.stem}-truth.fits")


def simulated_data(settings, image=None, cube=False, **selection):
    observation, truth = simulate(simulation(settings), image)
    return select([observation], DataConfig(**selection), cube), truth


@contextmanager
def edited(source, destination):
    """Yield the HDUs of a file, and write them elsewhere afterwards."""
    with fits.open(source, memmap=False) as hdus:
        yield hdus
        hdus.writeto(destination, overwrite=True, output_verify="ignore")


def direct_transform(image, grid, uv):
    """The visibilities of one plane, from their definition."""
    east = -(np.arange(grid.columns) - grid.columns // 2) * grid.pixel
    north = (np.arange(grid.rows) - grid.rows // 2)[:, None] * grid.pixel
    return np.array([(image * np.exp(-2j * np.pi * (u * east + v * north))).sum() for u, v in uv])


def assert_gradient(function, point, random, step=1e-6, tolerance=1e-4):
    gradient = function(point)[1]
    for _ in range(3):
        direction = random.standard_normal(point.shape) * np.abs(point).mean()
        slope = (function(point + step * direction)[0] - function(point - step * direction)[0]) / (2 * step)
        np.testing.assert_allclose(np.vdot(gradient, direction), slope, rtol=tolerance)


def assert_refused(outcome, words, status=1):
    """Check for the status, and for one last line that names the cause."""
    assert outcome[0] == status, outcome
    assert outcome[1] == ""
    assert [line for line in outcome[2] if "error:" in line] == outcome[2][-1:]
    assert words in outcome[2][-1]
    assert "unexpected" not in outcome[2][-1]


def companion_of(sky, beyond, aperture):
    """Return the east and north of the brightest source away from the primary, and primary over companion flux."""
    image = sky.planes[0]
    position = sky.grid.east + 1j * sky.grid.north[:, None]

    def source(allowed):
        centre = position.flat[(image * allowed).argmax()]
        for _ in range(5):
            light = image * (np.abs(position - centre) < aperture)
            centre = (light * position).sum() / light.sum()
        return centre, light.sum()

    centroid = (image * position).sum() / image.sum()
    primary, bright = source(np.abs(position - centroid) < beyond)
    secondary, faint = source(np.abs(position - primary) > beyond)
    return np.array([(secondary - primary).real, (secondary - primary).imag]), bright / faint


def stars(*rows, image=None, pixel=0.1, image_index=0):
    """A sky of stars, each (flux, index, east, north, diameter). An image has the rest of the flux."""
    values = np.array([[max(1 - sum(row[0] for row in rows), 1e-12), image_index, 0, 0, 0], [0] * 5, *rows], float)
    planes = np.ones((1, 8, 8)) if image is None else image
    return Sky(planes, Grid(*planes.shape[1:], pixel), composite=Composite.from_table(values, 1.625e-6))


def observed(settings, sky=None):
    return simulate(simulation(settings), sky)[0]


def written(path, *observations):
    Path(path).write_bytes(encode_oifits(observations, observations[0].targets[0]))
    return path


def blob(grid, east, north, fwhm):
    return unit_flux(0.5 ** np.minimum((2 * np.hypot(grid.east - east, grid.north[:, None] - north) / fwhm) ** 2, 99))


def rotating_disc():
    """A star and an emission line whose blue wing lies east of it, and its red wing west."""
    grid, wave = Grid.square(48, 0.25), 2.166e-6 * (1 + np.arange(-10, 11) * 40 / 299_792)
    blue, red = (0.5 * np.exp(-(((np.arange(21) - centre) / 1.2) ** 2))[:, None, None] for centre in (8.5, 11.5))
    planes = blob(grid, 0, 0, 1.5) + blue * blob(grid, 1.2, 0, 2) + red * blob(grid, -1.2, 0, 2)
    return Sky(planes, grid, Channels.nearest(wave, np.gradient(wave)))


_LATTICE = [(0, -4), (-2, 0), (2, -2), (-2, 2), (-1, 3), (2, 2), (1, 3)]
# Seven holes on a hexagonal lattice, in one snapshot at the zenith.
JWST = {
    "coverage.kind": "custom",
    "coverage.latitude": 0,
    "coverage.declination": 0,
    "coverage.hours": [0, 0],
    "coverage.exposures": 1,
    "coverage.stations": {f"H{n}": [1.143 * x, 0.66 * y] for n, (x, y) in enumerate(_LATTICE)},
    "spectrum": {"channels": 1, "wave_min": "4.8um", "wave_max": "4.8um"},
    "noise": {"relative": 0.001, "floor": 1e-4, "phase": "0.1deg"},
}

"""A quick cube on coarse pixels, and the few images and spectra that make it up. Scenes start from it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy

from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.core.framing import even_size, field_for_image
from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.fitting.posterior import Posterior
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.likelihood.prediction import predict
from oirecon.model.layout import composite_of, in_image, overview
from oirecon.model.sky import Sky
from oirecon.operators.blur import blur
from oirecon.regularised.first_fit import settle
from oirecon.regularised.problem import Estimate, Problem
from oirecon.search import tuning
from oirecon.search.cubes.channels import working_channels
from oirecon.search.setup import Setup
from oirecon.selection.reduction import fewer_rows


def sketch(grey: Posterior, setup: Setup, channels: Channels) -> tuple[Sky, np.ndarray]:
    """Return the cube, and the point of the grey scene at its origin."""
    scene, resolution = grey.scene, setup.resolution
    image, coarse, centre = overview(scene, resolution)
    width, middle = field_for_image(image, coarse, resolution, False, 0.005)
    pixel = resolution / tuning.COARSE_PIXELS_PER_BEAM
    grid = Grid.square(even_size(min(tuning.ROOM * width, setup.context.fixed_field or np.inf) / pixel), pixel)
    most = max(tuning.MOST_SKETCH_VOXELS // (grid.rows * grid.columns), tuning.FEWEST_SKETCH_PLANES)
    if len(channels) > most:
        channels = working_channels(setup.observed.data, setup.observed.errors(scene), most)
    origin = np.zeros(2) if setup.anchored else centre + middle
    start = blur(regrid(image, coarse, grid, origin - centre), 0.7 * tuning.COARSE_PIXELS_PER_BEAM)
    start = unit_flux(start + 1e-30) + tuning.PEDESTAL * unit_flux(0.5 ** ((5 * grid.radius / grid.field) ** 2))
    data = fewer_rows(setup.observed.data.without("t3amp"), tuning.BINNED_VALUES)
    composite = composite_of(scene, in_image(scene, resolution, True), np.unique(data.column("wave")), origin)
    if composite and not (grey.noise.is_usual or composite.beside or setup.config.model.background):
        composite = None
    problem = Problem(data, grid, channels)  # shared errors would slow it, and a start need not be exact
    first = Estimate(np.repeat(unit_flux(start), len(channels), axis=0), composite)
    return problem.sky(settle(problem, first, soft_first=True)), origin


def extreme_planes(planes: np.ndarray, beam: float) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield ever more planes, each the least like a mixture of those before, and the (chosen, planes) mixtures."""
    from scipy.optimize import nnls  # slow to import, and most runs make no cube

    smooth = blur(planes, beam).reshape(len(planes), -1)
    looks, sizes = np.asarray(np.linalg.qr(smooth.T, mode="r")), np.linalg.norm(smooth, axis=1)
    misfits = np.linalg.norm(smooth - smooth.mean(axis=0), axis=1)
    chosen: list[int] = []
    for _ in planes:
        chosen = [*chosen, max(set(range(len(planes))) - set(chosen), key=(misfits / sizes).__getitem__)]
        shares, misfits = map(np.array, zip(*(nnls(looks[:, chosen], look) for look in looks.T), strict=True))
        yield chosen, shares.T


def fewest_planes(cube: Sky, light: np.ndarray, data: Dataset, most: int) -> tuple[list[int], np.ndarray]:
    """Return the fewest planes of ``light``, a part of the cube, whose mixtures the data cannot tell from it."""
    whole, plane = GoodnessOfFit.of(cube, data), cube.channels.assign(data.column("wave"))
    for chosen, shares in islice(extreme_planes(light, data.resolution / cube.grid.pixel), most):
        if len(chosen) >= tuning.FEWEST_IMAGES:
            mixed = predict(replace(cube, planes=cube.planes - light + np.tensordot(shares.T, light[chosen], 1)), data)
            change = np.concatenate([mixed[kind] - whole.models[kind] for kind in mixed]) / data.column("error")
            if np.max(np.bincount(plane, np.minimum(change**2, 25)) / np.bincount(plane).clip(1)) < tuning.FITS:
                break
    return chosen, shares


def registered(cube: Sky, star: np.ndarray, beam: float) -> Sky:
    """Move each plane so that its star lies where the image ``star`` has it. The data let planes drift."""
    spectra, guide = scipy.fft.rfft2(cube.planes), scipy.fft.rfft2(blur(star, beam))
    rows = 2j * np.pi * scipy.fft.fftfreq(cube.grid.rows)[:, None]
    columns = 2j * np.pi * scipy.fft.rfftfreq(cube.grid.columns)
    for _ in range(4):  # Newton's steps towards the peak of the correlation
        cross = spectra * guide.conj()
        for turn in (rows, columns):
            slope, curvature = ((cross * turn**n).real.sum(axis=(1, 2), keepdims=True) for n in (1, 2))
            spectra = spectra * np.exp(turn * np.clip(slope / (np.abs(curvature) + 1e-30), -beam / 4, beam / 4))
    return replace(cube, planes=unit_flux(np.maximum(scipy.fft.irfft2(spectra, cube.grid.shape), 1e-30)))

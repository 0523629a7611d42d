"""How well samples of an image hold its truth."""

import numpy as np

from oirecon.core.grid import Grid
from oirecon.model.sky import Sky
from oirecon.operators.alignment import Aligner

BRIGHT = 0.05  # of the peak of the blurred truth
MEDIAN_ERROR = 0.674  # of a unit Gaussian


def coverage_of(sky: Sky, samples: np.ndarray, truth: Sky) -> tuple[float, float]:
    """Return the share of bright pixels with the truth within two deviations, and the deviation over the true error.

    All images are first blurred to the beam, and matched to the result in position and scale.
    """
    beam = sky.resolution
    aligner = Aligner(sky.planes, sky.grid, beam, truth.grid.field)
    grid = Grid.square(2 * round(2 * sky.grid.field / beam), beam / 4)

    def seen(planes, own):
        centre = aligner.match(planes, own)[1]
        rows, columns = (
            0.5 ** ((2 * (new[:, None] + shift - old) / beam) ** 2)
            for new, old, shift in ((grid.north, own.north, centre[1]), (grid.east, own.east, centre[0]))
        )
        return rows @ planes.mean(axis=0) @ columns.T

    true, image, *drawn = seen(truth.planes, truth.grid), *(seen(planes, sky.grid) for planes in (sky.planes, *samples))
    true, *drawn = (other * np.vdot(other, image) / np.vdot(other, other) for other in (true, *drawn))
    bright = np.maximum(true, image) > BRIGHT * true.max()
    error, deviation = (image - true)[bright], np.std(drawn, axis=0)[bright]
    return float(np.mean(np.abs(error) < 2 * deviation)), float(
        MEDIAN_ERROR * np.median(deviation) / np.median(np.abs(error))
    )

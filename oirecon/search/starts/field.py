"""The field that holds the simple models of one dataset, or of several."""

from collections.abc import Sequence

import numpy as np

from oirecon.core.dataset import Dataset
from oirecon.core.framing import MARGIN, SMALLEST_FIELD, enclose
from oirecon.core.grid import Grid
from oirecon.run.grid import PIXELS_PER_BEAM, SHARP_PIXELS_PER_BEAM, choose_grid
from oirecon.search import tuning
from oirecon.search.parametric.simple_fits import fit_shapes
from oirecon.search.parametric.simple_models import SimpleModel
from oirecon.settings.grid import GridConfig

_SHARP_SHARED, _LARGEST_SHARED = 200, 320  # pixels on a side of a grid for several datasets: to aim for, and the most


def field_for_shapes(shapes: list[SimpleModel], data: Dataset, anchored: bool) -> tuple[float, np.ndarray]:
    """Return the width and the centre, in mas, of a field that holds the best models."""
    resolution, margin = data.resolution, MARGIN * data.resolution
    # What the shortest baseline resolves out has no measurable size.
    largest = 0.6 / max(data.column("longest_leg").min(), 0.02 / resolution)
    rivals = [shape for shape in shapes if shape.cost <= 2 * shapes[0].cost]
    reach = min(max(shape.reach for shape in rivals or shapes), largest) + margin
    companions = shapes[0].companions.values()
    positions = np.array([(0, 0), *(companion.position for companion in companions)])
    radii = np.array([reach, *(min(companion.fwhm, reach) + margin for companion in companions)])[:, None]
    width, centre = enclose((positions - radii).min(axis=0), (positions + radii).max(axis=0), anchored)
    return max(width, SMALLEST_FIELD * resolution), centre


def grid_for_all(datasets: Sequence[Dataset], config: GridConfig, sharp: bool) -> Grid:
    """Return a grid that resolves the finest of some datasets, and holds the largest object about its middle.

    A ``sharp`` one has finer pixels, as far as its size allows, on which stars keep their contrast.
    """
    fields = [tuning.ROOM * field_for_shapes(fit_shapes(data), data, anchored=True)[0] for data in datasets]
    resolution = min(data.resolution for data in datasets)
    field = min(max(fields), _LARGEST_SHARED * (config.pixel_size or resolution / PIXELS_PER_BEAM[1]))
    if not (config.size or config.pixel_size):
        per_beam = np.clip(_SHARP_SHARED * resolution / field, *SHARP_PIXELS_PER_BEAM) if sharp else PIXELS_PER_BEAM[1]
        config = config.model_copy(update={"pixel_size": float(f"{resolution / per_beam:.3g}")})
    return choose_grid(config, field, resolution)

"""The files of a simulation."""

from dataclasses import replace

import numpy as np

from oirecon.core.running.listener import Listener
from oirecon.io.config_file import dump
from oirecon.io.fits_file import encode
from oirecon.io.images import image_hdus, read_image
from oirecon.io.oifits_reader import read_oifits
from oirecon.io.oifits_writer import encode_oifits
from oirecon.io.tables import text_table
from oirecon.io.wcs import nominal_axis_warning
from oirecon.selection.names import narrow
from oirecon.simulation.settings import SimulationConfig, ignored_settings
from oirecon.simulation.simulate import simulate


def simulate_files(config: SimulationConfig, listener: Listener) -> tuple[bytes, bytes]:
    """Return the OIFITS file and the truth, which records the settings."""
    scene, coverage = config.scene, config.coverage
    image = read_image(scene.image, scene.pixel_size) if scene.image else None
    if image and scene.pixel_size:
        image = replace(image, grid=replace(image.grid, pixel=scene.pixel_size))
    if image and (scene.pixel_size or scene.spectral_spread or scene.stars):  # these change the pixels, not the model
        image = replace(image, exact=None)
    like = None
    if coverage.like:
        notes: list[str] = []
        # With no instrument named, the copy has them all, fringe trackers too.
        like = narrow([read_oifits(coverage.like)], coverage.target, coverage.instrument or ("*",), notes, notes)[1][0]
        for note in notes:
            listener.note(note)
    for warning in ignored_settings(config, image is not None and len(image.planes) > 1):
        listener.warn(warning)
    observation, truth = simulate(config, image, like)
    is_cube, axis = len(truth.planes) > 1, config.spectrum.uneven_axis
    waves = np.concatenate([table.wave for table in observation.tables if table.name != "OI_FLUX"])
    if warning := truth.channels.warning_of_strays(np.unique(waves[np.isfinite(waves)]), "channels"):
        listener.warn(warning)
    if axis == "nominal" and (warning := nominal_axis_warning(truth.channels)):
        listener.warn(f"in the truth, {warning}")
    listener.note(f"a field of {truth.grid.field:.3g} mas, observed at a resolution of {truth.resolution:.3g} mas")
    target = observation.targets[0]
    truth_hdus = [*image_hdus(truth, is_cube, target, uneven_axis=axis), text_table("CONFIG", dump(config))]
    return encode_oifits([observation], target), encode(truth_hdus)

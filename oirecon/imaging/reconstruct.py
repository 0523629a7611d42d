"""The method, from a dataset to a result."""

from oirecon.core.channels import Channels
from oirecon.core.dataset import Dataset
from oirecon.core.limits import check_cube
from oirecon.imaging.automatic import average_scenes
from oirecon.imaging.choice.finalists import finalists
from oirecon.imaging.choice.scenes import grey_scenes, make_survey
from oirecon.imaging.choice.triple_amplitudes import vetted
from oirecon.imaging.context import Context
from oirecon.imaging.cubes.scenes import cube_scenes
from oirecon.imaging.cubes.spectral import spectral_products
from oirecon.imaging.diagnosis.choices import note_choices
from oirecon.imaging.diagnosis.verdict import judge_solution
from oirecon.imaging.diagnosis.warnings import warn_before
from oirecon.imaging.pixels.route import solve_pixels
from oirecon.imaging.result import Result
from oirecon.imaging.search.start import given_start
from oirecon.selection.channels import choose_channels, plane_fluxes, within_edges


def reconstruct_dataset(data: Dataset, context: Context) -> Result:
    config, journal = context.config, context.journal
    data, channels = prepared(data, context)

    # 1. Find the object, and choose by the evidence what it is made of. The noise is learned along the way.
    survey = make_survey(data, len(channels) > 1, context)
    start = given_start(survey.observed.data, len(channels), context)
    needs_scene = start is None or config.priors is None or config.noise.model == "auto"
    fits = grey_scenes(survey, start, context) if needs_scene else []

    # 2. Fit the plausible scenes to all the data that can be trusted. In a cube, their parts get spectra.
    data = vetted(data, fits, survey, start, context)
    if fits and len(channels) == 1:
        fits, survey = finalists(fits, survey, data, context)
    elif fits and (config.priors is None or config.cube.channels == "auto"):
        fits, survey = cube_scenes(fits, survey, data, context)

    # 3. Average the scenes and sample their posterior, or solve for pixels under the priors that the settings name.
    route = average_scenes if config.priors is None else solve_pixels
    solution = route(fits, survey, data, channels, start, context)
    note_choices(solution, data.resolution, journal)

    # 4. Hold the image against the data, and say what is wrong with either.
    verdict = judge_solution(solution, data, fits, survey, context)
    spectral = spectral_products(solution.sky, data, verdict.fit, config.cube, journal)
    snr = journal.log_result(solution, verdict.fit, data.resolution)
    record = tuple(journal.notes), tuple(journal.warnings), tuple(journal.rows), journal.recorder.seconds
    return Result(solution, data, config, verdict.fit, verdict.noise, spectral, *record, snr)


def prepared(data: Dataset, context: Context) -> tuple[Dataset, Channels]:
    """Return the data and the planes, and fail now if the settings cannot work with them."""
    config, journal = context.config, context.journal
    data = within_edges(data, config.cube.edges)
    for note in data.notes:
        journal.note(note)
    for warning in data.warnings:
        journal.warn(warning)
    channels = choose_channels(data, config.cube)
    check_cube(len(channels), config.grid.size or 1, config.grid.size or 1)
    plane_fluxes(data, channels, config.cube)
    if config.solver.name == "bcfb" and "diffamp" in data:
        journal.note("left out the differential amplitudes, which only solver.name: tied can fit")
        data = data.without("diffamp")
    warn_before(data, len(channels) > 1, journal)
    return data, channels

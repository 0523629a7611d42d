"""What a batch is to make: one image for each file, or for each epoch of each target."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from oirecon.core.dataset import epochs_of
from oirecon.core.errors import OireconError
from oirecon.core.observation import Observation, Target, stem_of
from oirecon.io.fits_file import sha256_of
from oirecon.io.oifits_reader import read_oifits
from oirecon.search.starts.field import grid_for_all
from oirecon.selection.exclusions import applicable, check_exclusions, excluded, has_exclusions, mjd_span, what_there_is
from oirecon.selection.names import named_targets, observed_targets, same_star
from oirecon.selection.values import select
from oirecon.settings.batch import BatchConfig
from oirecon.settings.config import Config


@dataclass(frozen=True)
class Job:
    label: str  # names it in the summary table
    stem: str  # of its output
    files: tuple[Path, ...]
    config: Config
    failure: Exception | None = None  # why its file cannot be read
    targets: tuple[str, ...] = ()  # the names of an epoch's star

    @property
    def is_epoch(self) -> bool:
        return bool(self.targets)

    @cached_property
    def digests(self) -> set[str]:
        """Return the SHA-256 of its files, or nothing if one cannot be read."""
        try:
            return set(map(sha256_of, self.files))
        except OSError:
            return set()


def plan_jobs(files: Sequence[str | Path], config: Config) -> list[Job]:
    """An exclusion must match something in some file, and each job keeps those that match its own data."""
    sources = list(dict.fromkeys(Path(file).resolve() for file in files))
    batch, config = config.batch, config.model_copy(update={"batch": BatchConfig()})
    jobs = {source: Job(str(source), stem_of(source), (source,), config) for source in sources}
    if not (batch.by_epoch or has_exclusions(config.data)):
        return list(jobs.values())
    observations, failed = [], []
    for source, job in jobs.items():
        try:
            observations.append(read_oifits(source))
        except OireconError as error:
            failed.append(replace(job, failure=error))
    if observations:
        check_exclusions(observations, config.data)
    if batch.by_epoch:
        observations.sort(key=lambda observation: observation.path)  # their order must not name the results
        return [*(_epochs(observations, config, batch) if observations else ()), *failed]
    return [
        *(
            replace(jobs[Path(o.path)], config=config.model_copy(update={"data": applicable([o], config.data)}))
            for o in observations
        ),
        *failed,
    ]


def _stars(observations: Sequence[Observation], wanted: Sequence[str]) -> list[list[tuple[Observation, Target]]]:
    """Group the targets of all the files by star."""
    entries = [(o, target) for o in observations for target in observed_targets([o])]
    if wanted:
        names = named_targets(observed_targets(observations), wanted)
        return [[(o, target) for o, target in entries if target.name in {t.name for t in names}]]
    stars: list[list[tuple[Observation, Target]]] = []
    for entry in entries:
        if star := next((star for star in stars if same_star(star[0][1], entry[1])), None):
            star.append(entry)
        else:
            stars.append([entry])
    return stars


def _on_one_grid(jobs: list[Job], observations: Sequence[Observation]) -> list[Job]:
    """Give a target's epochs the same pixels, with its brightest star or else its photocentre at their origin."""
    settings, datasets = jobs[0].config if jobs else Config(), []
    if len(jobs) < 2 or settings.start.image:
        return jobs
    grid = {"origin": "star"}
    for job in jobs if not (settings.grid.size and settings.grid.pixel_size) else ():
        with suppress(OireconError):  # the job itself will say what is wrong
            datasets.append(select([o for o in observations if Path(o.path) in job.files], job.config.data))
    shared = (
        grid_for_all(datasets, settings.grid, settings.priors is None and not settings.cube.wanted)
        if datasets
        else None
    )
    own = settings.grid.model_copy(update=grid | ({"size": shared.rows, "pixel_size": shared.pixel} if shared else {}))
    return [replace(job, config=job.config.model_copy(update={"grid": own})) for job in jobs]


def _epochs(observations: Sequence[Observation], config: Config, batch: BatchConfig) -> list[Job]:
    jobs: list[Job] = []
    for star in _stars(observations, config.data.target):
        dates, first_job = [], len(jobs)
        for observation, target in star:
            tables = [t.of_targets([target.name]) for t in observation.tables if t.name != "OI_FLUX"]
            kept = [
                ~np.any([t.flag, *excluded(observation, t, config.data).values()], axis=0).all(axis=1) for t in tables
            ]
            dates.append(np.concatenate([t.mjd[rows] for t, rows in zip(tables, kept, strict=True)]))
        every = np.concatenate(dates)
        epochs = epochs_of(every, batch.epoch_gap)
        for epoch in np.unique(epochs):
            first, last = float(every[epochs == epoch].min()), float(every[epochs == epoch].max())
            here = [entry for entry, own in zip(star, dates, strict=True) if ((own >= first) & (own <= last)).any()]
            files = list({o.path: o for o, _ in here}.values())
            names = tuple(dict.fromkeys(target.name for _, target in here))
            # With no other target in its files, a job goes through the usual checks on a merge of names.
            is_alone = len(observed_targets(files)) == len(names) and not config.data.target
            own = [replace(o, tables=tuple(t.of_targets(names) for t in o.tables)) for o in files]
            data = applicable(own, config.data).model_copy(
                update={"target": () if is_alone else names, "mjd_min": first, "mjd_max": last}
            )
            paths = tuple(Path(o.path) for o in files)
            stem = re.sub(r"[^A-Za-z0-9+-]+", "_", names[0]).strip("_-")[:80] or "target"
            label = f"{'; '.join(map(str, paths))} ({names[0]}, MJD {mjd_span(first, last)})"
            settings = config.model_copy(update={"data": data})
            jobs.append(Job(label, f"{stem}-mjd{first:09.3f}", paths, settings, targets=names))
        if batch.shared_grid:
            jobs[first_job:] = _on_one_grid(jobs[first_job:], observations)
    if not jobs:
        raise OireconError(f"the selection leaves no data ({what_there_is(observations, config.data)})")
    return jobs

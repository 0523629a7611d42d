"""Scoring any image against data, a truth, or both."""

from dataclasses import replace
from typing import Any

from oirecon.core.dataset import Dataset
from oirecon.core.grid import unit_flux
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.model.sky import Sky
from oirecon.model.truth import truth_planes
from oirecon.operators.alignment import Aligner, plain_snr
from oirecon.report.summary import fit_summary


def score(image: Sky, data: Dataset | None, truth: Sky | None, resolution: float | None = None) -> dict[str, Any]:
    scores: dict[str, Any] = {}
    notes = [*data.notes, *data.warnings] if data else []
    warnings = []
    if data:
        warnings.append(image.channels.warning_of_strays(data.column("wave"), "values"))
        scores |= fit_summary(GoodnessOfFit.of(image, data), data, image.channels if len(image.channels) > 1 else None)
    if truth:
        planes = unit_flux(image.planes)
        if len(planes) > 1:
            warnings.append(
                truth.channels.warning_of_strays(image.channels.wave, "planes that are held against the truth")
            )
        by_channel = plain_snr(planes, truth_planes(truth, image))
        scores |= {"paper_snr_db": float(by_channel.mean()), "paper_snr_db_per_channel": by_channel.tolist()}
        resolution = resolution or (data.resolution if data else image.resolution or truth.resolution)
        if resolution:
            aligner = Aligner(truth.planes, truth.grid, resolution, image.grid.field)
            moved = truth_planes(truth, replace(image, planes=planes), -aligner.match(image.planes, image.grid)[1])
            scores |= {"aligned_paper_snr_db": float(plain_snr(planes, moved).mean())}
            scores |= {"snr_db": aligner.snr(image.planes, image.grid), "resolution_mas": resolution}
        else:
            notes.append("the blurred SNR needs a resolution: give --data or --resolution")
    return scores | {"notes": notes, "warnings": list(filter(None, warnings))}

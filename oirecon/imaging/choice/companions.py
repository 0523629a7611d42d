"""A matched filter for faint companions, over all the field that the channels' bandwidth allows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oirecon.imaging.choice.survey import EVIDENT, Proposal, Survey, rebased
from oirecon.imaging.search.scan import WideField
from oirecon.operators.fourier.smearing import Smearing, smearing_cycles
from oirecon.scene.limb import Limb
from oirecon.scene.source import Source
from oirecon.solvers.evidence import Posterior

_WIDEST = 200  # resolution elements; bounds the memory where channels are very narrow
_CANDIDATES = 40  # peaks of the quick map that get the exact test
_NEAR = 5.0  # resolution elements within which all peaks do, since the star's own freedom lowers the map there
_MOST_TRIALS = 3  # aliases of one companion can be nearly as strong as it is
_FLUX_SURPRISE = 2.5  # a flux is measured to about a tenth of the range that it could have had
_ABOVE_HOLES = 1.5  # in pure noise that comes to about the threshold itself
_BRIGHT = 0.03  # share of the flux
_CLOSEST = 0.6  # resolution elements from a star's edge; nearer light is a part of the star
_NOTICEABLE = 0.1  # fringes crossed within a channel, at which a source loses 2% of its contrast


def _radius(survey: Survey) -> float:
    """Return, in resolution elements, how far out the longest baseline's fringes have faded entirely."""
    frequencies = survey.observed.frequencies
    return float(np.clip(2 / (np.median(frequencies.band / frequencies.wave) + 1e-9), 10, _WIDEST))


def place_surprise(survey: Survey, separation: Any) -> Any:
    """Return the log of the number of places that are as likely, for separations spread evenly in their logarithm."""
    return np.log(2 * np.pi * np.log(_radius(survey)) * (1 + (separation / survey.resolution) ** 2))


def fades(survey: Survey, separation: float) -> bool:
    """Tell whether smearing may be modelled, and would matter for a source this far from the centre."""
    frequencies = survey.observed.frequencies
    return (
        survey.may_smear
        and smearing_cycles(frequencies.uv, frequencies.wave, frequencies.band, separation) > _NOTICEABLE
    )


def _threshold(survey: Survey, separation: Any) -> Any:
    """Return the signal-to-noise ratio at which a companion's evidence pays for its place and its flux."""
    return np.sqrt(2 * (place_surprise(survey, separation) + _FLUX_SURPRISE + EVIDENT))


def _points(fit: Posterior, survey: Survey, places: np.ndarray) -> np.ndarray:
    """Return how the visibilities change for each unit of flux in a point, (frequencies, places)."""
    frequencies = survey.observed.frequencies
    cycles = (frequencies.uv @ places.T).astype(np.float32)
    width = (survey.may_smear * frequencies.band / frequencies.wave).astype(np.float32)[:, None]
    angle = np.float32(-2 * np.pi) * cycles
    return (np.cos(angle) + 1j * np.sin(angle)) * np.sinc(cycles * width) - survey.observed.respond(fit.scene).value[
        :, None
    ]


class _Scan:
    def __init__(self, fit: Posterior, survey: Survey) -> None:
        self._fit, self._survey = fit, survey
        frequencies, radius = survey.observed.frequencies, _radius(survey)
        self._nodes = Smearing(
            frequencies.uv, frequencies.wave, frequencies.band, survey.may_smear * radius * survey.resolution
        )
        self._map = WideField(self._nodes.uv, survey.resolution, radius)
        self._adjoint = survey.observed.jacobian(survey.observed.respond(fit.scene).value).conj().T

    def places(self, pull: np.ndarray) -> np.ndarray:
        """Return where a point would follow these weighted residuals best."""
        resolution = self._survey.resolution
        places = self._map.peaks(self._nodes.spread(-(self._adjoint @ pull)))
        for number in self._fit.scene.having(Source, Limb):
            star: Any = self._fit.scene.parts[number].shape
            places = places[np.hypot(*(places - star.place).T) > star.diameter / 2 + _CLOSEST * resolution]
        return places[(np.arange(len(places)) < _CANDIDATES) | (np.hypot(*places.T) < _NEAR * resolution)]

    def deepest_hole(self, place: np.ndarray) -> float:
        """Return the significance of the strongest negative source that is left once a companion is fitted.

        No such source exists, so it shows how high this night's errors can raise a false one.
        """
        fit, survey = self._fit, self._survey
        # The companion's place adjusts too, or the rest of its own light would show.
        near = place + 0.1 * survey.resolution * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
        own, own_weighted, pull = survey.linear_fit(fit, _points(fit, survey, near))
        left = pull - own_weighted @ np.linalg.lstsq(own.T @ own_weighted, own.T @ pull, 1e-6)[0]
        columns, weighted, _ = survey.linear_fit(fit, _points(fit, survey, self.places(-left)))
        return float(
            np.max(-(left @ columns) / np.sqrt(np.maximum((columns * weighted).sum(axis=0), 1e-30)), initial=0)
        )


def companions(fit: Posterior, survey: Survey) -> Iterator[Proposal]:
    if not survey.finds_sources:
        return
    scan, scene = _Scan(fit, survey), rebased(fit.scene)
    places = scan.places(-fit.noise.covariance.solve(survey.observed.errors(scene)))
    if not len(places):
        return
    flux, error = survey.significance(fit, _points(fit, survey, places))
    ratio, separation = flux / error, np.hypot(*places.T)
    margins = np.maximum(ratio, 0) ** 2 - _threshold(survey, separation) ** 2
    ranked = [place for place in np.argsort(-margins)[:_MOST_TRIALS] if margins[place] > max(0, 0.7 * margins.max())]
    # A bright companion is no small change, and leaves holes of its own.
    if not ranked or (
        flux[ranked[0]] < _BRIGHT and ratio[ranked[0]] < _ABOVE_HOLES * scan.deepest_hole(places[ranked[0]])
    ):
        return
    for best in ranked:
        source = Source.of(places[best], 0, survey.resolution, place_surprise(survey, separation[best]))
        trial = scene.adding(survey.part(source, min(flux[best], 0.5)))
        may_start = fades(survey, separation[best]) and not scene.smearing
        if may_start:
            yield Proposal(replace(trial, smearing=True), "a smeared companion", rough=flux[best] > _BRIGHT)
        if best == ranked[0] or not may_start:  # real channels do smear, so it takes evidence to go without
            yield Proposal(trial, "a companion", EVIDENT * (1 + may_start), rough=flux[best] > _BRIGHT)


def contrast_limits(fit: Posterior, survey: Survey) -> list[tuple[float, float]]:
    """Return separations in mas, each with the flux that would have been found at nine in ten position angles."""
    turns, limits = np.exp(2j * np.pi * (np.arange(20) + 0.37) / 20), []
    for radius in np.geomspace(1.5, _radius(survey), 6) * survey.resolution:
        places = np.column_stack([turns.real, turns.imag]) * radius
        error = survey.significance(fit, _points(fit, survey, places))[1]
        limits.append((float(radius), float(min(_threshold(survey, radius) * np.quantile(error, 0.9), 1))))
    return limits

"""expected dB = a + b agreement - c log2(1 + hidden) - d log2(1 + strain) - e unpredictable

The verdict on an image, from signs that its fit cannot flatter. docs/trust.md explains each.
"""

from dataclasses import dataclass

import numpy as np

from oirecon.core.grid import Grid, regrid, unit_flux
from oirecon.core.sky import Sky
from oirecon.imaging.choice.setup import Setup
from oirecon.imaging.journal import Journal
from oirecon.operators.blur import blur
from oirecon.solvers.evidence import Posterior

GOOD_DB, POOR_DB = 19.0, 13.0
_MOST_TRACKS = 80
_HIGHEST_DB = 40.0


@dataclass(frozen=True)
class Trust:
    verdict: str
    expected_db: float
    reasons: tuple[str, ...]
    signs: dict[str, float]

    def describe(self) -> str:
        return describe_trust(self.verdict, self.expected_db, self.reasons)


def describe_trust(verdict: str, expected_db: float, reasons: "tuple[str, ...] | list[str]") -> str:
    return f"verdict: {verdict} (expected SNR {expected_db:.0f} dB)" + ": " * bool(reasons) + "; ".join(reasons)


def agreement(sky: Sky, draws: np.ndarray, resolution: float) -> float:
    """Return the SNR in dB of samples against the image, at the data's resolution, with shifts and scale left out."""
    pixel = max(sky.grid.pixel, resolution / 3)
    grid = Grid.square(int(np.ceil(sky.grid.field / pixel)) + 2, pixel)
    images = unit_flux(np.concatenate([sky.planes[None], draws]).mean(axis=1))
    image, *others = blur(regrid(images, sky.grid, grid), resolution / pixel)
    free = np.array([image, *np.gradient(image)]).reshape(3, -1).T
    changes = np.reshape(others, (len(others), -1)).T
    changes = changes - free @ np.linalg.lstsq(free, changes)[0]
    return float(-10 * np.log10((changes**2).sum(axis=0).mean() / (image**2).sum() + 10 ** (-_HIGHEST_DB / 10)))


def hidden_tracks(fit: Posterior, setup: Setup) -> tuple[float, float]:
    """Hide the level of each baseline or triangle for a night, and predict it from the rest, with no new fit.

    Return the rms miss in deviations, and the share of a track's weight that only goes to fitting itself.
    """
    noise, errors = fit.noise, setup.observed.errors(fit.scene)
    tracks = np.random.default_rng(0).permutation(noise.sharing.track.max() + 1)[:_MOST_TRACKS]
    levels = (noise.sharing.track[:, None] == tracks) * noise.sharing.error[:, None]
    alone, beside = ((levels * weigh(levels)).sum(axis=0) for weigh in (noise.covariance.solve, fit.laplace.precision))
    beside = np.maximum(beside, 1e-3 * alone)
    pulls = (noise.covariance.solve(errors) + fit.laplace.pull_of_step(fit.gradient)) @ levels
    return float(np.sqrt(np.mean(np.minimum(pulls**2 / beside, 25)))), float(np.mean(1 - beside / alone))


def judge_trust(sky: Sky, draws: np.ndarray | None, fits: list[Posterior], setup: Setup, journal: Journal) -> Trust:
    signs = {"agreement": 15.0 if draws is None else agreement(sky, draws, setup.resolution)}
    if fits:
        fit = fits[0]
        signs["hidden"], signs["unpredictable"] = hidden_tracks(fit, setup)
        signs |= {
            "strain": fit.noise.strain,
            "temperature": fit.noise.temperature,
            "lasts": fit.noise.lasts,
            "measured": float(fit.laplace.measured.sum()),
            "tracks": int(fit.noise.sharing.track.max() + 1),
            "starts": journal.starts_agree,
            "cloud": len(fit.scene.clouds),
            "compact": len(fit.scene.compact),
            "beside": sky.components.values[0, 0] if sky.components else 1,
        }
    return Trust("good", signs["agreement"], tuple(journal.doubts), signs)

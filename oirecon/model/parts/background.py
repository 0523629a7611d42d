"""V = 0: light that every baseline resolves."""

from dataclasses import dataclass, field

import numpy as np

from oirecon.core.grid import Grid
from oirecon.model.light import Light, Taken
from oirecon.model.parameters import Parameters
from oirecon.model.shape import Response, Shape, View, constant_response

LOWEST_BACKGROUND = -0.2  # beyond it, a negative background is only a way round positivity
_FAINT = 0.04  # of the peak: fainter light may be a background, if it holds this share of the flux
_PENALTY = 3.0


@dataclass(frozen=True)
class Background(Shape):
    parameters: Parameters = field(default_factory=lambda: Parameters.of([], []))

    kind, name = "background", "a background"
    penalty = _PENALTY

    @staticmethod
    def from_faint_light(light: Light) -> Taken:
        smooth = light.blurred(2)
        faint = 0.95 * light.image * (smooth < _FAINT * smooth.max())
        return [(Background(), faint)] if faint.sum() > _FAINT and light.allows_background else []

    def respond(self, view: View) -> Response:
        return constant_response(np.zeros(len(view.frequencies), np.complex64))

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        return np.zeros((1, *grid.shape))

"""V = 0: light that every baseline resolves."""

from dataclasses import dataclass, field

import numpy as np

from oirecon.core.grid import Grid
from oirecon.model.light import Light, Taken
from oirecon.model.parameters import Parameters
from oirecon.model.shape import Response, Shape, View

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
        size = len(view.frequencies)
        return Response(
            np.zeros((size, 1), np.complex64),
            lambda changes: np.zeros((size, 1, len(changes)), np.complex64),
            lambda gradients: np.zeros((gradients.shape[-1], 0), np.float32),
        )

    def draw(self, grid: Grid, centre: np.ndarray) -> np.ndarray:
        return np.zeros((1, *grid.shape))

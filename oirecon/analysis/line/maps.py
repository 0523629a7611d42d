"""The moments of a line over velocity: its light, its mean velocity and its dispersion, each with its error."""

from dataclasses import dataclass

import numpy as np

from oirecon.operators.blur import blur

_BRIGHT = 0.08  # of the line image's peak; a velocity in fainter light is noise
_SMOOTHING = 0.5  # resolution elements, before velocities are taken


@dataclass(frozen=True)
class Map:
    value: np.ndarray
    std: np.ndarray | None  # None if there are no samples

    @staticmethod
    def of(stack: np.ndarray) -> "Map":
        return Map(stack[0], np.sqrt(np.mean((stack[1:] - stack[0]) ** 2, axis=0)) if len(stack) > 1 else None)


def moment_maps(light: np.ndarray, velocities: np.ndarray, widths: np.ndarray, beam: float) -> dict[str, Map]:
    """Return the maps by name. ``light`` is (stack, planes, rows, columns), and the ``beam`` is in pixels."""
    light = light * widths[:, None, None].astype(np.float32)
    sign, moments = np.sign(light[0].sum()), []
    for own in light:
        seen = np.maximum(blur(own, _SMOOTHING * beam) * sign, 0) + 1e-30
        moments.append(np.tensordot(velocities ** np.arange(3)[:, None], seen, 1))
    total, first, second = np.swapaxes(moments, 0, 1)
    velocity = np.where(total[0] < _BRIGHT * total[0].max(), np.nan, first / total)
    dispersion = np.sqrt(np.maximum(second / total - velocity**2, 0))
    return {
        "LINE": Map.of(light.sum(axis=1, dtype=float)),
        "VELOCITY": Map.of(velocity),
        "DISPERSION": Map.of(dispersion),
    }

"""The shapes that a user can name, and their parameters: each one's unit, its range, and its value if left out."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """With no prior of the user's, x in the ``usual`` range has a density of 1 / (x - lowest + knee).

    So it is uniform for an infinite knee, and otherwise uniform in the logarithm well above the knee. The range and
    the knee of a size follow from the data.
    """

    unit: str
    allowed: tuple[float, float]
    usual: tuple[float, float]
    neutral: float = 0.0
    knee: float = math.inf
    period: float = 0.0  # of an angle


_ANY, _TURNS = (-math.inf, math.inf), (-720.0, 720.0)
SIZE = Quantity("mas", (0, 1e6), (0, 1e6))
OFFSET = Quantity("mas", (-1e6, 1e6), _ANY)
_AXIS, _DIRECTION = Quantity("deg", _TURNS, _ANY, period=180), Quantity("deg", _TURNS, _ANY, period=360)

QUANTITIES = {
    "flux": Quantity("", (0, 1), (0, 1), knee=0.3),
    "east": OFFSET,
    "north": OFFSET,
    "index": Quantity("", (-20, 20), (-10, 10)),
    "temperature": Quantity("K", (10, 1e6), (100, 50_000), knee=100),
    "diameter": SIZE,
    "fwhm": SIZE,
    "radius": SIZE,
    "width": SIZE,
    "limb_darkening": Quantity("", (0, 10), (0, 3), knee=0.5),
    "axis_ratio": Quantity("", (1, 100), (1, 10), neutral=1, knee=0.5),
    "pa": _AXIS,
    "inclination": Quantity("deg", (0, 90), (0, 90)),
    "modulation": Quantity("", (0, 1), (0, 1)),
    "bright_pa": _DIRECTION,
    "scale": Quantity("", (1e-3, 1e3), (0.2, 5), neutral=1, knee=0.2),
    "rotation": _DIRECTION,
    "inner_radius": SIZE,
    "outer_radius": SIZE,
    "receding_pa": _DIRECTION,
    "speed": Quantity("km/s", (0, 3e4), (0, 2000), knee=50),
    "strength": Quantity("", (0, 1000), (0, 10), knee=0.2),
    "power": Quantity("", (-10, 10), (-5, 3)),
    "line_width": Quantity("km/s", (0, 3e4), (0, 500), knee=30),
    "systemic": Quantity("km/s", (-3e4, 3e4), (-300, 300)),
}

PLACE = ("east", "north")
# The parameters of each shape, beside its flux and its spectrum.
SHAPES: dict[str, tuple[str, ...]] = {
    "point": PLACE,
    "background": (),
    "disc": (*PLACE, "diameter", "limb_darkening", "axis_ratio", "pa"),
    "gaussian": (*PLACE, "fwhm", "axis_ratio", "pa"),
    "ring": (*PLACE, "radius", "width", "inclination", "pa", "modulation", "bright_pa"),
    "file": (*PLACE, "scale", "rotation"),
    "image": (),
    "keplerian": (
        *(*PLACE, "inner_radius", "outer_radius", "inclination", "receding_pa", "speed", "strength"),
        *("power", "line_width", "systemic"),
    ),
}
LINES = ("keplerian",)  # shapes with no continuum
SPELT = {"receding_pa": "pa"}  # by users; this one has a whole turn, where the position angle of an axis has half
FREE_IF_LEFT_OUT: tuple[str, ...] = ("flux", "diameter", "fwhm", "radius", "width", "inclination")
FREE_IF_LEFT_OUT += ("inner_radius", "outer_radius", "receding_pa", "speed", "strength")
# An angle that is left out is free too, unless what it orients is held neutral.
ORIENTED_BY = {"axis_ratio": "pa", "inclination": "pa", "modulation": "bright_pa"}


def key_of(parameter: str) -> str:
    """Return a parameter's key in a summary, which ends in its unit."""
    name, unit = SPELT.get(parameter, parameter), QUANTITIES[parameter].unit.lower().replace("/", "_")
    return f"{name}_{unit}" if unit else name


def numbered(shapes: list[str]) -> list[str]:
    """Name parts after their shapes: point, point2, point3."""
    counts = [shapes[: number + 1].count(shape) for number, shape in enumerate(shapes)]
    return [shape if count == 1 else f"{shape}{count}" for shape, count in zip(shapes, counts, strict=True)]

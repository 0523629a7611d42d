"""Typed settings, validated once. Each key is described in docs/configuration.md."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    field_validator,
    model_validator,
)

from oirecon.errors import nearest_hint
from oirecon.limits import MAX_CHANNELS, MAX_REPEATS, MAX_SIZE
from oirecon.units import ANGLE_UNITS, LENGTH_UNITS, PHASE_UNITS, parse_quantity

CONFIG_VERSION = 1


def _reads(units: dict[str, float]) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, units))


def _writes(unit: str) -> PlainSerializer:
    return PlainSerializer(lambda value: f"{value!r}{unit}" if isinstance(value, float) else value)


def _within(low: float, high: float, text: str) -> AfterValidator:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"must be between {text}")
        return value

    return AfterValidator(check)


def _word_means_none(word: str) -> Callable[[Any], Any]:
    return lambda value: None if isinstance(value, str) and value.strip().lower() == word else value


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _whole(value: Any) -> Any:
    """Let a whole number be written as 1e3."""
    is_scientific = isinstance(value, str) and re.fullmatch(r"\d+\.?\d*[eE]\+?\d+", value)
    return float(value) if is_scientific else _not_bool(value)


def _as_list(value: Any) -> Any:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


Auto = BeforeValidator(_word_means_none("auto"))  # `auto` in a file is None in the code
Number = Annotated[float, BeforeValidator(_not_bool)]
Whole = Annotated[int, BeforeValidator(_whole)]
Offset = Annotated[float, _reads(ANGLE_UNITS), _within(-1e6, 1e6, "-1000 and 1000 arcsec"), _writes("mas")]
Angle = Annotated[float, _reads(ANGLE_UNITS), _within(1e-6, 1e6, "1e-6 mas and 1000 arcsec"), _writes("mas")]
Diameter = Annotated[float, _reads(ANGLE_UNITS), _within(0, 1e6, "0 and 1000 arcsec"), _writes("mas")]
Wavelength = Annotated[float, _reads(LENGTH_UNITS), _within(1e-8, 1, "10 nm and 1 m"), _writes("m")]
Phase = Annotated[float, _reads(PHASE_UNITS), _within(0, 3.15, "0 and 180 deg"), _writes("rad")]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1, le=MAX_REPEATS)]
Size = Annotated[Whole, Field(ge=8, le=MAX_SIZE)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Index = Annotated[Number, Field(ge=-20, le=20)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class DataConfig(Section):
    target: Names = ()
    instrument: Names = ()
    wave_min: Wavelength | None = None
    wave_max: Wavelength | None = None
    v2: bool = True
    t3phi: bool = True
    t3amp: Annotated[bool | None, Auto] = None
    visamp: Literal["auto", "use", "absolute", "differential", "ignore"] = "auto"
    visphi: Literal["auto", "use", "absolute", "differential", "ignore"] = "auto"
    error_scale: Annotated[Number, Field(ge=1e-3, le=1e3)] = 1.0
    v2_floor: Fraction = 0.0
    relative_floor: Fraction = 0.0
    phase_floor: Phase = 0.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.wave_min and self.wave_max and self.wave_min > self.wave_max:
            raise ValueError("wave_min is above wave_max")
        return self


class GridConfig(Section):
    pixel_size: Annotated[Angle | None, Auto] = None
    size: Annotated[Size | None, Auto] = None
    sampling: Literal["auto", "exact", "grid"] = "auto"
    oversampling: Annotated[Whole, Field(ge=1, le=64)] = 1
    smearing: bool = False
    support_radius: Angle | None = None
    support_image: str | None = None
    recentre: bool = True


class CubeConfig(Section):
    channels: Annotated[Whole, Field(ge=1, le=MAX_CHANNELS)] | Literal["all"] = 1
    edges: tuple[Wavelength, ...] = ()
    flux: Literal["unit", "oi_flux"] = "unit"

    @field_validator("edges")
    @classmethod
    def _rising(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if len(edges) == 1 or any(a >= b for a, b in pairwise(edges)):
            raise ValueError("needs two or more wavelengths, in rising order")
        return edges

    @property
    def wanted(self) -> bool:
        return self.channels != 1 or len(self.edges) > 2


class StartConfig(Section):
    kind: Literal["auto", "random", "point", "gaussian", "disc"] = "auto"
    image: str | None = None
    width: Annotated[Angle | None, Auto] = None
    count: Count = 15
    reposition: bool = True


class SolverConfig(Section):
    name: Literal["tied", "bcfb"] = "tied"
    max_iterations: Annotated[Annotated[Whole, Field(ge=1, le=10**7)] | None, Auto] = None
    tolerance: Annotated[Fraction | None, Auto] = None
    inner_iterations: Count = 50
    dual_iterations: Count = 1
    step: Annotated[Number, Field(gt=0, lt=2)] = 1.9
    accelerate: bool = True
    relinearise: bool = True
    flux_error: Annotated[Annotated[Number, Field(ge=1e-9, le=1)] | None, Auto] = None


PRIOR_OPTIONS = {
    "l1": ("basis", "levels", "reweightings"),
    "l21": ("basis", "levels", "reweightings"),
    "tv": ("power",),
    "edge": ("power", "threshold"),
    "smooth": ("power",),
    "curvature": ("power", "threshold"),
    "compactness": (),
    "entropy": ("image",),
    "spectral": ("power",),
}


class PriorConfig(Section):
    name: Literal["l1", "l21", "tv", "edge", "smooth", "curvature", "compactness", "entropy", "spectral"]
    weight: Annotated[Annotated[Number, Field(ge=0, le=1e12)] | None, Auto] = None
    basis: Annotated[Names, Field(min_length=1, max_length=16)] = ("pixel",)
    levels: Annotated[Whole, Field(ge=1, le=8)] = 4
    reweightings: Annotated[Whole, Field(ge=0, le=20)] = 0
    power: Annotated[Fraction, BeforeValidator(lambda v: 0 if v == "log" else v)] = 1.0
    threshold: Annotated[Number, Field(ge=1e-6, le=1e6)] = 0.1
    image: str | None = None

    @field_validator("power")
    @classmethod
    def _simple_root(cls, power: float) -> float:
        if power not in (1, 0.5, 0.25, 0):
            raise ValueError("must be 1, 0.5, 0.25 or log")
        return power

    @field_validator("basis")
    @classmethod
    def _orthogonal(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if set(names) == {"pixel"}:
            return names
        import pywt

        # PyWavelets calls dmey orthogonal, but its filters are so only to 1%.
        valid = ["pixel", *(n for n in pywt.wavelist(kind="discrete") if pywt.Wavelet(n).orthogonal and n != "dmey")]
        for name in names:
            if name not in valid:
                raise ValueError(f"'{name}' is not an orthogonal basis; {nearest_hint(name, valid)}")
        return names

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        for key, field in type(self).model_fields.items():
            if key not in ("name", "weight", *PRIOR_OPTIONS[self.name]) and getattr(self, key) != field.default:
                raise ValueError(f"'{key}' does not apply to the prior '{self.name}'")
        return self


class StarConfig(Section):
    flux: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    index: Index = -4.0
    diameter: Diameter = 0.0
    east: Offset = 0.0
    north: Offset = 0.0
    fit: Annotated[tuple[Literal["flux", "position", "index"], ...], BeforeValidator(_as_list)] = ("flux",)


class ModelConfig(Section):
    stars: Annotated[tuple[StarConfig, ...], Field(max_length=20)] = ()
    image_index: Annotated[Index | None, Auto] = None
    background: Annotated[bool | None, Auto] = None
    background_index: Annotated[Index | None, Auto] = None
    reference_wave: Annotated[Wavelength | None, Auto] = None

    @model_validator(mode="after")
    def _leaves_flux(self) -> Self:
        if sum(star.flux for star in self.stars) >= 1:
            raise ValueError("the stars' fluxes must add up to less than 1")
        return self


class Versioned(Section):
    version: Whole = CONFIG_VERSION
    seed: Seed = 0

    @field_validator("version")
    @classmethod
    def _known(cls, version: int) -> int:
        if version != CONFIG_VERSION:
            raise ValueError(f"this release reads version {CONFIG_VERSION}, not {version}; a newer one may")
        return version


def _named_priors(value: Any) -> Any:
    """Let a prior be given by its name alone, and a single prior without the list."""
    return None if value is None else [{"name": p} if isinstance(p, str) else p for p in _as_list(value)]


class Config(Versioned):
    """The settings of one reconstruction."""

    data: DataConfig = DataConfig()
    grid: GridConfig = GridConfig()
    cube: CubeConfig = CubeConfig()
    start: StartConfig = StartConfig()
    solver: SolverConfig = SolverConfig()
    priors: Annotated[tuple[PriorConfig, ...] | None, BeforeValidator(_named_priors), Auto] = None
    model: ModelConfig = ModelConfig()
    bootstrap: Annotated[Whole, Field(ge=0, le=MAX_REPEATS)] = 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bootstrap == 1:
            raise ValueError("bootstrap needs at least 2 samples")
        if self.grid.smearing and self.grid.sampling == "grid":
            raise ValueError("grid.smearing needs grid.sampling: exact")
        if self.model.stars and self.cube.wanted:
            raise ValueError("model.stars goes with a grey image, not with a cube")
        for prior in self.priors or ():
            if prior.name == "spectral" and not self.cube.wanted:
                raise ValueError("the prior 'spectral' needs a cube; add --channels")
            if self.solver.name == "bcfb" and (prior.power != 1 or prior.name == "entropy"):
                why = "has no Lipschitz gradient" if prior.power == 1 else "is not convex with a power below 1"
                raise ValueError(f"the prior '{prior.name}' {why}, which BCFB needs; use solver.name: tied")
        if self.solver.name == "bcfb" and self.model.stars:
            raise ValueError("model.stars are fitted by solver.name: tied, not by BCFB")
        if self.solver.name == "bcfb" and self.model.background and (self.start.kind != "auto" or self.start.image):
            raise ValueError("BCFB takes model.background from the search, so it needs start.kind: auto")
        if self.solver.name == "bcfb" and self.priors is None:
            raise ValueError("priors: auto needs solver.name: tied; for BCFB list the priors, or [] for none")
        return self

"""One prior and its options."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from oirecon.core.errors import nearest_hint
from oirecon.priors.base import Prior, Scale
from oirecon.priors.registry import ADAPTIVE_BASES, PRIORS, build_prior, usual_weight
from oirecon.settings.types import Auto, Fraction, Names, Number, Section, Whole


class PriorConfig(Section):
    name: Literal[tuple(PRIORS)]  # type: ignore[valid-type]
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
        adaptive = [name for name in names if name in ADAPTIVE_BASES]
        if adaptive and len(names) > 1:
            raise ValueError(f"'{adaptive[0]}' cannot be combined with other bases")
        if adaptive or set(names) == {"pixel"}:
            return names
        import pywt

        # PyWavelets calls dmey orthogonal, but its filters are so only to 1%.
        valid = ["pixel", *(n for n in pywt.wavelist(kind="discrete") if pywt.Wavelet(n).orthogonal and n != "dmey")]
        for name in names:
            if name not in valid:
                raise ValueError(
                    f"'{name}' is not an orthogonal basis; {nearest_hint(name, [*valid, *ADAPTIVE_BASES])}"
                )
        return names

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        allowed = ["name", "weight", *PRIORS[self.name].options]
        if self.basis[0] in ADAPTIVE_BASES:  # a preset's, under which another prior can still be named
            allowed.append("basis")
        for key, field in type(self).model_fields.items():
            if key not in allowed and getattr(self, key) != field.default:
                raise ValueError(f"'{key}' does not apply to the prior '{self.name}'")
        return self

    @property
    def is_adaptive(self) -> bool:
        return self.name in ADAPTIVE_BASES.get(self.basis[0], {})

    @property
    def kind(self) -> type[Prior]:
        return (ADAPTIVE_BASES[self.basis[0]] if self.is_adaptive else PRIORS)[self.name]

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.kind.options}

    @property
    def usual_weight(self) -> float:
        return usual_weight(self.kind, self.options)

    def build(self, scale: Scale, image: np.ndarray | None = None) -> Prior:
        return build_prior(self.kind, scale, self.options | ({"image": image} if self.image else {}))

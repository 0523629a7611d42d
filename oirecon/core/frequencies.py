"""The distinct frequencies of a dataset, so that each visibility is computed once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from oirecon.core.channels import GREY, Channels
from oirecon.core.dataset import Dataset, epochs_of, labels_of
from oirecon.core.fibres import fibre_dimming

_STEPS = 2**19  # legs closer than this share of the longest baseline are one frequency
_NOTICEABLE_DIMMING = 0.01


@dataclass(frozen=True)
class Frequencies:
    """Frequencies with u <= 0, sorted by plane. Each plane also has the zero frequency."""

    uv: np.ndarray
    wave: np.ndarray
    band: np.ndarray
    mjd: np.ndarray
    plane: np.ndarray
    planes: int
    index: dict[str, np.ndarray]  # for each kind, (n, legs) positions in uv
    sign: dict[str, np.ndarray]  # -1 where the leg is the opposite frequency
    zero: np.ndarray  # for each plane, the position of its zero frequency
    aperture: np.ndarray  # of the telescopes, where they feed fibres
    dimming: np.ndarray  # by that fibre, beyond the widest of the data; see core/fibres.py
    loss: sparse.csr_array | None  # takes dimmed visibilities to the share of the flux that each fibre has lost

    def __len__(self) -> int:
        return len(self.uv)

    @staticmethod
    def of(data: Dataset, channels: Channels = GREY) -> "Frequencies":
        observables = data.observables.values()
        centres = channels.wave if len(channels) > 1 else data.column("wave")[:1]

        def of_values(name: str, at_centres: np.ndarray | float) -> np.ndarray:
            return np.concatenate([np.broadcast_to(at_centres, centres.shape), data.column(name)])

        uv = np.concatenate([np.zeros((len(centres), 2)), *(o.uv.reshape(-1, 2) for o in observables)])
        wave, band, mjd = of_values("wave", centres), of_values("band", 0.0), of_values("mjd", data.column("mjd")[0])
        aperture, legs = of_values("aperture", data.aperture), len(uv)
        # Each leg points to its value. Columns for all the legs would be the peak of memory on large data.
        counts = np.concatenate([np.ones(len(centres), int), *(np.full(len(o), o.uv.shape[1]) for o in observables)])
        owner = np.repeat(np.arange(len(wave), dtype=np.int32), counts)
        # What a narrower fibre loses is the difference between two more zeros: one through it, one through the widest.
        if len(narrow := np.flatnonzero((aperture > data.aperture)[owner])):
            uv, own = np.concatenate([uv, np.zeros((2 * len(narrow), 2))]), owner[narrow]
            owner = np.concatenate([owner, own, len(wave) + np.arange(len(own))])
            wave, band, mjd = (np.concatenate([column, column[own]]) for column in (wave, band, mjd))
            aperture = np.concatenate([aperture, np.full(len(own), data.aperture)])

        # Nights stay apart, since a source may have moved between them.
        groups = labels_of(wave, epochs_of(mjd), aperture) if len(narrow) else labels_of(wave, epochs_of(mjd))
        key, sign = _cells(uv)
        key |= (groups << 42)[owner]
        cells, first = np.unique(key, return_index=True)
        which = np.searchsorted(cells, key)
        wave, band, mjd, aperture = (column[owner[first]] for column in (wave, band, mjd, aperture))
        ends = np.cumsum([len(centres), *(o.uv.size // 2 for o in observables)])

        def by_kind(values: np.ndarray) -> dict[str, np.ndarray]:
            parts = zip(data.observables.items(), np.split(values, ends)[1:-1], strict=True)
            return {kind: part.reshape(o.uv.shape[:2]) for (kind, o), part in parts}

        return Frequencies(
            uv=uv[first] * sign[first, None],
            wave=wave,
            band=band,
            mjd=mjd,
            plane=channels.assign(wave),
            planes=len(channels),
            index=by_kind(which.astype(np.int32)),
            sign=by_kind(sign),
            zero=which[: len(centres)],
            aperture=aperture,
            dimming=fibre_dimming(aperture, wave, data.aperture),
            loss=_loss(which[narrow], which[legs:].reshape(2, -1), len(first)) if len(narrow) else None,
        )

    def take(self, rising: np.ndarray) -> "Frequencies":
        """Return some of the frequencies, which must include the zeros. They have no observable, and no fibre."""
        uv, wave, band, mjd, plane = (c[rising] for c in (self.uv, self.wave, self.band, self.mjd, self.plane))
        zero, nothing = np.searchsorted(rising, self.zero), np.zeros(len(rising))
        return Frequencies(uv, wave, band, mjd, plane, self.planes, {}, {}, zero, nothing, nothing, None)

    @staticmethod
    def at(uv: np.ndarray, wave: np.ndarray, band: np.ndarray, dimming: np.ndarray | None = None) -> "Frequencies":
        """Return any frequencies, for a sky that does not move. Fibres dim its light, but nothing normalises that."""
        nothing, planes = np.zeros(len(uv)), np.zeros(len(uv), int)
        if dimming is None:
            return Frequencies(uv, wave, band, nothing, planes, 1, {}, {}, planes[:0], nothing, nothing, None)
        no_loss = sparse.csr_array((len(uv), len(uv)), dtype=np.float32)
        return replace(Frequencies.at(uv, wave, band), dimming=dimming, loss=no_loss)

    def of_plane(self, number: int) -> slice:
        return slice(*np.searchsorted(self.plane, [number, number + 1]))

    def dims_light_at(self, radius: float) -> bool:
        """Tell whether the fibres differ noticeably in what they pass of light so many mas out."""
        return bool(self.dimming.max() * radius**2 > _NOTICEABLE_DIMMING)

    def products(self, kind: str, visibilities: np.ndarray) -> np.ndarray:
        """Return the product of the visibilities at the legs of each value."""
        return product_of_legs(visibilities, self.index[kind], self.sign[kind])


def product_of_legs(visibilities: np.ndarray, index: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """``index`` and ``sign`` are (values, legs). A negative leg takes the conjugate."""
    legs = visibilities[index]
    return np.where(sign < 0, legs.conj(), legs).prod(axis=1)


def _cells(uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a number below 2^42 that each frequency shares with its opposite, and the sign that makes its u <= 0."""
    scale = _STEPS / max(np.abs(uv).max(), 1e-30)
    u, v = (np.rint(axis * scale).astype(np.int32) for axis in uv.T)
    sign = np.where((u > 0) | ((u == 0) & (v > 0)), np.int8(-1), np.int8(1))
    return ((u * sign + _STEPS).astype(np.int64) << 21) | (v * sign + _STEPS), sign


def _loss(frequencies: np.ndarray, zeros: np.ndarray, size: int) -> sparse.csr_array:
    """``zeros`` are the (2, n) positions of the zero through each one's own fibre, and through the widest."""
    rows, first = np.unique(frequencies, return_index=True)
    signs = np.repeat(np.array([-1, 1], np.float32), len(rows))
    return sparse.csr_array((signs, (np.tile(rows, 2), zeros[:, first].ravel())), (size, size))

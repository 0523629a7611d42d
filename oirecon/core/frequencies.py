"""The distinct frequencies of a dataset, so that each visibility is computed once."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.channels import GREY, Channels
from oirecon.core.dataset import Dataset, epochs_of, labels_of

_STEPS = 2**19  # legs closer than this share of the longest baseline are one frequency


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

    def __len__(self) -> int:
        return len(self.uv)

    @staticmethod
    def of(data: Dataset, channels: Channels = GREY) -> "Frequencies":
        observables = data.observables.values()
        any_wave = data.column("wave")[:1]
        centres = channels.wave if len(channels) > 1 else any_wave
        uv = np.concatenate([np.zeros((len(centres), 2)), *(o.uv.reshape(-1, 2) for o in observables)])
        wave = np.concatenate([centres, *(np.repeat(o.wave, o.uv.shape[1]) for o in observables)])
        band = np.concatenate([0 * centres, *(np.repeat(o.band, o.uv.shape[1]) for o in observables)])
        mjd = np.concatenate(
            [0 * centres + data.column("mjd")[0], *(np.repeat(o.mjd, o.uv.shape[1]) for o in observables)]
        )
        steps = np.rint(uv * (_STEPS / max(np.abs(uv).max(), 1e-30))).astype(np.int64)
        sign = np.where((steps[:, 0] > 0) | ((steps[:, 0] == 0) & (steps[:, 1] > 0)), -1, 1).astype(np.int8)
        steps = steps * sign[:, None] + _STEPS
        # Nights stay apart, since a source may have moved between them.
        key = (labels_of(wave, epochs_of(mjd)) << 42) | (steps[:, 0] << 21) | steps[:, 1]
        _, first, which = np.unique(key, return_index=True, return_inverse=True)
        ends = np.cumsum([len(centres), *(o.uv.size // 2 for o in observables)])

        def by_kind(values: np.ndarray) -> dict[str, np.ndarray]:
            parts = zip(data.observables.items(), np.split(values, ends)[1:-1], strict=True)
            return {kind: part.reshape(o.uv.shape[:2]) for (kind, o), part in parts}

        return Frequencies(
            uv=uv[first] * sign[first, None],
            wave=wave[first],
            band=band[first],
            mjd=mjd[first],
            plane=channels.assign(wave[first]),
            planes=len(channels),
            index=by_kind(which.astype(np.int32)),
            sign=by_kind(sign),
            zero=which[: len(centres)],
        )

    def take(self, rising: np.ndarray) -> "Frequencies":
        """Return some of the frequencies, which must include the zeros. They belong to no observable."""
        uv, wave, band, mjd, plane = (c[rising] for c in (self.uv, self.wave, self.band, self.mjd, self.plane))
        return Frequencies(uv, wave, band, mjd, plane, self.planes, {}, {}, np.searchsorted(rising, self.zero))

    def products(self, kind: str, visibilities: np.ndarray) -> np.ndarray:
        """Return the product of the visibilities at the legs of each value."""
        legs = visibilities[self.index[kind]]
        return np.where(self.sign[kind] < 0, legs.conj(), legs).prod(axis=1)

"""What the columns of OI_VIS mean, and when they are used."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.dataset import AMPLITUDE_KINDS, labels_of
from oirecon.core.observation import Table
from oirecon.settings.data import DataConfig

HIGHEST_ORDER = 5  # a higher polynomial would leave nothing of a spectrum
_CENTRED_DEGREES = 5.0  # rows whose phases average within this are taken for differential
_MEANINGS = {"absolute": "absolute", "differential": "differential", "correlated": "correlated flux"}


@dataclass
class VisPolicy:
    config: DataConfig
    cube: bool
    notes: list[str]

    def decide(
        self, table: Table, column: str, good: np.ndarray, present: set[str]
    ) -> tuple[str, int, dict[str, np.ndarray]]:
        """Return the kind, the order of the polynomial it lacks, and where and why it is not to be used."""
        stem = column[3:]  # AMP or PHI
        setting = self.config.visamp if stem == "AMP" else self.config.visphi
        declared = table.keywords.get(f"{stem}TYP")
        is_told = setting in _MEANINGS
        meaning = _MEANINGS[setting] if is_told else declared or _guess(table, column, good, "v2" in present)
        key = f"data.{column.lower()}"
        refusal = ""
        if setting == "ignore":
            refusal = f"switched off by {key}"
        elif meaning not in _MEANINGS.values() or (stem, meaning) == ("PHI", "correlated flux"):
            refusal = f"of the unknown {stem}TYP '{meaning}' (see {key})"
        elif setting == "auto":
            refusal = self._objection(stem, str(meaning), declared is not None, present)
            refusal = refusal and f"{refusal} (see {key})"
        if refusal or not good.any():
            return "", 0, {refusal: np.array(True)}
        if not is_told and not declared:
            self.notes.append(f"OI_VIS has no {stem}TYP: assumed that {column} is {meaning}; {key} overrides this")
        if meaning == "absolute":
            return column.lower(), -1, {}
        if meaning == "correlated flux":
            return "corrflux", 0, {}
        if stem == "PHI" and "PHIORDER" not in table.keywords:
            self.notes.append("OI_VIS has no PHIORDER: assumed that each row lacks its mean phase and slope")
        order = differential_order(table, column)
        sets = reference_sets(table, good)[0]
        labels = labels_of(np.repeat(np.arange(len(sets)), sets.shape[1]), sets.ravel()).reshape(sets.shape)
        too_few = np.bincount(labels.ravel(), good.ravel())[labels] <= order + 1
        return (
            f"diff{stem.lower()}",
            order,
            {"that share their reference with too few channels to be differential": too_few},
        )

    def _objection(self, stem: str, meaning: str, declared: bool, present: set[str]) -> str:
        if stem == "AMP" and "v2" in present and meaning != "correlated flux":
            return "that repeat what V2 gives"
        if meaning == "differential" and not self.cube:
            return "that are differential, and so meant for a cube"
        if stem == "PHI" and not present & set(AMPLITUDE_KINDS):
            return "that come with no usable amplitudes"
        if stem == "PHI" and meaning == "absolute" and not declared and "t3phi" in present:
            return "with no PHITYP, since closure phases are safer"
        return ""


def _guess(table: Table, column: str, good: np.ndarray, has_v2: bool) -> str:
    """Tell the meaning from the values: differential ones average to 0 (phases) or 1 (amplitudes) in each row."""
    value = np.where(good, table.columns[column], 0.0)
    counts = good.sum(axis=1)
    spectra = counts >= 3
    means = value.sum(axis=1)[spectra] / counts[spectra]
    if column == "VISPHI":
        return "differential" if len(means) and np.median(np.abs(means)) < _CENTRED_DEGREES else "absolute"
    if len(means) and np.median(np.abs(means - 1)) < 0.05:
        return "differential"
    excess = value[good] - 1.05 > 2 * table.columns["VISAMPERR"][good]
    # Beside V2, a few values above 1 are more likely a poor estimate of the same amplitudes.
    return "correlated flux" if excess.sum() > (0.5 if has_v2 and not table.unit else 0.05) * good.sum() else "absolute"


def differential_order(table: Table, column: str) -> int:
    return int(np.clip(int(table.keywords.get(f"{column[3:]}ORDER", column == "VISPHI")), 0, HIGHEST_ORDER))


def reference_sets(table: Table, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the sets of reference channels within each row, and tell which channels their own set leaves out."""
    sets, is_left_out = np.zeros(good.shape, int), np.zeros(good.shape, bool)
    for row, references in enumerate(() if table.references is None else table.references):
        # 'All the others' is one set, from which each channel is missing in turn.
        whole = references | np.diag(references.any(axis=0))
        options = [
            np.unique(np.packbits(m, axis=1), axis=0, return_inverse=True)[1].ravel() for m in (references, whole)
        ]
        if options[1].max() < options[0].max():
            is_left_out[row] = whole.diagonal() & ~references.diagonal()
        sets[row] = min(options, key=np.max)
    return sets, is_left_out


def leverages(table: Table, is_left_out: np.ndarray, order: int) -> np.ndarray:
    """Return the share h that a channel would have had in its own reference: leaving it out divides it by 1 - h."""
    shares = np.zeros(is_left_out.shape)
    powers = np.vander(np.nan_to_num(np.nanmean(table.wave) / table.wave - 1), order + 1)
    for row, members in enumerate(is_left_out):
        if members.sum() > order + 1:
            shares[row, members] = (np.linalg.qr(powers[members])[0] ** 2).sum(axis=1)
    return shares

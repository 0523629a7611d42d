"""What the columns of OI_VIS mean, and when they are used."""

from dataclasses import dataclass

import numpy as np

from oirecon.core.observation import Table
from oirecon.settings.data import DataConfig

_HIGHEST_ORDER = 5
_CENTRED_DEGREES = 5.0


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
        is_told = setting in ("absolute", "differential")
        meaning = setting if is_told else declared or _guess(table, column, good)
        key = f"data.{column.lower()}"
        refusal = ""
        if setting == "ignore":
            refusal = f"switched off by {key}"
        elif meaning not in ("absolute", "differential"):
            refusal = f"that {'are' if declared else 'look like'} {meaning}, not normalised visibilities (see {key})"
        elif setting == "auto":
            refusal = self._objection(stem, str(meaning), declared is not None, present)
            refusal = refusal and f"{refusal} (see {key})"
        if refusal or not good.any():
            return "", 0, {refusal: np.array(True)}
        if not is_told and not declared:
            self.notes.append(f"OI_VIS has no {stem}TYP: assumed that {column} is {meaning}; {key} overrides this")
        if meaning == "absolute":
            return column.lower(), 0, {}
        order = 0
        if stem == "PHI":
            if "PHIORDER" not in table.keywords:
                self.notes.append("OI_VIS has no PHIORDER: assumed that each row lacks its mean phase and slope")
            order = int(np.clip(int(table.keywords.get("PHIORDER", 1)), 0, _HIGHEST_ORDER))
        too_few = good.sum(axis=1, keepdims=True) <= order + 1
        return f"diff{stem.lower()}", order, {"in rows with too few channels to be differential": too_few}

    def _objection(self, stem: str, meaning: str, declared: bool, present: set[str]) -> str:
        if stem == "AMP" and "v2" in present:
            return "that repeat what V2 gives"
        if meaning == "differential" and not self.cube:
            return "that are differential, and so meant for a cube"
        if stem == "PHI" and not present & {"v2", "visamp", "t3amp"}:
            return "that come with no usable amplitudes"
        if stem == "PHI" and meaning == "absolute" and not declared and "t3phi" in present:
            return "with no PHITYP, since closure phases are safer"
        return ""


def _guess(table: Table, column: str, good: np.ndarray) -> str:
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
    return "correlated flux" if excess.sum() > 0.05 * good.sum() else "absolute"

"""The paper's figures, redone."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Curves:
    """One panel of SNRs. Each curve is (points along x, seeds)."""

    title: str
    x_label: str
    x: Sequence[float]
    samples: dict[str, np.ndarray]


def save_curves(path: Path, panels: list[Curves]) -> None:
    figure = Figure(figsize=(max(3.6 * len(panels), 5), 3.4), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        # Curves are set a little apart, or their error bars would hide one another.
        offsets = 0.015 * np.ptp(panel.x) * (np.arange(len(panel.samples)) - (len(panel.samples) - 1) / 2)
        for offset, (name, samples) in zip(offsets, panel.samples.items(), strict=True):
            mean, deviation = np.mean(samples, axis=1), np.std(samples, axis=1)
            axes.errorbar(np.add(panel.x, offset), mean, deviation, marker="o", markersize=4, capsize=2, label=name)
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel="SNR (dB)", xticks=panel.x)
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)


def save_images(path: Path, rows: dict[str, dict[str, np.ndarray]]) -> None:
    """Draw each row of images on one scale of brightness."""
    columns = max(map(len, rows.values()))
    figure = Figure(figsize=(2.2 * columns, 2.4 * len(rows)), layout="constrained")
    for row, (label, images) in zip(figure.subplots(len(rows), columns, squeeze=False), rows.items(), strict=True):
        peak = np.median([image.max() for image in images.values()])
        for axes, (title, image) in zip(row, images.items(), strict=True):
            axes.imshow(image, origin="lower", cmap="inferno", vmin=0, vmax=peak)
            axes.set(xticks=[], yticks=[])
            axes.set_title(title, fontsize="medium")
        row[0].set_ylabel(label)
    figure.savefig(path, dpi=80)

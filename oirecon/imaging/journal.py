"""What a reconstruction has to say: its choices, its warnings, its progress, and a row for each iteration."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from oirecon.core.running.listener import Listener
from oirecon.core.sky import Sky
from oirecon.imaging.diagnosis.fit import Fit
from oirecon.imaging.solution import Solution
from oirecon.operators.alignment import blurred_snr
from oirecon.scene.layout import overview
from oirecon.solvers.evidence import Observed, Posterior
from oirecon.solvers.problem import Estimate, Problem
from oirecon.solvers.tied import model_residuals

Row = dict[str, str | int | float]

_ITERATIONS_PER_ROW = 25


@dataclass(frozen=True)
class Recorder:
    """Makes rows of the log. It can be sent to a worker, which sends the rows back."""

    truth: Sky | None = None
    started: float = field(default_factory=time.time)

    @property
    def seconds(self) -> float:
        return time.time() - self.started

    def trace(self, problem: Problem, stage: str, start: int = 0) -> "Trace":
        return Trace(self, problem, stage, start)


@dataclass
class Trace:
    recorder: Recorder
    problem: Problem
    stage: str
    start: int
    rows: list[Row] = field(default_factory=list)
    previous: np.ndarray | None = None

    def add(self, iteration: int, objective: float, estimate: Estimate, change: float | None = None) -> None:
        squares = model_residuals(self.problem, estimate) ** 2
        if change is None and self.previous is not None:
            change = float(np.linalg.norm(estimate.image - self.previous) / np.linalg.norm(estimate.image))
        self.previous = estimate.image
        row: Row = {"stage": self.stage, "start": self.start, "iteration": iteration, "objective": float(objective)}
        row |= {f"chi2_{kind}": float(squares[part].mean()) for kind, part in self.problem.term.slices.items()}
        row |= {"relative_change": "" if change is None else change, "seconds": self.recorder.seconds}
        if self.recorder.truth:
            row["snr_db"] = blurred_snr(self.problem.sky(estimate), self.recorder.truth, self.problem.data.resolution)
        self.rows.append(row)

    def follow(self, solve: Callable[..., Estimate], start: Estimate) -> Estimate:
        """Run a quasi-Newton solve, whose outer iteration is taken to be 25 of its steps."""

        def watch(iteration: int, objective: float, estimate: Callable[[], Estimate]) -> None:
            if iteration % _ITERATIONS_PER_ROW == 0:
                self.add(iteration, objective, estimate())

        self.previous = start.image
        end = solve(watch=watch)
        if end.iterations % _ITERATIONS_PER_ROW or not end.iterations:
            self.add(end.iterations, end.objective, end)
        return end


@dataclass
class Journal:
    listener: Listener = field(default_factory=Listener)
    recorder: Recorder = field(default_factory=Recorder)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    starts_agree: bool = True  # the search found its best image more than once
    doubts: list[str] = field(default_factory=list)  # warnings that rule out a good verdict

    def note(self, text: str) -> None:
        self.notes.append(text)
        self.listener.note(text)

    def log_scene(self, stage: str, start: int, fit: Posterior, observed: Observed) -> None:
        """Add a row for the end of a fit. Its objective is the score."""
        squares = (observed.errors(fit.scene) / observed.data.column("error")) ** 2
        row: Row = {"stage": stage, "start": start, "iteration": fit.steps, "objective": fit.score}
        row |= {f"chi2_{kind}": float(squares[part].mean()) for kind, part in observed.data.slices.items()}
        if self.recorder.truth:
            image, grid, _ = overview(fit.scene, observed.data.resolution)
            row["snr_db"] = blurred_snr(Sky(image, grid), self.recorder.truth, observed.data.resolution)
        self.rows.append(row | {"relative_change": "", "seconds": self.recorder.seconds})

    def log_result(self, solution: Solution, fit: Fit, resolution: float) -> float | None:
        """Add the last row, which is that of the image as it is written. Return its SNR."""
        row: Row = {"stage": "result", "start": 0, "iteration": solution.iterations, "objective": ""}
        row |= {f"chi2_{kind}": value for kind, value in fit.chi2.items()}
        snr = blurred_snr(solution.sky, self.recorder.truth, resolution) if self.recorder.truth else None
        if snr is not None:
            row["snr_db"] = snr
        self.rows.append(row | {"relative_change": "", "seconds": self.recorder.seconds})
        return snr

    def doubt(self, reason: str, advice: str = "") -> None:
        self.doubts.append(reason)
        self.warn(f"{reason}; {advice}" if advice else reason)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.listener.warn(text)

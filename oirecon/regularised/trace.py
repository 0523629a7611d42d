"""The rows that a solve on pixels adds to the log."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from oirecon.model.truth import blurred_snr
from oirecon.regularised.problem import Estimate, Problem
from oirecon.regularised.solvers.tied import model_residuals
from oirecon.run.journal import Recorder, Row

_ITERATIONS_PER_ROW = 25


@dataclass
class Trace:
    recorder: Recorder
    problem: Problem
    stage: str
    start: int = 0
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

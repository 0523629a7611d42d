"""What a reconstruction has to say: its choices, its warnings, its progress, and a row for each iteration."""

import time
from dataclasses import dataclass, field

from oirecon.core.running.listener import Listener
from oirecon.model.sky import Sky

Row = dict[str, str | int | float]


@dataclass(frozen=True)
class Recorder:
    """Makes rows of the log. It can be sent to a worker, which sends the rows back."""

    truth: Sky | None = None
    started: float = field(default_factory=time.time)

    @property
    def seconds(self) -> float:
        return time.time() - self.started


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

    def log_fit(self, stage: str, start: int, iteration: int, objective: float | str, figures: Row) -> None:
        """Add a row for the end of a fit. ``figures`` are its chi-squares, and its SNR if the truth is known."""
        row: Row = {"stage": stage, "start": start, "iteration": iteration, "objective": objective}
        self.rows.append(row | figures | {"relative_change": "", "seconds": self.recorder.seconds})

    def doubt(self, reason: str, advice: str = "") -> None:
        self.doubts.append(reason)
        self.warn(f"{reason}; {advice}" if advice else reason)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.listener.warn(text)

"""What becomes of the blocks of a run: rows of CSV, a summary, and an outline to plot."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.display import Block, Displayed
from uiokit.runtime.estimates import Estimates

# A spreadsheet may cut at other separators than ours, so a cell can start after any of them.
_FORMULA = re.compile(r"(^|[,;\t\r\n])(?=[\s\"]*[-=+@＝＋－＠])")
#: The most signals whose covariances an outline keeps.
_BANDS = 16


def inert(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could start to read a formula."""
    return _FORMULA.sub(r"\1'", text)


class TableWriter:
    """Writes estimates as CSV that reads back bit for bit: flags as 0 or 1, NaN as no text."""

    def __init__(self, file: TextIO, delimiter: str = ",") -> None:
        self._writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        self._started = False

    def add(self, block: Estimates) -> None:
        """Write the rows of one block, after the header if it is the first."""
        table = block.to_pandas().reset_index()
        if not self._started:
            self._writer.writerow([inert(name.replace("\r", " ")) for name in table.columns])
            self._started = True
        columns = [_cells(column.to_numpy()) for _, column in table.items()]
        self._writer.writerows(zip(*columns, strict=True))


def _cells(values: Array) -> list[object]:
    if values.dtype.kind == "f":
        cells = values.tolist()
        for index in np.flatnonzero(np.isnan(values)):
            cells[index] = None
        return cells
    if values.dtype.kind in "biu":
        return values.astype(int).tolist()
    safe = {text: inert(text.replace("\r", " ")) for text in set(values)}
    return [safe[text] for text in values]


@dataclass(repr=False)
class Summary(Displayed):
    """Counts over a run; `start_up` is how many of the invalid samples precede the first test."""

    samples: int = 0
    missing: int = 0
    rejected: int = 0
    invalid: int = 0
    start_up: int = 0
    watching_from: float | None = None
    alarms: int | None = None
    first_alarm: float | None = None
    decisions: Counter[str] = field(default_factory=Counter)

    def add(self, block: Estimates) -> None:
        """Count one block."""
        # An ellipsoid observer tests from its first sample, and is invalid for other reasons.
        settles = block.valid is not None and block.alarm is not None and block.lower is None
        if settles and self.start_up == self.samples:
            watching = np.flatnonzero(block.valid == 1)
            self.start_up += int(watching[0]) if len(watching) else len(block.t)
            self.watching_from = float(block.t[watching[0]]) if len(watching) else None
        self.samples += len(block.t)
        self.missing += int(block.missing.sum())
        if block.rejected is not None:
            self.rejected += int(block.rejected.sum())
        if block.valid is not None:
            self.invalid += int((block.valid == 0).sum())
        if block.alarm is not None:
            times = block.t[block.alarm == 1]
            self.alarms = (self.alarms or 0) + len(times)
            if self.first_alarm is None and len(times):
                self.first_alarm = float(times[0])
        if block.decision is not None:
            self.decisions.update(block.decision.tolist())

    def _blocks(self) -> Iterator[Block]:
        yield f"Ran over {self.samples} sample{'' if self.samples == 1 else 's'}."
        if self.missing:
            yield f"Samples with a missing value: {self.missing}."
        if self.rejected:
            yield f"Readings that the gate left out: {self.rejected}."
        if self.start_up == self.samples > 0:
            yield "The log ends within the start-up, so it was never fully watched for faults."
        elif self.start_up:
            yield (
                f"Samples in the start-up, when a fault could go unseen: {self.start_up}. "
                f"Watching from t = {self.watching_from:.12g}."
            )
        others = self.invalid - self.start_up
        if others:
            yield f"Samples at which the method's guarantee does not hold: {others}."
        if self.alarms:
            yield f"Samples with an alarm: {self.alarms}, the first at t = {self.first_alarm:.12g}."
        elif self.alarms is not None:
            yield "No alarm."
        if self.alarms and self.decisions:
            yield "Decisions: " + ", ".join(f"{k} ({n})" for k, n in self.decisions.most_common())


class Outline:
    """Keeps the least and greatest value in each of some thousand stretches of a run.

    A plot of those looks like one of every sample, and loses no spike or alarm.
    """

    def __init__(self, stretches: int = 4000) -> None:
        self._most = stretches
        self._width = 1
        self._samples = 0
        self._starts = np.zeros(0, int)
        self._low: dict[str, Array] = {}
        self._high: dict[str, Array] = {}
        self._codes = {"healthy": 0}

    def add(self, block: Estimates) -> None:
        """Take in one block."""
        self._labels = block.labels
        self._timed = block.timed
        # Large covariances would fill the memory, and a plot of many signals shows no bands.
        fields = {k: v for k, v in block.present().items() if v.ndim < 3 or len(v) <= _BANDS}
        fields["t"] = block.t
        if block.decision is not None:
            codes = [self._codes.setdefault(name, len(self._codes)) for name in block.decision]
            fields["decision"] = np.array(codes)
        starts = np.append(self._starts, self._samples + np.arange(len(block.t)))
        self._samples += len(block.t)
        while self._samples > self._most * self._width:
            self._width *= 2
        edges = np.unique(starts // self._width, return_index=True)[1]
        self._starts = starts[edges]
        for kept, extreme in ((self._low, np.fmin), (self._high, np.fmax)):
            for name, values in fields.items():
                joined = np.concatenate([kept[name], values], axis=-1) if name in kept else values
                kept[name] = extreme.reduceat(joined, edges, axis=-1)

    def estimates(self) -> Estimates:
        """Return the run itself if it is short, and else the extremes of each stretch in turn."""
        fields = dict(self._low)
        if self._width > 1:
            for name, low in self._low.items():
                pairs = np.stack([low, self._high[name]], axis=-1)
                fields[name] = pairs.reshape(*low.shape[:-1], 2 * low.shape[-1])
        if "decision" in fields:
            fields["decision"] = np.array([*self._codes])[fields["decision"]]
        return Estimates(**fields, labels=self._labels, timed=self._timed)

"""A log file as the blocks that `Estimator.stream` takes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from uiokit.base.arrays import Array, quoted
from uiokit.base.column_names import in_seconds, split_unit
from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.advice import Advice, message_of
from uiokit.files.text import about
from uiokit.logs.clock import RATE_RTOL, Clock, time_axis
from uiokit.logs.columns import Wanted, match, misleading_numbers, time_in
from uiokit.logs.formats import open_table
from uiokit.logs.table import COUNT, Axis, Rows, Table
from uiokit.logs.timing import time_by_values
from uiokit.runtime.estimator import Estimator

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant

#: The cells in one block, which bound the memory of a run.
_BLOCK_CELLS = 2**17
#: The fewest rows in a block, and the fewest cells that a row counts as.
_LEAST_ROWS = 64
_LEAST_WIDTH = 8
#: A cell of text weighs as much as this many entries of the covariance that a sample may get.
_ENTRIES_PER_CELL = 16
#: Times that differ by this part of a period are one time, rounded in two ways.
_SAME_TIME = 1e-4


class Log:
    """The outputs, inputs and times that a file holds for an estimator.

    The parameters are those of `read_log`, but `time` is empty to use none. With `needs_time`, a
    continuous estimator's log must have one.
    `columns` gives the column of each label, and `time` that of the time if there is one.
    """

    def __init__(
        self,
        path: PathLike,
        estimator: "Estimator | BasePlant | None",
        *,
        names: Mapping[str, str] | None = None,
        time: str | None = None,
        time_unit: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        needs_time: bool = True,
    ) -> None:
        model = None if estimator is None else estimator.model
        dt = None if estimator is None else estimator.dt
        names = names or {}
        wanted = Wanted([*names], [], names, time)
        if model:
            wanted = replace(wanted, outputs=model.outputs, inputs=model.inputs)
        with about(path):
            self.table = table = open_table(path, wanted, delimiter, decimal, sheet)
            header = [name or f"column {i + 1}" for i, name in enumerate(table.header)]
            found, time_column = self._locate(wanted, header, dt)
            self._slow = self._slow_channels(found, time_column)
            if time_column is None and dt == 0 and needs_time:
                raise InputError(
                    "the estimator is continuous, so it needs the time of each sample. Name the "
                    "column with --time, or give the period with --sample."
                )
        self._path = path
        self._indices = [*found.values()]
        self._outputs = len(model.outputs) if model else len(found)
        self.columns = {label: header[i] for label, i in found.items()}
        self.time = None if time_column is None else [*header, "stated period"][time_column]
        covariance_cells = len(model.states) ** 2 // _ENTRIES_PER_CELL if model else 0
        self._width = max(len(header), covariance_cells, _LEAST_WIDTH)
        self._clock = None
        if time_column is not None:
            self._time_column = time_column
            axis, source = time_axis(table, time_column, time_unit)
            self._clock = Clock(self.time or "", table.place, axis, source, dt, _slowest(estimator))
        self._note_mismatches(wanted, dt)

    def _locate(
        self, wanted: Wanted, header: list[str], dt: float | bool | None
    ) -> tuple[dict[str, int], int | None]:
        found, time = self._find(wanted) if wanted.labels else self._find_all(wanted, header)
        if wanted.time is None and (time is None or time in self.table.empty):
            time = self._implied_time(found, dt)
        return {label: i for label, i in found.items() if wanted.labels or i != time}, time

    def _find(self, wanted: Wanted) -> tuple[dict[str, int], int | None]:
        """Return the column of each label, and that of the time if its name shows it."""
        table = self.table
        if table.only is not None and len(wanted.labels) == 1 and not wanted.names:
            wanted = replace(wanted, names={wanted.labels[0]: f"#{table.only + 1}"})
            table.notes.append(f"Its only signal was taken for {wanted.labels[0]!r}.")
        try:
            columns, time_column = match(table.header, wanted, table.units)
        except InputError as error:
            raise InputError(Advice(message_of(error), table.caveat)) from None
        return dict(zip(wanted.labels, columns, strict=True)), time_column

    def _find_all(self, wanted: Wanted, header: list[str]) -> tuple[dict[str, int], int | None]:
        """Return every column of numbers by its own name, and that of the time."""
        table = self.table
        time_column = time_in(table.header, table.units, wanted.time, set())
        times = {time_column, *(axis.column for axis in table.axes.values())}
        columns = [i for i in table.numeric if i not in times]
        if not columns:
            raise InputError(f"it holds no signals.{table.caveat}")
        names = [header[i] for i in columns]
        found = {}
        for name, i in zip(names, columns, strict=True):
            label = name if names.count(name) == 1 else f"{name} (column {i + 1})"
            found[label] = i
        return found, time_column

    def _implied_time(self, found: dict[str, int], dt: float | bool | None) -> int | None:
        """Return the time column that the file's settings or its cells reveal."""
        table = self.table
        axes = [table.axes[i] for i in found.values() if i in table.axes]
        if axes:
            return min(axes, key=lambda axis: axis.period).column
        column = time_by_values(table, () if dt is None else [*found.values()], dt)
        if column is not None or dt:
            return column
        if dt == 0 and len(table.stamped) == 1:
            return table.stamped[0]
        periods = {period for period in table.periods.values() if 0 < period < math.inf}
        if len(periods) != 1:
            return None
        table.axes = dict.fromkeys(found.values(), Axis(COUNT, periods.pop()))
        return COUNT

    def _slow_channels(self, found: dict[str, int], time_column: int | None) -> list[int]:
        """Return the signals that have times of their own, at a fraction of the log's rate."""
        axes = {label: self.table.axes[i] for label, i in found.items() if i in self.table.axes}
        periods = {axis.period for axis in axes.values()}
        base = [axis.period for axis in self.table.axes.values() if axis.column == time_column]
        period = min(base or periods, default=0)
        ratios = {label: axis.period / period for label, axis in axes.items() if period > 0}
        slow = [label for label in ratios if abs(ratios[label] - 1) > RATE_RTOL]
        whole = all(abs(ratio - max(round(ratio), 1)) <= RATE_RTOL for ratio in ratios.values())
        if slow and not (whole and base and time_column != COUNT):
            raise InputError(
                f"{quoted([*axes])} are sampled at different rates, every "
                f"{min(period, *periods):g} to {max(periods):g} s. Export them on one time axis."
            )
        if slow:
            self.table.why_empty = f" The slower channels have gaps: {quoted(slow)}."
            self.table.notes.append(self.table.why_empty.strip())
        return [found[label] for label in slow]

    def _note_mismatches(self, wanted: Wanted, dt: float | bool | None) -> None:
        notes = self.table.notes
        notes += misleading_numbers(self.table.header, wanted)
        for name, period in self.table.periods.items():
            if type(dt) is float and min(period, dt) > 0 and abs(period / dt - 1) > RATE_RTOL:
                notes.append(
                    f"The log's {name} = {period:g} s is not the estimator's sample time, {dt:g}."
                )
        for label, column in self.columns.items():
            label_unit = split_unit(label)[1]
            column_unit = split_unit(column)[1]
            if label_unit and column_unit and label_unit != column_unit:
                notes.append(f"{column!r} is used for {label!r} with no change of unit.")

    @property
    def notes(self) -> list[str]:
        """What the user should know about the rows read so far."""
        return [*self.table.notes, *(self._clock.notes() if self._clock else ())]

    def blocks(self, missing: str) -> Iterator[tuple[Array, Array, Array | None]]:
        """Yield (y, u, t), refusing with its place a gap that the policy `missing` cannot take."""
        length = max(_BLOCK_CELLS // self._width, _LEAST_ROWS)
        fast = [i for i in self._indices if i not in self._slow]
        slow = {i: _SlowChannel(self.table, i, length) for i in self._slow}
        timed = self._clock is not None and self._time_column != COUNT
        count = 0
        rows = None
        with about(self._path):
            for rows in self.table.read(
                [*fast, self._time_column] if timed else fast, timed, length
            ):
                ticks = (
                    rows.columns[-1] if timed else count + np.arange(len(rows.places), dtype=float)
                )
                count += len(ticks)
                t = self._clock.seconds(ticks, rows.places) if self._clock else None
                columns = dict(zip(fast, rows.columns, strict=False))
                if t is not None:
                    columns |= {i: channel.at(t) for i, channel in slow.items()}
                signals = np.array([columns[i] for i in self._indices])
                if missing != "hold":
                    first_needed = self._outputs if missing == "skip" else 0
                    self._check_complete(signals, rows, first_needed)
                yield signals[: self._outputs], signals[self._outputs :], t
            if rows is None:
                raise InputError("it holds no samples.")

    def whole(self, missing: str) -> tuple[Array, Array, Array | None]:
        """Return the blocks joined."""
        y, u, t = zip(*self.blocks(missing), strict=True)
        return np.hstack(y), np.hstack(u), np.hstack(t) if self._clock else None

    def _check_complete(self, signals: Array, rows: Rows, first: int) -> None:
        gaps = np.argwhere(~np.isfinite(signals[first:].T))
        if len(gaps):
            sample = gaps[0][0]
            column = [*self.columns.values()][first + gaps[0][1]]
            raise InputError(
                f"{self.table.place} {rows.places[sample]} has a missing sample in {column!r}. "
                f"Give --missing hold to go on with the last good value.{self.table.why_empty}"
            )


class _SlowChannel:
    """A signal with its own, slower times, which is read alongside the others."""

    def __init__(self, table: Table, column: int, length: int) -> None:
        self._axis = table.axes[column]
        self._blocks = table.read([column, self._axis.column], True, length)
        self._values = self._times = np.empty(0)

    def at(self, t: Array) -> Array:
        """Return each sample at the first of the times that is not before it; NaN elsewhere."""
        while not len(self._times) or self._times[-1] <= t[-1]:
            rows = next(self._blocks, None)
            if rows is None:
                break
            self._values = np.append(self._values, rows.columns[0])
            self._times = np.append(self._times, in_seconds(rows.columns[1], self._axis.scale))
        places = np.searchsorted(t, self._times - _SAME_TIME * self._axis.period)
        due = places < len(t)
        signal = np.full(len(t), np.nan)
        signal[places[due]] = self._values[due]
        self._values = self._values[~due]
        self._times = self._times[~due]
        return signal


def _slowest(estimator: "Estimator | BasePlant | None") -> float:
    """Return the slowest time constant of a continuous estimator; infinity if none is known."""
    if not isinstance(estimator, Estimator) or estimator.dt:
        return math.inf
    linear = estimator.steady
    if linear:
        rates = np.abs(linear.poles.real)
        if len(rates) and rates.min() > 0:
            return float(1 / rates.min())
    return math.inf

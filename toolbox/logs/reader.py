"""A log file as the blocks that `Estimator.stream` takes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from uiokit.base.arrays import Array, quoted
from uiokit.base.column_names import split_unit
from uiokit.base.errors import InputError
from uiokit.base.files import PathLike
from uiokit.files.advice import Advice, message_of
from uiokit.files.text import about
from uiokit.logs.clock import RATE_RTOL, Clock, time_axis
from uiokit.logs.columns import Wanted, match, misleading_numbers, time_in
from uiokit.logs.formats import open_table
from uiokit.logs.table import Rows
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


class Log:
    """The outputs, inputs and times that a file holds for an estimator.

    The parameters are those of `read_log`, but `time` is empty to use none. With `needs_time`, a
    continuous estimator's log must have one.

    Attributes
    ----------
    table : Table
        The file's columns, and how much of them has been read.
    columns : dict
        The column of each label.
    time : str or None
        The time column.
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
            if wanted.labels:
                found, time_column = self._find(wanted)
            else:
                found, time_column = self._find_all(wanted, header)
            if time is None and (time_column is None or time_column in table.empty):
                time_column = self._implied_time(found, dt == 0)
            if time_column is None and dt == 0 and needs_time:
                raise InputError(
                    "the estimator is continuous, so it needs the time of each sample. Name the "
                    "column with --time, or give the period with --sample."
                )
        self._path = path
        self._indices = [*found.values()]
        self._outputs = len(model.outputs) if model else len(found)
        self.columns = {label: header[i] for label, i in found.items()}
        self.time = None if time_column is None else header[time_column]
        covariance_cells = len(model.states) ** 2 // _ENTRIES_PER_CELL if model else 0
        self._width = max(len(header), covariance_cells, _LEAST_WIDTH)
        self._clock = None
        if time_column is not None:
            self._indices.append(time_column)
            axis, source = time_axis(table, time_column, time_unit)
            self._clock = Clock(
                header[time_column], table.place, axis, source, dt, _slowest(estimator)
            )
        self._note_mismatches(wanted, dt)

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

    def _implied_time(self, found: dict[str, int], needed: bool) -> int | None:
        """Return the time column that the file's settings or its cells reveal."""
        axes = {label: self.table.axes[i] for label, i in found.items() if i in self.table.axes}
        periods = sorted({axis.period for axis in axes.values()})
        if len(periods) > 1:
            raise InputError(
                f"{quoted([*axes])} are sampled at different rates, every {periods[0]:g} to "
                f"{periods[-1]:g} s. Export them on one time axis."
            )
        if axes:
            return next(iter(axes.values())).column
        return self.table.stamped[0] if needed and len(self.table.stamped) == 1 else None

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
        rows = None
        with about(self._path):
            for rows in self.table.read(self._indices, self._clock is not None, length):
                signals = np.array(rows.columns[: len(self.columns)])
                t = self._clock.seconds(rows.columns[-1], rows.places) if self._clock else None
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
                "Give --missing hold to go on with the last good value."
            )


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

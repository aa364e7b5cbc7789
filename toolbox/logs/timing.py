"""The time of a log in which no column has one of the usual names for it."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.column_names import SECONDS, hints_at_time, length_of, time_unit
from uiokit.base.errors import InputError
from uiokit.files.advice import Advice
from uiokit.logs import options
from uiokit.logs.clock import RATE_RTOL
from uiokit.logs.table import Table

#: The rows by which a column is judged, and the fewest in which even steps are no chance.
_ROWS = 200
_LEAST_EVEN_ROWS = 4
#: How far, relatively, the steps of a clock may be from their mean.
_JITTER_RTOL = 0.25


def time_by_values(table: Table, taken: Collection[int], dt: float | bool | None) -> int | None:
    """Return the one free column that is surely the time, or else note any that may be."""
    hinted = {i for i in range(len(table.header)) if _is_hinted(table, i)}
    steps = {}
    found = []
    for i, values in _leading(table, taken, hinted, others=dt is not None).items():
        rises = np.diff(values[np.isfinite(values)])
        if not (rises.sum() > 0 and rises.min() >= 0):
            continue
        even = (np.abs(rises / rises.mean() - 1) < _JITTER_RTOL).all()
        counts = (rises == 1).all()  # the samples, as an index does
        if i in hinted or (even and not counts and len(values) >= _LEAST_EVEN_ROWS):
            unit = time_unit(table.header[i]) or table.unit_of(i)
            steps[i] = float(rises.mean()) * (length_of(unit) or 1)
        if i in hinted and (even or (i in (*table.stamped, table.index) and rises.all())):
            found.append(i)
    if len(found) == 1 and _may_take(table, found[0], steps[found[0]], dt):
        table.notes.append(f"{_described(table, found[0])} was taken as the time.")
        return found[0]
    _note_doubt(table, {i: steps[i] for i in (*found, *steps)}, dt)
    return None


def _note_doubt(table: Table, steps: dict[int, float], dt: float | bool | None) -> None:
    if steps and dt is not True and not any(_fits(step, dt) for step in steps.values()):
        i = next(iter(steps))
        doubt = f"{_described(table, i)} may be the time, in steps of {steps[i]:.6g}. If so, "
        table.notes.append(Advice(doubt, "name it with ", options.TIME, "."))


def _is_hinted(table: Table, column: int) -> bool:
    """Whether anything but its steps speaks for a column: dates, its name or its unit."""
    named = hints_at_time(table.header[column]) or length_of(table.unit_of(column))
    return column in (*table.stamped, table.index) or bool(named)


def _leading(
    table: Table, taken: Collection[int], hinted: set[int], others: bool
) -> dict[int, Array]:
    """Return the first values of the free columns that are hinted at, and perhaps the `others`."""
    free = [i for i in (*table.stamped, *table.numeric) if i not in taken]
    groups = [[i] for i in free if i in hinted]
    rest = [i for i in free if i not in hinted]
    if rest and others:
        groups.append(rest)
    notes = [*table.notes]
    found: dict[int, Array] = {}
    for group in groups:
        with suppress(InputError, StopIteration):
            found.update(zip(group, next(table.read(group, True, _ROWS)).columns, strict=True))
    table.notes[:] = notes
    return found


def _fits(step: float, dt: float | bool | None) -> bool:
    """Whether a step is the sample time, in seconds or in a smaller unit."""
    units = (SECONDS[unit] for unit in ("s", "ms", "us", "ns"))
    return bool(dt) and any(abs(step * unit / float(dt or 1) - 1) <= RATE_RTOL for unit in units)


def _may_take(table: Table, column: int, step: float, dt: float | bool | None) -> bool:
    if column in (*table.stamped, table.index):
        return True
    # With no estimator it may be wanted as a signal. Ticks that fit leave nothing to check.
    return dt is not None and not (_fits(step, dt) and step > 2 * dt)


def _described(table: Table, column: int) -> str:
    name = table.header[column]
    return f"The column {name!r}" if name else f"Column {column + 1}"

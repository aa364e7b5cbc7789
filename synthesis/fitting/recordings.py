"""The logs that a fit is given: one or several, checked, with no gap left in u or d."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, sample
from ...base.errors import InputError
from ...runtime.logs import Signals, other_period, parts_of, samples_of
from ...runtime.model import Model

#: The fewest values of each sensor, beside two for each state and ten for each parameter.
_FEWEST = 50
#: No reading is as large as this; instruments mark an overload with 9.9e37 or the largest float.
OVERLOAD = 1e30


class Recording(NamedTuple):
    """One log. y has NaN in its gaps, and d has no rows unless it was recorded."""

    y: Array
    u: Array
    d: Array
    x0: Array | None

    def first(self, samples: int) -> "Recording":
        """Return the start of the log."""
        return Recording(self.y[:, :samples], self.u[:, :samples], self.d[:, :samples], self.x0)


def recordings(model: Model, y: Any, u: Any, d: Any, x0: Any, n_ranges: int) -> list[Recording]:
    """Return the arguments of `calibrate` as logs, or say why they cannot be fitted."""
    if d is not None and not model.disturbances:
        raise InputError("d is given, but the plant has no disturbance.")
    if isinstance(y, list) and y and all(map(_is_log, y)):
        logs = _several(model, y, u, d, x0)
    else:
        logs = [_recording(model, y if isinstance(y, Signals) and u is None else (y, u), d, x0)]
    if len({len(log.d) for log in logs}) > 1:
        raise InputError("d must be recorded in every log, or in none.")
    needed = _FEWEST + 2 * len(model.states) + 10 * n_ranges
    for label, row in zip(model.outputs, np.hstack([log.y for log in logs]), strict=True):
        _require_readings(label, row[~np.isnan(row)], needed)
    return logs


def _several(model: Model, logs: list[Any], u: Any, d: Any, x0: Any) -> list[Recording]:
    count = len(logs)
    if u is not None:
        raise InputError("With a list of logs, each holds its own u: [(y1, u1), (y2, u2)].")
    if d is not None and not (isinstance(d, list | tuple) and len(d) == count):
        raise InputError(f"With {count} logs, d must be a list with an entry for each.")
    own_x0 = isinstance(x0, list) and len(x0) == count and np.size(x0) > len(model.states)
    starts = x0 if own_x0 else [x0] * count
    return [_recording(model, *log) for log in zip(logs, d or [None] * count, starts, strict=True)]


def _is_log(entry: object) -> bool:
    """Tell a whole log from one row of y."""
    if isinstance(entry, tuple):
        return bool(entry) and not np.isscalar(entry[0])
    return isinstance(entry, Signals | Mapping) or hasattr(entry, "columns")


def _recording(model: Model, log: Any, d: Any, x0: Any) -> Recording:
    y, u, t = samples_of(log, model)
    usual = other_period(t, model.dt)
    if usual:
        raise InputError(f"The log advances by {usual:g}, but the plant's dt is {model.dt:g}.")
    _refuse_overloads(y, model.outputs)
    _hold_gaps(u, model.inputs)
    if d is None:
        d = u[:0]
    else:
        readings, _, times = parts_of(log)
        driven = replace(model, B=model.E, D=model.Ey, inputs=model.disturbances, point=None)
        try:
            d = samples_of((readings, d, times), driven).u
        except InputError as error:
            raise InputError(re.sub(r"\bu\b", "d", str(error))) from None
        _hold_gaps(d, model.disturbances)
    return Recording(y, u, d, None if x0 is None else sample("x0", x0, model.states))


def _require_readings(label: str, values: Array, needed: int) -> None:
    if len(values) < needed:
        raise InputError(
            f"The log is too short to fit: it has {len(values)} values of {label!r}, and this "
            f"plant needs {needed} or more."
        )
    if not np.ptp(values):
        raise InputError(
            f"{label!r} is constant at {values[0]:g}, so its noise cannot be told. Use a log "
            "in which it moves, leave the sensor out, or state the noise."
        )


def _hold_gaps(inputs: Array, labels: tuple[str, ...]) -> None:
    """Replace each missing value by the one before it."""
    _refuse_overloads(inputs, labels)
    for label, row in zip(labels, inputs, strict=True):
        known = np.flatnonzero(np.isfinite(row))
        if not known.size:
            raise InputError(f"The input {label!r} has no values.")
        latest = known.searchsorted(np.arange(len(row)), "right") - 1
        row[:] = row[known[latest.clip(0)]]


def _refuse_overloads(signals: Array, labels: tuple[str, ...]) -> None:
    overloads = np.argwhere(np.isfinite(signals) & (np.abs(signals) > OVERLOAD))
    if len(overloads):
        row, k = overloads[0]
        raise InputError(
            f"{labels[row]!r} is {signals[row, k]:g} at sample {k}, which looks like an "
            "instrument's mark for an overload. Replace such values by NaN."
        )

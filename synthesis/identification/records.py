"""Logs that come with no plant: their labels, and their signals joined into one array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array, labelled, quoted, real, signal
from ...base.errors import InputError
from ...base.tables import clock, log_of
from ...design.plants.plant import Plant
from ...runtime.logs import Signals, other_period, parts_of, samples_of
from ..fitting.recordings import OVERLOAD


def blank_plant(y: list[str], u: list[str], d: list[str], dt: float | bool) -> Plant:
    """Return a plant that has only these labels and a period, by which a log can be read."""
    if not dt:
        raise InputError("identify gives a discrete plant, so dt must be the log's sample period.")
    if not y:
        raise InputError("y has no outputs.")
    if len({*y, *u, *d}) < len(y + u + d):
        raise InputError(f"Each signal needs a label of its own, unlike {quoted(y + u + d)}.")
    B = np.zeros((1, len(u + d)))
    return Plant(0, B, np.zeros((len(y), 1)), dt=dt, outputs=y, inputs=u + d)


def joined(y: Any, u: Any, d: Any, dt: float | bool) -> tuple[Array, list[list[str]]]:
    """Return the rows of y, u and d of all logs, with a gap after each, and their labels."""
    logs = _logs(y, u, d)
    first_y, first_u, first_d, _ = logs[0]
    inputs = _labels("u", first_u)
    disturbances = _labels("d", first_d)
    outputs = _labels("y", first_y, [*inputs, *disturbances])
    everything = [*outputs, *inputs, *disturbances]
    model = blank_plant(outputs, inputs, disturbances, dt).model
    parts = []
    for table, known, recorded, t in logs:
        measured = signal("y", _by_text(table), outputs, finite=False)
        rows = []
        for name, given, labels in (("u", known, inputs), ("d", recorded, disturbances)):
            values = table if _names_columns(given) else given
            if labelled(table):
                _, t = log_of(table, values, t, everything, ())
            rows.append(signal(name, _by_text(values), labels, measured.shape[1], finite=False))
        samples = samples_of((measured, np.vstack(rows), t), model)
        usual = other_period(samples.t, dt)
        if usual:
            raise InputError(f"The log advances by {usual:g}, but dt is {dt:g}.")
        parts += [np.vstack([samples.y, samples.u]), np.full((len(everything), 1), np.nan)]
    signals = np.hstack(parts)
    for label, row in zip(everything, signals, strict=True):
        if np.isnan(row).all():
            raise InputError(f"{label!r} has no values.")
        if np.nanmax(np.abs(row)) > OVERLOAD:
            raise InputError(f"{label!r} has what looks like marks of overload. Make them NaN.")
    return signals, [outputs, inputs, disturbances]


def _logs(y: Any, u: Any, d: Any) -> list[tuple[Any, ...]]:
    """Return y, u, d and t of each log."""
    if not (isinstance(y, list) and y and all(map(_is_log, y))):
        return [_parts(y, u, d)]
    each = []
    for name, given in (("u", u), ("d", d)):
        if given is None or _names_columns(given):
            each.append([given] * len(y))
        elif isinstance(given, list) and len(given) == len(y):
            each.append(given)
        else:
            raise InputError(
                f"There are {len(y)} logs, so {name} must be a list with the signals of each, "
                "or the names of columns."
            )
    return list(map(_parts, y, *each))


def _is_log(given: Any) -> bool:
    """Tell a whole log from the values of one signal."""
    if isinstance(given, tuple):
        return 1 <= len(given) <= 3 and not np.isscalar(given[0])
    return isinstance(given, Mapping | Signals) or getattr(given, "ndim", 1) == 2


def _parts(log: Any, u: Any, d: Any) -> tuple[Any, ...]:
    own = t = None
    if isinstance(log, Signals) or (isinstance(log, tuple) and _is_log(log)):
        log, own, t = parts_of(log)
    if own is not None and u is not None:
        raise InputError("u is given twice: in a log (y, u), and as an argument.")
    if (_names_columns(u) or _names_columns(d)) and not labelled(log):
        raise InputError("u and d can name columns only if y is a DataFrame that has them.")
    return log, own if u is None else u, d, t


def _names_columns(given: Any) -> bool:
    listed = given if isinstance(given, list | tuple) else [given]
    return bool(listed) and all(isinstance(name, str) for name in listed)


def _by_text(given: Any) -> Any:
    """Return the values of a frame whose columns are only numbered, and anything else as it is."""
    numbered = hasattr(given, "columns") and not _names_columns([*given.columns])
    return given.T.to_numpy() if numbered else given


def _labels(name: str, given: Any, taken: Sequence[str] = ()) -> list[str]:
    """Return the names of a group's signals but for the time and those `taken`, or defaults."""
    if given is None:
        return []
    if _names_columns(given):
        return [given] if isinstance(given, str) else [*given]
    if isinstance(getattr(given, "name", None), str) and given.ndim == 1:
        return [given.name]
    if labelled(given) and getattr(given, "ndim", 2) == 2 and _names_columns([*given.keys()]):
        return [key for key in given if key not in taken and clock({key: given[key]}) is None]
    array = np.atleast_2d(real(name, _by_text(given), finite=False))
    return [f"{name}{i + 1}" for i in range(min(array.shape))]

"""Signals and times as pandas holds them. Its objects are read without importing it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from .column_names import BRACKETED, hints_at_time, in_seconds, length_of, time_stem, time_unit
from .errors import InputError, warn

#: How many of a table's keys an error lists.
_KEYS_SHOWN = 12


def has_rows_of_samples(table: Any, labels: Sequence[str]) -> bool:
    """Tell whether a table is a DataFrame with a row for each sample, and not for each signal."""
    if table.ndim != 2 or _names(table.index) & {*labels}:
        return False
    if _names(table.columns) & {*labels} or len(table) != len(labels):
        return True
    # It is square, or as tall as there are signals: only what its axes hold can tell.
    named = bool(_names(table.columns)) and not _names(table.index)
    return _is_timed(table.index) or (named and table.shape[1] == len(labels))


def holds(table: Any, labels: Sequence[str]) -> bool:
    """Tell whether the columns of a DataFrame, or the keys of anything else, have these labels."""
    return bool(labels) and _names(table.keys()) >= {*labels}


def rows(name: str, table: Any, labels: Sequence[str]) -> Any:
    """Return a DataFrame, a Series over time or a mapping as (signal, time)."""
    if isinstance(table, Mapping):
        found = entries(name, table, labels)
        _shared_index(name, found)
        return found
    if table.ndim == 1:
        return _values(name, table)
    if has_rows_of_samples(table, labels):
        positions = _positions(name, table.columns, labels, strict=True)
        return [_values(name, table.iloc[:, i]) for i in positions]
    positions = _positions(name, table.index, labels, strict=False)
    return [_values(name, table.iloc[i]) for i in positions]


def entries(name: str, sample: Any, labels: Sequence[str]) -> Any:
    """Return the values of a Series or a mapping in the order of the labels."""
    if isinstance(sample, Mapping):
        keys = [*sample]
        values = [*sample.values()]
        return [values[i] for i in _positions(name, keys, labels, strict=True)]
    if sample.ndim != 1:
        return rows(name, sample, labels)
    return _values(name, sample.iloc[_positions(name, sample.index, labels, strict=False)])


def in_order(name: str, values: Sequence[Any], keys: Sequence[Any], labels: Sequence[str]) -> Any:
    """Return the fields of a named tuple, or a list of named Series, in the order of the labels."""
    if len(keys) == len(labels) and len({*keys}) < len(keys):
        return values
    found = [values[i] for i in _positions(name, keys, labels, strict=False)]
    _shared_index(name, found)
    return found


def _shared_index(name: str, signals: Iterable[Any]) -> Any:
    """Return the index of those signals that are Series, unless their rows are out of step."""
    first, *rest = [signal.index for signal in signals if hasattr(signal, "iloc")] or [None]
    if any(not index.equals(first) and index.isin(first).all() for index in rest):
        raise InputError(f"The signals of {name} have different indices. Join them in one frame.")
    return first


def _keys(axis: Any, labels: Sequence[str]) -> list[Any]:
    """Return the keys of an axis; of one with several levels, the level with most of the labels."""
    if getattr(axis, "nlevels", 1) == 1:
        return [*axis]
    levels = ([*axis.get_level_values(i)] for i in range(axis.nlevels))
    return max(levels, key=lambda keys: len({*keys} & {*labels}))


def _bare(key: Any) -> str:
    """Return a name without what may adorn it, as in "x[speed]" and " Speed (rpm)"."""
    text = str(key).strip().casefold()
    return re.sub(r"^[xyudf]\[(.*)\]$|\s*[(\[][^\d].*[)\]]$", r"\1", text)


def _names(axis: Any) -> set[str]:
    if getattr(axis, "nlevels", 1) > 1:
        return {key for level in axis.remove_unused_levels().levels for key in _names(level)}
    # A long index of numbers or times is not worth a look.
    kind = axis.dtype.kind if hasattr(axis, "dtype") else "O"
    return {key for key in axis if isinstance(key, str)} if kind in "OUT" else set()


def _positions(name: str, axis: Any, labels: Sequence[str], strict: bool) -> list[int]:
    """Find each label on an axis. Position serves only where no name contradicts it.

    With `strict`, names that are not ours contradict it too, unless ours are only the defaults.
    """
    keys = _keys(axis, labels)
    found = _names(keys)
    if found >= {*labels}:
        twice = [label for label in labels if keys.count(label) > 1]
        if twice:
            raise InputError(f"{name} has {twice[0]!r} twice.")
        return [keys.index(label) for label in labels]
    unnamed = all(re.fullmatch(r"[xyudf]\d+", label) for label in labels)
    foreign = strict and found and not unnamed
    if len(keys) != len(labels) or foreign or _has_misplaced_label(keys, labels):
        absent = ", ".join(repr(label) for label in labels if label not in found)
        shown = ", ".join(map(repr, keys[:_KEYS_SHOWN]))
        if len(keys) > _KEYS_SHOWN:
            shown += " and more"
        raise InputError(
            f"{name} lacks {absent}; it has {shown}. Rename its signals, or pass an array of "
            "(signal, time)."
        )
    return [*range(len(keys))]


def _has_misplaced_label(keys: Sequence[Any], labels: Sequence[str]) -> bool:
    """Tell whether a key names one signal, exactly or nearly, in the position of another."""
    bare_labels = [_bare(label) for label in labels]
    for key, label in zip(keys, labels, strict=True):
        if key in labels:
            if key != label:
                return True
        elif _bare(key) in bare_labels and _bare(key) != _bare(label):
            return True
    return False


def _values(name: str, series: Any) -> Any:
    """Return a Series as an array, with NaN for whatever pandas counts as missing."""
    if series.dtype.kind in "mM":
        raise InputError(f"{name} has times in {series.name!r}, where numbers are needed.")
    if series.dtype.kind in "fiub":
        return series.to_numpy(float, na_value=np.nan)
    return np.array(series.to_numpy(object, na_value=np.nan).tolist(), object)


def log_of(
    table: Any, u: Any, t: Any, outputs: Sequence[str], inputs: Sequence[str], timed: bool = False
) -> tuple[Any, Any]:
    """Return u and t; where they are None, from the table that holds the outputs.

    The index of a lone Series is taken for the time only if the estimator must be `timed`.
    """
    over_time = not isinstance(table, Mapping) and has_rows_of_samples(table, outputs)
    has_columns = over_time or isinstance(table, Mapping)
    same_length = over_time and hasattr(u, "iloc") and len(u) == len(table)
    if u is None and has_columns and holds(table, inputs):
        u = table
    elif same_length and not u.index.equals(table.index):
        raise InputError("y and u have different indices. Align them first, as with y.join(u).")
    if t is None and (has_columns or (timed and table.ndim == 1)):
        t = clock(table, [*outputs, *inputs])
    return u, t


def index_of(table: Any, outputs: Sequence[str]) -> Any:
    """Return the index of a DataFrame that has a row for each sample; else None."""
    return table.index if hasattr(table, "iloc") and has_rows_of_samples(table, outputs) else None


def clock(table: Any, taken: Sequence[str] = ()) -> Any:
    """Return the times of a table's rows, from its index or a column that shows itself as such."""
    if isinstance(table, Mapping):
        index = _shared_index("y", (table[key] for key in taken if key in table))
    else:
        index = table.index
    levels = [] if index is None else [index.get_level_values(i) for i in range(index.nlevels)]
    keys = [key for key in table if key not in taken] if getattr(table, "ndim", 2) == 2 else []
    found = _time_candidates(levels, {key: table[key] for key in keys})
    if not found:
        named = [*((level.name, level) for level in levels), *((key, table[key]) for key in keys)]
        for key, values in named:
            if hints_at_time(str(key)) and np.size(values) > 1 and _increases(values):
                warn(f"{key!r} may be the time, but was not used. Pass it as t, or drop it.")
        return None
    name, values = found[0]
    length = _stated_unit(name)
    if length and length != 1 and np.asarray(values).dtype.kind in "fiu":
        return in_seconds(np.asarray(values, float), length)
    return values


def _time_candidates(levels: list[Any], columns: dict[Any, Any]) -> list[tuple[Any, Any]]:
    """Return the name and values of each level or column that may be the time, the surest first."""
    found = [(level.name, level) for level in levels if _is_timed(level)]
    found += [(key, values) for key, values in columns.items() if _is_certain_time(key)]
    dated = [(key, values) for key, values in columns.items() if _kind(values) == "M"]
    if len(dated) == 1:
        found += dated
    found += [(None, level) for level in levels if level.name is None and _kind(level) == "f"]
    if found:
        return found
    named = [*((level.name, level) for level in levels), *columns.items()]
    return [(key, values) for key, values in named if _stated_unit(key) and _increases(values)]


def _stated_unit(key: Any) -> float | None:
    """Return the seconds in the unit that a key states, if it is named like a log's time."""
    name = str(key)
    stem = time_stem(name)
    if not stem or (stem == "t" and "T" in name and not BRACKETED.fullmatch(name)):
        return None  # T_s and T_min are as often temperatures.
    return length_of(time_unit(name))


def _is_certain_time(key: Any) -> bool:
    """Tell whether a key means the time whatever its column holds.

    A bare "timestamp" does not: it often counts ticks, and only `read_log` can ask for their unit.
    """
    if not isinstance(key, str) or "." in key:
        return False
    stem = time_stem(key)
    if stem == "time" or (stem == "t" and "T" not in key):
        return not time_unit(key) or bool(_stated_unit(key))
    return stem in ("timestamp", "tstamp") and bool(_stated_unit(key))


def _increases(values: Any) -> bool:
    times = np.asarray(values)
    return times.ndim == 1 and times.dtype.kind in "fiu" and bool((times[1:] > times[:-1]).all())


def _kind(values: Any) -> str:
    """Return NumPy's letter for the kind of a column, with periods counted as dates."""
    dtype = getattr(values, "dtype", np.dtype(object))
    return "M" if str(dtype).startswith("period") else dtype.kind


def _is_timed(index: Any) -> bool:
    return _kind(index) in "mM" or _is_certain_time(index.name) or index.name == "T"


def seconds(t: Any, epoch: list[Any]) -> Any:
    """Return durations in seconds, and dates in seconds since `epoch`, which is set if empty."""
    if str(getattr(t, "dtype", "")).startswith("period"):
        t = t.array.to_timestamp()
    elif getattr(getattr(t, "dtype", None), "tz", None):
        t = t.array.tz_convert(None)
    try:
        values = np.atleast_1d(np.asarray(t))
    except ValueError:
        return t
    if values.dtype == object and values.size and isinstance(values.flat[0], datetime | timedelta):
        values = np.array([*map(_stamp, values.flat)])
    if values.dtype.kind not in "mM" or not values.size:
        return t
    if np.isnat(values).any():
        raise InputError(f"t has no time at sample {np.isnat(values).argmax()}.")
    if values.dtype.kind == "M":
        if not epoch:
            epoch.append(values.flat[0])
        values = values - epoch[0]
    return values / np.timedelta64(1, "s")


def _stamp(value: Any) -> Any:
    """Return a date in UTC, or a duration, as NumPy's."""
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    if isinstance(value, datetime):
        return np.datetime64(value.replace(tzinfo=None) - (value.utcoffset() or timedelta()))
    if not isinstance(value, timedelta):
        raise InputError(f"t mixes times with {value!r}.")
    return np.timedelta64(value)

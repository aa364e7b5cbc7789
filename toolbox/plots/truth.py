"""The true and measured signals that a plot shows beside the estimates."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from uiokit.base.arrays import Array, quoted, real, signal
from uiokit.base.errors import InputError, warn
from uiokit.runtime.model import AXES, GROUPS

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant
    from uiokit.runtime.estimates import Estimates, Signals

_TIME = ("t", "time")


@runtime_checkable
class _Simulated(Protocol):
    """A `Simulation`, which a saved estimator must be able to plot without importing."""

    @property
    def t(self) -> Array: ...
    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]: ...


class Truth(NamedTuple):
    """Signals over the times t, each by its letter and label, such as ``("x", "speed")``."""

    t: Array
    signals: Mapping[tuple[str, str], Array]


def read_truth(
    given: Signals | None,
    run: Estimates,
    plant: BasePlant | None,
) -> Truth:
    """Return the signals in a simulation or a table; the plant adds the labels of y and u."""
    if given is None:
        return Truth(run.t, {})
    labels = {name: run.labels[name] for name in "xdf" if name in run.labels}
    if plant is not None:
        labels |= {"y": plant.outline.model.outputs, "u": plant.outline.model.inputs}
    if isinstance(given, Mapping):
        return _from_columns(given, labels, run.t, strict=True)
    if isinstance(given, _Simulated):
        rows = ((name, zip(given.labels[name], vars(given)[name], strict=True)) for name in "xyudf")
        return Truth(given.t, {(name, label): row for name, each in rows for label, row in each})
    from pandas import DataFrame

    if not isinstance(given, DataFrame):
        raise InputError(
            f"truth must be a Simulation, a dict or a DataFrame, not a {type(given).__name__}. "
            'An array goes in a dict, such as {"d": values}.'
        )
    columns = {str(name): column.to_numpy() for name, column in given.items()}
    t = real("The index of truth", given.index) if given.index.name in _TIME else run.t
    # A log has its own clock, which need not start where that of the run does.
    if len(given) == len(run.t):
        t, columns = run.t, {name: v for name, v in columns.items() if name not in _TIME}
    return _from_columns(columns, labels, t, strict=False)


def _from_columns(
    columns: Mapping[str, ArrayLike], labels: Mapping[str, tuple[str, ...]], t: Array, strict: bool
) -> Truth:
    """Read whole signals by letter, and rows by label or as ``x[label]``.

    A log has columns of all kinds, so only a `strict` reading remarks on those that it passes over.
    """
    known = [label for rows in labels.values() for label in rows]
    clock = next((key for key in _TIME if key in columns and key not in known), None)
    t = t if clock is None else real(f"truth[{clock!r}]", columns[clock]).ravel()
    every = [(name, label) for name, rows in labels.items() for label in rows]
    found: dict[tuple[str, str], Array] = {}
    unknown = []
    for key, values in columns.items():
        rows = [(name, label) for name, label in every if key in (label, f"{name}[{label}]")]
        title = f"truth[{key!r}]"
        if rows:
            found |= dict.fromkeys(rows, signal(title, values, (key,), len(t), finite=False)[0])
        elif key in labels and (strict or len(labels[key]) == 1):
            whole = signal(title, values, labels[key], len(t), finite=False)
            found |= {(key, label): row for label, row in zip(labels[key], whole, strict=True)}
        elif key not in (clock, "x", "d", "f"):
            unknown.append(key)
    hint = "" if "y" in labels else " To show outputs, pass plant as well."
    message = f"truth has {quoted(unknown)}, but the plot shows {quoted([*labels, *known])}.{hint}"
    if unknown and not found:
        raise InputError(message)
    if unknown and strict:
        warn(message)
    return Truth(t, found)


def predicted_outputs(run: Estimates, truth: Truth, plant: BasePlant) -> dict[str, Array]:
    """Return what each sensor should read by the estimates, if they hold all that it sees."""
    model, samples = plant.outline.model, len(run.t)
    # A descriptor plant has no steps, but a C and a D of its own.
    steps = plant.steps[:samples] if plant.outline is plant else [plant]
    point = vars(model.point) if model.point else {}
    known = {
        key: row for key, row in truth.signals.items() if key[0] == "u" and len(row) == samples
    }
    for name in ("x", "d", "f"):
        rows = zip(run.labels.get(name, ()), run.present().get(name, ()), strict=True)
        known |= {(name, label): row for label, row in rows}
    total = np.zeros((len(model.outputs), samples)) + np.reshape(point.get("y", 0), (-1, 1))
    lacking, blind = [], np.zeros(len(total), bool)
    for matrix in ("C", "D", "Ey", "Fy"):
        group = AXES[matrix][1]
        gains, name = np.stack([vars(step)[matrix] for step in steps], axis=-1), GROUPS[group]
        for j, label in enumerate(vars(model)[group]):
            seen = gains[:, j].any(axis=1)
            if (name, label) in known:
                offset = point[name][j] if name in point else 0
                total[seen] += gains[seen, j] * (known[name, label] - offset)
            elif name != "f" and seen.any():
                lacking.append(label)
                blind |= seen
    if blind.all():
        raise InputError(
            f"Predicting the outputs takes {quoted(lacking)}: known inputs from truth, and the "
            "rest from the estimates."
        )
    return dict(compress(zip(model.outputs, total, strict=True), ~blind))

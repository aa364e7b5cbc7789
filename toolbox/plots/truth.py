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
        return _from_simulation(given)
    from pandas import DataFrame

    if not isinstance(given, DataFrame):
        raise InputError(
            f"truth must be a Simulation, a dict or a DataFrame, not a {type(given).__name__}. "
            'An array goes in a dict, such as {"d": values}.'
        )
    columns = {str(name): column.to_numpy() for name, column in given.items()}
    t = run.t
    if given.index.name in _TIME:
        t = real("The index of truth", given.index)
    # A log has its own clock, which need not start where that of the run does.
    if len(given) == len(run.t):
        t = run.t
        columns = {name: v for name, v in columns.items() if name not in _TIME}
    return _from_columns(columns, labels, t, strict=False)


def _from_simulation(simulation: _Simulated) -> Truth:
    signals = {}
    for name in "xyudf":
        for label, row in zip(simulation.labels[name], vars(simulation)[name], strict=True):
            signals[name, label] = row
    return Truth(simulation.t, signals)


def _from_columns(
    columns: Mapping[str, ArrayLike], labels: Mapping[str, tuple[str, ...]], t: Array, strict: bool
) -> Truth:
    """Read whole signals by letter, and rows by label or as ``x[label]``.

    A log has columns of all kinds, so only a `strict` reading remarks on those that it passes over.
    """
    all_labels = [label for rows in labels.values() for label in rows]
    clock = next((key for key in _TIME if key in columns and key not in all_labels), None)
    if clock is not None:
        t = real(f"truth[{clock!r}]", columns[clock]).ravel()
    found: dict[tuple[str, str], Array] = {}
    unmatched = []
    for key, values in columns.items():
        signals = _column(key, values, labels, len(t), strict)
        if signals is not None:
            found |= signals
        elif key not in (clock, "x", "d", "f"):
            unmatched.append(key)
    if unmatched:
        message = f"truth has {quoted(unmatched)}, but the plot shows "
        message += f"{quoted([*labels, *all_labels])}."
        if "y" not in labels:
            message += " To show outputs, pass plant as well."
        if not found:
            raise InputError(message)
        if strict:
            warn(message)
    return Truth(t, found)


def _column(
    key: str, values: ArrayLike, labels: Mapping[str, tuple[str, ...]], samples: int, strict: bool
) -> dict[tuple[str, str], Array] | None:
    """Return the signals that one column holds, or None if its name matches none."""
    title = f"truth[{key!r}]"
    rows = [
        (name, label)
        for name in labels
        for label in labels[name]
        if key in (label, f"{name}[{label}]")
    ]
    if rows:
        return dict.fromkeys(rows, signal(title, values, (key,), samples, finite=False)[0])
    if key in labels and (strict or len(labels[key]) == 1):
        whole = signal(title, values, labels[key], samples, finite=False)
        return {(key, label): row for label, row in zip(labels[key], whole, strict=True)}
    return None


def _available_signals(run: Estimates, truth: Truth) -> dict[tuple[str, str], Array]:
    """Return the true known inputs, and the estimates of x, d and f."""
    signals = {}
    for (name, label), row in truth.signals.items():
        if name == "u" and len(row) == len(run.t):
            signals[name, label] = row
    for name in ("x", "d", "f"):
        for label, row in zip(run.labels.get(name, ()), run.present().get(name, ()), strict=True):
            signals[name, label] = row
    return signals


def predicted_outputs(run: Estimates, truth: Truth, plant: BasePlant) -> dict[str, Array]:
    """Return what each sensor should read by the estimates, if they hold all that it sees."""
    model = plant.outline.model
    samples = len(run.t)
    # A descriptor plant has no steps, but a C and a D of its own.
    steps = plant.steps[:samples] if plant.outline is plant else [plant]
    point = vars(model.point) if model.point else {}
    available = _available_signals(run, truth)
    y = np.zeros((len(model.outputs), samples)) + np.reshape(point.get("y", 0), (-1, 1))
    lacking = []
    blind = np.zeros(len(y), bool)
    for matrix in ("C", "D", "Ey", "Fy"):
        group = AXES[matrix][1]
        gains = np.stack([vars(step)[matrix] for step in steps], axis=-1)
        name = GROUPS[group]
        for j, label in enumerate(vars(model)[group]):
            reached = gains[:, j].any(axis=1)
            if (name, label) in available:
                offset = point[name][j] if name in point else 0
                y[reached] += gains[reached, j] * (available[name, label] - offset)
            elif name != "f" and reached.any():
                lacking.append(label)
                blind |= reached
    if blind.all():
        raise InputError(
            f"Predicting the outputs takes {quoted(lacking)}: known inputs from truth, and the "
            "rest from the estimates."
        )
    return dict(compress(zip(model.outputs, y, strict=True), ~blind))

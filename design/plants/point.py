"""The operating point of a plant: as users give it, and as it follows a change of signals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, quoted, real, vector
from ...base.errors import InputError
from ...runtime.model import POINT_GROUPS, OperatingPoint
from .entries import symbols

#: A value for each signal of a group, in order or by label.
Values: TypeAlias = ArrayLike | Mapping[str, float] | None
_Labels: TypeAlias = Mapping[str, Sequence[str]]


def operating_point(
    given: Mapping[str, Values], labels: _Labels, matrices: Mapping[str, Array]
) -> OperatingPoint:
    """Complete a point: x, u and d are zero where left out, and y is what the sensors read."""
    x, u, d = (_values(name, given[name], labels, 0.0) for name in "xud")
    y = _values("y", given["y"], labels, np.nan)
    point = OperatingPoint(x=x, u=u, y=y, d=d)
    y = np.where(np.isnan(y), reading(point, matrices), y)
    if np.isnan(y).any():
        raise InputError("The output equation has parameters, so give the point's y.")
    return replace(point, y=y)


def reading(point: OperatingPoint, matrices: Mapping[str, Array]) -> Array:
    """Return ``C x + D u + Ey d`` at a point; NaN where it depends on parameters."""
    signals = np.concatenate([point.x, point.u, point.d])
    used = signals != 0
    output_map = np.hstack([matrices[name] for name in ("C", "D", "Ey")])[:, used]
    numeric = np.array([not symbols([row]) for row in output_map], bool)
    y = np.full(len(output_map), np.nan)
    y[numeric] = real("C", output_map[numeric]) @ signals[used]
    return y


def _values(name: str, given: Values, labels: _Labels, default: float) -> Array:
    known = labels[POINT_GROUPS[name]]
    values = np.full(len(known), default)
    if isinstance(given, Mapping):
        for label, value in given.items():
            if label not in known:
                raise InputError(f"{name} has {label!r}, which is not one of {quoted(known)}.")
            values[known.index(label)] = vector(f"{name}[{label!r}]", value, 1).item()
    elif given is not None:
        values[:] = vector(name, given, len(known))
    return values


def carried(
    point: OperatingPoint, before: _Labels, after: _Labels, named: Sequence[str]
) -> dict[str, Values]:
    """Return a point's values for a plant whose signals have changed.

    A group that keeps its size keeps its values, whatever its labels. Otherwise they go
    by label, which needs the group to be `named`; an input keeps its value if it becomes unknown.
    """
    old = {
        name: dict(zip(before[group], getattr(point, name).tolist(), strict=True))
        for name, group in POINT_GROUPS.items()
    }
    values: dict[str, Values] = {}
    for name, group in POINT_GROUPS.items():
        new = after[group]
        known = old["u"] | old["d"] if name == "d" else old[name]
        were_inputs = name == "d" and set(new) <= set(old["u"])
        if len(new) == len(old[name]) and not were_inputs:
            values[name] = getattr(point, name)
        elif not new or group in named or not any(old[name].values()):
            values[name] = {label: known[label] for label in new if label in known}
        else:
            raise InputError(
                f"The operating point cannot follow a change in the number of {group}. Give their "
                "labels as well, or replace point=None and call about() again."
            )
    return values

"""Signals as users choose them, by label or index, and the inputs that take another role."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...base.arrays import quoted
from ...base.errors import InputError

if TYPE_CHECKING:
    from .plant import Plant

#: Some signals by label or index, or True for all.
Chosen: TypeAlias = str | int | Iterable[str | int] | None


def pick(name: str, chosen: Any, options: Sequence[str]) -> list[int]:
    """Return the indices of signals chosen by label or index; True chooses all."""
    if chosen is None or isinstance(chosen, bool):
        return list(range(len(options))) if chosen else []
    if isinstance(chosen, str) or not np.iterable(chosen):
        chosen = [chosen]
    indices = []
    for item in chosen:
        index = _index(name, item, options)
        if index in indices:
            raise InputError(f"{name} lists {options[index]!r} twice.")
        indices.append(index)
    return indices


def _index(name: str, item: object, options: Sequence[str]) -> int:
    if isinstance(item, str):
        if item not in options:
            raise InputError(f"{name} has {item!r}, which is not one of {quoted(options)}.")
        return options.index(item)
    if isinstance(item, Integral) and not isinstance(item, bool) and 0 <= int(item) < len(options):
        return int(item)
    raise InputError(
        f"{name} has {item!r}, which is neither one of {quoted(options)} nor an index "
        f"below {len(options)}."
    )


def with_roles(plant: "Plant", disturbances: Chosen, faults: Chosen) -> "Plant":
    """Move the chosen inputs to the disturbances and the faults."""
    d = pick("disturbances", disturbances, plant.inputs)
    f = pick("faults", faults, plant.inputs)
    both = [plant.inputs[i] for i in d if i in f]
    if both:
        raise InputError(f"{quoted(both)} is listed both as a disturbance and as a fault.")
    if not d and not f:
        return plant
    given = plant.entries
    u = [i for i in range(len(plant.inputs)) if i not in d + f]
    parts = {"B": given["B"][:, u], "D": given["D"][:, u], "inputs": [plant.inputs[i] for i in u]}
    for name, group, moved in (("E", "disturbances", d), ("F", "faults", f)):
        parts[name] = np.hstack([given[name], given["B"][:, moved]])
        parts[name + "y"] = np.hstack([given[name + "y"], given["D"][:, moved]])
        parts[group] = [*getattr(plant, group), *(plant.inputs[i] for i in moved)]
    return plant.replace(**parts)

"""When an unknown input observer exists, and what can be estimated if none does."""

from itertools import compress

import numpy as np

from ...runtime.arrays import Array, quoted
from ...runtime.balancing import System
from ...runtime.display import numbers
from ..plant import Plant
from ..quotient import estimable, quotient, within
from ..rules import Method, needs_constant
from ..verdict import Verdict
from ..witnesses import combination, echelon, weights
from .common import RANK, ZEROS

_SHOWN = 4


def reachable(plant: Plant) -> tuple[tuple[str, ...], Array, Array]:
    """Return what an observer can estimate: single states, and rows for other combinations.

    Last come the balanced units of the states.
    """
    system = System(plant.A, plant.E, plant.C, plant.Ey)
    part = quotient(system, bool(plant.dt), "stable")
    rows, units = estimable(system, part), part.units.x
    alone = within(np.eye(len(units)), rows, part.units)
    mixed = echelon(rows * units * ~alone, len(rows) - int(alone.sum())) / units
    mixed /= np.abs(mixed).max(axis=1, keepdims=True)
    return tuple(compress(plant.states, alone)), mixed, units


def _notes(plant: Plant, verdict: Verdict) -> list[str]:
    if verdict.exists:
        zeros = verdict["zeros"].numbers["zeros"]
        return [f"Every UIO has the zeros as fixed poles: {numbers(zeros)}."] if len(zeros) else []
    states, mixed, units = reachable(plant)
    parts = [quoted(states)] * bool(states)
    parts += [combination(weights(row * units, 1 / units, plant.states)) for row in mixed[:_SHOWN]]
    if not parts:
        return ["No combination of the states can be estimated."]
    return [
        f"{len(states) + len(mixed)} of {len(units)} state directions can be estimated: "
        f"{'; '.join(parts)}{f'; and {len(mixed) - _SHOWN} more' * (len(mixed) > _SHOWN)}."
    ]


METHOD = Method("uio", "UIO", (RANK, ZEROS), needs_constant, notes=_notes)

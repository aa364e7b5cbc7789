"""When an unknown input observer exists, and what can be estimated if none does."""

import numpy as np

from ...runtime.arrays import quoted
from ...runtime.display import numbers
from ..balancing import System
from ..plant import Plant
from ..quotient import estimable, quotient, within
from ..rules import Method, needs_constant
from ..verdict import Verdict
from ..witnesses import combination, echelon, weights
from .common import RANK, ZEROS


def reachable(plant: Plant) -> list[dict[str, complex]]:
    """Return a basis of what an observer can estimate: single states first, then combinations."""
    system = System(plant.A, plant.E, plant.C, plant.Ey)
    part = quotient(system, bool(plant.dt), "stable")
    rows = estimable(system, part)
    alone = within(np.eye(len(plant.states)), rows, part.units)
    mixed = echelon(rows * part.units.x * ~alone, len(rows) - int(alone.sum()))
    singles: list[dict[str, complex]] = [{plant.states[i]: 1.0} for i in np.flatnonzero(alone)]
    return singles + [weights(row, 1 / part.units.x, plant.states) for row in mixed]


def _notes(plant: Plant, verdict: Verdict) -> list[str]:
    if verdict.exists:
        zeros = verdict["zeros"].numbers["zeros"]
        return [f"Every UIO has the zeros as fixed poles: {numbers(zeros)}."] if len(zeros) else []
    basis = reachable(plant)
    if not basis:
        return ["No combination of the states can be estimated."]
    singles = [label for row in basis if len(row) == 1 for label in row]
    parts = [quoted(singles)] * bool(singles) + [combination(r) for r in basis if len(r) > 1][:6]
    return [
        f"{len(basis)} of {len(plant.states)} state directions can be estimated: "
        f"{'; '.join(parts)}{'; ...' * (len(basis) - len(singles) > 6)}."
    ]


METHOD = Method("uio", "UIO", (RANK, ZEROS), needs_constant, notes=_notes)

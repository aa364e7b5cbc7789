"""When an unknown input observer exists, and what can be estimated if none does."""

from ...base.arrays import quoted
from ...base.display import numbers
from ..plants.plant import Plant
from ..verdicts.rules import Decoupling, Method, needs_constant
from ..verdicts.verdict import Verdict
from ..verdicts.witnesses import combination, reachable, weights
from .common import RANK, ZEROS

#: The most combinations of states that a note writes out.
_MOST_LISTED = 4


def _notes(plant: Plant, verdict: Verdict) -> list[str]:
    if verdict.exists:
        zeros = verdict["zeros"].numbers["zeros"]
        if not len(zeros):
            return []
        return [f"Every UIO has the zeros as fixed poles: {numbers(zeros)}."]
    states, mixed, units = reachable(plant)
    parts = [quoted(states)] if states else []
    parts += [
        combination(weights(row * units, 1 / units, plant.states)) for row in mixed[:_MOST_LISTED]
    ]
    if len(mixed) > _MOST_LISTED:
        parts.append(f"and {len(mixed) - _MOST_LISTED} more")
    if not parts:
        return ["No combination of the states can be estimated."]
    return [
        f"{len(states) + len(mixed)} of {len(units)} state directions can be estimated: "
        f"{'; '.join(parts)}."
    ]


METHOD = Method(
    "uio",
    "UIO",
    (RANK, ZEROS),
    needs_constant,
    notes=_notes,
    decouples=Decoupling("d", "x"),
)

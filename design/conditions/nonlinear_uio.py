"""What a nonlinear UIO needs of the matrices. The rest of its verdict depends on a region."""

from dataclasses import replace
from itertools import compress

from ...base.arrays import quoted
from ..arithmetic.floating import Floating
from ..nonlinear.slopes import locals_of
from ..plants.base import BasePlant
from ..plants.change import extended
from ..plants.nonlinear import NonlinearPlant
from ..verdicts.evaluate import Evaluator
from ..verdicts.rules import Matrices, Method, needs_no_wraps
from ..verdicts.verdict import Verdict, Witness
from ..verdicts.witnesses import combination
from . import disturbance_observer
from .common import RANK

#: The most states. The work of the LMI grows with about the sixth power of their number.
MOST_STATES = 16


def _needs(plant: BasePlant) -> str | None:
    if not isinstance(plant, NonlinearPlant):
        return "a NonlinearPlant"
    if plant.equations is None:
        return (
            "g and h as SymPy expressions, since a Python function has no Jacobian to enclose; "
            "disturbance_observer takes functions"
        )
    states = len(plant.model.states)
    if states > MOST_STATES:
        return f"at most {MOST_STATES} states, not {states}; disturbance_observer takes more"
    return None


def unmeasured_input(m: Matrices, floating: Floating) -> Witness | None:
    """Explain a failure of the rank condition without the dynamics, which are not in A."""
    found = RANK.witness and RANK.witness(m, floating)
    if not found:
        return None
    columns = [m.plant.disturbances.index(label) for label in found.direction]
    driven = [*compress(m.plant.states, map(any, m.E[:, columns]))]
    return replace(
        found,
        text=f"No output responds at once to {combination(dict(found.direction))}, apart from what "
        f"other unknown inputs can mimic. It drives {quoted(driven)}: measure more of these.",
    )


def _notes(plant: BasePlant, verdict: Verdict) -> list[str]:
    """Offer the extended Kalman filter in place of a "no", if it exists at some point."""
    for local in () if verdict else locals_of(plant):
        found = Evaluator(extended(local.plant).plant).conditions(disturbance_observer.METHOD.rules)
        if not any(condition.fails for condition in found):
            given = "plant" if plant.dt else 'plant.sample(dt, "zoh")'
            return [
                f"disturbance_observer({given}) works with these sensors: it is an extended "
                "Kalman filter, which follows d by a model of it."
            ]
    return []


METHOD = Method(
    "nonlinear_uio",
    "nonlinear UIO",
    (replace(RANK, witness=unmeasured_input, stepwise=True),),
    lambda plant: _needs(plant) or needs_no_wraps(plant),
    notes=_notes,
)

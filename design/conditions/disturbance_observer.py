"""When the state can be estimated together with the modelled disturbances and faults.

The conditions are those of a UIO for the extended plant, whose state holds the models' states and
whose unknown inputs are the signals marked as arbitrary.
"""

from dataclasses import replace

import numpy as np

from ...base.arrays import quoted
from ...base.display import number, numbers
from ...base.errors import InputError
from ..arithmetic.floating import Arithmetic
from ..plants.base import BasePlant
from ..plants.change import extended
from ..plants.exosystem import dynamics, exosystem, models_of
from ..plants.plant import Plant
from ..verdicts.rules import Matrices, Method, Outcome, needs_constant
from ..verdicts.verdict import Verdict
from .common import RANK, ZEROS

#: A model's mode is the hidden one if they agree to this relative tolerance.
_SAME_MODE = 1e-6


def _needs(plant: BasePlant) -> str | None:
    if not isinstance(plant, Plant):
        return needs_constant(plant)
    try:
        dynamics(plant)
    except InputError as error:
        return f"a disturbance model in discrete time. {error}".rstrip(".")
    return None


def _rank(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    outcome = RANK.test(m, arithmetic)
    if m.plant.disturbances:
        return outcome
    return outcome._replace(detail="none is to be decoupled")


def _detectable(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    outcome = ZEROS.test(m, arithmetic)
    if m.plant.disturbances:
        return outcome
    detail = outcome.detail.replace("a zero is", "a mode that no output shows is")
    return outcome._replace(detail=detail.replace("zeros:", "hidden modes:"))


def _notes(plant: Plant, verdict: Verdict) -> list[str]:
    signals = (*plant.disturbances, *plant.faults)
    stated = plant.disturbance_model or {}
    assumed = [label for label in signals if label not in stated]
    notes = []
    if assumed:
        notes.append(f"With no disturbance_model for {quoted(assumed)}, a constant is assumed.")
    if not verdict.exists:
        return [*_too_few_sensors(plant, verdict), *notes]
    fixed = verdict["zeros"].numbers["zeros"]
    if len(fixed):
        notes.append(f"No gain can move the poles {numbers(fixed)}.")
    return notes


def _too_few_sensors(plant: Plant, verdict: Verdict) -> list[str]:
    """Say so if more signals can move at the hidden rate than there are sensors."""
    witness = verdict["zeros"].witness
    if witness is None or witness.zero is None:
        return []
    A, _, _, _, owners = exosystem(plant)
    sharing = []
    labels = (*plant.disturbances, *plant.faults)
    for i, (label, model) in enumerate(zip(labels, models_of(plant), strict=True)):
        modes = np.linalg.eigvals(A[np.ix_(owners == i, owners == i)])
        if not model.order or np.isclose(modes, witness.zero, rtol=_SAME_MODE).any():
            sharing.append(label)
    sensors = len(plant.outputs)
    if len(sharing) <= sensors:
        return []
    return [
        f"There are too many modelled signals for the sensors: {quoted(sharing)} can all move as "
        f"the mode at {number(witness.zero)}, which takes a sensor for each, and the plant has "
        f"{sensors}. Merge or drop some, or give them models with no mode in common."
    ]


METHOD = Method(
    "disturbance_observer",
    "disturbance observer",
    (
        replace(RANK, statement="what is decoupled shows in the next output", test=_rank),
        replace(ZEROS, statement="every motion that no output shows dies out", test=_detectable),
    ),
    _needs,
    view=lambda plant: extended(plant).plant,
    notes=_notes,
)

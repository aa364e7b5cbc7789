"""Recognising a plant's equations in an estimator, in the form that any release gave them."""

from ...runtime.functions.dynamics import Dynamics, same_dynamics
from .base import BasePlant
from .nonlinear import NonlinearPlant
from .varying import TimeVaryingPlant


def has_dynamics(plant: BasePlant, stored: Dynamics | None) -> bool:
    """Tell whether a stored nonlinear part is the plant's own."""
    if same_dynamics(stored, plant.dynamics):
        return True
    first = plant.__dict__["_given"][0] if isinstance(plant, TimeVaryingPlant) else plant
    if not (isinstance(first, NonlinearPlant) and first.written.expressions):
        return False
    from .slopes import plain_before_version3

    sides = first.written.expressions.items()
    former = {name: [plain_before_version3(entry) for entry in side] for name, side in sides}
    return same_dynamics(stored, first.replace(**former).dynamics)

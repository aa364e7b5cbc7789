"""The bank that `uio_bank` designs if it is given P0: its members are ellipsoid observers."""

from dataclasses import replace

from numpy.typing import ArrayLike

from ...base.arrays import Array, quoted
from ...design.plants.base import BasePlant
from ...design.plants.stepwise import each_step, stand_in
from ...design.signatures import ignoring
from ...runtime.bank.estimators import EllipsoidBank
from ...runtime.ellipsoid.observer import EllipsoidObserver
from ..bank.schemes import Plan
from ..check import Context
from .ellipsoid_observer import ellipsoid_observer


def ellipsoid_bank(
    plant: BasePlant,
    planned: Plan,
    P0: ArrayLike,
    gamma: ArrayLike | None,
    persistence: int,
    context: Context,
) -> EllipsoidBank:
    """Design an ellipsoid observer for each planned signature."""
    return EllipsoidBank(
        method="uio_bank",
        model=stand_in(plant).model,
        members=tuple(_member(plant, signature, P0, gamma, context) for signature in planned.exact),
        signatures=planned.signatures,
        simultaneous=planned.simultaneous,
        persistence=persistence,
    )


def _member(
    plant: BasePlant, signature: Array, P0: ArrayLike, gamma: ArrayLike | None, context: Context
) -> EllipsoidObserver:
    member_plant = each_step(plant, lambda step: ignoring(step, signature))
    verdict = context.check(member_plant)["ellipsoid_observer"]
    if not verdict:
        verdict.refuse(
            f"The member for {quoted(member_plant.model.faults)} cannot be an ellipsoid observer: "
            f"{verdict.reason}. On a linear plant, the members need only a residual without P0."
        )
    observer = ellipsoid_observer(member_plant, P0=P0, gamma=gamma, _context=context)
    return replace(observer, reads_d=False)

"""The certificate of a bank: each member's own, and that the signatures are what it says."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.plants.base import BasePlant
from ..design.plants.plant import Plant, require_lti, with_default_faults
from ..design.plants.stepwise import each_step
from ..design.signatures import ignoring
from ..runtime.bank.estimators import Bank, ObserverBank
from ..runtime.estimator import Estimator
from ..runtime.observer import Observer
from .certificate import Check
from .response import relative_error, responses
from .standard import Standard, checks_of

#: A response counts if it is this many times the member's leak, or the rounding of its numbers.
_CLEAR = 100.0


@checks_of.register
def _bank(bank: Bank, plant: BasePlant, standard: Standard) -> list[Check]:
    whole = each_step(plant, with_default_faults)
    if isinstance(bank, ObserverBank):
        require_lti(whole, "This certificate")
    plant = whole.steps[0]
    if len(plant.faults) != len(bank.model.faults):
        raise InputError(
            f"The bank is for {len(bank.model.faults)} faults; the plant has {len(plant.faults)}."
        )
    found: list[Check] = []
    for member, row in zip(bank.members, bank.signatures, strict=True):
        own, signature = own_plant(member, plant, row)
        steps = each_step(whole, lambda step: own_plant(member, step, row)[0])  # noqa: B023
        checks = checks_of(member, steps, standard)
        found += checks
        if isinstance(member, Observer):
            leak = max(check.value for check in checks if check.name in ("leak", "known input"))
            found.append(_sensitivity(member, own, signature, standard, leak))
    return _worst(found)


def own_plant(member: Estimator, plant: Plant, signature: Array) -> tuple[Plant, Array]:
    """Return the plant that a member is for, and its signature for the faults that are left.

    A member may respond faintly to a fault that only sampling tells from one that it ignores.
    """
    responds = signature == 1
    if len(member.model.faults) > responds.sum():
        responds |= np.isin(plant.faults, member.model.faults)
    return ignoring(plant, responds), signature[responds]


def _sensitivity(
    member: Observer, plant: Plant, signature: Array, standard: Standard, leak: float
) -> Check:
    """Check that each fault of the signature moves the residual far more than the leak does."""
    weakest = 0.0
    if np.isfinite(leak):
        faults = np.flatnonzero(signature).tolist()
        seen = [
            [relative_error(response, "residual", None, [i]) for i in faults]
            for response in responses(member.recursion, plant.model, standard, "f")
        ]
        weakest = float(np.max(seen, axis=0).min())
    floor = max(leak, float(np.finfo(standard.dtype).eps))
    ratio = floor / weakest if weakest else np.inf
    return Check("sensitive", "leak, relative to the weakest fault that is seen", ratio, 1 / _CLEAR)


def _worst(checks: Iterable[Check]) -> list[Check]:
    """Keep the worst member's result of each check."""
    worst: dict[str, Check] = {}
    for check in checks:
        known = worst.setdefault(check.statement, check)
        if (not check.ok, check.value) > (not known.ok, known.value):
            worst[check.statement] = check
    return [
        replace(check, statement=check.statement.replace("from d ", "from d and ignored faults "))
        for check in worst.values()
    ]

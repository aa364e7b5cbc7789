"""The certificate of an extended Kalman filter. It is local, and no proof of convergence."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.conditions.disturbance_observer import METHOD
from ..design.nonlinear.local import local_verdict
from ..design.nonlinear.slopes import functions_of, locals_of, steps_of, with_any_faults
from ..design.plants.base import BasePlant
from ..design.verdicts.judge import judge
from ..runtime.bank.kalman import KalmanBank
from ..runtime.filters.extended import ExtendedKalmanFilter
from .certificate import Check
from .ellipsoid import relative_gap
from .standard import Standard, checks_of


@checks_of.register
def _filter(design: ExtendedKalmanFilter, plant: BasePlant, standard: Standard) -> list[Check]:
    checks = [_same_equations(design, plant, standard)]
    verdict, _ = local_verdict(plant, None)
    lost = [not judge(local.plant, METHOD) for local in locals_of(plant)]
    share = 0.0 if verdict and all(lost) else float(np.mean(lost or 1))
    statement = "share of points tried at which no gain is stable (no proof of convergence)"
    return [*checks, Check("stable", statement, share, 1.0)]


@checks_of.register
def _bank(bank: KalmanBank, plant: BasePlant, standard: Standard) -> list[Check]:
    plant = with_any_faults(plant)
    members = bank.members
    same = max((_same_equations(one, plant, standard) for one in members), key=lambda c: c.value)
    followed = [one.Cb[len(one.model.disturbances) :].any(axis=1) for one in members]
    wrong = int(np.count_nonzero(np.logical_and(followed, bank.signatures)))
    statement = "faults that a member follows, though it should fire (no proof of convergence)"
    return [same, Check("sensitive", statement, wrong, 1.0)]


def _same_equations(design: ExtendedKalmanFilter, plant: BasePlant, standard: Standard) -> Check:
    """Compare the values and slopes of the filter's equations with the plant's, at some points."""
    model = design.model
    steps = steps_of(plant)
    sizes = len(model.disturbances), len(model.faults)
    if sizes != (len(steps[0].disturbances), len(steps[0].faults)):
        raise InputError(f"The estimator is for {sizes[0]} disturbances and {sizes[1]} faults.")
    points = [local.point for local in locals_of(plant)]
    gap = 0.0 if points else math.inf
    for k in range(max(len(points), len(steps)) if points else 0):
        x, u = np.split(points[k % len(points)], [len(model.states)])
        arguments = x, u, *(np.zeros(size) for size in sizes)
        theirs = functions_of(steps[k % len(steps)])
        ours = design.steps[k % len(steps) % len(design.steps)]
        gap = max(gap, _gap(ours.transition, theirs.transition, arguments))
        gap = max(gap, _gap(ours.measurement, theirs.measurement, arguments))
    statement = "its equations differ from the plant's, at the points tried, by"
    return Check("model", statement, gap, standard.for_equations)


def _gap(
    ours: Callable[..., Any], theirs: Callable[..., Any], arguments: tuple[Array, ...]
) -> float:
    gaps = list(map(relative_gap, ours(*arguments), theirs(*arguments)))
    return math.inf if np.isnan(gaps).any() else max(gaps)

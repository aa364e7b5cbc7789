"""The bank that `uio_bank` designs under `WhiteNoise` for a nonlinear or time-varying plant."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError
from ...design.nonlinear.slopes import Local, locals_of
from ...design.plants.base import BasePlant
from ...design.plants.disturbances import DisturbanceModel
from ...design.plants.plant import Plant
from ...runtime.bank.kalman import KalmanBank
from ...runtime.filters.extended import ExtendedKalmanFilter
from ..detection.spec import DetectorSpec
from ..disturbance.extended_filter import NO_STEADY_START, extended_filter, steady_covariance
from .schemes import Plan


def kalman_bank(
    plant: BasePlant, planned: Plan, P0: ArrayLike | None, test: DetectorSpec, most_likely: bool
) -> KalmanBank:
    """Design an extended Kalman filter for each planned signature; they share the false alarms."""
    local = next(locals_of(plant))
    linear = local.plant
    if P0 is None:
        bare = _keeping(linear, np.zeros(len(linear.faults), bool))
        bare = bare.replace(E=None, Ey=None, disturbances=None, disturbance_model=None)
        P0 = steady_covariance(bare, bare.noise)
    if P0 is None:
        raise InputError(NO_STEADY_START)
    thresholds = test.thresholds(len(planned.exact))
    members = []
    for j, signature in enumerate(planned.exact):
        own = replace(test, false_alarm=test.rate / len(planned.exact))
        if thresholds is not None:
            own = replace(test, threshold=thresholds[j])
        members.append(_member(plant, local, signature == 0, P0, own))
    return KalmanBank(
        method="uio_bank",
        model=members[0].model,
        members=tuple(members),
        signatures=planned.signatures,
        simultaneous=planned.simultaneous,
        most_likely=most_likely,
    )


def _member(
    plant: BasePlant, local: Local, ignored: Array, P0: ArrayLike, test: DetectorSpec
) -> ExtendedKalmanFilter:
    """Design a filter that assumes nothing of d and the ignored faults, and the others absent."""
    whole = local.plant
    design = extended_filter(plant, local._replace(plant=_keeping(whole, ignored)), P0, None, test)
    followed = np.append(np.ones(len(whole.disturbances), bool), ignored)
    Cb = np.eye(len(followed))[:, followed] @ design.Cb
    return replace(
        design, model=replace(whole.model, point=design.model.point), Cb=Cb, watchful=False
    )


def _keeping(plant: Plant, kept: Array) -> Plant:
    """Return the plant with some of its faults, and with all its unknown signals arbitrary."""
    faults = np.array(plant.faults)[kept].tolist()
    models = dict.fromkeys([*plant.disturbances, *faults], DisturbanceModel.arbitrary())
    return plant.replace(
        F=plant.F[:, kept], Fy=plant.Fy[:, kept], faults=faults, disturbance_model=models
    )

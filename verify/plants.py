"""What an estimator assumes of its plant, read from its stored numbers, kind by kind."""

from functools import singledispatch

import numpy as np

from ..base.arrays import Array
from ..design.plants.base import BasePlant
from ..design.plants.noise import BoundedNoise, ColoredNoise, Noise, WhiteNoise
from ..design.plants.plant import Plant
from ..design.plants.stepwise import Assembled
from ..design.plants.varying import TimeVaryingPlant
from ..runtime.bank.estimators import Bank
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.ellipsoid.observer import EllipsoidObserver
from ..runtime.estimator import Estimator
from ..runtime.filters.estimators import Filter, ScheduledFilter, TransientFilter
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.model import AXES, GROUPS, Model
from ..runtime.nonlinear.observer import NonlinearObserver
from ..runtime.observer import Observer


def plant_of(estimator: Estimator) -> BasePlant:
    """Return the plant, in the estimator's time base."""
    steps = steps_of(estimator)
    if estimator.dt and not steps[0].dt:
        steps = [steps[0].sample(estimator.dt)]
    owner = estimator.members[0] if isinstance(estimator, Bank) else estimator
    if isinstance(owner, EllipsoidObserver | NonlinearObserver) and owner.dynamics:
        return Assembled(tuple(steps), owner.dynamics, len(steps) > 1)
    return TimeVaryingPlant(steps) if len(steps) > 1 else steps[0]


@singledispatch
def steps_of(estimator: Estimator) -> list[Plant]:
    """Return the plant at each step; a kind that stores noise or a schedule registers its own."""
    return [_plant(estimator.model, None)]


@steps_of.register
def _bank(bank: Bank) -> list[Plant]:
    first, *later = steps_of(bank.members[0])
    if not later:
        return [_plant(bank.model, first.noise)]
    # A member has the faults that it ignores after its unknown inputs.
    n_d = len(bank.model.disturbances)
    seen = np.isin(bank.model.faults, first.faults)
    fault_columns = n_d + np.argsort(np.argsort(seen, stable=True))
    names = {"disturbances": bank.model.disturbances, "faults": bank.model.faults}

    def restored(step: Plant) -> Plant:
        both = np.block([[step.E, step.F], [step.Ey, step.Fy]])
        E, Ey = np.split(both[:, :n_d], [len(step.A)])
        F, Fy = np.split(both[:, fault_columns], [len(step.A)])
        return step.replace(E=E, Ey=Ey, F=F, Fy=Fy, **names)

    return [*map(restored, (first, *later))]


@steps_of.register
def _ellipsoid(observer: EllipsoidObserver) -> list[Plant]:
    noises = map(BoundedNoise, observer.w, observer.v)
    return [*map(_plant, observer.schedule or [observer.model], noises)]


@steps_of.register
def _filter(design: Filter) -> list[Plant]:
    steps = []
    for model, stored in design.plants:
        noise: Noise
        if stored.S is None:
            noise = WhiteNoise(stored.Q, stored.R)
        else:
            noise = ColoredNoise(stored.Q, stored.R, stored.S, stored.D)
        steps.append(_plant(model, noise))
    return steps


@singledispatch
def prior_of(estimator: Estimator) -> Array | float:
    """Return the covariance of x0 that a kind assumes, if it takes x0 to be random."""
    return 0.0


@prior_of.register
def _prior(design: TransientFilter | ScheduledFilter) -> Array:
    return design.P0


@prior_of.register
def _stated_prior(observer: DisturbanceObserver) -> Array | float:
    return 0.0 if observer.P0 is None else observer.P0


@prior_of.register
def _extended_prior(design: ExtendedKalmanFilter) -> Array | float:
    n = len(design.x0)
    return 0.0 if design.thresholds is None else design.P0[:n, :n]


@singledispatch
def target_of(estimator: Estimator) -> Array | None:
    """Return the combinations of states that a kind estimates, if it may be other than x."""
    return None


@target_of.register
def _target(observer: Observer) -> Array:
    return observer.target


def _plant(model: Model, noise: Noise | None) -> Plant:
    parts = {name: getattr(model, name) for name in (*AXES, *GROUPS)}
    return Plant(dt=model.dt, noise=noise, point=model.point, wraps=dict(model.wraps), **parts)

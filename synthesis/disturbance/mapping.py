"""From an estimator of the extended state back to the user's x, d and f."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError
from ...design.plants.change import PlantChange
from ...design.plants.exosystem import exosystem, models_of
from ...design.plants.noise import covariance
from ...design.plants.plant import Plant
from ...runtime.disturbance import DisturbanceObserver
from ...runtime.filters.estimators import SteadyFilter
from ...runtime.observer import Observer
from .errors import continuous_covariance, lag_gains, lagged_covariance


class Design(NamedTuple):
    """An estimator of the extended state, how it was tuned, and the filter to smooth with."""

    inner: Observer | SteadyFilter
    tuning: str
    smoother: SteadyFilter | None = None


def model_orders(change: PlantChange) -> tuple[int, ...]:
    """Return the order of the model of each disturbance and then each fault."""
    return tuple(model.order for model in models_of(change.original.steps[0]))


def certifier(
    change: PlantChange, certify: Callable[[DisturbanceObserver], bool] | None
) -> Callable[[Observer | SteadyFilter], bool] | None:
    """Return `certify` for estimators of the extended state, whatever noise they were made for."""
    if certify is None:
        return None
    return lambda inner: certify(replace(mapped_back(change, Design(inner, "")), covariance=None))


def mapped_back(change: PlantChange, design: Design, lag: int = 0) -> DisturbanceObserver:
    """Return an estimator of the extended state as one of the user's x, d and f."""
    inner = design.inner
    noise = change.plant.noise
    observer = change.back(
        inner,
        DisturbanceObserver,
        method="disturbance_observer",
        detector=inner.detector if noise else None,
        orders=model_orders(change),
        tuning=design.tuning,
        smoother=design.smoother,
        fallbacks=inner.fallbacks,
    )
    P: Array | None = None
    ahead = None
    readout = observer.readout
    if isinstance(inner, Observer):
        P = continuous_covariance(inner, noise) if noise and not inner.dt else None
    elif lag:
        gains = lag_gains(design.smoother or inner, lag)
        P = lagged_covariance(inner, gains)
        ahead = readout @ gains
    else:
        P = inner.P
    steady = None if P is None or not noise else readout @ P @ readout.T
    return replace(observer, covariance=steady, ahead=ahead)


def with_prior(
    observer: DisturbanceObserver, plant: Plant, P0: ArrayLike | None
) -> DisturbanceObserver:
    """Have an observer start from P0, and from the first sizes that the plant's models state."""
    if observer.covariance is not None and exosystem(plant).P0.any():
        observer = replace(observer, Pb0=exosystem(plant).P0)
    if observer.lag or not plant.dt:
        observer.warn_of_start("a lag" if plant.dt else "a continuous plant")
    if P0 is not None:
        if observer.lag or not plant.dt or observer.covariance is None:
            raise InputError(
                "P0 needs a discrete plant with noise=WhiteNoise(...), and no lag. Any other "
                "observer has constant gains from its first sample on."
            )
        observer = replace(observer, P0=covariance("P0", P0, len(plant.states)))
    return observer

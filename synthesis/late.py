"""Any method on a plant with delays: design for the prompt plant, and put lines before it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, warn
from ..design.nonlinear.slopes import is_local
from ..design.plants.base import BasePlant
from ..design.plants.change import extended
from ..design.plants.exosystem import models_of
from ..design.plants.noise import BoundedNoise, WhiteNoise
from ..design.plants.plant import Plant, with_default_faults
from ..design.plants.prompt import counted, prompt
from ..runtime.disturbance import DisturbanceObserver
from ..runtime.estimator import Estimator
from ..runtime.late import LateEstimator
from .check import STANDALONE
from .detection.healthy import healthy_samples

#: The methods that give each actuator a fault if the plant has none.
_OF_FAULTS = ("uio_bank", "cascade_estimator")
#: The options by which a disturbance observer gets constant gains of the user's choice.
_TUNINGS = ("poles", "bandwidth", "decay", "radius", "damping")


def takes_delays(name: str, plant: BasePlant, options: Mapping[str, Any]) -> bool:
    """Tell whether a design is an extended Kalman filter, which takes each reading as it arrives.

    A linear one is too if it is to be optimal and some sensors are fresher, or if it has a gate and
    more than inputs that are whole samples late.
    """
    if name != "disturbance_observer":
        return False
    linear = plant.numeric_lti
    if linear is None or not plant.dt:
        return is_local(plant)
    whole, parts = counted(plant, linear.outputs)
    ages = whole + (parts > 0)
    if options.get("gate") is not None:
        return bool(ages.any() or counted(plant, linear.inputs)[1].any())
    tuned = any(options.get(key) is not None for key in _TUNINGS) or options.get("lag")
    modelled = all(model.order for model in models_of(linear))
    if tuned or not modelled or not isinstance(plant.noise, WhiteNoise):
        return False
    differ = ages != ages[:, None]
    return bool(differ.any() and not plant.noise.R[differ].any())


def with_delays(
    design: Callable[..., Estimator], plant: BasePlant, *args: Any, **options: Any
) -> LateEstimator:
    """Design an estimator that holds each sample back until the latest sensor has caught up."""
    name = design.__name__
    if name in _OF_FAULTS and isinstance(plant, Plant):
        plant = with_default_faults(plant)
    seen = prompt(plant, name)
    bare = seen.plant
    model = plant.outline.model
    age = seen.taps["age"]
    if age and plant.horizon:
        raise InputError(f"On a plant that varies in time, {name} takes no delay of a sensor.")
    between = counted(plant, model.outputs)[1].any()
    if between and isinstance(plant.noise, BoundedNoise):
        raise InputError("With BoundedNoise, the delay of a sensor must be whole samples.")
    if options.get("healthy") is not None:
        options["healthy"] = seen.log(plant, *healthy_samples(options["healthy"], model)[:2])
    inner = design(bare, *args, **options)
    estimator = LateEstimator(
        method=inner.method,
        model=model if isinstance(plant, Plant) else inner.model,
        fallbacks=inner.fallbacks,
        inner=inner,
        times=np.array([plant.delays.get(label, 0.0) for label in model.outputs + model.inputs]),
        **seen.taps,
    )
    if age and isinstance(inner, DisturbanceObserver) and all(inner.orders) and not inner.lag:
        return replace(estimator, predicts=True, spread=_spread(inner, bare.steps[0], age))
    if age and "x" in inner.labels and not options.get("_context", STANDALONE).on_trial:
        warn(
            f"This {name} waits for its latest sensor, so its estimates come {age} samples later "
            "than without delays. disturbance_observer predicts the present, from a model of d."
        )
    return estimator


def _spread(observer: DisturbanceObserver, plant: Plant, age: int) -> Array | None:
    """Return the sum of ``A^j Q A^j'`` over the samples that are predicted, in ``[x; d; f]``."""
    if observer.covariance is None:
        return None
    whole = extended(plant).plant
    P = np.zeros_like(whole.A)
    for _ in range(age):
        P = whole.A @ P @ whole.A.T + whole.noise.Q
    return observer.readout @ P @ observer.readout.T

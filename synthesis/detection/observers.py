"""The test on the residual of an observer, which has one only if it is asked for."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.system import System
from ...design.plants.plant import Plant
from ...runtime.detection.thresholds import noise_path
from ...runtime.linear import LinearEstimator
from ...runtime.observer import Observer
from .design import design_detector
from .healthy import Log, Logged, Modelled, gaussian_of, healthy_residual
from .spec import DetectorSpec

Linear = TypeVar("Linear", bound=LinearEstimator)

#: A combination of residuals with less than this part of the largest variance has only rounding.
_SILENT = 1e-12


def asks_for_test(spec: DetectorSpec, healthy: Log | None) -> bool:
    """Tell whether any option of the test was given."""
    given = spec.false_alarm, spec.fault_size, healthy
    return any(value is not None for value in given) or spec.window > 1 or spec.latch


def with_test(
    estimator: Linear, core: Observer, plant: Plant, spec: DetectorSpec, healthy: Log | None
) -> Linear:
    """Add any test that is asked for; `core` is the part of the estimator with the residual."""
    if not asks_for_test(spec, healthy):
        return estimator
    if not plant.dt:
        raise InputError(
            "A threshold depends on the period: design for plant.sample(dt), or use uio_bank."
        )
    if not core.residuals:
        raise InputError("This observer has no residual to test; uio_bank designs residuals.")
    transient = core.N, core.V
    source: System | Array
    if healthy is not None:
        source = healthy_residual(estimator, healthy)
        covariance = Logged.after_start_up(source, [transient]).lags(1)[0]
    elif gaussian := gaussian_of(plant):
        source = noise_path([core], gaussian)
        covariance = Modelled(source).lags(1)[0]
    else:
        raise InputError("A test needs a plant with WhiteNoise or ColoredNoise, or a healthy log.")
    faults = None if spec.fault_size is None else estimator.fault_path
    rows = _noisy_rows(core, covariance)
    detector = design_detector(spec, source, rows=rows, transient=transient, faults=faults)
    return replace(estimator, detector=detector)


def _noisy_rows(core: Observer, covariance: Array) -> Array:
    """Return the independent combinations of the residual that noise reaches."""
    sx, sy = core.model.units["x"], core.model.units["y"]
    terms = np.abs(core.W) @ sy + np.abs(core.V) @ np.abs(core.P) @ sx
    units = sy if core.residuals == core.model.outputs else terms.clip(1e-6 * terms.max())
    variances, directions = np.linalg.eigh(covariance / np.outer(units, units))
    noisy = variances > _SILENT * variances.max()
    if (terms / units).max() < _SILENT or not noisy.any():
        raise InputError("No test exists: decoupling leaves no noise in the residual to go by.")
    return directions[:, noisy].T / units

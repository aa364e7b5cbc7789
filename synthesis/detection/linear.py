"""What `design_detector` needs to know of each linear estimator that has a single residual."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.system import System
from ...design.plants.plant import Plant
from ...runtime.delayed import DelayedObserver
from ...runtime.detection.detector import Detector
from ...runtime.detection.thresholds import noise_path
from ...runtime.disturbance import DisturbanceObserver
from ...runtime.filters.estimators import SteadyFilter
from ...runtime.filters.extended import ExtendedKalmanFilter
from ...runtime.filters.smoothing import Stage
from ...runtime.linear import LinearEstimator
from ...runtime.observer import Observer
from .design import design_detector
from .healthy import Logged, Modelled, gaussian_of, healthy_residual
from .spec import DetectorSpec

Uio = TypeVar("Uio", Observer, DelayedObserver)

#: A combination of residuals with less than this part of the largest variance has only rounding.
_SILENT = 1e-12
#: No residual's unit is less than this part of the largest, or its rounding would look like noise.
_SMALLEST_UNIT = 1e-6
#: In balanced units, a smaller gain from y to a combination of residuals is a rounding error.
_RANK_TOLERANCE = 1e-9


def tested_uio(observer: Uio, plant: Plant, spec: DetectorSpec) -> Uio:
    """Give a UIO, which has no test of its own, the one that is asked for."""
    if not spec.asked:
        return observer
    core = observer.core if isinstance(observer, DelayedObserver) else observer
    if not plant.dt:
        raise InputError(
            "A threshold depends on the period: design for plant.sample(dt), or use uio_bank."
        )
    if not core.residuals:
        raise InputError("This observer has no residual to test; uio_bank designs residuals.")
    transient = core.N, core.V
    gaussian = gaussian_of(plant)
    source: System | Array
    rows = None
    if spec.healthy is not None:
        source = healthy_residual(observer, spec.healthy)
        rows = _noisy_rows(core, Logged.after_start_up(source, [transient]).lags(1)[0])
    elif gaussian:
        source = noise_path([core], gaussian)
        rows = _noisy_rows(core, Modelled(source).lags(1)[0])
    elif spec.threshold is not None:
        source = _white_noise(np.eye(len(core.residuals)))
    else:
        raise InputError(
            "A test needs a plant with WhiteNoise or ColoredNoise, or a healthy log, or a "
            "threshold."
        )
    return replace(observer, detector=_detector(observer, spec, source, rows, transient))


def tested_filter(steady: SteadyFilter, spec: DetectorSpec) -> SteadyFilter:
    """Put the test for a log or for small faults in the place of a filter's chi-square test."""
    if not spec.replaces_chi_square:
        return steady
    assert steady.detector is not None
    rows = steady.detector.whitening
    source: System | Array
    if spec.healthy is None:
        source = _white_noise(np.linalg.pinv(rows))
    else:
        source = healthy_residual(steady, spec.healthy)
    return _running(steady, _detector(steady, spec, source, rows, _transient(steady)))


def tested_disturbance_observer(
    observer: DisturbanceObserver, spec: DetectorSpec, white: bool
) -> DisturbanceObserver:
    """Give a disturbance observer a test, where its filter's chi-square test will not do.

    Only the optimal filter has a `white` residual, whose sum over a window is chi-square.
    """
    inner = observer.inner
    has_chi_square = isinstance(inner, SteadyFilter) and observer.detector is not None
    is_chi_square = white or spec.window == 1
    if not spec.asked or (has_chi_square and is_chi_square and not spec.replaces_chi_square):
        return observer
    rows = _independent_rows(observer)
    if not len(rows):
        raise InputError("No test exists: decoupling leaves no degree of freedom in the outputs.")
    source: System | Array
    if spec.healthy is not None:
        source = healthy_residual(observer, spec.healthy)
    elif has_chi_square:
        assert isinstance(inner, SteadyFilter)
        source = _filter_noise_path(inner)
    else:
        source = _white_noise(np.eye(rows.shape[1]))
        rows = np.eye(rows.shape[1])
    detector = _detector(observer, spec, source, rows, _transient(inner))
    if isinstance(inner, SteadyFilter):
        inner = _running(inner, detector)
        detector = inner.detector or detector
    return replace(observer, inner=inner, detector=detector)


def tested_extended_filter(
    design: ExtendedKalmanFilter, twin: DisturbanceObserver, spec: DetectorSpec
) -> ExtendedKalmanFilter:
    """Give it the test for a log or for small faults; its `twin` is the filter at one point."""
    assert isinstance(twin.inner, SteadyFilter)
    source: System | Array
    if spec.healthy is None:
        source = _filter_noise_path(twin.inner)
    else:
        source = healthy_residual(design, spec.healthy, twin)
    detector = _detector(twin, spec, source, None, _transient(twin.inner))
    watchful = design.thresholds is not None
    return replace(design, detector=replace(detector, gates_valid=True), watchful=watchful)


def _detector(
    estimator: LinearEstimator,
    spec: DetectorSpec,
    source: System | Array,
    rows: Array | None,
    transient: tuple[Array, Array],
) -> Detector:
    faults = None if spec.fault_size is None else estimator.fault_path
    return design_detector(spec, source, rows=rows, transients=[transient], faults=faults)


def _running(steady: SteadyFilter, detector: Detector) -> SteadyFilter:
    """Return the filter that runs this detector."""
    detector = replace(detector, gates_valid=True)
    return replace(steady, recipe=replace(steady.recipe, detector=detector))


def _transient(estimator: LinearEstimator) -> tuple[Array, Array]:
    system = estimator.recursion
    return system.A, system.C[system.rows["residual"]]


def _white_noise(D: Array) -> System:
    """Return the system without states whose output is D times unit white noise."""
    n_outputs, n_inputs = D.shape
    return System(np.zeros((0, 0)), np.zeros((0, n_inputs)), np.zeros((n_outputs, 0)), D)


def _filter_noise_path(steady: SteadyFilter) -> System:
    """Return the system from unit white noise to the residual of a filter with any gain."""
    stage = Stage.steady(steady)
    order = len(steady.recursion.A)
    A, B = np.hsplit(stage.following, [order])
    C, D = np.hsplit(stage.residual, [order])
    return System(A, B, C, D)


def _noisy_rows(core: Observer, covariance: Array) -> Array:
    """Return the independent combinations of a UIO's residual that noise reaches."""
    x_units = core.model.units["x"]
    y_units = core.model.units["y"]
    terms = np.abs(core.W) @ y_units + np.abs(core.V) @ np.abs(core.P) @ x_units
    if core.residuals == core.model.outputs:
        units = y_units
    else:
        units = terms.clip(_SMALLEST_UNIT * terms.max())
    variances, directions = np.linalg.eigh(covariance / np.outer(units, units))
    noisy = variances > _SILENT * variances.max()
    if (terms / units).max() < _SILENT or not noisy.any():
        raise InputError("No test exists: decoupling leaves no noise in the residual to go by.")
    return directions[:, noisy].T / units


def _independent_rows(observer: DisturbanceObserver) -> Array:
    """Return the combinations of the residual that a new sample can move."""
    system = observer.inner.recursion
    y_units = observer.model.units["y"]
    feedthrough = system.D[system.rows.get("residual", slice(0)), : len(y_units)]
    if not len(feedthrough):
        return feedthrough
    U, singular_values, _ = np.linalg.svd(feedthrough * y_units / y_units[:, None])
    return U[:, singular_values > _RANK_TOLERANCE].T / y_units

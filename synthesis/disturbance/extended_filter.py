"""The disturbance observer of a nonlinear or time-varying plant: its noises and its start."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, quoted
from ...base.errors import IllConditionedError, InputError, NoEstimatorError, warn
from ...base.factors import block_diagonal
from ...base.frequencies import resolvents
from ...design.conditions.disturbance_observer import METHOD
from ...design.nonlinear.local import local_verdict
from ...design.nonlinear.regions import Ranges
from ...design.nonlinear.slopes import Local, frozen, functions_of, steps_of
from ...design.plants.base import BasePlant
from ...design.plants.change import extended
from ...design.plants.exosystem import exosystem, models_of
from ...design.plants.noise import WhiteNoise, covariance
from ...design.plants.plant import Plant
from ...design.verdicts.judge import judge
from ...runtime.filters.estimators import SteadyFilter
from ...runtime.filters.extended import ExtendedKalmanFilter
from ...runtime.filters.layout import Gaussian
from ...runtime.filters.motion import LEAST_SPAN, TIME_CONSTANTS
from ...runtime.lti import in_samples
from ..detection.chi_square import innovation_test
from ..detection.linear import tested_extended_filter
from ..detection.spec import DetectorSpec
from .bandwidth import checked_bandwidth, default_bandwidth
from .extended import Problem
from .mapping import Design, mapped_back
from .weights import design_noise, unsized

#: An arbitrary signal is a random walk whose steps show this many times the sensors' noise.
_ARBITRARY = 1e6
#: The point at which that is measured: fast, and clear of the poles of a real plant.
_FAST = 2 * cmath.exp(0.7j)
#: Responses that differ by less than this share are those of one signal.
_RANK_TOLERANCE = 1e-9
#: With no stated noise, the sensors have this share of the variance that P0 gives their readings.
_SENSOR_SHARE = 1e-4
#: A bandwidth hangs on its point if the drift that it takes varies by more than this in variance.
_MOST_SPREAD = 1e3
NO_STEADY_START = "Give P0, the variance of x0: this plant has no steady filter to take it from."
_OPTIMAL = "by the plant's noise and disturbance model"


def extended_observer(
    plant: BasePlant,
    P0: ArrayLike | None,
    bandwidth: float | None,
    region: Ranges,
    test: DetectorSpec,
    unusable: list[str],
) -> ExtendedKalmanFilter:
    """Require the local verdict, and design the filter at the first point where it holds."""
    if unusable:
        raise InputError(
            "On this kind of plant, or with delays and a gate, the observer is an extended Kalman "
            f"filter, which takes no {' and no '.join(unusable)}. Tune it by bandwidth or by the "
            "noise, and see smooth()."
        )
    verdict, points = local_verdict(plant, region)
    verdict.require()
    stated = {repr(step.disturbance_model) for step in steps_of(plant) if step.disturbance_model}
    if stated - {repr(points[0].plant.disturbance_model)}:
        raise InputError("The disturbance_model must be the same at every step of the plant.")
    omega = None if bandwidth is None else checked_bandwidth(bandwidth, plant.dt)
    if test.replaces_chi_square and not all(model.order for model in models_of(points[0].plant)):
        raise InputError(
            "healthy and fault_size need a constant linear plant if some signal is arbitrary. Give "
            "it a model, or set the test by false_alarm or threshold, and window."
        )
    if test.healthy is None:
        design = extended_filter(plant, points[0], P0, omega, test)
    else:
        design = extended_filter(plant, points[0], P0, omega, DetectorSpec.of())
    n = len(design.x0)
    if region is not None:
        design = replace(design, x0=points[0].point[:n])
    elif "bandwidth" in design.tuning and not plant.horizon:
        omega = omega or default_bandwidth(extended(points[0].plant).plant.model)
        here, there = (_weights(p.plant, omega, False)[0] for p in (points[0], points[-1]))
        drifts = np.array([noise.Q.diagonal()[n:] / noise.R.trace() for noise in (here, there)])
        if (drifts.max(axis=0) > _MOST_SPREAD * drifts.min(axis=0)).any():
            warn(
                f"The bandwidth holds near {points[0].where}, and is far off elsewhere. Pass "
                "region, with the ranges in which the plant works."
            )
    return _with_detector(design, plant, points[0], test) if test.replaces_chi_square else design


def _with_detector(
    design: ExtendedKalmanFilter, plant: BasePlant, local: Local, test: DetectorSpec
) -> ExtendedKalmanFilter:
    """Put the test for a log or for small faults in the place of the chi-square test."""
    k = int(local.values["step"]) if plant.horizon else 0
    linear = frozen(steps_of(plant)[k], local.point, along_u=True) or local.plant
    steady = _steady_filter(linear, WhiteNoise(design.noises[k].Q, design.noises[k].R))
    twin = mapped_back(extended(linear), Design(steady, ""))
    if test.fault_size is not None:
        design = replace(design, tuning=f"{design.tuning}; its test holds near {local.where}")
    return tested_extended_filter(design, twin, test)


def extended_filter(
    plant: BasePlant, local: Local, P0: ArrayLike | None, omega: float | None, test: DetectorSpec
) -> ExtendedKalmanFilter:
    """Design the filter for the signals and models that ``local.plant`` has, of those of `plant`.

    Its state is x, the states of the models, and one for each arbitrary signal.
    """
    linear = local.plant
    steps = steps_of(plant)
    noisy = isinstance(plant.noise, WhiteNoise)
    _check_test(test, noisy)
    n = len(linear.states)
    weights, tuning = _weights(linear, omega, P0 is not None)
    if P0 is not None:
        P0 = covariance("P0", P0, n)
    if P0 is not None and not noisy:
        spread = (np.diag(linear.C @ P0 @ linear.C.T) / weights.R.diagonal()).max()
        scale = _SENSOR_SHARE * spread or 1.0
        weights = WhiteNoise(scale * weights.Q, scale * weights.R)
    jumps, spent = _arbitrary(extended(linear).plant, weights.R)
    noises = []
    for step in steps:
        Q = block_diagonal([weights.Q, jumps])
        if noisy:
            Q[:n, :n] += step.noise.Q - linear.noise.Q
        noises.append(Gaussian(Q=Q, R=step.noise.R if noisy else weights.R))
    lags = _lags(plant, linear)
    if lags is not None and lags[: len(linear.outputs)].any():
        noises = [_late_noise(plant, linear, lags, noises[0], spent)]
    if tuning != _OPTIMAL:
        tuning += f"; it holds near {local.where}"
    elif P0 is None:
        tuning += f"; with no P0, it starts as if settled near {local.where}"
    if len(jumps):
        tuning += "; an arbitrary signal is followed as a very fast random walk"
    models = exosystem(linear)
    arbitrary = [not model.order for model in models_of(linear)]
    settings: dict[str, Any] = {**innovation_test(test, len(linear.outputs))}
    if not noisy:
        settings["thresholds"] = None
        settings["span"] = None if isinstance(plant, Plant) else _span(linear, omega)
    return ExtendedKalmanFilter(
        method="disturbance_observer",
        model=replace(linear.model, point=steps[0].description.point),
        steps=tuple(map(functions_of, steps)),
        noises=tuple(noises),
        horizon=plant.horizon,
        direct=any(map(_is_direct, steps)),
        Ab=block_diagonal([models.A, np.eye(len(jumps))]),
        Cb=np.hstack([models.C, np.eye(len(arbitrary))[:, arbitrary]]),
        x0=np.zeros(n),
        lags=lags,
        watchful=not isinstance(plant, Plant),
        P0=block_diagonal([_first_covariance(linear, weights, P0), jumps]),
        tuning=tuning,
        spent=spent,
        **settings,
    )


def _span(linear: Plant, omega: float | None) -> int:
    """Return the measurements over which a filter with no stated noise is watched."""
    omega = omega or default_bandwidth(extended(linear).plant.model)
    return max(LEAST_SPAN, math.ceil(TIME_CONSTANTS / (omega * linear.dt)))


def _is_direct(step: Any) -> bool:
    """Tell whether an input appears in a step's sensors."""
    formulas = None if isinstance(step, Plant) else step.written.formulas
    symbols = [s for sensor in formulas.sensors for s in sensor.free_symbols] if formulas else []
    return bool(step.model.D.any()) or any(symbol.name in step.inputs for symbol in symbols)


def _lags(plant: BasePlant, linear: Plant) -> Array | None:
    """Return the delays of the outputs and the inputs in samples, if there are any."""
    if any(step.delays != plant.delays for step in steps_of(plant)):
        raise InputError("The delays must be the same at every step of the plant.")
    times = [plant.delays.get(label, 0) for label in (*linear.outputs, *linear.inputs)]
    lags = np.array([sum(in_samples(time, plant.dt)) for time in times], float)
    return lags if lags.any() else None


def _late_noise(
    plant: BasePlant, linear: Plant, lags: Array, noise: Gaussian, spent: int
) -> Gaussian:
    """Refuse late sensors that the filter cannot take; return the noise that they show."""
    lags = lags[: len(linear.outputs)]
    ages = np.ceil(lags)
    if plant.horizon or spent:
        raise InputError(
            "The extended Kalman filter takes a delay of an output only if the plant does not vary "
            "in time, and no signal is arbitrary. Shift that column of the log by hand."
        )
    if noise.R[ages != ages[:, None]].any():
        raise InputError("Sensors with different delays cannot share noise: R must be zero there.")
    # A reading between two samples also has its share of the process noise between them.
    n = len(linear.states)
    C = (ages - lags)[:, None] * linear.C
    return replace(noise, R=noise.R + C @ noise.Q[:n, :n] @ C.T * (ages == ages[:, None]))


def _check_test(test: DetectorSpec, noisy: bool) -> None:
    if test.asked and not noisy:
        raise InputError("On this kind of plant, a test needs noise=WhiteNoise(...), or healthy.")


def _weights(linear: Plant, omega: float | None, transient: bool) -> tuple[WhiteNoise, str]:
    """Return the noise of the extended plant, with a bandwidth for what is not stated, and why."""
    plant = extended(linear).plant
    models = models_of(linear)
    orders = tuple(model.order for model in models)
    if omega is not None:
        return design_noise(plant, orders, omega), f"bandwidth = {omega:g}"
    lacking = unsized(plant, orders)
    if transient and plant.noise:
        # From P0 a filter can learn a signal whose drift is stated as zero.
        stated = np.repeat([model.Q is not None for model in models], orders)
        lacking = [part for part in lacking if not stated[part[0] - len(linear.states)]]
    if plant.noise and not lacking:
        return plant.noise, _OPTIMAL
    omega = default_bandwidth(plant.model)
    if not plant.noise:
        return design_noise(plant, orders, omega), f"bandwidth = {omega:g} by default"
    names = quoted([plant.states[part[0]] for part in lacking])
    why = f"bandwidth = {omega:g} for {names}, whose drift is not stated"
    return design_noise(plant, orders, omega, lacking), why


def _arbitrary(plant: Plant, R: Array) -> tuple[Array, int]:
    """Return the covariance of the steps of an extended plant's unknown inputs, and their rank."""
    model = plant.model
    (path,) = resolvents(model.A, model.C, np.array([_FAST]))
    deviations = np.where(R.diagonal(), np.sqrt(R.diagonal()), model.units["y"] / _ARBITRARY)
    responses = (path @ model.E + model.Ey) / deviations[:, None]
    sizes = np.linalg.norm(responses, axis=0)
    sizes[sizes == 0] = np.inf
    rank = np.linalg.matrix_rank(responses / sizes, rtol=_RANK_TOLERANCE) if sizes.size else 0
    return np.diag((_ARBITRARY / sizes) ** 2), int(rank)


def _first_covariance(linear: Plant, weights: WhiteNoise, P0: Array | None) -> Array:
    """Return the covariance of the first x and b; what is not stated is the steady filter's."""
    n = len(linear.states)
    first = block_diagonal([np.zeros((n, n)) if P0 is None else P0, exosystem(linear).P0])
    settled = first.diagonal() == 0
    settled[:n] = P0 is None
    if not settled.any():
        return first
    P = steady_covariance(linear, weights)
    if P is None and P0 is None:
        raise InputError(NO_STEADY_START)
    if P is None:
        names = quoted(np.array(extended(linear).plant.states)[settled].tolist())
        warn(f"{names} is taken to start at exactly zero. State the rms of its DisturbanceModel.")
        return first
    if settled.all():
        A = extended(linear).plant.A
        return A @ P @ A.T + weights.Q
    return first + P * np.outer(settled, settled)


def steady_covariance(linear: Plant, weights: WhiteNoise) -> Array | None:
    """Return P of the steady filter of a plant's extended state, if there is one."""
    try:
        return _steady_filter(linear, weights).P
    except (NoEstimatorError, IllConditionedError):
        return None


def _steady_filter(linear: Plant, weights: WhiteNoise) -> SteadyFilter:
    plant = extended(linear).plant
    orders = tuple(model.order for model in models_of(linear))
    return Problem(plant, judge(linear, METHOD), orders, DetectorSpec.of()).optimal(weights)

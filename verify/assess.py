"""`assess`: what noise, the unknown input and a wrong model do to a linear estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, positive, quoted
from ..base.display import number
from ..base.errors import InputError, warn
from ..base.factors import root
from ..base.frequencies import frequency_grid, z_to_s
from ..base.system import System
from ..design.descriptor.plant import DescriptorPlant
from ..design.geometry.structure import stability_margin
from ..design.lti.covariance import output_variances
from ..design.lti.transfer import DEADBEAT, frequency_response
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.exosystem import exosystem, models_of
from ..design.plants.noise import BoundedNoise, ColoredNoise
from ..design.plants.plant import Plant, with_default_faults
from ..design.plants.ranges import at_nominal
from ..runtime.estimator import Estimator
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.linear import LinearEstimator
from .assessment import Assessment
from .certificate import Formulas
from .certify import check_fit, point_gap
from .descriptor import as_designed
from .error_paths import ErrorPaths
from .late import as_prompt, delay_gap, delay_notes, late_paths, times_of
from .linearised import Settled, settled
from .norms import LEAK, settling_time
from .plants import target_of
from .sensitivity import sensitivities
from .standard import TOLERANCES

#: By default a continuous estimator reads its sensors this often in its shortest time constant.
_READINGS = 100
#: A mode this much slower than the fastest is an integrator, and does not stretch the grid.
_INTEGRATOR = 1e-9
#: From this many modes on, the grid is a coarse one.
_MANY_MODES = 100


@at_nominal
def assess(estimator: Estimator, plant: BasePlant, *, dt: float | None = None) -> Assessment:
    """Predict the errors of a linear estimator, without simulating it.

    `certify` tells whether an estimator is exact on the model. This tells what is left with real
    sensors: its noise gains, rms errors, settling time, and sensitivity to errors in the model.

    Parameters
    ----------
    estimator : Estimator
        Any estimator whose gains are constant or become so; of a filter, the steady gains count.
    plant : Plant
        The plant that it watches, which need not be the one that it was designed for. Its `noise`
        and `disturbance_model` give the rms errors. For a nonlinear plant pass
        ``plant.linearize(x, u, d)``; an extended Kalman filter is then linearised at that point.
    dt : float, optional
        How often a continuous estimator reads its sensors, each time with fresh noise. By default,
        a hundred times in its shortest time constant.

    Returns
    -------
    Assessment

    Examples
    --------
    >>> import uiokit as uk
    >>> servo = uk.Plant([[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100]).sample(0.001)
    >>> print(f"{uk.assess(uk.uio(servo), servo).noise_gain['x'][1, 0]:.1e}")
    2.2e+05
    """
    if isinstance(estimator, Estimator) and isinstance(plant, BasePlant):
        estimator = estimator.source
        if plant.delays or times_of(estimator).any():
            return _with_delays(estimator, plant, dt)
    return _assessed(estimator, plant, dt)


def _with_delays(estimator: Estimator, plant: BasePlant, dt: float | None) -> Assessment:
    """Assess what is behind the lines, on a plant that keeps its history if a sensor is late."""
    check_fit(estimator, plant)
    inner, bare = as_prompt(estimator, plant)
    if times_of(inner).any():
        raise InputError("assess takes no extended Kalman filter with delays; monte_carlo does.")
    linear, ordinary = _admitted(inner, bare)
    if not isinstance(plant, Plant):
        if delay_gap(estimator, plant) or getattr(estimator, "age", 0):
            raise InputError("With these delays, assess needs a Plant; monte_carlo takes any.")
        return _assessed(inner, bare, dt)
    steady = linear if inner is estimator else estimator.steady
    if "f" in linear.labels:
        plant = with_default_faults(plant)
    history = late_paths(steady, plant)
    found = _assessed(inner, bare, dt, history)
    notes = delay_notes(steady, plant, _frequencies(linear, ordinary))
    unranked = ["Errors in the model are not ranked where a sensor is late."] * bool(history)
    return replace(found, notes=(*found.notes, *notes, *unranked))


def _assessed(
    estimator: Estimator,
    plant: BasePlant,
    dt: float | None,
    history: tuple[ErrorPaths, Plant] | None = None,
) -> Assessment:
    linear, ordinary = _admitted(estimator, plant)
    gap = None if isinstance(linear, Settled) else point_gap(estimator, plant)
    if (gap or 0) >= TOLERANCES["float64"]:
        warn(
            "The estimator's operating point is not the plant's. That biases the estimates, which "
            "these figures leave out; monte_carlo measures it."
        )
    recursion = linear.recursion
    discrete = bool(ordinary.dt)
    paths, whole = history or (ErrorPaths(recursion, ordinary.model, target_of(linear)), ordinary)
    # The ordinary form of a descriptor plant has further signals, which come after the user's.
    sensors = plant.outline.model.outputs
    disturbances = plant.outline.model.disturbances
    labels = {name: estimator.labels[name] for name in recursion.rows}
    rows = {name: recursion.rows[name].start + np.arange(len(labels[name])) for name in labels}
    period = _period(linear, ordinary, dt)
    omega = _frequencies(linear, ordinary)
    unit_of_time = period if discrete else 1.0

    from_d = np.moveaxis(paths.from_disturbance(omega), 0, -1)[:, : len(disturbances)]
    from_sensors = np.moveaxis(frequency_response(paths.sensors, omega, discrete), 0, -1)
    leaking = [response.any() for response in from_d.swapaxes(0, 1)]
    unsized = tuple(
        label
        for label, leaks, model in zip(disturbances, leaking, models_of(ordinary), strict=False)
        if leaks and model.Q is None
    )
    budget = dict(_sources(paths, whole, period))
    start = paths.tracked * paths.scales.x
    settling = settling_time(paths.sensors.A, start, paths.sensors.C, LEAK * paths.units, discrete)
    return Assessment(
        method=estimator.method,
        noise_gain=_by_field(paths.noise_gains(period)[:, : len(sensors)], rows),
        rms=_by_field(np.sqrt(sum(budget.values())), rows) if budget else {},
        budget={source: _by_field(np.sqrt(part), rows) for source, part in budget.items()},
        settling_time=max(settling, *linear.delays.values()) * unit_of_time,
        sensitivities=sensitivities(paths, omega)
        if isinstance(plant, Plant) and not history
        else (),
        period=period,
        frequencies=omega / unit_of_time,
        from_disturbance=_by_field(from_d, rows),
        from_sensors=_by_field(from_sensors[:, : len(sensors)], rows),
        decoupled=not from_d.any(),
        unsized=unsized,
        labels=labels,
        sensors=sensors,
        disturbances=disturbances,
        notes=tuple(_notes(plant, not from_d.any(), unsized, period, bool(budget))),
    )


def _admitted(estimator: Estimator, plant: BasePlant) -> tuple[LinearEstimator, Plant]:
    """Return the constant gains and the constant ordinary plant, or say why there are none."""
    if isinstance(estimator, Formulas) and not isinstance(estimator, BasePlant):
        raise InputError("assess needs numbers: pass observer.subs(...) and plant.subs(...).")
    if not isinstance(estimator, Estimator):
        raise InputError(f"assess needs an estimator first, not a {type(estimator).__name__}.")
    plant = require_plant(plant, "assess")
    estimator = estimator.source
    if isinstance(plant, DescriptorPlant):
        period = estimator.dt
        estimator, plant = as_designed(estimator, plant)
        if period and not estimator.dt:
            raise InputError("Assess this observer and its plant before they are sampled, with dt.")
    linear = estimator.steady
    if isinstance(estimator, ExtendedKalmanFilter) and not estimator.horizon:
        linear = settled(estimator, plant)
    if linear is None:
        raise InputError(
            f"assess needs a linear estimator with constant gains, which this {estimator.method} "
            "is not. monte_carlo measures the errors of any estimator."
        )
    if not isinstance(plant, Plant):
        at_point = ", such as plant.linearize(x, u)" if plant.dynamics else ""
        raise InputError(
            f"assess needs a constant linear plant{at_point}, not a {type(plant).__name__}. "
            "monte_carlo measures the errors on any plant."
        )
    check_fit(linear, plant)
    if (stability_margin(linear.poles, bool(linear.dt)) <= 0).any():
        raise InputError("This estimator is not stable, so its errors never settle; see certify.")
    if "f" in linear.labels:
        plant = with_default_faults(plant)
    return linear, plant


def _period(linear: LinearEstimator, plant: Plant, dt: float | None) -> float:
    """Return the time between readings of the sensors."""
    if plant.dt:
        if dt is not None:
            raise InputError(
                "dt is for a continuous estimator; this one reads its sensors each sample."
            )
        return float(plant.dt)
    if dt is not None:
        return positive("dt", dt)
    fastest = np.abs(linear.poles).max(initial=0) or np.abs(np.linalg.eigvals(plant.A)).max()
    period = 1 / (_READINGS * (fastest or 1))
    return float(f"{period:.0e}")


def _frequencies(linear: LinearEstimator, plant: Plant) -> Array:
    """Return a grid to a decade beyond both systems' modes, with the estimator's resonances."""
    discrete = bool(plant.dt)
    own = z_to_s(linear.poles, discrete, DEADBEAT)
    modes = np.append(own, z_to_s(np.linalg.eigvals(plant.A), discrete, DEADBEAT))
    natural = np.abs(modes)
    natural = natural[natural > _INTEGRATOR * natural.max(initial=0)]
    if not natural.size:
        natural = np.ones(1)
    per_decade = 30 if len(modes) < _MANY_MODES else 8
    if discrete:
        grid = frequency_grid(min(natural.min(), 0.1) / 10, np.pi, per_decade=per_decade)
    else:
        grid = frequency_grid(natural.min() / 10, 10 * natural.max(), per_decade=per_decade)
    resonant = np.abs(own.imag) > 5 * np.abs(own.real)
    return np.union1d(grid, np.abs(own.imag[resonant]))


def _sources(paths: ErrorPaths, plant: Plant, period: float) -> Iterator[tuple[str, Array]]:
    """Yield the variance of the errors from each source that the plant states."""
    # Bounded noise is held for a sample, as `simulate` draws it.
    noise = plant.noise and plant.noise.as_gaussian(1.0 if plant.dt else period)
    if isinstance(noise, ColoredNoise):
        colour = System(noise.S, root(noise.R), noise.D, np.zeros_like(noise.D))
        yield "sensors", paths.from_output(colour).variances()
    elif noise:
        sqrt_R = root(noise.R if plant.dt else noise.R / period)
        A, B, C, D = paths.from_sensors(period)
        path = System(A, B @ sqrt_R, C, D @ sqrt_R)
        yield "sensors", output_variances(path, True) + np.square(path.D).sum(axis=1)
    if noise:
        yield "process", paths.from_state(root(noise.Q)).variances()
    A, C, Q, *_ = exosystem(plant)
    if Q.any():
        yield "disturbance", paths.from_unknown(System(A, root(Q), C, np.zeros_like(C))).variances()


def _by_field(values: Array, rows: Mapping[str, Array]) -> dict[str, Array]:
    return {name: values[part] for name, part in rows.items()}


def _notes(
    plant: BasePlant, decoupled: bool, unsized: tuple[str, ...], period: float, predicted: bool
) -> Iterator[str]:
    if plant.dt is True:
        yield "Times are in samples, and frequencies in radians per sample."
    if not plant.dt:
        yield (
            f"The sensors are taken to be read every {number(period, 3)}, each time with fresh "
            "noise; dt sets that."
        )
    if plant.outline.model.disturbances and decoupled:
        yield "The errors do not depend on d."
    if unsized:
        left_out = ", so the rms errors leave that out" if predicted else ""
        yield (
            f"The errors grow with the changes in {quoted(unsized)}. The plant's "
            f"disturbance_model gives those no size{left_out}."
        )
    if isinstance(plant, DescriptorPlant):
        yield "Errors in the model are not ranked for a descriptor plant."
    if not plant.noise:
        yield "The plant states no noise: multiply each noise gain by its sensor's rms noise."
    elif isinstance(plant.noise, BoundedNoise):
        yield "The bounded noise is taken to be white, and uniform within its bounds."

"""A simulation that shows what an estimator does, made up from the plant alone."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.base.frequencies import z_to_s
from uiokit.design.descriptor.plant import DescriptorPlant
from uiokit.design.plants.base import BasePlant
from uiokit.design.plants.described import LinearPlant
from uiokit.design.plants.plant import Plant
from uiokit.runtime.estimates import Estimate, Estimates
from uiokit.runtime.estimator import Estimator
from uiokit.runtime.functions.region import Region
from uiokit.runtime.nonlinear.observer import NonlinearObserver
from uiokit.runtime.turns import in_turn_of
from uiokit.synthesis.check import check
from uiokit.verify.simulate import Simulation, simulate

#: The samples of a discrete run, at least and at most, and those of a continuous one.
_FEWEST_SAMPLES = 150
_MOST_SAMPLES = 3000
_CONTINUOUS_SAMPLES = 800
#: A run that has to be cut short keeps this many.
_SHORTEST_RUN = 10
#: How far an unstable plant may grow before the plots show nothing else.
_GROWTH = 30.0
#: The share of the run that is free of faults.
_HEALTHY = 0.7
#: The fault is made larger by these factors until it raises the alarm.
_FAULT_GAINS = (1, 4, 16, 64)
#: For a nonlinear plant, the share of the distance to its region's edge that each signal takes.
_SHARE = 0.15
#: The step of the finite difference that measures a signal's effect on a nonlinear plant.
_DIFFERENCE_STEP = 1e-7
#: How often a run that leaves the region is halved.
_HALVINGS = 4
#: A deadbeat pole counts as this large, so that it has a logarithm.
_DEADBEAT = 1e-12


class Trial(NamedTuple):
    """The true signals, their estimates, and the experiment in words."""

    truth: Simulation
    estimates: Estimates
    story: str


def trial(plant: BasePlant, estimator: Estimator) -> Trial:
    """Start the estimator wrong, drive the plant with u and d, and then add a fault."""
    plant, first = _prepared(plant, estimator)
    model = plant.outline.model
    t = _times(plant, estimator)
    phase = np.linspace(0, 1, len(t))
    faulty = phase > _HEALTHY
    # The algebraic states of a descriptor plant may follow the derivative of u.
    square = not isinstance(plant, DescriptorPlant)
    waves = {
        "u": _waves(len(model.inputs), phase, 1.5, square),
        "d": _waves(len(model.disturbances), phase, 3.0, square=False),
        "f": np.zeros((len(model.faults), len(t))),
    }
    waves["f"][:1] = faulty
    error = _first_error(estimator, first.P, len(model.states))
    signals, x0, guess = _experiment(plant, estimator, waves, error, t)
    if model.point:
        x0 = x0 + model.point.x
        guess = guess + model.point.x
        signals["u"] = signals["u"] + model.point.u[:, None]
        signals["d"] = signals["d"] + model.point.d[:, None]
    for gain in _FAULT_GAINS:
        truth = simulate(
            plant, signals["u"], d=signals["d"], f=gain * signals["f"], x0=x0, t=t, seed=0
        )
        run = estimator.run(truth.y, truth.u, guess, t=None if model.dt is True else t)
        if not model.faults or run.alarm is None or np.mean(run.alarm[faulty] == 1) > 0.5:
            break
    if run.labels.get("x") == model.states:
        truth = replace(truth, x=in_turn_of(run.x, truth.x, estimator))
    return Trial(truth, run, " ".join(_sentences(plant, truth, square, t[faulty][0])))


def _prepared(plant: BasePlant, estimator: Estimator) -> tuple[BasePlant, Estimate]:
    """Return the plant to simulate, with faults if they would show, and a first estimate."""
    model = plant.outline.model
    if isinstance(plant, DescriptorPlant) and estimator.model.states != model.states:
        plant = plant.reduced()
    if not isinstance(plant, LinearPlant):
        return plant, Estimate()
    first = estimator.start().step(np.zeros(len(model.outputs)), np.zeros(len(model.inputs)), t=0)
    if not model.faults and (first.f is not None or _would_alarm(plant, first)):
        plant = plant.with_faults(actuators=True)
    return plant, first


def _sentences(plant: BasePlant, truth: Simulation, square: bool, onset: float) -> Iterator[str]:
    """Describe the experiment, in which any fault starts at `onset`."""
    model = plant.outline.model
    yield "The estimator starts from a wrong state."
    if model.inputs:
        yield f"The known inputs are {'square' if square else 'sine'} waves."
    if model.disturbances:
        yield "The unknown inputs are sine waves, which it is not told of."
    if plant.noise:
        yield "The noise is drawn from the plant's model."
    if not model.dt:
        yield "A small error remains because it sees y only at samples."
    if model.faults:
        yield f"At t = {onset:.4g}, {model.faults[0]!r} steps to {truth.f[0, -1]:.3g}."


def _would_alarm(plant: LinearPlant, first: Estimate) -> bool:
    """Tell whether there is an alarm that a fault of the first actuator could raise."""
    if first.alarm is None or not plant.inputs:
        return False
    conditions = check(plant)["uio_bank"].conditions
    return not conditions or f"{plant.inputs[0]} fault" in conditions[0].numbers["detectable"]


def _experiment(
    plant: BasePlant, estimator: Estimator, waves: dict[str, Array], error: Array, t: Array
) -> tuple[dict[str, Array], Array, Array]:
    """Return the waves at sizes that suit the plant, its first state, and the estimator's guess."""
    if isinstance(plant, LinearPlant):
        plant = plant.replace(point=None, disturbance_model=None, wraps=None)
        noisy = simulate(plant, t=t, seed=0)
        size = max(np.abs(error).max(), 5 * np.abs(noisy.x).max(), 50 * np.abs(noisy.y).max())
        signals = {k: _sized(plant.replace(noise=None), k, v, t, size) for k, v in waves.items()}
        if isinstance(plant, Plant):
            return signals, error, 0 * error
        # Rest is the one state that is sure to meet a descriptor plant's algebraic equations.
        return signals, 0 * error, -error
    if isinstance(estimator, NonlinearObserver):
        return _within(plant, estimator.region, waves, t)
    # A nonlinear model is rarely smooth at zero, or meant for large signals.
    guess = np.linspace(1, 2, len(error)) * 4 * np.abs(error).max()
    signals = {k: v * 0.01 * np.abs(error).max() for k, v in waves.items()}
    signals["u"] += 0.1 * guess.mean()
    return signals, guess + error, guess


def _within(
    plant: BasePlant, region: Region, waves: dict[str, Array], t: Array
) -> tuple[dict[str, Array], Array, Array]:
    """Return an experiment that starts at a region's centre, and stays well inside it."""
    centre = region.centre
    n = len(plant.model.states)
    steps = np.diag(np.maximum(np.abs(centre), 1))
    upper = np.diag([region.pulled_in(centre + step) for step in steps])
    lower = np.diag([region.pulled_in(centre - step) for step in steps])
    margin = np.minimum(upper - centre, centre - lower)
    rest = {"u": centre[n:, None] + 0 * waves["u"], "d": 0 * waves["d"], "f": 0 * waves["f"]}

    def motion(signals: dict[str, Array]) -> Array:
        u, d, f = (signals[name] for name in "udf")
        return simulate(plant, u, d=d, f=f, x0=centre[:n], t=t, seed=0).x

    at_rest = motion(rest)
    scales = np.where(margin[:n], margin[:n], np.inf)[:, None]
    signals = {}
    for name, wave in waves.items():
        moved = motion(rest | {name: rest[name] + _DIFFERENCE_STEP * wave}) - at_rest
        effect = np.abs(moved / scales).max() / _DIFFERENCE_STEP
        amplitude = _SHARE / effect if effect else 1.0
        largest = margin[n:, None] / 2 if name == "u" else np.inf
        signals[name] = rest[name] + wave * np.minimum(amplitude, largest)
    return signals, centre[:n], centre[:n] + _SHARE * margin[:n] * (-1.0) ** np.arange(n)


def _stay(plant: BasePlant, region: Region, t: Array) -> Array:
    """Shorten a run until the plant, left alone at a region's centre, stays inside."""
    x0, u = np.split(region.centre, [len(plant.model.states)])
    for _ in range(_HALVINGS):
        with suppress(InputError):
            run = simulate(plant, np.outer(u, np.ones(len(t))), x0=x0, t=t, seed=0)
            if region.holds(np.vstack([run.x, run.u])).all():
                break
        t = t[: max(len(t) // 2, _SHORTEST_RUN)] if plant.dt else t / 2
    return t


def _rates(poles: Array, dt: float | bool) -> Array:
    """Return the growth of each mode per unit of time; per sample if that is all there is."""
    return z_to_s(poles, dt, _DEADBEAT).real


def _poles(plant: BasePlant) -> Array:
    """Return the poles of a constant linear plant, and none for any other."""
    ordinary = plant.ordinary
    return np.empty(0) if ordinary is None else np.linalg.eigvals(ordinary.A)


def _times(plant: BasePlant, estimator: Estimator) -> Array:
    """Return times long enough for the estimator to settle, unless the plant runs away first."""
    dt = plant.dt
    growth_rate = _rates(_poles(plant), dt).max(initial=0)
    time_constant = _time_constant(estimator, dt)
    span = max(25 * time_constant, _FEWEST_SAMPLES * float(dt))
    if growth_rate > 0:
        least = max(4 * time_constant, 20 * float(dt))
        span = min(span, max(math.log(_GROWTH) / growth_rate, least), 25 / growth_rate)
    if dt:
        samples = min(max(round(span / float(dt)), _SHORTEST_RUN), _MOST_SAMPLES)
        t = np.arange(samples) * float(dt)
    else:
        t = np.arange(_CONTINUOUS_SAMPLES) * (span / _CONTINUOUS_SAMPLES)
    if isinstance(estimator, NonlinearObserver):
        return _stay(plant, estimator.region, t)
    return t


def _time_constant(estimator: Estimator, dt: float | bool) -> float:
    """Return the estimator's slowest one; without poles, 0 if it is discrete and else 1."""
    if isinstance(estimator, NonlinearObserver):
        return 1 / estimator.decay
    if estimator.steady and estimator.steady.poles.size:
        return -1 / _rates(estimator.steady.poles, dt).max()
    return 0.0 if dt else 1.0


def _first_error(estimator: Estimator, P: Array | None, states: int) -> Array:
    """Return an error of size one, or well within the set or covariance that it claims."""
    signs = (-1.0) ** np.arange(states)
    member = next(iter(getattr(estimator, "members", ())), estimator)
    P0 = getattr(member, "P0", P)
    if P0 is None or np.shape(P0) != (states, states) or not np.isfinite(P0).all():
        return signs
    values, vectors = np.linalg.eigh(P0)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T @ signs * 0.7 / math.sqrt(states)


def _waves(count: int, phase: Array, cycles: float, square: bool) -> Array:
    waves = np.sin(2 * np.pi * cycles * np.outer(1 + np.arange(count) / max(count, 1), phase))
    return np.sign(waves) if square else waves


def _sized(plant: BasePlant, name: str, signal: Array, t: Array, size: float) -> Array:
    """Scale a signal so that it alone moves the plant by about `size`."""
    given: dict[str, Any] = {name: signal}
    alone = simulate(plant, **given, t=t)
    effect = np.abs(alone.x).max() or np.abs(alone.y).max()
    return signal * (size / effect if effect else 1.0)

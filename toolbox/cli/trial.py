"""A simulation that shows what an estimator does, made up from the plant alone."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from uiokit.base.arrays import Array
from uiokit.base.errors import InputError
from uiokit.base.frequencies import z_to_s
from uiokit.design.descriptor.plant import DescriptorPlant
from uiokit.design.plants.base import BasePlant
from uiokit.design.plants.plant import Plant
from uiokit.runtime.estimates import Estimate, Estimates
from uiokit.runtime.estimator import Estimator
from uiokit.runtime.functions.region import Region
from uiokit.runtime.nonlinear.observer import NonlinearObserver
from uiokit.synthesis.check import check
from uiokit.verify.simulate import Simulation, simulate

#: The samples of a discrete run, at least and at most, and those of a continuous one.
_FEWEST, _MOST, _CONTINUOUS = 150, 3000, 800
#: How far an unstable plant may grow before the plots show nothing else.
_GROWTH = 30.0
#: The share of the run that is free of faults.
_HEALTHY = 0.7
#: The fault is made larger by these factors until it raises the alarm.
_FAULT_GAINS = (1, 4, 16, 64)
#: For a nonlinear plant: the share of its region's room that each signal takes, the input that
#: measures its effect, and how often a run that leaves the region is halved.
_SHARE, _NUDGE, _HALVINGS = 0.15, 1e-7, 4
#: A pole nearer to z = 0 than this counts as this, so that its rate of decay is finite.
_DEADBEAT = 1e-12


class Trial(NamedTuple):
    """The true signals, their estimates, and the experiment in words."""

    truth: Simulation
    estimates: Estimates
    story: str


def trial(plant: BasePlant, estimator: Estimator) -> Trial:
    """Start the estimator wrong, drive the plant with u and d, and then add a fault."""
    first, model = Estimate(), plant.outline.model
    if isinstance(plant, DescriptorPlant) and estimator.model.states != model.states:
        plant = plant.reduced()
    if isinstance(plant, Plant | DescriptorPlant):
        first = estimator.start().step(
            np.zeros(len(model.outputs)), np.zeros(len(model.inputs)), t=0
        )
        if not model.faults and (first.f is not None or _would_alarm(plant, first)):
            plant = plant.with_faults(actuators=True)
    model, t = plant.outline.model, _times(plant, estimator)
    phase = np.linspace(0, 1, len(t))
    # The algebraic states of a descriptor plant may follow the derivative of u.
    square = not isinstance(plant, DescriptorPlant)
    error = _first_error(estimator, first.P, len(model.states))
    u = _waves(len(model.inputs), phase, 1.5, square)
    d = _waves(len(model.disturbances), phase, 3.0, square=False)
    f = np.zeros((len(model.faults), len(t)))
    story = "The estimator starts from a wrong state."
    story += f" The known inputs are {'square' if square else 'sine'} waves." if len(u) else ""
    story += " The unknown inputs are sine waves, which it is not told of." if len(d) else ""
    f[:1] = faulty = phase > _HEALTHY
    story += " The noise is drawn from the plant's model." if plant.noise else ""
    story += "" if model.dt else " A small error remains because it sees y only at samples."
    signals, x0, guess = _experiment(plant, estimator, {"u": u, "d": d, "f": f}, error, t)
    if point := model.point:
        x0, guess = x0 + point.x, guess + point.x
        signals |= {"u": signals["u"] + point.u[:, None], "d": signals["d"] + point.d[:, None]}
    for gain in _FAULT_GAINS:
        truth = simulate(
            plant, signals["u"], d=signals["d"], f=gain * signals["f"], x0=x0, t=t, seed=0
        )
        run = estimator.run(truth.y, truth.u, guess, t=None if model.dt is True else t)
        if not len(f) or run.alarm is None or np.mean(run.alarm[faulty] == 1) > 0.5:
            break
    if len(f):
        story += f" At t = {t[faulty][0]:.4g}, {model.faults[0]!r} steps to {truth.f[0, -1]:.3g}."
    return Trial(truth, run, story)


def _would_alarm(plant: Plant | DescriptorPlant, first: Estimate) -> bool:
    """Tell whether there is an alarm that a fault of the first actuator could raise."""
    if first.alarm is None or not plant.inputs:
        return False
    conditions = check(plant)["uio_bank"].conditions
    return not conditions or f"{plant.inputs[0]} fault" in conditions[0].numbers["detectable"]


def _experiment(
    plant: BasePlant, estimator: Estimator, waves: dict[str, Array], error: Array, t: Array
) -> tuple[dict[str, Array], Array, Array]:
    """Return the waves at sizes that suit the plant, its first state, and the estimator's guess."""
    if isinstance(plant, Plant | DescriptorPlant):
        plant = plant.replace(point=None, disturbance_model=None)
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
    """Return an experiment that starts at a region's centre, and takes up a little of its room."""
    centre, n = region.centre, len(plant.model.states)
    steps = np.diag(np.maximum(np.abs(centre), 1))
    up, down = (np.diag([region.pulled_in(centre + s) for s in way]) for way in (steps, -steps))
    room = np.minimum(up - centre, centre - down)
    rest = {"u": centre[n:, None] + 0 * waves["u"], "d": 0 * waves["d"], "f": 0 * waves["f"]}

    def motion(signals: dict[str, Array]) -> Array:
        u, d, f = (signals[name] for name in "udf")
        return simulate(plant, u, d=d, f=f, x0=centre[:n], t=t, seed=0).x

    still, signals = motion(rest), {}
    for name, wave in waves.items():
        moved = motion(rest | {name: rest[name] + _NUDGE * wave}) - still
        effect = np.abs(moved / np.where(room[:n], room[:n], np.inf)[:, None]).max() / _NUDGE
        most = room[n:, None] / 2 if name == "u" else np.inf
        signals[name] = rest[name] + wave * np.minimum(_SHARE / effect if effect else 1.0, most)
    return signals, centre[:n], centre[:n] + _SHARE * room[:n] * (-1.0) ** np.arange(n)


def _stay(plant: BasePlant, region: Region, t: Array) -> Array:
    """Shorten a run until the plant, left alone at a region's centre, stays inside."""
    x0, u = np.split(region.centre, [len(plant.model.states)])
    for _ in range(_HALVINGS):
        with suppress(InputError):
            run = simulate(plant, np.outer(u, np.ones(len(t))), x0=x0, t=t, seed=0)
            if region.holds(np.vstack([run.x, run.u])).all():
                break
        t = t[: max(len(t) // 2, 10)] if plant.dt else t / 2
    return t


def _rates(poles: Array, dt: float | bool) -> Array:
    """Return the growth of each mode per unit of time; per sample if that is all there is."""
    return z_to_s(poles, dt, _DEADBEAT).real


def _poles(plant: BasePlant) -> Array:
    """Return the poles of a constant linear plant, and none for any other."""
    if isinstance(plant, DescriptorPlant):
        with suppress(InputError):
            plant = plant.reduced()
    return np.linalg.eigvals(plant.A) if isinstance(plant, Plant) else np.empty(0)


def _times(plant: BasePlant, estimator: Estimator) -> Array:
    """Return times long enough for the estimator to settle, unless the plant runs away first."""
    dt = plant.dt
    modes = _rates(_poles(plant), dt)
    decays = -_rates(estimator.steady.poles if estimator.steady else np.empty(0), dt)
    if isinstance(estimator, NonlinearObserver):
        decays = np.array([estimator.decay])
    settling = 1 / decays.min() if decays.size else 0.0 if dt else 1.0
    span = max(25 * settling, _FEWEST * float(dt))
    if modes.max(initial=0) > 0:
        least = max(4 * settling, 20 * float(dt))
        span = min(span, max(math.log(_GROWTH) / modes.max(), least), 25 / modes.max())
    samples = min(max(round(span / float(dt)), 10), _MOST) if dt else _CONTINUOUS
    t = np.arange(samples) * (float(dt) or span / samples)
    return _stay(plant, estimator.region, t) if isinstance(estimator, NonlinearObserver) else t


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

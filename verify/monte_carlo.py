"""`monte_carlo`: an estimator on many simulated runs, here or on any executor."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..base.arrays import Array, count, probability, sample
from ..base.errors import InputError
from ..base.factors import root
from ..base.frequencies import z_to_s
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.noise import BoundedNoise, covariance
from ..design.plants.ranges import at_nominal
from ..runtime.bank.estimators import Bank
from ..runtime.estimates import Estimates
from ..runtime.estimator import Estimator
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.late import LateEstimator
from ..runtime.linear import LinearEstimator
from ..runtime.turns import in_turn_of
from . import late  # noqa: F401  (it registers a prior and a target)
from .campaign import MonteCarlo, summary
from .motion import Draw
from .plants import prior_of, target_of
from .simulate import Controller, Simulation, simulate

#: A signal over time, or a function that draws one for each run.
Signal: TypeAlias = ArrayLike | Callable[[np.random.Generator], ArrayLike] | None
_Tally: TypeAlias = dict[str, ArrayLike]

_MOST_TASKS = 200
#: The seconds after which a campaign counts as long.
_LONG = 2.0
#: The time constants in which a mode falls to 3 %.
_SETTLED = 3.5
#: A discrete pole is taken to be no smaller than this, so that a deadbeat one has a decay rate.
_LEAST_POLE = 1e-3
#: How far inside its set a first state is drawn, and how far outside rounding may put a state.
_SET_MARGIN = 1e-9
#: Added to the unit diagonal of an ellipsoid's shape, so that a flat one can be inverted.
_REGULARIZATION = 1e-12
#: A variance is a rounded zero below these parts of the signal's square and of its own peak.
_ZERO_BESIDE_SIGNAL, _ZERO_BESIDE_PEAK = 1e-26, 1e-20


@at_nominal
def monte_carlo(
    estimator: Estimator,
    plant: BasePlant,
    u: Signal = None,
    *,
    d: Signal = None,
    f: Signal = None,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    runs: int = 100,
    seed: int | None = None,
    t: ArrayLike | None = None,
    samples: int | None = None,
    draw: Draw = "uniform",
    settle: int | None = None,
    confidence: float = 0.95,
    executor: Executor | None = None,
    progress: bool | None = None,
    controller: Controller | None = None,
) -> MonteCarlo:
    """Measure an estimator's errors, alarms and decisions over many simulated runs.

    Parameters
    ----------
    estimator : Estimator
        Any estimator; what it puts out decides what is measured.
    plant : Plant, TimeVaryingPlant, DescriptorPlant or NonlinearPlant
        The plant to simulate, which need not be the one that the estimator was designed for.
    u, d, f : array_like or callable, optional
        As for `simulate`, or a function that draws the signal of one run from the
        `numpy.random.Generator` that it is given.
    x0 : array_like, optional
        The first state as the estimator is told it; by default zero, or the operating point.
    P0 : array_like, optional
        The covariance of the true first state about x0. By default that of a Gaussian filter
        that has one, and otherwise zero. With `BoundedNoise`, the shape of a set that holds it.
    runs : int
        The number of runs.
    seed : int, optional
        Each run draws from a stream of its own, so the result depends on the seed alone.
    t, samples, draw : optional
        As for `simulate`.
    settle : int, optional
        How many first samples to leave out of the errors and the false alarms. By default, what
        an estimator with constant gains takes to settle, up to half of the run.
    confidence : float
        The level of the intervals.
    executor : concurrent.futures.Executor, optional
        Where the runs are made, such as a process pool or Dask's ``client.get_executor()``.
    progress : bool, optional
        Whether to show a progress bar; by default once two seconds have passed.
    controller : callable, optional
        Closes the loop through the estimator, as in `simulate`. An object with a state of its own
        is copied for each run.

    Returns
    -------
    MonteCarlo

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.examples.sawada()
    >>> steady = uk.colored_filter(plant, false_alarm=0.05)
    >>> result = uk.monte_carlo(steady, plant, samples=200, runs=50, seed=1)
    >>> round(result.false_alarm.value, 2)
    0.05
    """
    if not isinstance(estimator, Estimator):
        raise InputError(f"monte_carlo needs an estimator first, not a {type(estimator).__name__}.")
    probability("confidence", confidence)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures.Executor.")
    runs = count("runs", runs, 2)
    require_plant(plant, "simulate")
    model = estimator.model
    if isinstance(estimator.source, Bank) and plant.outline is not plant:
        model = plant.outline.model  # A bank keeps only the dynamic states of a descriptor plant.
    states = model.states
    if x0 is None and isinstance(estimator, ExtendedKalmanFilter) and not model.point:
        x0 = estimator.x0
    elif x0 is None:
        x0 = model.point.x if model.point else np.zeros(len(states))
    else:
        x0 = sample("x0", x0, states)
    if P0 is None:
        P0 = prior_of(estimator.source)
    entropy = np.random.SeedSequence().entropy if seed is None else seed
    trial = _Trial(
        estimator=estimator,
        bounded=isinstance(plant.noise, BoundedNoise),
        signals={"u": u, "d": d, "f": f},
        simulate=partial(simulate, plant, t=t, samples=samples, draw=draw),
        t=t,
        x0=x0,
        sqrt_P0=root(covariance("P0", P0, len(states))),
        seed=count("seed", entropy, 0),
        controller=controller,
    )
    # One run here shows a bad argument before any work is handed out.
    truth, estimates = trial.run(0)
    length = len(truth.t)
    settle = _settling(estimator.source, truth.t) if settle is None else count("settle", settle, 0)
    if settle >= length:
        raise InputError(f"settle is {settle}, but a run has only {length} samples.")
    trial = replace(trial, settle=settle)
    tallies = [trial.tally(truth, estimates)]
    hidden = progress is False
    delay = 0 if progress else _LONG
    with tqdm(total=runs, initial=1, unit="run", leave=False, disable=hidden, delay=delay) as bar:
        for part in _distributed(trial, runs, executor):
            tallies += part
            bar.update(len(part))
    measures = summary(tallies, estimates.labels, confidence)
    return MonteCarlo(
        runs=runs, samples=length, settle=settle, seed=trial.seed, confidence=confidence, **measures
    )


def _distributed(trial: _Trial, runs: int, executor: Executor | None) -> Iterator[list[_Tally]]:
    """Return the tallies of all runs but the first, in order."""
    size = math.ceil(runs / _MOST_TASKS)
    parts = [range(start, min(start + size, runs)) for start in range(1, runs, size)]
    if executor is None:
        return map(trial.tallies, parts)
    # The standard map needs only submit, and cancels what is left if a run fails.
    return Executor.map(executor, trial.tallies, parts)


def _settling(estimator: Estimator, t: Array) -> int:
    """Return the samples in which a constant-gain estimator's slowest mode falls to 3 %."""
    if isinstance(estimator, LateEstimator):
        return min(_settling(estimator.inner, t) + estimator.age, len(t) // 2)
    if not isinstance(estimator, LinearEstimator):
        return 0
    poles = estimator.poles
    if not len(poles):
        return 0
    decay_rate = -z_to_s(poles, bool(estimator.dt), _LEAST_POLE).real.max()
    elapsed = np.arange(len(t)) if estimator.dt else t - t[0]
    transient = int((decay_rate * elapsed < _SETTLED).sum()) + len(estimator.model.states)
    # Samples in which a detector cannot fire would flatter its false alarms.
    blind = estimator.detector.settle if estimator.detector else 0
    return max(min(transient, len(t) // 4), min(blind, len(t) // 2))


@dataclass(frozen=True, eq=False)
class _Trial:
    """Everything that a worker needs to make any of the runs."""

    estimator: Estimator
    bounded: bool
    signals: dict[str, Signal]
    simulate: Callable[..., Simulation]
    t: ArrayLike | None
    x0: Array
    sqrt_P0: Array
    seed: int
    controller: Controller | None
    settle: int = 0

    def run(self, index: int) -> tuple[Simulation, Estimates]:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        signals = {name: v(rng) if callable(v) else v for name, v in self.signals.items()}
        offset = rng.standard_normal(len(self.x0))
        if self.bounded:
            offset /= max(1.0, float(np.linalg.norm(offset)) * (1 + _SET_MARGIN))
        first = self.x0 + self.sqrt_P0 @ offset
        tracker = self.estimator.start(self.x0) if self.controller else None
        loop = {"estimator": tracker, "controller": deepcopy(self.controller)}
        truth = self.simulate(**signals, x0=first, seed=rng, **loop)
        return truth, self.estimator.run(truth.y, truth.u, self.x0, t=self.t)

    def tallies(self, indices: range) -> list[_Tally]:
        return [self.tally(*self.run(index)) for index in indices]

    def tally(self, truth: Simulation, run: Estimates) -> _Tally:
        """Reduce one run to sums."""
        clock = np.arange(len(truth.t))
        valid = np.ones(len(clock), bool) if run.valid is None else run.valid.astype(bool)
        counted = valid & (clock >= self.settle)
        faulty = truth.f.any(axis=0)
        onset = int(faulty.argmax()) if faulty.any() else len(clock)
        found: _Tally = {} if run.valid is None else {"valid": valid.mean()}
        reported = {"x": run.P if run.lower is None else None, "d": run.Pd, "f": run.Pf}
        for name, P in reported.items():
            actual = self._truth(name, truth, run)
            if actual is not None and name == "x":
                actual = in_turn_of(run.x, actual, self.estimator)
            if actual is not None:
                sums = _error_sums(getattr(run, name), actual, P, counted)
                found |= {f"{name} {key}": value for key, value in sums.items()}
        if run.alarm is not None:
            late = np.flatnonzero(run.alarm[onset:])
            # An ellipsoid observer's alarm itself clears `valid`, and a bank's sets it.
            independent = run.lower is None and run.fired is None
            tested = counted if independent else clock >= self.settle
            found |= {
                "healthy": tested[:onset].sum(),
                "alarms": (run.alarm.astype(bool) & tested)[:onset].sum(),
                "faulty": faulty.any(),
                "delay": late[0] if late.size else np.nan,
            }
        if run.lower is not None:
            # The set is guaranteed for a healthy plant only.
            found["contained"] = _inside(truth.x, run)[:onset].all()
        if run.decision is not None:
            last = np.flatnonzero(faulty)[-1] if faulty.any() else -1
            active = " + ".join(compress(truth.labels["f"], truth.f[:, last]))
            found |= {"truth": active or "healthy", "decision": str(run.decision[last])}
        return found

    def _truth(self, name: str, truth: Simulation, run: Estimates) -> Array | None:
        """Return what a field estimates, if the simulated plant has it."""
        estimate = getattr(run, name)
        actual = getattr(truth, name)
        if estimate is None or not len(estimate):
            return None
        target = target_of(self.estimator.source)
        if name == "x" and target is not None:
            return target @ actual
        if set(run.labels[name]) <= set(truth.labels[name]):
            return actual[[truth.labels[name].index(label) for label in run.labels[name]]]
        return actual if actual.shape == estimate.shape else None


def _error_sums(estimate: Array, actual: Array, P: Array | None, counted: Array) -> _Tally:
    error = estimate - actual
    counted = counted & np.isfinite(error).all(axis=0)
    error = error[:, counted]
    sums = {"count": counted.sum(), "sum": error.sum(axis=1), "squares": error @ error.T}
    if P is None:
        return sums
    variance = np.diagonal(P)[counted].T
    # A variance of zero comes out as a rounding error, which is no yardstick.
    has_variance = variance > _ZERO_BESIDE_SIGNAL * (actual**2).max(axis=1, keepdims=True)
    has_variance &= variance > _ZERO_BESIDE_PEAK * variance.max(axis=1, keepdims=True, initial=0)
    ratio = (error**2 / np.where(has_variance, variance, np.inf)).sum(axis=1)
    predicted = P[..., counted].sum(axis=2)
    return sums | {"predicted": predicted, "ratio": ratio, "rated": has_variance.sum(axis=1)}


def _inside(x: Array, run: Estimates) -> Array:
    """Tell at each sample whether x is within the intervals and the ellipsoid of shape P."""
    inside = ((run.lower <= x) & (x <= run.upper)).all(axis=0)
    if run.P is None:
        return inside
    scales = np.sqrt(np.diagonal(run.P))
    scales = np.where(scales > 0, scales, 1)
    shape = run.P.transpose(2, 0, 1) / scales[:, None] / scales[..., None]
    shape = shape + _REGULARIZATION * np.eye(len(x))
    error = (x - run.x).T / scales
    distance = (error * np.linalg.solve(shape, error[..., None])[..., 0]).sum(axis=1)
    return inside & (distance <= 1 + _SET_MARGIN)

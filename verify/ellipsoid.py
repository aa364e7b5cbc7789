"""The certificate of the ellipsoid observer."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ..base.arrays import Array
from ..base.errors import IllConditionedError, InputError
from ..design.plants.base import BasePlant
from ..design.plants.noise import BoundedNoise
from ..runtime.ellipsoid.observer import EllipsoidObserver
from ..runtime.functions.dynamics import same_dynamics
from ..runtime.model import Model
from .certificate import Check
from .simulate import simulate
from .standard import Standard, checks_of, stability

_SAMPLES = 200


@checks_of.register
def _ellipsoid(observer: EllipsoidObserver, plant: BasePlant, standard: Standard) -> list[Check]:
    """Check what the guarantee rests on: the model, the bounds, and the removal of d."""
    bounds = [
        np.append(s.noise.w, s.noise.v) for s in plant.steps if isinstance(s.noise, BoundedNoise)
    ]
    if not bounds:
        raise InputError("This certificate needs a plant with noise=BoundedNoise(...).")
    length = min(len(observer.schedule) or math.inf, plant.horizon or math.inf)
    samples = range(2 if math.isinf(length) else int(length))
    theirs = [min(k, len(bounds) - 1) for k in samples]
    models, stages = [plant.steps[k].model for k in theirs], observer.stages
    rows = [stages.index(k) for k in samples]
    mismatch = max(
        relative_gap(standard.rounded(getattr(stages.models[row], name)), getattr(model, name))
        for row, model in zip(rows, models, strict=True)
        for name in "ABCD"
    )
    if not same_dynamics(observer.dynamics, plant.dynamics):
        mismatch = math.inf
    given = np.array(bounds)[theirs]
    assumed = np.hstack([observer.w, observer.v])[rows]
    excess = np.divide(given - assumed, given, out=np.zeros_like(given), where=given > 0).max()
    leaks = (_leak(observer, models[k - 1], models[k], k, standard) for k in samples[1:])
    checks = [
        Check("model", "the model differs from the plant by", mismatch, standard.tolerance / 100),
        Check("bounds", "the noise exceeds the assumed bounds by", max(excess, 0.0), 1e-15),
        Check(
            "leak",
            "d reaches the error and the residual by",
            max(leaks, default=0.0),
            standard.tolerance,
        ),
    ]
    if plant.dynamics or observer.dynamics:
        return checks
    if math.isinf(length):
        checks.append(_stable(observer, models[0], standard))
    return checks + _trial(observer, plant, int(min(length, _SAMPLES)), bounds[0])


def relative_gap(ours: Array, theirs: Array) -> float:
    """Return the largest relative difference between entries."""
    size = np.maximum(np.abs(ours), np.abs(theirs))
    return float((np.abs(ours - theirs) / np.where(size > 0, size, 1)).max(initial=0))


def _maps(observer: EllipsoidObserver, k: int, standard: Standard) -> Sequence[Array]:
    """Return the maps to [residual; error] from the prediction, the new and the previous output."""
    J = standard.rounded(observer.stages.complete(k).J)
    p, n = observer.model.C.shape
    return np.eye(len(J), n, n - len(J)), J[:, :p], np.pad(J, ((0, 0), (0, p)))[:, p : 2 * p]


def _leak(
    observer: EllipsoidObserver, before: Model, now: Model, k: int, standard: Standard
) -> float:
    """Return what d leaves in the residual and error, relative to its effect on the plant."""
    state, new, old = _maps(observer, k, standard)
    left = np.hstack([(state + new @ now.C) @ before.E + old @ before.Ey, new @ now.Ey])
    units = now.units
    sx, sy = units["x"][:, None], units["y"][:, None]
    effect = np.hstack(
        [np.vstack([before.E / sx, before.Ey / sy]), np.vstack([0 * now.E, now.Ey / sy])]
    )
    rows = np.vstack([(np.abs(new) @ sy)[: -len(sx)], sx])
    sizes = np.abs(effect).max(axis=0, initial=0)
    return float(np.abs(left / rows / np.where(sizes > 0, sizes, 1)).max(initial=0))


def _stable(observer: EllipsoidObserver, model: Model, standard: Standard) -> Check:
    """Check that a gain on the residual can make the error die out, as a bounded set needs."""
    state, new, old = _maps(observer, 1, standard)
    units, n = model.units, len(model.A)
    M = ((state + new @ model.C) @ model.A + old @ model.C) * units["x"]
    A, C = M[-n:] / units["x"][:, None], M[:-n] / (np.abs(new[:-n]) @ units["y"])[:, None]
    if len(C):
        # Where the Riccati equation has no solution, the poles of A are the ones to show.
        with suppress(np.linalg.LinAlgError, ValueError):
            X = solve_discrete_are(A.T, C.T, np.eye(n), np.eye(len(C)))
            A = A - A @ X @ C.T @ np.linalg.solve(C @ X @ C.T + np.eye(len(C)), C)
    return stability(A, True, "the error's poles under a steady gain")


def _trial(
    observer: EllipsoidObserver, plant: BasePlant, samples: int, bounds: Array
) -> list[Check]:
    """Run on the plant with noise at the corners and d a thousand times as large."""
    rng, model, units = np.random.default_rng(0), plant.model, plant.model.units
    noise = (bounds / np.append(units["x"], units["y"])).max() or 1.0
    u, d = (
        noise * units[name][:, None] * rng.normal(size=(len(units[name]), samples)) for name in "ud"
    )
    growth = np.abs(np.linalg.eigvals(model.A)).max()
    # An unstable plant is followed until it has grown a million times.
    samples = min(samples, 2 + int(14 / math.log(growth))) if growth > 1 else samples
    u, d = u[:, :samples], 1e3 * d[:, :samples]
    if model.point:
        u, d = u + model.point.u[:, None], d + model.point.d[:, None]
    truth = simulate(plant, u, d=d, seed=rng, samples=samples, draw="corners")
    try:
        run = observer.run(truth.y, truth.u)
    except IllConditionedError:
        outside = alarm = math.inf
    else:
        widths = np.maximum(run.upper - run.lower, np.finfo(float).tiny)
        outside = (np.abs(2 * truth.x - run.lower - run.upper) / widths).max()
        alarm = run.statistic.max()
    return [
        Check("containment", "in a trial, the error relative to its bound", outside, 1.0),
        Check("alarm", "in a trial, the test statistic", alarm, 1.0),
    ]

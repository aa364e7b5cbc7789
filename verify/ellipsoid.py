"""The certificate of the ellipsoid observer."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ..base.arrays import Array
from ..base.errors import IllConditionedError, InputError
from ..design.plants.base import BasePlant
from ..design.plants.former import has_dynamics
from ..design.plants.noise import BoundedNoise
from ..runtime.ellipsoid.observer import EllipsoidObserver
from ..runtime.model import Model
from .certificate import Check
from .simulate import simulate
from .standard import Standard, checks_of, stability

#: The length of the trial, and how many times the noise its d is.
_SAMPLES = 200
_LARGE_D = 1e3
#: An unstable plant is followed until it has grown by this power of e: a million times.
_LOG_GROWTH = 14
#: The plant's bounds may exceed the assumed ones by this part, which is rounding.
_BOUND_ROUNDING = 1e-15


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
    # For each sample, the plant's step and the observer's stage.
    steps = [min(k, len(bounds) - 1) for k in samples]
    stages = [observer.stages.index(k) for k in samples]
    models = [plant.steps[k].model for k in steps]

    mismatch = _mismatch(observer, stages, models, standard)
    if not has_dynamics(plant, observer.dynamics):
        mismatch = math.inf
    given = np.array(bounds)[steps]
    assumed = np.hstack([observer.w, observer.v])[stages]
    excess = np.divide(given - assumed, given, out=np.zeros_like(given), where=given > 0).max()
    leaks = [_leak(observer, models[k - 1], models[k], k, standard) for k in samples[1:]]
    leak = max(leaks, default=0.0)
    checks = [
        Check("model", "the model differs from the plant by", mismatch, standard.for_equations),
        Check(
            "bounds", "the noise exceeds the assumed bounds by", max(excess, 0.0), _BOUND_ROUNDING
        ),
        Check("leak", "d reaches the error and the residual by", leak, standard.tolerance),
    ]
    if plant.dynamics or observer.dynamics:
        return checks
    if math.isinf(length):
        checks.append(_stable(observer, models[0], standard))
    return checks + _trial(observer, plant, int(min(length, _SAMPLES)), bounds[0])


def _mismatch(
    observer: EllipsoidObserver, stages: list[int], models: list[Model], standard: Standard
) -> float:
    """Return the largest relative difference between the stages' matrices and the plant's."""
    ours = observer.stages.models
    return max(
        relative_gap(standard.rounded(getattr(ours[stage], name)), getattr(model, name))
        for stage, model in zip(stages, models, strict=True)
        for name in "ABCD"
    )


def relative_gap(ours: Array, theirs: Array) -> float:
    """Return the largest relative difference between entries."""
    size = np.maximum(np.abs(ours), np.abs(theirs))
    return float((np.abs(ours - theirs) / np.where(size > 0, size, 1)).max(initial=0))


def _maps(observer: EllipsoidObserver, k: int, standard: Standard) -> Sequence[Array]:
    """Return the maps to [residual; error] from the prediction, the new and the previous output."""
    J = standard.rounded(observer.stages.complete(k).J)
    p, n = observer.model.C.shape
    from_prediction = np.eye(len(J), n, n - len(J))
    from_previous = np.pad(J, ((0, 0), (0, p)))[:, p : 2 * p]
    return from_prediction, J[:, :p], from_previous


def _leak(
    observer: EllipsoidObserver, before: Model, now: Model, k: int, standard: Standard
) -> float:
    """Return what d leaves in the residual and error, relative to its effect on the plant."""
    state, new, old = _maps(observer, k, standard)
    left = np.hstack([(state + new @ now.C) @ before.E + old @ before.Ey, new @ now.Ey])
    sx = now.units["x"][:, None]
    sy = now.units["y"][:, None]
    effect = np.hstack(
        [np.vstack([before.E / sx, before.Ey / sy]), np.vstack([0 * now.E, now.Ey / sy])]
    )
    rows = np.vstack([(np.abs(new) @ sy)[: -len(sx)], sx])
    scales = np.abs(effect).max(axis=0, initial=0)
    return float(np.abs(left / rows / np.where(scales > 0, scales, 1)).max(initial=0))


def _stable(observer: EllipsoidObserver, model: Model, standard: Standard) -> Check:
    """Check that a gain on the residual can make the error die out, as a bounded set needs."""
    state, new, old = _maps(observer, 1, standard)
    units = model.units
    n = len(model.A)
    M = ((state + new @ model.C) @ model.A + old @ model.C) * units["x"]
    A = M[-n:] / units["x"][:, None]
    C = M[:-n] / (np.abs(new[:-n]) @ units["y"])[:, None]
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
    rng = np.random.default_rng(0)
    model = plant.model
    units = model.units
    noise = (bounds / np.append(units["x"], units["y"])).max() or 1.0
    u, d = (
        noise * units[name][:, None] * rng.normal(size=(len(units[name]), samples)) for name in "ud"
    )
    growth = np.abs(np.linalg.eigvals(model.A)).max()
    if growth > 1:
        samples = min(samples, 2 + int(_LOG_GROWTH / math.log(growth)))
    u = u[:, :samples]
    d = _LARGE_D * d[:, :samples]
    if model.point:
        u = u + model.point.u[:, None]
        d = d + model.point.d[:, None]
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

"""How far the rounding in each step takes a linear estimator from its exact results."""

import numpy as np

from ..base.arrays import Array
from ..base.frequencies import frequency_grid, on_boundary, resolvents
from ..runtime.estimator import Estimator
from ..runtime.observer import Observer
from ..runtime.realisation import Realisation, signal_sizes
from ..runtime.recursion import Recursion

_POINTS = 16
_RESONANCES = 4


def arithmetic_error(estimator: Estimator, form: Realisation) -> dict[str, float]:
    """Estimate the error of each field from above, relative to that field's size.

    The signals have the sizes at which the plant's equations balance. Each sample is off by a
    rounding, and so is each term of each sum. Slow signals are rounded alike from step to step, so
    the errors are not taken to average out: they reach the estimates by the largest gain at any
    frequency.
    """
    system = form.system
    s, w = signal_sizes(system, estimator.model)
    stored, B, C, D = (np.abs(form.tables[key]) for key in "ABCD")
    paths = resolvents(system.A, system.C, _frequencies(system.A))
    from_state = np.abs(paths).max(axis=0)
    from_w = np.abs(paths @ system.B + system.D).max(axis=0)

    def errors(s: Array, w: Array) -> Array:
        steps = from_state @ (stored @ s + B @ w)
        return np.finfo(form.dtype).eps * (from_w @ w + steps + C @ s + D @ w)

    result = {}
    for name, rows in system.rows.items():
        sizes = _sizes(estimator, name, (C @ s + D @ w)[rows])
        relative = errors(s, w)[rows] / np.where(sizes, sizes, np.inf)
        if name in ("d", "f") and (places := _places(estimator, name)):
            # An input that the plant integrates is small beside the y that it causes.
            slow = errors(*_slow_motion(estimator, system, name))[rows]
            relative = np.maximum(relative, np.diag(slow[:, places]))
        result[name] = float(relative.max(initial=0))
    return result


def _frequencies(A: Array) -> Array:
    """Return points on the unit circle: at rest, across the poles' speeds, and at resonances."""
    poles = np.linalg.eigvals(A)
    slowest = np.abs(poles - 1).min(initial=1).clip(1e-12)
    resonances = np.angle(poles[np.argsort(-np.abs(poles))[: 2 * _RESONANCES]])
    grid = frequency_grid(slowest, np.pi, least=_POINTS)
    angles = np.concatenate([[0], grid, np.abs(resonances)])
    # Just outside it, since the last step of a schedule need not be stable.
    return (1 + 1e-12) * on_boundary(np.unique(angles), True)


def _sizes(estimator: Estimator, name: str, terms: Array) -> Array:
    """Return the sizes of a field's rows; for a residual, those of the terms that cancel in it."""
    units = estimator.model.units
    if name == "x" and isinstance(estimator, Observer):
        return np.abs(estimator.target) @ units["x"]
    return units[name][places] if (places := _places(estimator, name)) else terms


def _places(estimator: Estimator, name: str) -> list[int]:
    """Return where the rows of a field are among the plant's signals, if they all are."""
    model, labels = estimator.model, estimator.labels[name]
    known = {"x": model.states, "d": model.disturbances, "f": model.faults}.get(name, ())
    return [*map(known.index, labels)] if set(labels) <= set(known) else []


def _slow_motion(estimator: Estimator, system: Recursion, name: str) -> tuple[Array, Array]:
    """Return the sizes of s and w, a column for each unit d or f at the plant's slowest rate."""
    model = estimator.model
    A, B, C, D = model.system(name)
    change, push = (A - np.eye(len(A)), B) if model.dt else (A * estimator.dt, B * estimator.dt)
    rates = np.abs(np.linalg.eigvals(change))
    moving = rates[rates > 1e-6 * rates.max()]
    rate = (moving.min() if moving.size else 1 / 16) * np.exp(1.31j)
    y = C @ np.linalg.lstsq(rate * np.eye(len(A)) - change, push)[0] + D
    w = np.pad(y, ((0, len(model.inputs)), (0, 0)))
    s = np.linalg.lstsq((1 + rate) * np.eye(len(system.A)) - system.A, system.B @ w)[0]
    return np.abs(s), np.abs(w)

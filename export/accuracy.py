"""How far the rounding in each step takes a linear estimator from its exact results."""

import numpy as np

from ..base.arrays import Array
from ..base.frequencies import frequency_grid, on_boundary, resolvents
from ..runtime.estimator import Estimator
from ..runtime.observer import Observer
from ..runtime.realisation import Realisation, signal_sizes
from ..runtime.recursion import Recursion

#: The points of the frequency grid, and the least damped pairs of poles that are added to it.
_POINTS = 16
_RESONANCES = 4
#: The grid lies this far outside the unit circle, and starts no lower, so that it meets no pole.
_POLE_CLEARANCE = 1e-12
#: A mode of the plant that is slower than this share of the fastest counts as an integrator.
_INTEGRATOR = 1e-6
#: The rate, per sample, at which a plant of integrators alone is driven.
_DEFAULT_RATE = 1 / 16
#: The angle of that complex rate, which is a pole of the plant only by chance.
_GENERIC_ANGLE = 1.31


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
        scales = _scales(estimator, name, (C @ s + D @ w)[rows])
        relative = errors(s, w)[rows] / np.where(scales, scales, np.inf)
        places = _places(estimator, name) if name in ("d", "f") else []
        if places:
            # An input that the plant integrates is small beside the y that it causes.
            slow = errors(*_slow_motion(estimator, system, name))[rows]
            relative = np.maximum(relative, np.diag(slow[:, places]))
        result[name] = float(relative.max(initial=0))
    return result


def _frequencies(A: Array) -> Array:
    """Return points on the unit circle: at rest, across the poles' speeds, and at resonances."""
    poles = np.linalg.eigvals(A)
    slowest = np.abs(poles - 1).min(initial=1).clip(_POLE_CLEARANCE)
    resonances = np.angle(poles[np.argsort(-np.abs(poles))[: 2 * _RESONANCES]])
    grid = frequency_grid(slowest, np.pi, least=_POINTS)
    angles = np.concatenate([[0], grid, np.abs(resonances)])
    # Just outside it, since the last step of a schedule need not be stable.
    return (1 + _POLE_CLEARANCE) * on_boundary(np.unique(angles), True)


def _scales(estimator: Estimator, name: str, terms: Array) -> Array:
    """Return the sizes of a field's rows; for a residual, those of the terms that cancel in it."""
    units = estimator.model.units
    if name == "x" and isinstance(estimator, Observer):
        return np.abs(estimator.target) @ units["x"]
    places = _places(estimator, name)
    return units[name][places] if places else terms


def _places(estimator: Estimator, name: str) -> list[int]:
    """Return where the rows of a field are among the plant's signals, if they all are."""
    model = estimator.model
    labels = estimator.labels[name]
    signals = {"x": model.states, "d": model.disturbances, "f": model.faults}.get(name, ())
    return [*map(signals.index, labels)] if set(labels) <= set(signals) else []


def _slow_motion(estimator: Estimator, system: Recursion, name: str) -> tuple[Array, Array]:
    """Return the sizes of s and w, a column for each unit d or f at the plant's slowest rate."""
    model = estimator.model
    A, B, C, D = model.system(name)
    if model.dt:
        change = A - np.eye(len(A))
    else:
        change = A * estimator.dt
        B = B * estimator.dt
    rates = np.abs(np.linalg.eigvals(change))
    moving = rates[rates > _INTEGRATOR * rates.max()]
    slowest = moving.min() if moving.size else _DEFAULT_RATE
    rate = slowest * np.exp(1j * _GENERIC_ANGLE)
    y = C @ np.linalg.lstsq(rate * np.eye(len(A)) - change, B)[0] + D
    w = np.pad(y, ((0, len(model.inputs)), (0, 0)))
    s = np.linalg.lstsq((1 + rate) * np.eye(len(system.A)) - system.A, system.B @ w)[0]
    return np.abs(s), np.abs(w)

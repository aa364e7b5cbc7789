"""What rounding does to a linear estimator, where its plant is not at hand to certify against."""

import numpy as np

from ..base.frequencies import resolvents, sweep
from ..base.system import System
from ..runtime.linear import LinearEstimator
from ..runtime.realisation import realise
from .certificate import Check
from .standard import Standard, stability

#: An output whose terms cancel to less than this part of them has no size of its own.
_CANCELLED = 1e-3


def held_by_target(estimator: LinearEstimator, standard: Standard) -> System:
    """Return the matrices as exported. A sampled estimator is discrete, though its model is not."""
    direct = standard.direct or not estimator.dt
    return realise(estimator.recursion, estimator.model, standard.dtype, direct=direct).held


def rounding_checks(estimator: LinearEstimator, standard: Standard) -> tuple[Check, ...]:
    """Check stability, and how far the response from y and u has moved from the unrounded one.

    That is the leak that rounding adds, for signals of the sizes at which the plant balances.
    """
    held = held_by_target(estimator, standard)
    stable = stability(held.A, bool(estimator.dt))
    change = np.inf
    if stable.ok and all(np.isfinite(matrix).all() for matrix in held):
        change = _response_change(estimator, held)
    statement = "change of the response to y and u by rounding"
    return stable, Check("leak", statement, change, standard.tolerance)


def _response_change(estimator: LinearEstimator, held: System) -> float:
    """Return the largest change of an output's frequency response, as a part of its peak."""
    system = estimator.recursion
    discrete = bool(estimator.dt)
    units = estimator.model.units
    input_scales = np.concatenate([units["y"], units["u"]])
    poles = np.linalg.eigvals(system.A)
    resonances = np.exp(1j * np.angle(poles)) if discrete else 1j * poles.imag
    points = np.append(sweep(system.A, discrete), resonances)
    resolvent = resolvents(system.A, system.C, points)
    exact = resolvent @ system.B + system.D
    rounded = resolvents(held.A, held.C, points) @ held.B + held.D
    terms = np.abs(resolvent) @ np.abs(system.B) + np.abs(system.D)
    peaks = (np.maximum(np.abs(exact), _CANCELLED * terms) @ input_scales).max(axis=0)
    change = np.abs(rounded - exact) @ input_scales / np.where(peaks, peaks, 1)
    return float(change.max(initial=0))

"""The test that every linear design must pass: it is stable, and u and d do not leak through.

Design equations that hold to rounding are not enough, since large gains amplify what is left. So
the test is on behaviour at the worst frequency, both in the user's units and in balanced ones. The
certificate measures the same with code of its own, and searches harder for the peak. Discrete
systems are evaluated in ``z - 1``, so that nothing depends on the sample rate.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ...base.arrays import Array
from ...base.frequencies import continuous_poles, frequency_grid, resolve
from ...base.progress import progress
from ...design.geometry.structure import stability_margin
from ...design.lti.transfer import drift
from ...runtime.linear import LinearEstimator
from ...runtime.model import Model
from ...runtime.observer import Observer

#: The largest error that is accepted, relative to how far an input moves the plant.
LEAK_LIMIT = 1e-7
#: A pole nearer to the boundary, relative to the fastest one, may be stable by rounding alone.
_LEAST_MARGIN = 1e-11
#: A pole with less damping makes a peak that two frequencies to a decade could miss.
_RESONANT = 0.2
#: Resonances are tried, the sharpest first, until their number times the poles' cubed is this.
_WORK = 2e9
#: The most matrix entries that are held at once.
_BATCH = 2**18
#: A pole this much slower than the fastest frequency is at rest, as far as rounding can tell.
_AT_REST = 1e-16
#: The frequencies that stand for a steady state, relative to the slowest pole.
_NEAR_REST = np.array([1e-13, 1e-2])
#: The damping of the points that are tried, which keeps them off an undamped pole of the plant.
_OFF_AXIS = 1e-13
#: A larger response has overflowed, or will when it is squared.
_OVERFLOW = 1e100


def clearly_stable(candidate: LinearEstimator) -> bool:
    """Tell whether every pole is stable by more than rounding could account for."""
    poles = _poles(candidate)
    discrete = bool(candidate.dt)
    scale = 1.0 if discrete else np.abs(np.append(poles, _plant_poles(candidate.model))).max()
    return bool((stability_margin(poles, discrete) > _LEAST_MARGIN * scale).all())


def leak(
    estimator: LinearEstimator,
    wanted: dict[str, Array],
    faults: Iterable[int] = (),
    points: Array | None = None,
) -> float:
    """Return the worst relative error of an estimator's outputs, driven by u, d and some faults.

    ``wanted[name]`` maps [x; u; d; the chosen faults] to what that output should be. Its error is
    measured against how far the input moves the plant. A residual should be zero for u and d, and
    is measured against the terms that must cancel in it. `points` are the values of s or z to try;
    by default they run along the stability boundary, from the steady state up.
    """
    model = estimator.model
    columns = list(faults)
    offsets = _boundary(estimator) if points is None else points - bool(model.dt)
    size = max(len(model.A), len(estimator.recursion.A))
    batches = np.array_split(offsets, min(len(offsets), 1 + len(offsets) * size**2 // _BATCH))
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            return max(
                _worst(estimator, wanted, columns, batch[:, None, None])
                for batch in progress(batches, "Checking the decoupling")
            )
        except np.linalg.LinAlgError:
            return math.inf


def observer_leak(observer: Observer) -> float:
    """Return how much of u and d reaches an observer's error and residual."""
    inputs = len(observer.model.inputs) + len(observer.model.disturbances)
    return leak(observer, {"x": np.pad(observer.target, ((0, 0), (0, inputs)))})


@lru_cache(maxsize=1)
def _poles(candidate: LinearEstimator) -> Array:
    """Return a candidate's poles, which both of its tests ask for."""
    return candidate.poles


@lru_cache(maxsize=1)
def _plant_poles(model: Model) -> Array:
    """Return the eigenvalues of A, which every candidate of a design asks for."""
    return np.linalg.eigvals(model.A)


def _boundary(estimator: LinearEstimator) -> Array:
    """Return values of s or ``z - 1``: nearly at rest, two to a decade, and at the resonances."""
    discrete = bool(estimator.model.dt)
    poles = np.concatenate([_poles(estimator), _plant_poles(estimator.model)])
    rates = continuous_poles(poles, discrete)
    natural_frequencies = np.abs(rates)
    fastest = np.pi if discrete else 10 * (natural_frequencies.max(initial=0) or 1.0)
    slowest = natural_frequencies[natural_frequencies > _AT_REST * fastest].min(
        initial=fastest / 10
    )
    count = 2 + int(2 * math.log10(fastest / slowest))
    grid = frequency_grid(slowest / 2, fastest, least=count)
    resonant = rates[
        (np.abs(rates.real) < _RESONANT * rates.imag) & (natural_frequencies >= slowest)
    ]
    n_resonances = 4 + int(_WORK / len(poles) ** 3)
    sharpest = resonant[np.argsort(np.abs(resonant.real))][:n_resonances]
    s = (_OFF_AXIS + 1j) * np.concatenate([slowest * _NEAR_REST, grid, sharpest.imag])
    return np.expm1(s) if discrete else s


def _worst(
    estimator: LinearEstimator, wanted: dict[str, Array], faults: list[int], offsets: Array
) -> float:
    """Return the leak at a stack of values of s or ``z - 1``."""
    model = estimator.model
    system = estimator.recursion
    units = model.units
    discrete = bool(model.dt)
    B = np.hstack([model.B, model.E, model.F[:, faults]])
    D = np.hstack([model.D, model.Ey, model.Fy[:, faults]])
    sx, sy = units["x"], units["y"]
    su = np.r_[units["u"], units["d"], units["f"][faults]]
    inputs = np.broadcast_to(np.eye(len(su)), (len(offsets), len(su), len(su)))
    x = resolve(drift(model.A, discrete), B, offsets, refine=True)
    # A chain of integrators overflows near rest; the next point up shows the same limit.
    finite = (_norms(x, sx) < _OVERFLOW).all(axis=1)
    x, offsets, inputs = x[finite], offsets[finite], inputs[finite]
    w = np.concatenate([model.C @ x + D, inputs[:, : len(model.inputs)]], axis=1)
    state = resolve(drift(system.A, discrete), system.B @ w, offsets, refine=True)
    outputs = system.C @ state + system.D @ w
    direct = np.linalg.norm(D / sy[:, None], axis=0)
    response = np.hypot(_norms(x, sx), direct)
    ratios = [0.0]
    for name, rows in system.rows.items():
        if name == "residual":
            faultless = np.s_[:, : len(su) - len(faults)]
            size = _cancelling_terms(estimator) * response
            ratios.append(_ratio(_norms(outputs[:, rows])[faultless], size[faultless]))
            continue
        truth = wanted[name] @ np.concatenate([x, inputs], axis=1)
        error = outputs[:, rows] * (offsets + discrete) ** estimator.delays[name] - truth
        unit = np.abs(wanted[name]) @ np.append(sx, su)
        unit = np.where(unit, unit, 1)
        # An estimate of an input is also measured against that input itself.
        scale = response if name == "x" else np.hypot(response, 1 / su)
        ratios.append(_ratio(_norms(error, unit), scale))
        if np.array_equal(wanted[name], np.eye(len(sx), len(sx) + len(su))):
            ratios.append(_ratio(_norms(error), np.hypot(_norms(x), direct * sx.max())))
    return max(ratios)


@lru_cache(maxsize=1)
def _cancelling_terms(estimator: LinearEstimator) -> float:
    """Return the size of the terms that cancel in the residual, when signals are of unit size."""
    system = estimator.recursion
    units = estimator.model.units
    C, D = (M[system.rows["residual"]] for M in (system.C, system.D))
    # A residual that is filtered hard has next to no direct term, so those at rest count too.
    at_rest = C @ np.linalg.solve(drift(system.A, bool(estimator.dt)), system.B)
    terms = (np.abs(D) + np.abs(at_rest)) @ np.append(units["y"], units["u"])
    return float(np.linalg.norm(terms + np.abs(C) @ np.abs(system.from_x0) @ units["x"]))


def _norms(signals: Array, unit: Array | None = None) -> Array:
    """Return the length of a signal for each point and input, in some unit or in the user's."""
    return np.linalg.norm(signals if unit is None else signals / unit[:, None], axis=1)


def _ratio(errors: Array, scales: Array) -> float:
    """Return the largest ratio; overflow gives inf."""
    worst = float((errors / np.where(scales, scales, 1)).max(initial=0))
    return math.inf if math.isnan(worst) else worst

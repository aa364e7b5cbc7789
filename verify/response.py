"""A plant and a linear estimator in series, over frequency, and what reaches the errors.

A frequency is an angle per sample in discrete time, where the systems are evaluated in ``z - 1``.
The frequencies follow the poles, so nothing here depends on the sample rate or the unit of time.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.frequencies import continuous_poles
from ..base.progress import progress
from ..base.system import System
from ..design.lti.transfer import drift
from ..runtime.model import Model
from ..runtime.recursion import Recursion
from .certificate import Check
from .standard import Standard, stability

_PER_DECADE = 4
#: A pole with less damping gets frequencies of its own.
_RESONANT = 0.4
#: The local maxima that are looked at more closely, and how many times.
_MOST_MAXIMA = 3
_REFINEMENTS = 5
#: A maximum is flat unless it is this many times a neighbour.
_NOT_FLAT = 1.005
#: A maximum below this is a rounding error.
_NEGLIGIBLE = 1e-12
#: The relative error of one rounding.
_ROUNDOFF = 1e-16
#: Far points stand for the limits, as multiples of the grid's ends. An integrator that is barely
#: driven takes over only far down.
_FAR_BELOW = (1e-12, 1e-3)
_FAR_ABOVE = 1e3
#: The real part of s, relative to its frequency, which keeps it off an undamped pole of the plant.
_GROWTH = 1e-14
#: A state of this many balanced units is about to overflow.
_OVERFLOWING = 1e100
#: The most matrix entries that are held at once.
_BATCH = 2**18


class Response(NamedTuple):
    """The signals at some frequencies, indexed by frequency, row, and the input that drives them.

    `truth` has x, u, d and f, and `estimate` the estimator's outputs, moved back by their delays.
    `units` has the balanced unit of each signal's rows; for the residual, the size of the terms
    that must cancel in it. `direct` is how much of each input goes straight to y, in those units.
    """

    truth: dict[str, Array]
    estimate: dict[str, Array]
    units: dict[str, Array]
    direct: Array


def frequencies(held: System, model: Model) -> Array:
    """Return sorted frequencies, from far below every pole to far above, with each resonance."""
    poles = np.concatenate([np.linalg.eigvals(A) for A in (held.A, model.A)])
    poles = continuous_poles(poles, bool(model.dt))
    natural = np.abs(poles)
    top = np.pi if model.dt else 10 * (natural.max() or 1.0)
    bottom = natural[natural > _ROUNDOFF * top].min(initial=top / 10) / 10
    count = 2 + int(_PER_DECADE * math.log10(top / bottom))
    found = [*np.multiply(_FAR_BELOW, bottom), *np.geomspace(bottom, top, count)]
    found.append(top if model.dt else _FAR_ABOVE * top)
    resonant = poles[(np.abs(poles.real) < _RESONANT * poles.imag) & (natural > bottom)]
    for pole in sorted(resonant, key=lambda pole: abs(pole.real)):
        if np.abs(np.subtract(found, pole.imag)).min() > abs(pole.real) / 4:
            found.append(pole.imag)
    return np.unique(found)


def _on_boundary(omega: Array, discrete: bool) -> Array:
    """Return s or ``z - 1`` at these frequencies."""
    s = omega * (_GROWTH + 1j)
    return np.expm1(s) if discrete else s


def responses(
    system: Recursion, model: Model, standard: Standard, source: str, points: Array | None = None
) -> Iterator[Response]:
    """Drive the plant by "u", "d" or "f", and the estimator, as the target holds it, by the plant.

    `points` are values of s or of ``z - 1``; by default they are those of `frequencies`.
    """
    held = standard.held(system, model)
    if points is None:
        points = _on_boundary(frequencies(held, model), bool(model.dt))
    return _responses(system, held, model, source, points)


def _responses(
    system: Recursion, held: System, model: Model, sources: str, points: Array
) -> Iterator[Response]:
    """Yield the responses in batches; the columns are the inputs of each source in turn."""
    A, B, C, D = model.system(sources)
    units = model.units
    discrete = bool(model.dt)
    owner = _owners(model, sources)
    inputs = {name: np.zeros((len(units[name]), len(owner))) for name in "udf"}
    inputs |= {name: np.eye(len(owner))[owner == name] for name in sources}
    residual_units = cancelling_terms(system, model)[system.rows.get("residual", slice(0))]
    direct = np.linalg.norm(D / units["y"][:, None], axis=0)
    length = 1 + _BATCH // max(len(A), len(held.A)) ** 2
    for start in progress(range(0, len(points), length), "Frequency response"):
        batch = points[start : start + length, None, None]
        truth = {name: np.ones_like(batch) * rows for name, rows in inputs.items()}
        truth["x"] = solve(batch, drift(A, discrete), B)
        w = np.concatenate([C @ truth["x"] + D, truth["u"]], axis=1)
        state = solve(batch, drift(held.A, discrete), held.B @ w)
        outputs = held.C @ state + held.D @ w
        estimate = {
            c.name: outputs[:, system.rows[c.name]] * (batch + discrete) ** c.delay
            for c in system.channels
        }
        yield Response(truth, estimate, {**units, "residual": residual_units}, direct)


def cancelling_terms(system: Recursion, model: Model) -> Array:
    """Return for each output the size of the terms that make it up, at once and at rest.

    A residual that is filtered hard has next to no direct term, and is made of those at rest.
    """
    units = model.units
    change = drift(system.A, bool(model.dt))
    with np.errstate(all="ignore"):
        at_rest = system.C @ solve(np.zeros((1, 1, 1)), change, system.B)[0]
    gains = np.abs(system.D) + np.nan_to_num(np.abs(at_rest), posinf=0)
    started = np.abs(system.C) @ np.abs(system.from_x0) @ units["x"]
    return started + gains @ np.append(units["y"], units["u"])


def _owners(model: Model, sources: str) -> Array:
    """Return the letter of the source of each column."""
    return np.repeat([*sources], [len(model.units[name]) for name in sources])


def solve(points: Array, A: Array, right: Array) -> Array:
    """Return ``(s I - A)^-1 right`` for each s; refinement makes it independent of units."""
    matrix = points.astype(complex) * np.eye(len(A)) - A
    try:
        solution = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        # Beside a repeated pole, s can be lost in rounding. Another rounding error undoes that.
        matrix += 2j * _ROUNDOFF * A * np.random.default_rng(0).uniform(-1, 1, A.shape)
        if not np.linalg.slogdet(matrix).sign.all():
            return np.full((len(points), *right.shape[-2:]), np.nan)
        solution = np.linalg.solve(matrix, right)
    residual = right - matrix @ solution
    if (np.abs(residual) > _ROUNDOFF * len(A) * (np.abs(matrix) @ np.abs(solution))).any():
        solution += np.linalg.solve(matrix, np.where(np.isfinite(residual), residual, 0))
    return solution


def relative_errors(response: Response, name: str, target: Array | None) -> Array:
    """Return the error of one output by frequency and input, relative to the plant's motion.

    That is the length of x in balanced units, with what the input passes straight to y, and with
    the input itself if the output is d or f. The whole state is judged in the user's units too.
    """
    x = response.truth["x"]
    sx = response.units["x"]
    estimate = response.estimate[name]
    unit = response.units[name]
    motion = np.hypot(_length(x, sx), response.direct)
    if name == "residual":
        ratios = [_ratio(np.linalg.norm(estimate, axis=1), np.linalg.norm(unit) * motion)]
    else:
        truth = response.truth[name]
        if name != "x":
            inputs = sum(_length(response.truth[key], response.units[key]) for key in "udf")
            motion = np.hypot(motion, inputs)
        whole = target is None or np.array_equal(target, np.eye(len(unit)))
        if target is not None:
            truth = target @ truth
            unit = np.abs(target) @ unit
        ratios = [_ratio(_length(estimate - truth, unit), motion)]
        if name == "x" and whole:
            user_motion = np.hypot(np.linalg.norm(x, axis=1), response.direct * sx.max())
            ratios.append(_ratio(np.linalg.norm(estimate - truth, axis=1), user_motion))
    worst = np.nan_to_num(np.max(ratios, axis=0), nan=np.inf, posinf=np.inf)
    # A long chain of integrators overflows near rest, where a higher frequency has shown the limit.
    return np.where((np.abs(x) > _OVERFLOWING * sx[:, None]).any(axis=1), 0, worst)


def _length(signal: Array, unit: Array) -> Array:
    return np.linalg.norm(_ratio(signal, unit[:, None]), axis=1)


def _ratio(values: Array, scales: Array) -> Array:
    return values / np.where(scales, scales, 1)


def relative_error(
    response: Response, name: str, target: Array | None, columns: Sequence[int] | None = None
) -> float:
    """Return the worst of the `relative_errors`, for all inputs or for some."""
    errors = relative_errors(response, name, target)
    return float((errors if columns is None else errors[:, list(columns)]).max(initial=0))


def _peaks(curves: Callable[[Array], Array], omega: Array) -> Array:
    """Return the peak of each column of `curves`, by halving the gaps beside its highest points."""
    values = curves(omega)
    for _ in range(_REFINEMENTS):
        middles = []
        for curve in values.T:
            for k in _highest_maxima(curve):
                middles += np.sqrt(omega[k] * omega[max(k - 1, 0) : k + 2]).tolist()
        new = np.setdiff1d(middles, omega)
        if not len(new):
            break
        omega = np.append(omega, new)
        order = np.argsort(omega)
        omega = omega[order]
        values = np.vstack([values, curves(new)])[order]
    return values.max(axis=0)


def _highest_maxima(curve: Array) -> Array:
    """Return the indices of the local maxima that deserve a closer look."""
    padded = np.pad(curve, 1, "edge")
    neighbours = np.stack([padded[:-2], padded[2:]])
    # Nothing is gained on a flat top, far below the top, or among rounding errors.
    peaked = (curve >= neighbours.max(axis=0)) & (curve > _NOT_FLAT * neighbours.min(axis=0))
    maxima = np.flatnonzero(peaked & (curve > max(curve.max() / 2, _NEGLIGIBLE)))
    return maxima[np.argsort(-curve[maxima])][:_MOST_MAXIMA]


def linear_checks(
    system: Recursion, model: Model, standard: Standard, targets: Mapping[str, Array]
) -> list[Check]:
    """Check stability, and that no input reaches the error of any output, at any frequency.

    `targets` has the matrix for each output that estimates a combination of its signal. Faults
    count as inputs if the recursion estimates them, though a residual may show them.
    """
    held = standard.held(system, model)
    keys = {"d": "leak", "u": "known input"}
    if "f" in system.rows:
        keys["f"] = "fault"
    sources = "".join(keys)
    owner = _owners(model, sources)

    def leaks(response: Response) -> Array:
        worst = np.zeros(response.truth["x"][:, 0].shape)
        for name in system.rows:
            errors = relative_errors(response, name, targets.get(name))
            if name == "residual":
                errors[:, owner == "f"] = 0
            worst = np.maximum(worst, errors)
        return np.column_stack([worst[:, owner == key].max(axis=1, initial=0) for key in keys])

    def curves(omega: Array) -> Array:
        points = _on_boundary(omega, bool(model.dt))
        return np.vstack([*map(leaks, _responses(system, held, model, sources, points))])

    peaks = np.full(len(keys), np.inf)
    if all(np.isfinite(M).all() for M in held):
        peaks = _peaks(curves, frequencies(held, model))
    return [stability(held.A, bool(model.dt))] + [
        Check(key, f"leak from {source} to the errors", float(peak), standard.tolerance)
        for (source, key), peak in zip(keys.items(), peaks, strict=True)
    ]

"""Passes of the (extended) Kalman filter over a log, one for each candidate of a fit.

::

    engine = Engine(context.compile_pass)   # once for a fit; it compiles when it must
    e, std = engine.run(candidates, Record(y, u))
    nll = np.nansum((e / std) ** 2 / 2 + np.log(std), axis=(1, 2))
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.factors import block_diagonal, root, stacked
from ...runtime.filters.extended_tracker import DIVERGED
from ...runtime.filters.updates import measurement_update, time_update
from ...runtime.functions.state_space import StateSpaceFunctions
from ...runtime.recursion import propagate
from ...runtime.turns import wrapped

#: A linear filter keeps its gain until the next gap, once its covariance has changed by less than
#: this share in so many samples. That is near rounding, so that differences stay smooth.
_SETTLED = 1e-13
_INTERVAL = 16

#: Takes a `_Problem`, fills e and std, and tells whether the filter stayed finite.
Kernel: TypeAlias = Callable[..., bool]


class Linear(NamedTuple):
    """``s' = A s + B u`` and ``y = C s + D u``. The state s includes that of d's model."""

    A: Array
    B: Array
    C: Array
    D: Array


class Nonlinear(NamedTuple):
    """A plant whose state is ``s = [x; b]``, with ``b' = Ab b`` and ``[d; f] = Cb b + recorded``.

    The `functions` carry the candidate's parameters, and all candidates share their tapes.
    """

    functions: StateSpaceFunctions
    Ab: Array
    Cb: Array


class Candidate(NamedTuple):
    """Equations, the covariances Q of s and R of y, and the mean and covariance of the first s.

    `lags` has the delay in samples of each row of y and then of u; missing entries are zero.
    A part of a sample is interpolated, so differences must not straddle a whole number. An input
    had its first value before the log. A late sensor's first ``floor(lag) + 1`` readings are
    passed over: to compare delays, make a gap of those that the longest would pass over.
    """

    equations: Linear | Nonlinear
    Q: Array
    R: Array
    x0: Array
    P0: Array
    lags: Array | None = None


class Record(NamedTuple):
    """A log, with a row for each signal: y has NaN in gaps, and u is followed by any recorded d.

    `periods` has the period of each sensor, which is zero unless it wraps.
    """

    y: Array
    u: Array
    periods: Array | None = None


class Innovations(NamedTuple):
    """Each reading less its prediction, and the deviation of that: (candidate, sensor, sample).

    A prediction uses the earlier sensors of its sample too, so all innovations are independent.
    Both are NaN in a gap. A candidate that diverges has e = 0 and an infinite `std` throughout.
    """

    e: Array
    std: Array


class Engine:
    """Runs candidates in C if `compile_pass` can, and else in NumPy, with the same result."""

    def __init__(self, compile_pass: Callable[..., Kernel] | None = None) -> None:
        self._compile = compile_pass
        self._kernels: dict[tuple[object, ...], Kernel] = {}
        self.reason = "" if compile_pass else "No compiler was offered."

    @property
    def name(self) -> str:
        """The language in which the passes run, with the reason if it is not C."""
        return f"NumPy, which is far slower than C. {self.reason}" if self.reason else "C"

    def run(self, candidates: Sequence[Candidate], record: Record) -> Innovations:
        """Filter the log once for each candidate."""
        e = np.full((len(candidates), *record.y.shape), np.nan)
        std = e.copy()
        problems = [_problem(candidate, record) for candidate in candidates]
        kernels = [self._kernel(problem) for problem in problems]
        one = partial(_pass, gaps=np.isnan(record.y))
        # The C code releases the interpreter's lock.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            each = map if self.reason or len(problems) == 1 else pool.map
            list(each(one, kernels, problems, e, std))
        return Innovations(e, std)

    def _kernel(self, problem: "_Problem") -> Kernel:
        functions = problem.functions
        size, m = problem.B.shape
        sizes = {"size": size, "m": m, "p": len(problem.R), "late": len(problem.late)}
        tapes = functions and (functions.state_slopes, functions.sensor_slopes, functions.substeps)
        key = (tapes, functions and functions.period, *sizes.values())
        if self._compile and not self.reason and key not in self._kernels:
            try:
                self._kernels[key] = self._compile(
                    functions, **sizes, diverged=DIVERGED, settled=_SETTLED, interval=_INTERVAL
                )
            except InputError as error:
                self.reason = str(error)
        return self._kernels.get(key, _in_numpy)


class _Problem(NamedTuple):
    """A pass in the form that both engines take.

    With `functions`, ``C s + D u`` is their argument ``[x; u; d; f]``, and they give the first
    rows of the next state. The last states hold the previous outputs of the `late` sensors, of
    which a reading has its `shares`. Row k of y has the readings of sample k + `ages`.
    """

    functions: StateSpaceFunctions | None
    A: Array
    B: Array
    C: Array
    D: Array
    sqrt_Q: Array
    R: Array
    x0: Array
    sqrt_P0: Array
    late: Array
    shares: Array
    ages: Array
    periods: Array
    y: Array
    u: Array

    @property
    def parameters(self) -> Array:
        return self.functions.parameters if self.functions else np.zeros(0)


def _problem(candidate: Candidate, record: Record) -> _Problem:
    p, samples = record.y.shape
    lags = np.zeros(p + len(record.u))
    if candidate.lags is not None:
        lags[: len(candidate.lags)] = candidate.lags
    if not (lags >= 0).all():
        raise InputError("A delay cannot be negative.")
    u = record.u
    if lags[p:].any():
        clock = np.arange(samples)
        rows = zip(u, lags[p:], strict=True)
        u = np.array([np.interp(clock - lag, clock, row) for row, lag in rows])
    late = np.flatnonzero(lags[:p])
    ages, shares = np.divmod(lags[:p], 1)
    y = record.y.T
    if len(late):
        y = np.full((samples, p), np.nan)
        for i, age in enumerate(ages.astype(int)):
            y[: max(samples - age, 0), i] = record.y[i, age:]
        y[:1, late] = np.nan
    functions, (A, B, C, D) = _matrices(candidate.equations, len(u))
    size = len(A) + len(late)
    return _Problem(
        functions=functions,
        A=_padded(A, size, size),
        B=_padded(B, size, len(u)),
        C=_padded(C, len(C), size),
        D=D,
        sqrt_Q=_square_root(candidate.Q, size),
        R=candidate.R,
        x0=_padded(candidate.x0, size),
        sqrt_P0=_square_root(candidate.P0, size),
        late=late,
        shares=shares,
        ages=ages.astype(int),
        periods=np.zeros(p) if record.periods is None else record.periods,
        y=y,
        u=u.T,
    )


def _square_root(covariance: Array, size: int) -> Array:
    """Return a root padded with zeros to a size; NaN if the covariance is not finite."""
    if not np.isfinite(covariance).all():
        return np.full((size, size), np.nan)
    return _padded(root(covariance), size, size)


def _padded(array: Array, *shape: int) -> Array:
    """Fill up with zeros; `np.pad` would take longer than a short pass."""
    whole = np.zeros(shape)
    whole[tuple(map(slice, array.shape))] = array
    return whole


def _matrices(equations: Linear | Nonlinear, m: int) -> tuple[StateSpaceFunctions | None, Linear]:
    if isinstance(equations, Linear):
        return None, equations
    functions, Ab, Cb = equations
    n = functions.states
    first_unknown = n + functions.inputs
    A = block_diagonal([np.zeros((n, n)), Ab])
    C = np.zeros((first_unknown + functions.unknowns, len(A)))
    C[:n, :n] = np.eye(n)
    C[first_unknown:, n:] = Cb
    return functions, Linear(A, np.zeros((len(A), m)), C, np.eye(len(C), m, -n))


def _pass(kernel: Kernel, problem: _Problem, e: Array, std: Array, gaps: Array) -> None:
    with np.errstate(all="ignore"):
        if not kernel(problem, e, std):
            e[:] = np.where(gaps, np.nan, 0)
            std[:] = np.where(gaps, np.nan, np.inf)


def _in_numpy(problem: _Problem, e: Array, std: Array) -> bool:
    samples = len(problem.y)
    gaps = np.append(np.flatnonzero(np.isnan(problem.y).any(axis=1)), samples)
    can_settle = not (problem.functions or len(problem.late) or problem.periods.any())
    s = problem.x0
    sqrt_P = problem.sqrt_P0
    P = np.nan * sqrt_P
    k = 0
    while k < samples:
        s, sqrt_P = _step(problem, k, s, sqrt_P, e, std)
        k += 1
        if can_settle and not k % _INTERVAL:
            earlier = P
            P = sqrt_P @ sqrt_P.T
            scale = np.sqrt(np.outer(P.diagonal(), P.diagonal())) + DIVERGED**-2
            stop = gaps[np.searchsorted(gaps, k - _INTERVAL)]
            if stop > k and (np.abs(P - earlier) <= _SETTLED * scale).all():
                s = _steady_steps(problem, slice(k, stop), s, sqrt_P, e, std)
                k = stop
        if not s.dot(s) + np.vdot(sqrt_P, sqrt_P) < DIVERGED**2:
            return False
    return True


def _step(
    problem: _Problem, k: int, s: Array, sqrt_P: Array, e: Array, std: Array
) -> tuple[Array, Array]:
    """Take sample k, and return the next state and a root of its covariance; NaN if it diverges."""
    late = problem.late
    previous = np.arange(len(s) - len(late), len(s))
    outputs, C = _sense(problem, s, problem.u[k])
    innovation = problem.y[k] - outputs
    slopes = C.copy()
    if len(late):
        shares = problem.shares[late]
        innovation[late] -= shares * (s[previous] - outputs[late])
        slopes[late] *= 1 - shares[:, None]
        slopes[late, previous] = shares
    if problem.periods.any():
        innovation = wrapped(innovation, problem.periods)
    move = np.zeros(len(s))
    present = [i for i, reading in enumerate(problem.y[k].tolist()) if not math.isnan(reading)]
    for i, noise in _decorrelate(problem.R, present, innovation, slopes):
        surprise = innovation[i : i + 1] - slopes[i].dot(move)
        deviation = math.hypot(*slopes[i].dot(sqrt_P).tolist(), noise)
        if not (0 < deviation < DIVERGED and abs(surprise[0]) < DIVERGED):
            return np.nan * s, sqrt_P
        sensor = (surprise, slopes[i : i + 1], np.array([[noise]]))
        move, sqrt_P = measurement_update(move, sqrt_P, *sensor)[:2]
        e[i, k + problem.ages[i]] = surprise[0]
        std[i, k + problem.ages[i]] = deviation
    s, A = _advance(problem, s + move, problem.u[k])
    if len(late):
        s[previous] = outputs[late] + C[late].dot(move)
        A = A.copy()
        A[previous] = C[late]
    return s, time_update(sqrt_P, A, problem.sqrt_Q)


def _steady_steps(
    problem: _Problem, span: slice, s: Array, sqrt_P: Array, e: Array, std: Array
) -> Array:
    """Take a span of samples with one gain, and return the next state."""
    A, C = problem.A, problem.C
    sqrt_S = stacked(root(problem.R).T, (C @ sqrt_P).T).T
    whitening = np.linalg.inv(sqrt_S)
    K = A @ sqrt_P @ (whitening @ C @ sqrt_P).T @ whitening
    u = problem.u[span].T
    y = problem.y[span].T - problem.D @ u
    states = propagate(A - K @ C, problem.B @ u + K @ y, s)
    signed_std = sqrt_S.diagonal()[:, None]
    e[:, span] = signed_std * whitening @ (y - C @ states[:, :-1])
    std[:, span] = np.abs(signed_std)
    return states[:, -1]


def _decorrelate(R: Array, present: list[int], e: Array, C: Array) -> list[tuple[int, float]]:
    """Take the earlier sensors' noise out of e and C; return each sensor and its own deviation."""
    R = R.copy()
    for place, i in enumerate(present):
        for j in present[place + 1 :]:
            if R[j, i] and R[i, i] > 0:
                share = R[j, i] / R[i, i]
                e[j] -= share * e[i]
                C[j] -= share * C[i]
                R[j] -= share * R[i]
    return [(i, math.sqrt(max(R[i, i], 0))) for i in present]


def _sense(problem: _Problem, s: Array, u: Array) -> tuple[Array, Array]:
    if problem.functions:
        return _along_state(problem.functions.measurement, problem, s, u)
    return problem.C.dot(s) + problem.D.dot(u), problem.C


def _advance(problem: _Problem, s: Array, u: Array) -> tuple[Array, Array]:
    following = problem.A.dot(s) + problem.B.dot(u)
    if not problem.functions:
        return following, problem.A
    n = problem.functions.states
    A = problem.A.copy()
    following[:n], A[:n] = _along_state(problem.functions.transition, problem, s, u)
    return following, A


def _along_state(
    function: Callable[..., tuple[Array, Array]], problem: _Problem, s: Array, u: Array
) -> tuple[Array, Array]:
    """Return the value of one of the plant's functions, and its slopes along s."""
    assert problem.functions is not None
    n = problem.functions.states
    value, slopes = function(problem.C.dot(s) + problem.D.dot(u))
    along = slopes[:, n:].dot(problem.C[n + problem.functions.inputs :])
    along[:, :n] = slopes[:, :n]
    return value, along

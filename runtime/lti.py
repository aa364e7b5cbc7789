"""What a linear recursion tracks, and how a continuous one is sampled.

Loading and running a discrete estimator needs neither.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array
from .recursion import Recursion

_CACHE_SIZE = 64
#: A delay this near to a whole number of samples is one, but for the rounding of time over period.
_WHOLE = 1e-9
#: The terms of the Taylor series that reach full precision where the norm is at most 1/2.
_TAYLOR_TERMS = 18
#: Intervals are even if they differ by at most this many units of rounding of the times.
_EVEN_ULPS = 8


def tracking_matrix(recursion: Recursion, C: Array) -> Array:
    """Return the T for which the state tracks ``T x``, on a plant with the output matrix C.

    That is where the state starts if x0 is known: ``T = from_x0 + from_y0 C``.
    """
    return recursion.from_x0 + recursion.from_w0[:, : len(C)] @ C


def first_order_hold(A: Array, B: Array, B_ramp: Array, dt: float) -> tuple[Array, Array, Array]:
    """Sample ``s' = A s + B w``, where ``B_ramp w`` is linear between samples and the rest held.

    Returns (Ad, Bd, shift) of ``q[k+1] = Ad q[k] + Bd w[k]``. The state ``q = s - shift w`` needs
    no future sample (Franklin, Powell and Workman, "Digital Control of Dynamic Systems": the
    triangle hold).
    """
    Ad, constant, ramp = hold_matrices(A, dt)
    shift = ramp @ B_ramp
    Bd = constant @ B + (Ad - np.eye(len(A))) @ shift
    return Ad, Bd, shift


def hold_matrices(A: Array, dt: float) -> tuple[Array, Array, Array]:
    """Return the responses of ``s' = A s + v`` over `dt` to s, to a constant v and to a ramp v.

    They are phi_0, dt phi_1 and dt phi_2 of ``A dt``, by a Taylor series and repeated doubling.
    The exponential is carried less the identity, which keeps the slow modes of a stiff A.
    """
    identity = np.eye(len(A))
    doublings = max(math.frexp(np.abs(A * dt).sum(axis=0).max(initial=0))[1] + 1, 0)
    X = A * math.ldexp(dt, -doublings)
    ramp = identity
    for term in range(_TAYLOR_TERMS, 2, -1):
        ramp = identity + X @ ramp / term
    ramp = ramp / 2
    constant = identity + X @ ramp
    change = X @ constant
    for _ in range(doublings):
        ramp = ramp / 2 + (change @ ramp + constant) / 4
        constant = constant + change @ constant / 2
        change = 2 * change + change @ change
    return identity + change, dt * constant, dt * ramp


class Holds:
    """The `hold_matrices` of one A, remembered for the latest intervals."""

    def __init__(self, A: Array) -> None:
        self._A = A
        self._cache: dict[float, tuple[Array, Array, Array]] = {}

    def __call__(self, interval: float) -> tuple[Array, Array, Array]:
        """Return the matrices for this interval."""
        if interval not in self._cache:
            if len(self._cache) >= _CACHE_SIZE:
                self._cache = {}
            self._cache[interval] = hold_matrices(self._A, interval)
        return self._cache[interval]


def even_stretches(t: Array) -> Iterator[tuple[int, int, float]]:
    """Yield (first index, last index, interval): once for an even grid, else for each interval."""
    intervals = np.diff(t)
    if len(intervals) and np.ptp(intervals) <= _EVEN_ULPS * np.spacing(np.abs(t).max()):
        yield 0, len(intervals), float(t[-1] - t[0]) / len(intervals)
    else:
        yield from ((k, k + 1, interval) for k, interval in enumerate(intervals.tolist()))


def in_samples(time: float, dt: float | bool) -> tuple[int, float]:
    """Return a delay as whole samples and the part of one more; in samples if dt is True."""
    samples = time / dt
    whole = math.floor(samples + _WHOLE)
    return whole, samples - whole if samples - whole > _WHOLE else 0.0

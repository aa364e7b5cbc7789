"""The linear recursion with named outputs that most estimators are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, shaped
from .storage import Stored

#: A shorter log is quicker sample by sample.
_SHORTEST_BLOCKED = 64
#: A power of A with larger entries would magnify rounding errors.
_MOST_GROWTH = 1e4
_CACHE_SIZE = 64
#: The terms of the Taylor series that reach full precision where the norm is at most 1/2.
_TAYLOR_TERMS = 18
#: Intervals are even if they differ by at most this many units of rounding of the times.
_EVEN_ULPS = 8


@dataclass(frozen=True, eq=False)
class Channel(Stored, kind="channel"):
    """Consecutive rows of a recursion's output that make one field of the estimates."""

    name: str
    labels: tuple[str, ...]
    delay: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Recursion(Stored, kind="recursion"):
    """The system ``s' = A s + B w``, ``outputs = C s + D w``, with ``w = [y; u]``.

    The state starts at ``from_x0 @ x0 + from_w0 @ w[0]`` if the plant's state x0 is given, and at
    zero if not. `channels` names the rows of the output, in order.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    from_x0: Array
    from_w0: Array
    channels: tuple[Channel, ...]

    def _validate(self) -> None:
        order, width = shaped("B", self.B, None, None).shape
        height = sum(len(channel.labels) for channel in self.channels)
        shaped("A", self.A, order, order)
        shaped("C", self.C, height, order)
        shaped("D", self.D, height, width)
        shaped("from_x0", self.from_x0, order, None)
        shaped("from_w0", self.from_w0, order, width)

    @cached_property
    def rows(self) -> dict[str, slice]:
        """The rows of the output that belong to each channel."""
        ends = np.cumsum([0, *(len(channel.labels) for channel in self.channels)]).tolist()
        return {c.name: slice(ends[i], ends[i + 1]) for i, c in enumerate(self.channels)}


def propagate(A: Array, drive: Array, state: Array) -> Array:
    """Solve ``s[k+1] = A s[k] + drive[:, k]`` from `state`; return one column more than `drive`.

    A log of T samples is cut into about sqrt(T) blocks that advance together, so that Python
    loops a few times sqrt(T) and not T times.
    """
    order, samples = drive.shape
    length = math.isqrt(samples)
    blocked = order > 0 and samples >= max(_SHORTEST_BLOCKED, 4 * order)
    A_power = _block_power(A, length) if blocked else None
    if A_power is None:
        states = np.empty((samples + 1, order))
        states[0] = state
        for k in range(samples):
            states[k + 1] = A @ states[k] + drive[:, k]
        return states.T
    blocks = samples // length + 1
    padded = np.zeros((order, blocks * length))
    padded[:, :samples] = drive
    work = np.ascontiguousarray(padded.reshape(order, blocks, length).transpose(2, 0, 1))
    forced = np.zeros((order, blocks))
    for column in work:
        forced = A @ forced + column
    current = np.empty((order, blocks))
    for block in range(blocks):
        current[:, block] = state
        state = A_power @ state + forced[:, block]
    for column in work:
        following = A @ current + column
        column[:] = current
        current = following
    return work.transpose(1, 2, 0).reshape(order, -1)[:, : samples + 1]


def _block_power(A: Array, length: int) -> Array | None:
    """Return the power of A that spans a block, or None if it would cost accuracy."""
    power = np.eye(len(A))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(length):
            power = A @ power
        # Entry (i, j) times entry (j, i) does not depend on the units of the states.
        growth = np.abs(power * power.T).max()
    return power if growth < _MOST_GROWTH else None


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

"""The linear recursion with named outputs that most estimators are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, shaped
from .storage import Stored

#: A shorter log is quicker sample by sample.
_SHORTEST_BLOCKED = 64
#: A power of A with larger entries would magnify rounding errors.
_MOST_GROWTH = 1e4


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

"""How the tests of a bank follow from its members, the noise and the sample period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, count, positive, shaped
from .balancing import balanced_units
from .detector import Detector
from .faults import resolvents, sweep
from .gaussian import gaussian_levels
from .observer import Observer
from .storage import Stored

#: Where there is no noise, a residual counts once it is this part of the terms that cancel in it.
ROUNDING = 1e-8
#: The start-up ends when what is left of any transient has this part of the energy seen so far.
_TAIL = 0.01
_DOUBLINGS = 60
_BLOCK = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Thresholds(Stored, kind="thresholds"):
    """What is asked of a bank's tests, in a form that holds at any sample period.

    Attributes
    ----------
    levels, whitening : ndarray or None
        Those of the `Detector`, if they were given or learned from a log.
    gaussian : tuple of ndarray
        Q, R, S and D as in `ColoredNoise`, to go with `false_alarm`; or empty.
    bounds : tuple of ndarray
        w and v as in `BoundedNoise`; or empty.
    settle : float or None
        The length of the start-up if it was given: samples, or time for a continuous plant.
    """

    window: int = 1
    persistence: int = 1
    settle: float | None = None
    false_alarm: float | None = None
    gaussian: tuple[Array, ...] = ()
    bounds: tuple[Array, ...] = ()
    levels: Array | None = None
    whitening: Array | None = None

    def _validate(self) -> None:
        count("window", self.window)
        count("persistence", self.persistence)
        if self.settle:
            positive("settle", self.settle)
        if self.levels is not None:
            shaped("levels", self.levels, None)

    def detector(self, members: Sequence[Observer], rounding: float = ROUNDING) -> Detector:
        """Return the tests for discrete or sampled members; `rounding` suits float64."""
        sizes = tuple(len(member.W) for member in members)
        levels, whitening = self.levels, self.whitening
        if self.gaussian and whitening is None:
            lags = _covariances(members, self.gaussian, self.window)
            whitening = whitener(lags[0], sizes)
            if self.false_alarm and levels is None:
                levels = gaussian_levels(whitening @ lags @ whitening.T, sizes, self.false_alarm)
        elif self.bounds and whitening is None:
            reach = np.concatenate([_reach(member, *self.bounds) for member in members])
            whitening = np.diag(1 / np.where(reach > 0, reach, 1))
            if levels is None:
                levels = self.window * np.add.reduceat(reach > 0, np.cumsum([0, *sizes[:-1]])) * 1.0
        levels = np.zeros(len(sizes)) if levels is None else levels
        whitening = np.eye(sum(sizes)) if whitening is None else whitening
        blocks = list(zip(members, _diagonal_blocks(whitening, sizes), strict=True))
        lengths, fade = np.transpose([_start_up(m.N, block @ m.V) for m, block in blocks])
        settle = lengths.max() and lengths.max() + self.window - 1
        if self.settle is not None:
            settle = math.ceil(round(self.settle / (members[0].period or 1), 6))
        slack = None
        if not levels.all():
            slack = np.array([_slack(*pair, rounding) for pair in blocks]) * math.sqrt(self.window)
            slack[levels > 0] = 0
        return Detector(
            whitening=whitening,
            sizes=sizes,
            thresholds=levels,
            window=self.window,
            persistence=self.persistence,
            settle=int(settle),
            fade=fade,
            slack=slack,
        )


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Put matrices along the diagonal of one."""
    ends = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    whole = np.zeros(ends[-1])
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        whole[top:bottom, left:right] = block
    return whole


def _diagonal_blocks(matrix: Array, sizes: Sequence[int]) -> list[Array]:
    ends = np.cumsum(sizes)
    return [matrix[a:b, a:b] for a, b in zip(ends - sizes, ends, strict=True)]


def whitener(covariance: Array, sizes: Sequence[int]) -> Array:
    """Return the matrix that gives each member's residual unit covariance, where it has noise."""
    blocks = []
    for block in _diagonal_blocks(covariance, sizes):
        values, vectors = np.linalg.eigh(block)
        blocks.append(vectors / np.sqrt(values.clip(1e-10 * values.max() or 1.0)) @ vectors.T)
    return block_diagonal(blocks)


def _gramian(A: Array, Q: Array) -> Array:
    """Return the sum of ``A^k Q A'^k`` over all k, by doubling."""
    for _ in range(_DOUBLINGS):
        Q, A = Q + A @ Q @ A.T, A @ A
        if np.abs(A).max(initial=0) < 1e-20:
            break
    return Q


def _covariances(members: Sequence[Observer], noise: Sequence[Array], window: int) -> Array:
    """Return the steady covariance of all residuals with themselves 0, 1, ... samples earlier.

    The error ``e = P x - z`` obeys ``e' = N e + P w - L v``, and the residual is ``V e + W v``.
    """
    Q, R, S, D = noise
    if period := members[0].period:
        Q, R = Q * period, R / period
    N, V = (block_diagonal([getattr(member, name) for member in members]) for name in "NV")
    P, L, W = (np.vstack([getattr(member, name) for member in members]) for name in "PLW")
    A = np.block([[N, -L @ D], [np.zeros((len(S), len(N))), S]])
    C = np.hstack([V, W @ D])
    cross, lags = _gramian(A, block_diagonal([P @ Q @ P.T, R])) @ C.T, []
    for _ in range(window):
        lags.append(C @ cross)
        cross = A @ cross
    return np.array(lags)


def _reach(member: Observer, w: Array, v: Array) -> Array:
    """Return the most that bounded noise can move each residual: its impulse response, summed."""
    push = np.hstack([member.P * w * (member.period or 1), member.L * v])
    total, rows, leap = np.abs(member.W) @ v, member.V[None], member.N
    while len(rows) < _BLOCK:
        rows, leap = np.concatenate([rows, rows @ leap]), leap @ leap
    while np.abs(rows).max(initial=0) > 1e-12 * np.abs(member.V).max(initial=0):
        total, rows = total + np.abs(rows @ push).sum(axis=(0, 2)), rows @ leap
    return total * (1 + 1e-6)


def _start_up(N: Array, V: Array) -> tuple[int, float]:
    """Return how long the transient ``V N^k e`` must be watched, and how fast to take it to fade.

    Whatever e is, the rest of it is then well below ``energy so far * fade^(samples since)``.
    """
    if not V.size:
        return 0, 0.0
    fade = max(float(np.abs(np.linalg.eigvals(N)).max()) ** 1.5, 0.1)
    tail = _gramian(N.T / math.sqrt(fade), V.T @ V)

    def enough(head: Array, power: Array) -> bool:
        spare = _TAIL * head - power.T @ tail @ power
        return bool(np.linalg.eigvalsh(spare)[0] >= -1e-14 * np.trace(head))

    spans = [(V.T @ V, N)]
    while not enough(*spans[-1]) and len(spans) < _DOUBLINGS:
        head, power = spans[-1]
        spans.append((head + power.T @ head @ power, power @ power))
    length, head, power = 0, 0 * N, np.eye(len(N))
    for bit, (more, leap) in reversed(list(enumerate(spans[:-1]))):
        if not enough(*(longer := (head + power.T @ more @ power, leap @ power))):
            length, (head, power) = length + 2**bit, longer
    return length + 1, fade


def _slack(member: Observer, whitening: Array, rounding: float) -> Array:
    """Return the residual that rounding and sampling can leave, per unit of each y and u."""
    system, points = member.recursion, sweep(member.N, True)
    path = resolvents(system.A, whitening @ system.C, points) @ system.B
    gains = np.linalg.norm(np.abs(path) + np.abs(whitening @ system.D), axis=1).max(axis=0)
    units = np.concatenate([balanced_units(member.model)[signal] for signal in "yu"])
    # A gain that should be zero is a rounding error of the others.
    slack = rounding * (gains + 1e-4 * (gains @ units) / units)
    if member.period:
        # A signal that jumps is mistimed by up to a period. Interpolation follows the rest better.
        mistimed = np.linalg.norm(path * (points - 1)[:, None, None], axis=1).max(axis=0)
        jumps = np.append(member.model.Ey.any(axis=1), [True] * len(member.model.inputs))
        slack += mistimed * np.where(jumps, 1, 0.1)
    return slack

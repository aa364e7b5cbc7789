"""How the tests of a bank follow from its members, the noise and the sample period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from ...base.arrays import Array, count, positive, shaped
from ...base.factors import block_diagonal, root
from ...base.frequencies import resolvents, sweep
from ...base.system import System
from ..observer import Observer
from ..storage import Stored
from .detector import Detector
from .levels import gaussian_levels
from .startup import BRIEF_ALLOWANCE, Transient, spans, start_up

#: Where there is no noise, a residual counts once it is this part of the terms that cancel in it.
ROUNDING = 1e-9
#: A time in periods is rounded to this many decimals, so that whole numbers come out whole.
CLOCK_DECIMALS = 6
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
    rounding : float
        `ROUNDING`, or more for members that leak.
    spill : ndarray or None
        More slack for each member, for faults that it responds to only through sampling.
    brief : bool
        Whether to try a brief start-up.
    latch : bool
        As in the `Detector`.
    """

    window: int = 1
    persistence: int = 1
    settle: float | None = None
    false_alarm: float | None = None
    gaussian: tuple[Array, ...] = ()
    bounds: tuple[Array, ...] = ()
    levels: Array | None = None
    whitening: Array | None = None
    rounding: float = ROUNDING
    spill: Array | None = field(default=None, metadata={"since": 2})
    brief: bool = field(default=False, metadata={"since": 2})
    latch: bool = field(default=False, metadata={"since": 2})

    def _validate(self) -> None:
        count("window", self.window)
        count("persistence", self.persistence)
        if self.settle:
            positive("settle", self.settle)
        if self.levels is not None:
            shaped("levels", self.levels, None)

    def detector(self, members: Sequence[Observer], rounding: float = 0.0) -> Detector:
        """Return the tests for discrete or sampled members, allowing for at least this rounding."""
        sizes = tuple(len(member.W) for member in members)
        whitening, levels = self.whitening, self.levels
        if whitening is None or levels is None:
            whitening, from_noise = self._from_noise(members, sizes)
            levels = from_noise if levels is None else levels
        blocks = list(zip(members, diagonal_blocks(whitening, sizes), strict=True))
        transients = [Transient(member.N, block @ member.V) for member, block in blocks]
        start = start_up(transients, self.window, BRIEF_ALLOWANCE if self.brief else None)
        if self.settle is not None:
            start["settle"] = samples_in(self.settle, members[0].period or 1)
        slack = None
        if not levels.all():
            slack = np.array([_slack(*pair, max(rounding, self.rounding)) for pair in blocks])
            slack = (slack if self.spill is None else slack + self.spill) * math.sqrt(self.window)
            slack[levels > 0] = 0
        return Detector(
            whitening=whitening,
            sizes=sizes,
            thresholds=levels,
            window=self.window,
            persistence=self.persistence,
            slack=slack,
            latch=self.latch,
            **start,
        )

    def _from_noise(self, members: Sequence[Observer], sizes: Sequence[int]) -> tuple[Array, Array]:
        """Return the whitening and the levels; a member that no noise reaches has level 0."""
        if self.bounds:
            noisy, reach = [], [_reach(member, *self.bounds) for member in members]
            for member, rows in zip(members, reach, strict=True):
                noisy.append(_is_noisy(member, rows, *self.bounds))
                rows[:] = rows.clip(1e-5 * rows.max()) if noisy[-1] else 1
            return np.diag(1 / np.concatenate(reach)), np.multiply(sizes, noisy) * float(
                self.window
            )
        if not self.gaussian:
            return np.eye(sum(sizes)), np.zeros(len(sizes))
        Q, R, _, D = self.gaussian
        lags = windowed(covariances(noise_path(members, self.gaussian), self.window), self.window)
        spreads = (_deviations(block) for block in diagonal_blocks(lags[0], sizes))
        noisy = [
            _is_noisy(member, spread, _deviations(Q), _deviations(D @ R @ D.T))
            for member, spread in zip(members, spreads, strict=True)
        ]
        return gaussian_tests(lags, sizes, noisy, self.false_alarm)


def samples_in(duration: float, period: float) -> int:
    """Return the fewest samples that last this long; a rounding error adds none."""
    return math.ceil(round(duration / period, CLOCK_DECIMALS))


def gaussian_tests(
    lags: Array, sizes: Sequence[int], noisy: Sequence[bool] | Array, false_alarm: float | None
) -> tuple[Array, Array]:
    """Return the whitening and levels for the covariances of `gaussian_levels`."""
    kept = np.repeat(noisy, sizes)
    lags = lags * np.outer(kept, kept)
    whitening = whitener(lags[0], sizes)
    if false_alarm is None:
        return whitening, np.zeros(len(sizes))
    return whitening, gaussian_levels(whitening @ lags @ whitening.T, sizes, false_alarm)


def diagonal_blocks(matrix: Array, sizes: Sequence[int]) -> list[Array]:
    """Return the square blocks of these sizes along the diagonal."""
    ends = np.cumsum(sizes)
    return [matrix[a:b, a:b] for a, b in zip(ends - sizes, ends, strict=True)]


def whitener(covariance: Array, sizes: Sequence[int]) -> Array:
    """Return the matrix that gives each member's residual unit covariance, where it has noise."""
    blocks = []
    for block in diagonal_blocks(covariance, sizes):
        values, vectors = np.linalg.eigh(block)
        blocks.append(vectors / np.sqrt(values.clip(1e-10 * values.max() or 1.0)) @ vectors.T)
    return block_diagonal(blocks)


def _deviations(covariance: Array) -> Array:
    return np.sqrt(covariance.diagonal().clip(0))


def _is_noisy(member: Observer, spread: Array, w: Array, v: Array) -> bool:
    """Tell whether noise of the sizes w and v spreads a residual by more than rounding errors."""
    sx, sy = itemgetter("x", "y")(member.model.units)
    terms = np.abs(member.W) @ sy + np.abs(member.V) @ np.abs(member.P) @ sx
    return bool(spread.max() > 1e-12 * terms.max() * max((w / sx).max(), (v / sy).max()))


def noise_path(members: Sequence[Observer], noise: Sequence[Array]) -> System:
    """Return the system from unit white noise to all residuals, for Q, R, S and D.

    The error ``e = P x - z`` obeys ``e' = N e + P w - L v``, and the residual is ``V e + W v``.
    """
    Q, R, S, D = noise
    if period := members[0].period:
        Q, R = Q * period, R / period
    N, V = (block_diagonal([getattr(member, name) for member in members]) for name in "NV")
    P, L, W = (np.vstack([getattr(member, name) for member in members]) for name in "PLW")
    A = np.block([[N, -L @ D], [np.zeros((len(S), len(N))), S]])
    B = block_diagonal([P @ root(Q), root(R)])
    return System(A, B, np.hstack([V, W @ D]), np.zeros((len(V), B.shape[1])))


def covariances(path: System, lags: int) -> Array:
    """Return the steady covariance of an output with itself 0, 1, ... samples earlier.

    The input is unit white noise. Lags after the covariance has died out may be left off.
    """
    A, B, C, D = path
    spread = spans(A.T, B.T)[-1][0]
    cross = spread.T @ (spread @ C.T)
    first = C @ cross + D @ D.T
    cross = A @ cross + B @ D.T
    negligible = 1e-14 * np.abs(cross).max(axis=0, initial=0)
    block = []
    for _ in range(min(lags - 1, _BLOCK)):
        block.append(cross)
        cross = A @ cross
    # Slow poles need many thousands of lags, which are then taken a block at a time.
    crosses, leap = np.reshape(block, (len(block), *cross.shape)), np.linalg.matrix_power(A, _BLOCK)
    parts = [first[None], C @ crosses]
    while 1 + _BLOCK * (len(parts) - 1) < lags and (np.abs(crosses[-1]) > negligible).any():
        crosses = leap @ crosses
        parts.append(C @ crosses)
    return np.concatenate(parts)[:lags]


def windowed(lags: Array, window: int) -> Array:
    """Return as many covariances as a window needs."""
    return np.pad(lags[:window], ((0, max(window - len(lags), 0)), (0, 0), (0, 0)))


def _reach(member: Observer, w: Array, v: Array) -> Array:
    """Return the most that bounded noise can move each residual: its impulse response, summed."""
    drive = np.hstack([member.P * w * (member.period or 1), member.L * v])
    total, rows, leap = np.abs(member.W) @ v, member.V[None], member.N
    while len(rows) < _BLOCK:
        rows, leap = np.concatenate([rows, rows @ leap]), leap @ leap
    while np.abs(rows).max(initial=0) > 1e-12 * np.abs(member.V).max(initial=0):
        total, rows = total + np.abs(rows @ drive).sum(axis=(0, 2)), rows @ leap
    return total * (1 + 1e-6)


def _slack(member: Observer, whitening: Array, rounding: float) -> Array:
    """Return the residual that rounding and sampling can leave, per unit of each y and u."""
    system, points = member.recursion, sweep(member.N, True)
    path = resolvents(system.A, whitening @ system.C, points) @ system.B
    gains = np.linalg.norm(np.abs(path) + np.abs(whitening @ system.D), axis=1).max(axis=0)
    units = np.concatenate(itemgetter("y", "u")(member.model.units))
    # A gain that should be zero is a rounding error of the others.
    slack = rounding * (gains + 1e-4 * (gains @ units) / units)
    if member.period:
        # An output that jumps is mistimed by up to a period. Interpolation follows a smooth signal
        # better, down to about 50 samples to a cycle or as fast as the plant and the member move.
        mistimed = np.linalg.norm(path * (points - 1)[:, None, None], axis=1).max(axis=0)
        own = np.abs(member.poles - 1).max(initial=0)
        speed = max(own, np.abs(np.linalg.eigvals(member.model.A)).max() * member.period)
        jumps = np.append(member.model.Ey.any(axis=1), [False] * len(member.model.inputs))
        slack += mistimed * np.where(jumps, 1, np.clip(speed / 4, 0.01, 1))
    return slack

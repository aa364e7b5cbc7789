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
from .detector import Detector, row_slices
from .levels import gaussian_thresholds
from .startup import BRIEF_ALLOWANCE, spans, start_up, whitened_transients

#: Where there is no noise, a residual counts once it is this part of the terms that cancel in it.
ROUNDING = 1e-9
#: A time in periods is rounded to this many decimals, so that whole numbers come out whole.
CLOCK_DECIMALS = 6
#: The lags, or the samples of an impulse response, that are taken at once.
_BLOCK = 256
#: Noise reaches a residual if it moves it by more than this part of the terms that cancel in it.
_NOISY = 1e-12
#: No variance, and no bound, is taken as less than this part of the largest in the same test.
_VARIANCE_FLOOR = 1e-10
_BOUND_FLOOR = 1e-5
#: A covariance, and an impulse response, have died out at this part of their first size.
_NEGLIGIBLE_COVARIANCE = 1e-14
_NEGLIGIBLE_RESPONSE = 1e-12
#: The part that is added to a bound for the end of the impulse response, which is left out.
_TRUNCATION_MARGIN = 1e-6
#: A gain that should be zero is a rounding error of the others, so it counts as this part of them.
_ZERO_GAIN = 1e-4
#: Interpolation mistimes a smooth signal by at least this part of a period: 50 samples to a cycle.
_LEAST_MISTIMING = 0.01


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
        n_rows = tuple(len(member.W) for member in members)
        whitening = self.whitening
        thresholds = self.levels
        if whitening is None or thresholds is None:
            whitening, from_noise = self._from_noise(members, n_rows)
            thresholds = from_noise if thresholds is None else thresholds
        transients = whitened_transients([(member.N, member.V) for member in members], whitening)
        start = start_up(transients, self.window, BRIEF_ALLOWANCE if self.brief else None)
        if self.settle is not None:
            start["settle"] = samples_in(self.settle, members[0].period or 1)
        slacks = {}
        if not thresholds.all():
            slacks = self._slacks(members, diagonal_blocks(whitening, n_rows), rounding)
            for values in slacks.values():
                values[thresholds > 0] = 0
        return Detector(
            whitening=whitening,
            sizes=n_rows,
            thresholds=thresholds,
            window=self.window,
            persistence=self.persistence,
            latch=self.latch,
            slack=slacks.get("slack"),
            at_rest=slacks.get("at_rest"),
            **start,
        )

    def _slacks(
        self, members: Sequence[Observer], whitenings: Sequence[Array], rounding: float
    ) -> dict[str, Array]:
        rounding = max(rounding, self.rounding)
        pairs = zip(members, whitenings, strict=True)
        parts = np.array([_slack(member, whitening, rounding) for member, whitening in pairs])
        of_rounding, of_sampling = parts.swapaxes(0, 1)
        if self.spill is not None:
            of_sampling = of_sampling + self.spill
        slacks = {"slack": of_rounding + of_sampling}
        point = members[0].offsets.get("w")
        if point is not None and of_sampling.any():
            # Rounding goes with the absolute signals, but the errors of sampling with their motion.
            slacks["at_rest"] = of_rounding @ np.abs(point)
        return {name: values * math.sqrt(self.window) for name, values in slacks.items()}

    def _from_noise(
        self, members: Sequence[Observer], n_rows: Sequence[int]
    ) -> tuple[Array, Array]:
        """Return the whitening and the thresholds, which are 0 where no noise reaches a member."""
        if self.bounds:
            return self._from_bounds(members)
        if not self.gaussian:
            return np.eye(sum(n_rows)), np.zeros(len(n_rows))
        Q, R, _, D = self.gaussian
        lags = windowed(covariances(noise_path(members, self.gaussian), self.window), self.window)
        noisy = [
            _is_noisy(member, _deviations(block), _deviations(Q), _deviations(D @ R @ D.T))
            for member, block in zip(members, diagonal_blocks(lags[0], n_rows), strict=True)
        ]
        return gaussian_tests(lags, n_rows, noisy, self.false_alarm)

    def _from_bounds(self, members: Sequence[Observer]) -> tuple[Array, Array]:
        """Scale each residual by its bound, so that noise adds at most 1 for each value."""
        scales = []
        thresholds = []
        for member in members:
            bounds = _peak_response(member, *self.bounds)
            if _is_noisy(member, bounds, *self.bounds):
                scales.append(bounds.clip(_BOUND_FLOOR * bounds.max()))
                thresholds.append(len(bounds) * self.window)
            else:
                scales.append(np.ones(len(bounds)))
                thresholds.append(0)
        return np.diag(1 / np.concatenate(scales)), np.array(thresholds, float)


def samples_in(duration: float, period: float) -> int:
    """Return the fewest samples that last this long; a rounding error adds none."""
    return math.ceil(round(duration / period, CLOCK_DECIMALS))


def gaussian_tests(
    lags: Array, n_rows: Sequence[int], noisy: Sequence[bool] | Array, false_alarm: float | None
) -> tuple[Array, Array]:
    """Return the whitening and thresholds for the covariances of `gaussian_thresholds`."""
    kept = np.repeat(noisy, n_rows)
    lags = lags * np.outer(kept, kept)
    whitening = whitener(lags[0], n_rows)
    if false_alarm is None:
        return whitening, np.zeros(len(n_rows))
    return whitening, gaussian_thresholds(whitening @ lags @ whitening.T, n_rows, false_alarm)


def diagonal_blocks(matrix: Array, n_rows: Sequence[int]) -> list[Array]:
    """Return the square blocks of these sizes along the diagonal."""
    return [matrix[rows, rows] for rows in row_slices(n_rows)]


def whitener(covariance: Array, n_rows: Sequence[int]) -> Array:
    """Return the matrix that gives each member's residual unit covariance, where it has noise."""
    blocks = []
    for block in diagonal_blocks(covariance, n_rows):
        values, vectors = np.linalg.eigh(block)
        values = values.clip(_VARIANCE_FLOOR * values.max() or 1.0)
        blocks.append(vectors / np.sqrt(values) @ vectors.T)
    return block_diagonal(blocks)


def _deviations(covariance: Array) -> Array:
    return np.sqrt(covariance.diagonal().clip(0))


def _is_noisy(member: Observer, response: Array, w: Array, v: Array) -> bool:
    """Tell whether noise of the sizes w and v moves a residual by more than rounding errors."""
    sx, sy = itemgetter("x", "y")(member.model.units)
    terms = np.abs(member.W) @ sy + np.abs(member.V) @ np.abs(member.P) @ sx
    noise_size = max((w / sx).max(), (v / sy).max())
    return bool(response.max() > _NOISY * terms.max() * noise_size)


def noise_path(members: Sequence[Observer], noise: Sequence[Array]) -> System:
    """Return the system from unit white noise to all residuals, for Q, R, S and D.

    The error ``e = P x - z`` obeys ``e' = N e + P w - L v``, and the residual is ``V e + W v``.
    """
    Q, R, S, D = noise
    period = members[0].period
    if period:
        Q = Q * period
        R = R / period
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
    sqrt_P = spans(A.T, B.T)[-1][0]
    cross = sqrt_P.T @ (sqrt_P @ C.T)
    first = C @ cross + D @ D.T
    cross = A @ cross + B @ D.T
    negligible = _NEGLIGIBLE_COVARIANCE * np.abs(cross).max(axis=0, initial=0)
    block = []
    for _ in range(min(lags - 1, _BLOCK)):
        block.append(cross)
        cross = A @ cross
    # Slow poles need many thousands of lags, which are then taken a block at a time.
    crosses = np.reshape(block, (len(block), *cross.shape))
    A_power = np.linalg.matrix_power(A, _BLOCK)
    parts = [first[None], C @ crosses]
    while 1 + _BLOCK * (len(parts) - 1) < lags and (np.abs(crosses[-1]) > negligible).any():
        crosses = A_power @ crosses
        parts.append(C @ crosses)
    return np.concatenate(parts)[:lags]


def windowed(lags: Array, window: int) -> Array:
    """Return as many covariances as a window needs."""
    return np.pad(lags[:window], ((0, max(window - len(lags), 0)), (0, 0), (0, 0)))


def _peak_response(member: Observer, w: Array, v: Array) -> Array:
    """Return the most that bounded noise can move each residual: its impulse response, summed."""
    drive = np.hstack([member.P * w * (member.period or 1), member.L * v])
    total = np.abs(member.W) @ v
    rows = member.V[None]
    N_power = member.N
    while len(rows) < _BLOCK:
        rows = np.concatenate([rows, rows @ N_power])
        N_power = N_power @ N_power
    while np.abs(rows).max(initial=0) > _NEGLIGIBLE_RESPONSE * np.abs(member.V).max(initial=0):
        total = total + np.abs(rows @ drive).sum(axis=(0, 2))
        rows = rows @ N_power
    return total * (1 + _TRUNCATION_MARGIN)


def _slack(member: Observer, whitening: Array, rounding: float) -> tuple[Array, Array]:
    """Return the residuals that rounding and that sampling can leave, per unit of each y and u."""
    system = member.recursion
    model = member.model
    points = sweep(member.N, True)
    path = resolvents(system.A, whitening @ system.C, points) @ system.B
    gains = np.linalg.norm(np.abs(path) + np.abs(whitening @ system.D), axis=1).max(axis=0)
    units = np.concatenate([model.units["y"], model.units["u"]])
    slack = rounding * (gains + _ZERO_GAIN * (gains @ units) / units)
    if member.period:
        # An output that jumps is mistimed by up to a period. Interpolation follows a smooth signal
        # better, as far as the plant and the member move slowly beside the period.
        mistimed = np.linalg.norm(path * (points - 1)[:, None, None], axis=1).max(axis=0)
        member_rate = np.abs(member.poles - 1).max(initial=0)
        plant_rate = np.abs(np.linalg.eigvals(model.A)).max() * member.period
        smooth = np.clip(max(member_rate, plant_rate) / 4, _LEAST_MISTIMING, 1)
        jumps = np.append(model.Ey.any(axis=1), [False] * len(model.inputs))
        return slack, mistimed * np.where(jumps, 1, smooth)
    return slack, 0 * slack

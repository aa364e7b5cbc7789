"""Cumulative sums for faults of stated sizes, and the delays with which they find them.

Page, "Continuous inspection schemes". Each test gets a sum for each fault that it sees. For a white
residual that sum is the log-likelihood ratio of a lasting fault of the stated size.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ...base.system import System
from ...runtime.detection.cusum import CusumDetector
from ...runtime.detection.detector import row_slices
from ...runtime.detection.startup import brief_start_up, whitened_transients
from ...runtime.detection.thresholds import whitener
from ...runtime.recursion import propagate
from .chi_square import empirical_factor
from .healthy import Healthy, Logged
from .limits import Sums, joint_limits, limit, z_score_for
from .spec import DetectorSpec

#: The most samples over which the direction of a sum allows for the residual's correlation.
_MEMORY = 64
#: A log must have this many samples for each of those, and for each row of the test.
_SAMPLES_PER_LAG = 20
#: Added to a whitened covariance, so that it has an inverse.
_RIDGE = 1e-9
#: A step response is steady after this many of its slowest time constants.
_TIME_CONSTANTS = 12
#: The runs from which a mean delay is found: at most, at least, and in numbers drawn.
_MOST_RUNS = 400
_FEWEST_RUNS = 10
_DRAWN_NUMBERS = 2_000_000
#: With more sums than this, all faults are added to the same record.
_MANY_SUMS = 75
#: A size that is suggested is at least this many times the one that failed.
_LARGER = 1.5
#: It has this margin for the other poles that the design would then choose.
_SUGGESTION_MARGIN = 1.1


class Faults(NamedTuple):
    """Constant faults: their labels and sizes, and how they reach the residual.

    `steady` is the gain of `path` at rest, with zeros for rounding errors. `seen` has a row for
    each test, and marks the faults that it responds to.
    """

    labels: tuple[str, ...]
    sizes: Array
    path: System
    steady: Array
    seen: Array


class _Sum(NamedTuple):
    """One cumulative sum. `least` is the smallest lasting fault that it finds in good time."""

    test: int
    fault: int
    direction: Array
    drift: float
    least: float


class CusumPlan:
    """The directions and drifts of the sums, on a residual that is whitened test by test."""

    def __init__(
        self, healthy: Healthy, n_rows: Sequence[int], faults: Faults, z_score: float
    ) -> None:
        self.whitening = whitener(healthy.lags(1)[0], n_rows)
        self.healthy = healthy.mapped(self.whitening)
        self._faults = faults
        self._z_score = z_score
        self.noise = Sums(self.healthy)
        self.responses = [
            self.whitening @ _step_response(faults.path, i, healthy.horizon) * size
            for i, size in enumerate(faults.sizes)
        ]
        self._steady = self.whitening @ faults.steady * faults.sizes
        self._record = np.zeros((0, 0))
        rows = row_slices(n_rows)
        self.sums = [self._sum(test, fault, rows[test]) for test, fault in np.argwhere(faults.seen)]

    def _sum(self, test: int, fault: int, rows: slice) -> _Sum:
        """Aim at a fault's lasting effect, or at its peak if nothing of it lasts."""
        z = self._z_score
        steady = self._steady[:, fault]
        response = self.responses[fault][rows]
        if steady[rows].any():
            effect = steady[rows]
            memory = np.clip(self.healthy.samples / _SAMPLES_PER_LAG / len(response), 1, _MEMORY)
        else:
            effect = response[:, np.linalg.norm(response, axis=0).argmax()]
            memory = 1
        covariance = self.noise.covariance(np.array([int(memory)]))[0, rows, rows]
        direction = np.zeros(len(steady))
        direction[rows] = np.linalg.solve(covariance + _RIDGE * np.eye(len(effect)), effect)
        direction /= np.linalg.norm(direction) or 1.0
        # With less drift than this, noise alone would carry the sum up for the whole horizon.
        horizon = self.noise.lengths[-1:]
        least_drift = (z * self.noise.deviations(direction, horizon, z) / horizon).item()
        # With more than z / 2, one sample of the fault would be more than enough evidence.
        drift = max(min(direction[rows] @ effect, z) / 2, least_drift)
        steady_gain = direction @ steady / self._faults.sizes[fault]
        least = 2 * least_drift / steady_gain if steady_gain else math.inf
        return _Sum(test, fault, direction, drift, least)

    def record(self, length: int) -> Array:
        """Return a stretch of the healthy residual, which is costly to draw for a large bank."""
        if len(self.sums) <= _MANY_SUMS:
            return self.healthy.record(length)
        if self._record.shape[1] < length:
            self._record = self.healthy.record(2 * length)
        return self._record[:, :length]

    def crossings(self, limits: Array | None = None) -> Array:
        """Return for each sum the samples that its fault needs, with no noise, to fire it."""
        if limits is None:
            limits = np.array(
                [limit(self.noise, one.direction, one.drift, self._z_score) for one in self.sums]
            )
        delays = np.array([self._crossing(*pair) for pair in zip(self.sums, limits, strict=True)])
        return np.where(delays <= self.healthy.horizon, delays, math.inf)

    def _crossing(self, entry: _Sum, height: float) -> float:
        along = entry.direction @ self.responses[entry.fault]
        rising, falling = _cusum(np.stack([along, -along]) - entry.drift)
        above = np.flatnonzero(np.maximum(rising, falling) > height)
        if above.size:
            return float(above[0])
        # Once the response is steady, the sum rises along a line.
        slope = entry.direction @ self._steady[:, entry.fault] - entry.drift
        return len(along) + (height - rising[-1]) / slope if slope > 0 else math.inf


def cusum_detector(
    spec: DetectorSpec,
    healthy: Healthy,
    n_rows: Sequence[int],
    transients: Sequence[tuple[Array, Array]],
    faults: Faults,
) -> CusumDetector:
    """Design the sums for tests of so many rows; each has a pair (N, V) in `transients`, or none.

    Raises `InputError`, with the sizes that can be found, if a fault fires no test in good time.
    """
    z_score = z_score_for(spec.rate / max(faults.seen.sum(), 1))
    plan = CusumPlan(healthy, n_rows, faults, z_score)
    _require_found(plan, faults, plan.crossings())
    owners, _, directions, drifts, _ = map(np.array, zip(*plan.sums, strict=True))
    detector = CusumDetector(
        whitening=plan.whitening,
        sizes=tuple(n_rows),
        thresholds=np.ones(len(n_rows)),
        persistence=spec.persistence,
        directions=directions,
        drifts=drifts,
        limits=joint_limits(plan.noise, directions, drifts, spec.rate),
        owners=owners,
        faults=faults.labels,
        fault_sizes=faults.sizes,
        delays=np.zeros((2, len(faults.labels))),
    )
    if isinstance(plan.healthy, Logged):
        along = directions @ plan.healthy.residual
        sums = _cusum(np.stack([along, -along]) - drifts[:, None]) / detector.limits[:, None]
        factor = empirical_factor(sums.max(axis=(0, 1)), spec.rate)
        detector = replace(detector, limits=detector.limits * factor)
    crossings = plan.crossings(detector.limits)
    _require_found(plan, faults, crossings)
    _warn_partly_found(plan, faults, crossings)
    aimed = np.array([entry.fault for entry in plan.sums])
    delays = [_delays(detector, plan, i, crossings[aimed == i]) for i in range(len(faults.labels))]
    detector = replace(detector, delays=np.transpose(delays))
    if not transients:
        return detector
    # After this start-up, noise alone leaves an allowance of half the smallest drift.
    allowance = drifts.min() ** 2 / (4 * max(n_rows))
    whitened = whitened_transients(transients, plan.whitening)
    return replace(detector, **brief_start_up(whitened, 1, allowance))


def _step_response(path: System, fault: int, most: int) -> Array:
    """Return the residual under a unit fault, until it is steady."""
    A, B, C, D = path
    slowest = np.abs(np.linalg.eigvals(A)).max(initial=0.5)
    length = min(len(A) + math.ceil(_TIME_CONSTANTS / (1 - slowest)), most)
    states = propagate(A, np.repeat(B[:, [fault]], length, axis=1), np.zeros(len(A)))
    return C @ states + D[:, [fault]]


def _cusum(steps: Array) -> Array:
    """Return cumulative sums along the last axis that never fall below zero."""
    total = np.cumsum(steps, axis=-1)
    return total - np.minimum.accumulate(total, axis=-1).clip(max=0)


def _delays(detector: CusumDetector, plan: CusumPlan, fault: int, crossings: Array) -> list[float]:
    """Return the mean samples until any test fires, and until all that see the fault do.

    The fault is added to many stretches of the healthy residual, halfway through each.
    """
    half = 30 + math.ceil(3 * crossings[crossings < math.inf].max())
    runs = int(np.clip(_DRAWN_NUMBERS / (half * len(detector.drifts)), _FEWEST_RUNS, _MOST_RUNS))
    along = detector.directions @ plan.record((runs + 1) * half)
    blocks = along.reshape(len(along), runs + 1, half)
    response = (detector.directions @ plan.responses[fault]).take(range(half), axis=1, mode="clip")
    # A fault may have either sign, which matters if the healthy residual has a mean.
    signs = (-1.0) ** np.arange(runs)[:, None]
    along = np.concatenate([blocks[:, :-1], blocks[:, 1:] + signs * response[:, None]], axis=2)
    drifts = detector.drifts[:, None, None]
    limits = detector.limits[:, None, None]
    sums = np.maximum(_cusum(along - drifts), _cusum(-along - drifts))[..., half:]
    seeing = [entry.test for entry in plan.sums if entry.fault == fault]
    above = detector.largest(sums > limits)[seeing]
    # A run that finds nothing counts with its length.
    above[..., -1] = True

    def mean_delay(flags: ArrayLike) -> float:
        return float(np.argmax(flags, axis=1).mean()) + detector.persistence - 1

    named = mean_delay(above.all(axis=0)) if np.isfinite(crossings).all() else math.inf
    return [mean_delay(above.any(axis=0)), named]


def _least(plan: CusumPlan, fault: int) -> list[float]:
    return [entry.least for entry in plan.sums if entry.fault == fault]


def _require_found(plan: CusumPlan, faults: Faults, crossings: Array) -> None:
    found = {entry.fault for entry, n in zip(plan.sums, crossings, strict=True) if n < math.inf}
    lines = []
    for i, name in enumerate(faults.labels):
        least = min(_least(plan, i), default=math.inf)
        stated = faults.sizes[i]
        if i in found:
            lines.append(f"{name!r} can be found at {stated:g}.")
        elif least < math.inf:
            enough = _suggested_size(least, stated)
            lines.append(f"{name!r} cannot be found at {stated:g}, but can at {enough:g}.")
        else:
            lines.append(
                f"{name!r} has no lasting effect on a residual, and at {stated:g} its onset is "
                "lost in the noise. State a larger size, add a sensor, or leave this fault out."
            )
    if len(found) < len(faults.labels):
        horizon = f"{plan.healthy.horizon} samples"
        if isinstance(plan.healthy, Logged):
            horizon += ", which is as far as the healthy log can vouch"
        raise InputError(
            "\n".join([f"fault_size is too small to be found within {horizon}.", *lines])
        )


def _warn_partly_found(plan: CusumPlan, faults: Faults, crossings: Array) -> None:
    """Warn of faults that raise the alarm, but are not named or do not keep it on."""
    aimed_at = np.array([entry.fault for entry in plan.sums])
    for i, (name, size) in enumerate(zip(faults.labels, faults.sizes, strict=True)):
        least = _least(plan, i)
        if np.isinf(crossings[aimed_at == i]).any():
            lack = "does not fire all the members that name it"
            needed = max(least)
            remedy = "With most_likely=True the bank guesses."
        elif min(least) > 2 * size:
            lack = "only by its onset, so the alarm clears while it lasts"
            needed = min(least)
            remedy = "With latch=True it stays on."
        else:
            continue
        need = "No size"
        if needed < math.inf:
            need = f"A size of {_suggested_size(needed, size):g}"
        text = f"{name!r} of {size:g} raises the alarm, but {lack}."
        warn(f"{text} {need} would show for good. {remedy}")


def _suggested_size(needed: float, stated: float) -> float:
    """Return a size of fault to suggest, rounded up to two digits."""
    value = _SUGGESTION_MARGIN * max(needed, _LARGER * stated)
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit

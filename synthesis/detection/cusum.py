"""Cumulative sums for faults of stated sizes, and the delays with which they find them.

Page, "Continuous inspection schemes". Each test gets a sum for each fault that it sees. For a white
residual that sum is the log-likelihood ratio of a lasting fault of the stated size.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ...base.system import System
from ...runtime.detection.cusum import CusumDetector
from ...runtime.detection.startup import brief_start_up, whitened_transients
from ...runtime.detection.thresholds import whitener
from ...runtime.recursion import propagate
from .chi_square import empirical_factor
from .healthy import Healthy, Logged
from .limits import Sums, joint_limits, limit, z_score_for
from .spec import DetectorSpec

#: The most samples over which the direction of a sum allows for the residual's correlation.
_MEMORY = 64
_RUNS, _FEWEST_RUNS, _DRAWN_NUMBERS = 400, 10, 2_000_000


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

    def __init__(self, healthy: Healthy, sizes: Sequence[int], faults: Faults, z: float) -> None:
        self.whitening = whitener(healthy.lags(1)[0], sizes)
        self.healthy, self._faults, self._z = healthy.mapped(self.whitening), faults, z
        self.spread = Sums(self.healthy)
        self.responses = [
            self.whitening @ _step_response(faults.path, i, healthy.horizon) * size
            for i, size in enumerate(faults.sizes)
        ]
        self._steady = self.whitening @ faults.steady * faults.sizes
        ends = np.cumsum([0, *sizes])
        self.sums = [self._sum(j, i, slice(*ends[j : j + 2])) for j, i in np.argwhere(faults.seen)]

    def _sum(self, test: int, fault: int, rows: slice) -> _Sum:
        """Aim at a fault's lasting effect, or at its peak if nothing of it lasts."""
        steady, response, z = self._steady[:, fault], self.responses[fault][rows], self._z
        effect, memory = (
            steady[rows],
            np.clip(self.healthy.samples / 20 / len(response), 1, _MEMORY),
        )
        if not effect.any():
            effect, memory = response[:, np.linalg.norm(response, axis=0).argmax()], 1
        covariance = self.spread.covariance(np.array([int(memory)]))[0, rows, rows]
        direction = np.zeros(len(steady))
        direction[rows] = np.linalg.solve(covariance + 1e-9 * np.eye(len(effect)), effect)
        direction /= np.linalg.norm(direction) or 1.0
        # With less drift than this, noise alone would carry the sum up for the whole horizon.
        horizon = self.spread.lengths[-1:]
        floor = (z * self.spread.deviations(direction, horizon, z) / horizon).item()
        # With more than z / 2, one sample of the fault would be more than enough evidence.
        drift = max(min(direction[rows] @ effect, z) / 2, floor)
        lasting = direction @ steady / self._faults.sizes[fault]
        return _Sum(test, fault, direction, drift, 2 * floor / lasting if lasting else math.inf)

    def crossings(self, limits: Array | None = None) -> Array:
        """Return for each sum the samples that its fault needs, with no noise, to fire it."""
        found = []
        for c, (_, fault, direction, drift, _) in enumerate(self.sums):
            level = limit(self.spread, direction, drift, self._z) if limits is None else limits[c]
            along = direction @ self.responses[fault]
            rising, falling = _unbounded(np.stack([along, -along]) - drift)
            above = np.flatnonzero(np.maximum(rising, falling) > level)
            rate = direction @ self._steady[:, fault] - drift
            later = len(along) + (level - rising[-1]) / rate if rate > 0 else math.inf
            delay = above[0] if above.size else later
            found.append(delay if delay <= self.healthy.horizon else math.inf)
        return np.array(found, float)


def cusum_detector(
    spec: DetectorSpec,
    healthy: Healthy,
    sizes: Sequence[int],
    transients: Sequence[tuple[Array, Array]],
    faults: Faults,
) -> CusumDetector:
    """Design the sums for tests of so many rows; each has a pair (N, V) in `transients`, or none.

    Raises `InputError`, with the sizes that can be found, if a fault fires no test in good time.
    """
    plan = CusumPlan(healthy, sizes, faults, z_score_for(spec.rate / max(faults.seen.sum(), 1)))
    _require_found(plan, faults, plan.crossings())
    owners, _, directions, drifts, _ = map(np.array, zip(*plan.sums, strict=True))
    detector = CusumDetector(
        whitening=plan.whitening,
        sizes=tuple(sizes),
        thresholds=np.ones(len(sizes)),
        persistence=spec.persistence,
        directions=directions,
        drifts=drifts,
        limits=joint_limits(plan.spread, directions, drifts, spec.rate),
        owners=owners,
        faults=faults.labels,
        fault_sizes=faults.sizes,
        delays=np.zeros((2, len(faults.labels))),
    )
    if isinstance(plan.healthy, Logged):
        along = directions @ plan.healthy.residual
        sums = _unbounded(np.stack([along, -along]) - drifts[:, None]) / detector.limits[:, None]
        detector = replace(
            detector, limits=detector.limits * empirical_factor(sums.max((0, 1)), spec.rate)
        )
    crossings = plan.crossings(detector.limits)
    _require_found(plan, faults, crossings)
    _warn_partly_found(plan, faults, crossings)
    aimed = np.array([entry.fault for entry in plan.sums])
    delays = [_delays(detector, plan, i, crossings[aimed == i]) for i in range(len(faults.labels))]
    detector = replace(detector, delays=np.transpose(delays))
    if not transients:
        return detector
    # After this start-up, noise alone leaves an allowance of half the smallest drift.
    allowance = drifts.min() ** 2 / (4 * max(sizes))
    whitened = whitened_transients(transients, plan.whitening)
    return replace(detector, **brief_start_up(whitened, 1, allowance))


def _step_response(path: System, fault: int, most: int) -> Array:
    """Return the residual under a unit fault, until it is steady."""
    A, B, C, D = path
    slowest = np.abs(np.linalg.eigvals(A)).max(initial=0.5)
    length = min(len(A) + math.ceil(12 / (1 - slowest)), most)
    states = propagate(A, np.repeat(B[:, [fault]], length, axis=1), np.zeros(len(A)))
    return C @ states + D[:, [fault]]


def _unbounded(steps: Array) -> Array:
    """Return cumulative sums along the last axis that never fall below zero."""
    total = np.cumsum(steps, axis=-1)
    return total - np.minimum.accumulate(total, axis=-1).clip(max=0)


def _delays(detector: CusumDetector, plan: CusumPlan, fault: int, crossings: Array) -> list[float]:
    """Return the mean samples until any test fires, and until all that see the fault do.

    The fault is added to many stretches of the healthy residual, halfway through each.
    """
    half = 30 + math.ceil(3 * crossings[crossings < math.inf].max())
    runs = int(np.clip(_DRAWN_NUMBERS / (half * len(detector.drifts)), _FEWEST_RUNS, _RUNS))
    along = detector.directions @ plan.healthy.record((runs + 1) * half)
    blocks = along.reshape(len(along), runs + 1, half)
    response = (detector.directions @ plan.responses[fault]).take(range(half), axis=1, mode="clip")
    # A fault may have either sign, which matters if the healthy residual has a mean.
    signs = (-1.0) ** np.arange(runs)[:, None]
    along = np.concatenate([blocks[:, :-1], blocks[:, 1:] + signs * response[:, None]], axis=2)
    drifts, limits = detector.drifts[:, None, None], detector.limits[:, None, None]
    sums = np.maximum(_unbounded(along - drifts), _unbounded(-along - drifts))[..., half:]
    seeing = [entry.test for entry in plan.sums if entry.fault == fault]
    above = detector.largest(sums > limits)[seeing]
    # A run that finds nothing counts with its length.
    above[..., -1] = True
    alarm, named = (
        float(flags.argmax(axis=1).mean()) + detector.persistence - 1
        for flags in (above.any(axis=0), above.all(axis=0))
    )
    return [alarm, named if np.isfinite(crossings).all() else math.inf]


def _least(plan: CusumPlan, fault: int) -> list[float]:
    return [entry.least for entry in plan.sums if entry.fault == fault]


def _require_found(plan: CusumPlan, faults: Faults, crossings: Array) -> None:
    found = {entry.fault for entry, n in zip(plan.sums, crossings, strict=True) if n < math.inf}
    lines = []
    for i, name in enumerate(faults.labels):
        least, stated = min(_least(plan, i), default=math.inf), faults.sizes[i]
        if i in found:
            lines.append(f"{name!r} can be found at {stated:g}.")
        elif least < math.inf:
            enough = _rounded_up(max(least, 1.5 * stated))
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
    for i, (name, size) in enumerate(zip(faults.labels, faults.sizes, strict=True)):
        least = _least(plan, i)
        if any(
            n == math.inf for entry, n in zip(plan.sums, crossings, strict=True) if entry.fault == i
        ):
            lack = "does not fire all the members that name it"
            needed, remedy = max(least), "With most_likely=True the bank guesses."
        elif min(least) > 2 * size:
            lack = "only by its onset, so the alarm clears while it lasts"
            needed, remedy = min(least), "With latch=True it stays on."
        else:
            continue
        need = (
            f"A size of {_rounded_up(max(needed, 1.5 * size)):g}"
            if needed < math.inf
            else "No size"
        )
        text = f"{name!r} of {size:g} raises the alarm, but {lack}."
        warn(f"{text} {need} would show for good. {remedy}")


def _rounded_up(value: float) -> float:
    """Return a size to suggest, in two digits, with a margin for the poles that it would get."""
    value *= 1.1
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit

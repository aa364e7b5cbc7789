"""From residuals to alarms: quadratic tests over a window, with a persistence count."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Array, count, shaped
from ...base.display import number
from ...base.errors import InputError
from ..storage import Stored

#: The default probability that a healthy sample is above the threshold.
FALSE_ALARM = 0.01
#: In the start-up, a statistic is transient as far as it exceeds this many times its threshold.
NOISE_CEILING = 4
#: An allowance of this many times the threshold triples the smallest fault that is seen.
_TOLERATED = 4


def row_slices(n_rows: Sequence[int]) -> list[slice]:
    """Return the rows of the residual that each test owns."""
    return [slice(first, last) for first, last in pairwise(accumulate(n_rows, initial=0))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Detector(Stored, kind="detector"):
    """One or more tests on a residual r.

    Test j owns the next ``sizes[j]`` rows of ``whitening @ r``. Its statistic is the sum of their
    squares over the last `window` samples. It fires once the statistic has been above
    ``thresholds[j]`` for `persistence` samples in a row, not counting the first `settle` samples.
    With `latch` it then keeps firing until it is reset.

    Two optional allowances add to the square root of the threshold. For data with no noise,
    ``slack[j]`` weighs the largest magnitude so far of each y and u. For the start-up transient,
    whatever the statistic had above four times the threshold is summed over the first `settle`
    samples; that sum then shrinks by ``fade[j]`` each sample, and its square root is added.
    With `carry`, the whole statistic is summed instead, times ``carry[j]``.

    About an operating point, a magnitude counts as no less than the point's. With `at_rest`, which
    is what the point's rounding adds to the square root, it is that of the deviation alone.

    A filter and a nonlinear UIO have a `valid` of their own. With `gates_valid` it is also False
    while the test is blind, which it was not in the files of earlier releases.
    """

    whitening: Array
    sizes: tuple[int, ...]
    thresholds: Array
    window: int = 1
    persistence: int = 1
    settle: int = 0
    slack: Array | None = None
    fade: Array | None = None
    carry: Array | None = field(default=None, metadata={"since": 2})
    latch: bool = field(default=False, metadata={"since": 2})
    gates_valid: bool = field(default=False, metadata={"since": 3})
    at_rest: Array | None = field(default=None, metadata={"since": 3})

    def _validate(self) -> None:
        shaped("whitening", self.whitening, sum(count("size", s) for s in self.sizes), None)
        if (shaped("thresholds", self.thresholds, len(self.sizes)) < 0).any():
            raise InputError("thresholds must not be negative.")
        count("window", self.window)
        count("persistence", self.persistence)
        count("settle", self.settle, 0)
        if self.slack is not None:
            shaped("slack", self.slack, len(self.sizes), None)
        for name, factors in ("fade", self.fade), ("carry", self.carry), ("at_rest", self.at_rest):
            if factors is not None:
                shaped(name, factors, len(self.sizes))

    def start(self, peaks: Array | None = None) -> "Monitor":
        """Set the tests in motion; `peaks` are magnitudes that y and u count as having had."""
        return Monitor(self, peaks if self.at_rest is None else None)

    def energies(self, residual: Array) -> Array:
        """Return each test's sum of squares at each sample of a (signal, time) residual."""
        starts = np.cumsum([0, *self.sizes[:-1]])
        return np.add.reduceat((self.whitening @ residual) ** 2, starts, axis=0)

    @cached_property
    def tolerated(self) -> Array:
        """The allowance for the start-up beyond which a test does not count as watching.

        A test for no noise tolerates any, since it has no smallest fault to compare with.
        """
        return np.where(self.thresholds, _TOLERATED * self.thresholds, np.inf)

    def smallest(self, steady: Array, threshold: float | None = None) -> Array:
        """Return the multiple of each steady residual that brings each test to its threshold."""
        energy = self.window * self.energies(steady)
        thresholds = self.thresholds[:, None] if threshold is None else threshold
        squares = np.divide(thresholds, energy, out=np.full(energy.shape, np.inf), where=energy > 0)
        return np.sqrt(squares)

    def describe(self) -> Iterator[str]:
        """Yield the settings, for display."""
        texts = (number(value) if value else "no noise" for value in self.thresholds.tolist())
        yield f"thresholds: {', '.join(texts)}"
        yield f"window: {self.window}, {self._describe_alarm()}"

    def _describe_alarm(self) -> str:
        latch = ", alarms latch until they are reset" if self.latch else ""
        return f"persistence: {self.persistence}, settle: {self.settle}{latch}"


class Window:
    """Sums over the last few samples of signals that arrive one by one or in blocks.

    A test persists where the sum of its flags equals the length of their window.
    """

    def __init__(self, signals: int, length: int) -> None:
        self._recent = np.zeros((signals, length - 1))
        # Single samples go through queues, several times quicker than arrays at that size.
        self._queues: list[deque[float]] = []

    def copy(self) -> "Window":
        """Return a window that goes on from here by itself."""
        twin = object.__new__(Window)
        twin._recent = self._recent  # It is only ever replaced.
        twin._queues = [*map(deque.copy, self._queues)]
        return twin

    def sum(self, *sample: float) -> Sequence[float]:
        """Take one value of each signal and return the sums that end at it."""
        if not self._recent.size:
            return sample
        if not self._queues:
            self._queues = [deque(row, len(row) + 1) for row in self._recent.tolist()]
        for queue, value in zip(self._queues, sample, strict=True):
            queue.append(value)
        return [*map(sum, self._queues)]

    def sums(self, block: Array) -> Array:
        """Take a (signal, time) block and return the sum that ends at each of its samples."""
        length = self._recent.shape[1] + 1
        if length == 1:
            return block
        if self._queues:
            self._recent = np.array(self._queues)[:, 1:]
            self._queues = []
        joined = np.concatenate([self._recent, block], axis=1)
        self._recent = joined[:, block.shape[1] :].copy()
        return sliding_window_view(joined, length, axis=1).sum(axis=2)


class Monitor:
    """A `Detector` in motion; another with the same sizes, window and persistence may take over."""

    def __init__(self, detector: Detector, peaks: Array | None = None) -> None:
        self.detector = detector
        tests = len(detector.sizes)
        self._energy = Window(tests, detector.window)
        self._above = Window(tests, detector.persistence)
        self._peaks = np.zeros((1, 1)) if peaks is None else np.abs(peaks)[:, None]
        self._transient_energy = np.zeros((tests, 1))
        self._latched = np.zeros((tests, 1), bool)

    def reset(self) -> None:
        """Clear the alarms; a test that stays above its threshold fires again."""
        self._above = Window(len(self._latched), self.detector.persistence)
        self._latched = np.zeros_like(self._latched)

    def advance(self, residual: Array, k: int | Array, w: Array | None = None) -> dict[str, Array]:
        """Test a block of residuals; each field has a row per test.

        `k` is the number of the first sample, or the time of each in periods. `w` is [y; u].
        A test is "valid" once it is watching, which it is not during the start-up.
        """
        detector = self.detector
        clock = k if isinstance(k, np.ndarray) else np.arange(k, k + residual.shape[1])
        statistic, threshold, allowance = self._measure(residual, clock, w)
        settled = clock >= detector.settle
        fired = self._above.sums((statistic > threshold) & settled) == detector.persistence
        if detector.latch:
            fired = np.logical_or.accumulate(fired, axis=1) | self._latched
            self._latched = fired[:, -1:].copy()
        valid = settled & (allowance <= detector.tolerated[:, None])
        return {"statistic": statistic, "threshold": threshold, "fired": fired, "valid": valid}

    def _measure(
        self, residual: Array, clock: Array, w: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return the statistics, the thresholds, and the allowance for the start-up."""
        detector = self.detector
        statistic = self._energy.sums(detector.energies(residual))
        threshold = np.broadcast_to(detector.thresholds[:, None], statistic.shape)
        if detector.slack is not None and w is not None:
            peaks = np.maximum(np.maximum.accumulate(np.abs(w), axis=1), self._peaks)
            self._peaks = peaks[:, -1:].copy()
            at_rest = 0 if detector.at_rest is None else detector.at_rest[:, None]
            threshold = (np.sqrt(threshold) + at_rest + detector.slack @ peaks) ** 2
        allowance = self._allowance(statistic, threshold, clock)
        if self._transient_energy.any():
            threshold = (np.sqrt(threshold) + np.sqrt(allowance)) ** 2
        return statistic, threshold, allowance

    def _allowance(self, energy: Array, threshold: Array, clock: Array) -> Array:
        """Measure the start-up; return a bound on the energy of what is left of it, once over."""
        detector = self.detector
        if detector.fade is not None and clock[0] < detector.settle:
            if detector.carry is None:
                counted = (energy - NOISE_CEILING * threshold).clip(0)
            else:
                counted = energy * detector.carry[:, None]
            self._transient_energy += counted[:, clock < detector.settle].sum(axis=1, keepdims=True)
        if detector.fade is None or not self._transient_energy.any():
            return np.zeros(energy.shape)
        elapsed = clock - detector.settle
        return self._transient_energy * detector.fade[:, None] ** elapsed.clip(0) * (elapsed >= 0)

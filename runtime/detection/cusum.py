"""Page's cumulative sums, which gather the evidence of a small fault for as long as it lasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Array, shaped
from ...base.display import number
from ...base.errors import InputError
from .detector import Detector, Monitor

#: A sum stops at this many times its limit, so that an alarm ends soon after its fault.
CEILING = 2.0
#: The samples that `clipped_sums` takes at once.
_BLOCK = 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class CusumDetector(Detector, kind="cusum_detector", since=2):
    """A `Detector` whose tests are cumulative sums along the directions in which faults show.

    Sum c belongs to test ``owners[c]``. With ``z = directions[c] @ whitening @ r`` it runs twice,
    once for each sign, as ``S = clip(S + (±z - drifts[c]) / limits[c], 0, CEILING)``. A test's
    statistic is the largest of its sums. The allowance for the start-up adds to the drifts.

    Attributes
    ----------
    faults, fault_sizes : tuple of str, ndarray
        The faults that it was designed for.
    delays : ndarray
        For each of them, the expected samples until any test fires (first row), and until all
        that see it do (second row).
    """

    directions: Array
    drifts: Array
    limits: Array
    owners: Array
    faults: tuple[str, ...]
    fault_sizes: Array
    delays: Array

    def _validate(self) -> None:
        super()._validate()
        sums = len(shaped("directions", self.directions, None, len(self.whitening)))
        for name, values in ("drifts", self.drifts), ("limits", self.limits):
            if (shaped(name, values, sums) <= 0).any():
                raise InputError(f"{name} must be positive.")
        if set(shaped("owners", self.owners, sums).tolist()) != set(range(len(self.sizes))):
            raise InputError("Each sum needs a test, and each test a sum.")
        if self.window != 1 or self.slack is not None:
            raise InputError("Cumulative sums have no window and no slack.")
        shaped("fault_sizes", self.fault_sizes, len(self.faults))
        if self.delays.shape != (2, len(self.faults)):
            raise InputError("delays must have two entries for each fault.")

    def start(self, peaks: Array | None = None) -> "CusumMonitor":
        """Set the tests in motion."""
        return CusumMonitor(self)

    def largest(self, values: Array) -> Array:
        """Return for each test the largest of the rows that its sums have in `values`."""
        return np.array([values[self.owners == j].max(axis=0) for j in range(len(self.sizes))])

    @cached_property
    def tolerated(self) -> Array:
        """The allowance for the start-up beyond which a test misses a fault of the stated size."""
        return self.largest(-self.drifts) ** 2

    def smallest(self, steady: Array, threshold: float | None = None) -> Array:
        """Return the multiple of each steady residual that outruns a drift of each test."""
        if threshold is not None:
            raise InputError("A cumulative sum reaches any level in time; leave out threshold.")
        along = np.abs(self.directions @ self.whitening @ steady)
        ratios = self.largest(along / self.drifts[:, None])
        return np.divide(1, ratios, out=np.full(ratios.shape, np.inf), where=ratios > 0)

    def describe(self) -> Iterator[str]:
        """Yield the settings and the expected delays, for display."""
        yield f"test: CUSUM, {self._describe_alarm()}"
        for name, size, (alarm, named) in zip(
            self.faults, self.fault_sizes.tolist(), self.delays.T.tolist(), strict=True
        ):
            text = f"expected delay for {name!r} of {number(size)}: {alarm:.1f} samples"
            naming = f"{named:.1f} to name it" if named < np.inf else "too small to be named"
            yield text if len(self.sizes) == 1 else f"{text}, {naming}"


class CusumMonitor(Monitor):
    """A `CusumDetector` in motion."""

    detector: CusumDetector

    def __init__(self, detector: CusumDetector) -> None:
        super().__init__(detector)
        self._sums = np.zeros((2, len(detector.drifts)))

    def reset(self) -> None:
        """Clear the alarms, and the evidence that the sums have gathered."""
        super().reset()
        self._sums = np.zeros_like(self._sums)

    def _measure(
        self, residual: Array, clock: Array, w: Array | None
    ) -> tuple[Array, Array, Array]:
        detector = self.detector
        energy = detector.energies(residual)
        threshold = np.broadcast_to(detector.thresholds[:, None], energy.shape)
        allowance = self._allowance(energy, threshold, clock)
        z = detector.directions @ (detector.whitening @ residual)
        drifts = detector.drifts[:, None] + np.sqrt(allowance)[detector.owners]
        steps = (np.stack([z, -z]) - drifts) / detector.limits[:, None]
        sums = clipped_sums(steps * (clock >= detector.settle), self._sums)
        self._sums = sums[..., -1].copy()
        return detector.largest(sums.max(axis=0)), threshold, allowance


def clipped_sums(steps: Array, start: Array) -> Array:
    """Return ``S[k] = clip(S[k-1] + steps[k], 0, CEILING)`` along the last axis.

    Two maps of the form ``clip(S + rise, low, high)`` make a third, so a block takes as many
    passes as its length has binary digits.
    """
    sums = np.empty(steps.shape)
    for first in range(0, steps.shape[-1], _BLOCK):
        rise = steps[..., first : first + _BLOCK].clip(-CEILING, CEILING)
        low = np.zeros(rise.shape)
        high = np.full(rise.shape, CEILING)
        span = 1
        while span < rise.shape[-1]:
            earlier = np.s_[..., :-span]
            later = np.s_[..., span:]
            new_low = (low[earlier] + rise[later]).clip(low[later], high[later])
            new_high = (high[earlier] + rise[later]).clip(low[later], high[later])
            low[later] = new_low
            high[later] = new_high
            rise[later] = rise[earlier] + rise[later]
            span *= 2
        block = (start[..., None] + rise).clip(low, high)
        sums[..., first : first + _BLOCK] = block
        start = block[..., -1]
    return sums

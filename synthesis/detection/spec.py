"""What the user asks of the test on a residual."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, count, positive, probability, quoted, real, vector
from ...base.errors import InputError
from ...runtime.detection.detector import FALSE_ALARM
from .healthy import Log

FaultSize = ArrayLike | Mapping[str, float]


class DetectorOptions(TypedDict, total=False):
    """The options of a test, for the overloads of a design function."""

    false_alarm: float | None
    threshold: float | None
    window: int
    persistence: int
    settle: int | None
    latch: bool
    healthy: Log | None
    fault_size: FaultSize | None


@dataclass(frozen=True, eq=False, kw_only=True)
class DetectorSpec:
    """The checked options of a test, which every method with a test takes."""

    false_alarm: float | None
    threshold: ArrayLike | None
    window: int
    persistence: int
    settle: float | None
    latch: bool
    healthy: Log | None
    fault_size: FaultSize | None

    @classmethod
    def of(
        cls,
        *,
        false_alarm: float | None = None,
        threshold: ArrayLike | None = None,
        window: int = 1,
        persistence: int = 1,
        settle: float | None = None,
        latch: bool = False,
        healthy: Log | None = None,
        fault_size: FaultSize | None = None,
        dt: float | bool = True,
    ) -> Self:
        """Check the arguments of a synthesis function; `settle` is a time if `dt` is 0."""
        rivals = {"false_alarm": false_alarm, "healthy": healthy, "fault_size": fault_size}
        for name, value in rivals.items():
            if threshold is not None and value is not None:
                raise InputError(f"threshold takes the place of {name}; give one kind, not both.")
        if count("window", window) > 1 and fault_size is not None:
            raise InputError("With fault_size the test chooses its own memory; drop window.")
        if fault_size is not None and not dt:
            raise InputError(
                "With fault_size the test adds up samples, so it needs their period: design for "
                "plant.sample(dt)."
            )
        if false_alarm is not None:
            false_alarm = probability("false_alarm", false_alarm)
        if settle is not None:
            in_samples = dt or settle == 0
            settle = count("settle", settle, 0) if in_samples else positive("settle", settle)
        return cls(
            false_alarm=false_alarm,
            threshold=threshold,
            window=count("window", window),
            persistence=count("persistence", persistence),
            settle=settle,
            latch=flag("latch", latch),
            healthy=healthy,
            fault_size=fault_size,
        )

    @property
    def asked(self) -> bool:
        """Whether any option was given."""
        optional = self.false_alarm, self.threshold, self.settle, self.healthy, self.fault_size
        if any(value is not None for value in optional):
            return True
        return self.window > 1 or self.persistence > 1 or self.latch

    @property
    def replaces_chi_square(self) -> bool:
        """Whether the chi-square test on a filter's innovation cannot do what is asked."""
        return self.healthy is not None or self.fault_size is not None

    @property
    def rate(self) -> float:
        """The probability that a healthy sample is above a threshold."""
        return FALSE_ALARM if self.false_alarm is None else self.false_alarm

    def thresholds(self, n_tests: int) -> Array | None:
        """Return the threshold that was given for each test."""
        return None if self.threshold is None else _each("threshold", self.threshold, n_tests)

    def fault_sizes(self, faults: Sequence[str]) -> Array:
        """Return the size that was given for each fault."""
        given = self.fault_size
        if isinstance(given, Mapping):
            if set(given) != set(faults):
                raise InputError(
                    f"fault_size has {quoted([*map(str, given)])}, but the faults are "
                    f"{quoted(faults)}. Give a size for each."
                )
            given = [given[name] for name in faults]
        return _each("fault_size", given, len(faults))


def flag(name: str, value: object) -> bool:
    """Return an option that must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _each(name: str, given: object, size: int) -> Array:
    values = real(name, given)
    if not values.ndim:
        values = np.full(size, values)
    values = vector(name, values, size)
    return np.array([positive(name, value) for value in values.tolist()])

"""What the user asks of the test on a residual."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, count, positive, probability, quoted, real, vector
from ...base.errors import InputError
from ...runtime.detection.detector import FALSE_ALARM

FaultSize = ArrayLike | Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class DetectorSpec:
    """The checked options of a test, under the names that the methods give them."""

    false_alarm: float | None
    threshold: ArrayLike | None
    window: int
    persistence: int
    settle: float | None
    latch: bool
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
        fault_size: FaultSize | None = None,
        dt: float | bool = True,
    ) -> Self:
        """Check the arguments of a synthesis function; `settle` is a time if `dt` is 0."""
        if threshold is not None and (false_alarm is not None or fault_size is not None):
            raise InputError(
                "threshold takes the place of false_alarm and fault_size; give one kind."
            )
        if count("window", window) > 1 and fault_size is not None:
            raise InputError("With fault_size the test chooses its own memory; drop window.")
        if fault_size is not None and not dt:
            raise InputError(
                "With fault_size the test adds up samples, so it needs their period: design for "
                "plant.sample(dt)."
            )
        if settle is not None:
            settle = count("settle", settle, 0) if dt or settle == 0 else positive("settle", settle)
        return cls(
            false_alarm=None if false_alarm is None else probability("false_alarm", false_alarm),
            threshold=threshold,
            window=count("window", window),
            persistence=count("persistence", persistence),
            settle=settle,
            latch=flag("latch", latch),
            fault_size=fault_size,
        )

    @property
    def rate(self) -> float:
        """The probability that a healthy sample is above a threshold."""
        return FALSE_ALARM if self.false_alarm is None else self.false_alarm

    def levels(self, tests: int) -> Array | None:
        """Return the threshold that was given for each test."""
        return None if self.threshold is None else _each("threshold", self.threshold, tests)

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
    values = vector(name, values if values.ndim else [values] * size, size)
    return np.array([positive(name, value) for value in values.tolist()])

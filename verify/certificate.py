"""The result of `certify`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..base.arrays import Precision
from ..base.display import Block, Displayed, Table, number
from ..runtime.estimator import Estimator


@runtime_checkable
class Formulas(Protocol):
    """A design in symbols, which has numbers only once they are substituted."""

    def subs(self) -> Estimator:
        """Return the estimator at some values of the parameters."""


@dataclass(frozen=True)
class Check:
    """One number that must stay below a limit.

    Attributes
    ----------
    name, statement : str
        A short key, and what is measured. The keys "stable" and "leak" are common to all methods.
    value, limit : float
        The check passes if ``value < limit``.
    """

    name: str
    statement: str
    value: float
    limit: float

    @property
    def ok(self) -> bool:
        """Whether the check passes."""
        return bool(self.value < self.limit)


@dataclass(frozen=True, repr=False)
class Certificate(Displayed):
    """What was found by checking an estimator's stored numbers against a plant.

    It tells whether the design fits the model. `assess` tells how good it is with noisy sensors.

    Attributes
    ----------
    method : str
        The function that designed the estimator.
    checks : tuple of Check
        Also available by name, as ``certificate["stable"]``.
    dtype : str
        The precision to which the numbers were rounded first.
    exact : bool
        Whether stability and the leak were proved in rational arithmetic.
    """

    method: str
    checks: tuple[Check, ...]
    dtype: Precision = "float64"
    exact: bool = False

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def __bool__(self) -> bool:
        return self.ok

    @property
    def ok(self) -> bool:
        """Whether every check passes."""
        return all(check.ok for check in self.checks)

    @property
    def stable(self) -> bool:
        """Whether every check of stability passes."""
        return all(check.ok for check in self.checks if check.name == "stable")

    @property
    def leak(self) -> float:
        """The largest error that the unknown input causes, relative to its effect on the state."""
        return max((c.value for c in self.checks if c.name == "leak"), default=math.nan)

    def _blocks(self) -> Iterator[Block]:
        how = f"{self.dtype}, exact arithmetic" if self.exact else self.dtype
        yield f"Certificate for {self.method} ({how}): {'passed' if self.ok else 'FAILED'}"
        rows = [
            (
                c.statement,
                number(c.value, 6 if c.name == "stable" else 2),
                number(c.limit, 6),
                "yes" if c.ok else "NO",
            )
            for c in self.checks
        ]
        yield Table(("check", "value", "must be below", "ok"), rows)
        yield "This says nothing of how large the errors from noise are; an assessment does."

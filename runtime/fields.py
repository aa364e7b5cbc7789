"""The fields that estimators give, declared once for tables, plots and generated code."""

from __future__ import annotations

# ruff: noqa: RUF009
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

from ..base.arrays import Array
from ..base.display import Block, Displayed, Table

if TYPE_CHECKING:

    class PerTest(float, Array):  # type: ignore[misc]
        """A number, or for a bank an array with one for each member."""


class About(NamedTuple):
    """What a field means, which labels its rows have, and the title of its panel in a plot."""

    meaning: str
    rows: str = ""
    title: str = ""


def _field(meaning: str, rows: str = "", title: str = "") -> Any:
    """Declare a field. Its type leaves None out, so that code which uses it needs no cast."""
    return field(default=None, metadata={"about": About(meaning, rows, title)})


@dataclass(eq=False, kw_only=True, repr=False)
class Estimate(Displayed):
    """The estimates at one sample. A field that the method does not have is None.

    Attributes
    ----------
    x, d, f : ndarray
        State (or the target of a functional observer), unknown input and fault.
    residual : ndarray
        Zero on a healthy plant with no noise, whatever the unknown input does.
    P, Pd, Pf, Pxf : ndarray
        Error covariances of x, of d, of f, and between x and f. For the ellipsoid observer P is
        the shape of the set.
    lower, upper, d_lower, d_upper, residual_bound : ndarray
        Guaranteed intervals for x and d, and the guaranteed bound on the residual's magnitude.
    statistic, threshold : float or ndarray
        The test statistic and the level at which it fires; one per member for a bank.
    fired : ndarray of bool
        Which members of a bank fire.
    alarm : bool
        Whether a fault is declared.
    decision : str
        "healthy", the names of the faults, or "unknown pattern".
    missing : bool
        Whether y or u lacked a value.
    rejected : ndarray of bool
        For each sensor, whether the `gate` left its reading out.
    valid : bool
        False where the method's guarantee does not hold, or its test is blind and has no alarm.
    """

    x: Array = _field("the estimate of the state", "x", "state")
    d: Array = _field("the estimate of the unknown input", "d", "unknown input")
    f: Array = _field("the estimate of the fault", "f", "fault")
    residual: Array = _field("zero on a healthy plant without noise", "residual", "residual")
    P: Array = _field("the covariance of the error in x, or the shape of its set", "x")
    Pd: Array = _field("the covariance of the error in d", "d")
    Pf: Array = _field("the covariance of the error in f", "f")
    Pxf: Array = _field("the covariance between the errors in x and f")
    lower: Array = _field("the least that the state can be", "x")
    upper: Array = _field("the most that it can be", "x")
    d_lower: Array = _field("the least that the unknown input can be", "d")
    d_upper: Array = _field("the most that the unknown input can be", "d")
    residual_bound: Array = _field(
        "the largest magnitude of the residual on a healthy plant", "residual"
    )
    statistic: PerTest = _field("the test statistic", "statistic")
    threshold: PerTest = _field("the level at which it fires", "statistic")
    fired: Array = _field("which members fire", "statistic")
    alarm: bool = _field("whether a fault is declared")
    decision: str = _field("one of the DECISION constants")
    missing: bool = _field("whether y or u lacked a value")
    rejected: Array = _field("whether the gate left each reading out", "residual")
    valid: bool = _field("whether the method's guarantee holds, and any test is watching")

    def present(self) -> dict[str, Array]:
        """Return the fields that are not None, by name."""
        return {name: value for name in FIELDS if (value := getattr(self, name)) is not None}

    def _blocks(self) -> Iterator[Block]:
        yield "Estimate"
        rows = [(name, " ".join(str(value).split())) for name, value in self.present().items()]
        yield Table(("field", "value"), rows)


FIELDS: dict[str, About] = {entry.name: entry.metadata["about"] for entry in fields(Estimate)}

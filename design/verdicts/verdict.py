"""The answer to "does this estimator exist?", with its reasons and remedies."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from ...base.display import Block, Displayed, Table, number
from ...base.errors import NoEstimatorError

if TYPE_CHECKING:
    from ..plants.plant import Plant

#: The most unresolved cases that are printed.
_MOST_LISTED = 5
#: A longer condition is printed by its beginning alone, of the second length.
_LONGEST_CONDITION = 300
_EXCERPT = 200


@dataclass(frozen=True, eq=False)
class Witness:
    """What breaks a condition.

    Attributes
    ----------
    text : str
        The explanation, in the plant's labels.
    direction : mapping
        The weight of each signal in the combination that the text speaks of.
    zero : complex or None
        The zero that the text speaks of.
    """

    text: str
    direction: Mapping[str, complex] = field(default_factory=dict)
    zero: complex | None = None

    def __str__(self) -> str:
        return self.text


class Facts(NamedTuple):
    """The ranks of the unknown input that a design must share with its verdict."""

    direct_rank: int = 0  # rank Ey
    shown_rank: int = 0  # how many directions of d the next output determines
    input_rank: int = 0  # rank [E; Ey]


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """One condition of a method, on one plant.

    Attributes
    ----------
    name, statement : str
        A short key, and the condition in words or symbols.
    holds : bool or None
        None if it depends on parameters, or was not reached because an earlier condition fails.
    numbers : mapping
        The ranks, zeros and other values behind it.
    detail : str
        Those numbers as a phrase.
    margin : float
        Positive if it holds. For zeros, the distance to the stability boundary. For a rank, the
        smallest singular value that counted, relative to the plant in balanced units.
    witness : Witness or None
        What breaks it, if it fails.
    required : bool
        False for a fact that is reported but does not decide existence.
    exact : bool
        Whether it was settled in exact arithmetic.
    marginal : bool
        Whether it hangs on differences of rounding size that could not be settled.
    when : SymPy condition or None
        For a plant with parameters, when it holds.
    step : int or None
        For a time-varying plant, the first step k at which it fails.
    """

    name: str
    statement: str
    holds: bool | None
    numbers: Mapping[str, Any] = field(default_factory=dict)
    detail: str = ""
    margin: float = math.nan
    witness: Witness | None = None
    required: bool = True
    exact: bool = False
    marginal: bool = False
    when: Any = None
    step: int | None = None
    facts: Facts = field(default=Facts(), repr=False)

    @property
    def fails(self) -> bool:
        """Whether this condition rules the method out."""
        return self.required and self.holds is False


@dataclass(frozen=True, eq=False)
class Remedy:
    """Something that works where a method does not.

    Attributes
    ----------
    text : str
        The advice.
    method : str
        The name of the function to call.
    plant : Plant
        The plant to call it with: the one that was checked, or that with the advised change.
    options : mapping
        The keyword arguments to call it with.
    """

    text: str
    method: str
    plant: Plant
    options: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text


class Caution(NamedTuple):
    """Why a "yes" may be of no use: a phrase for a table, and the whole of it."""

    headline: str
    text: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Displayed):
    """Whether one method gives an estimator for one plant, and why.

    Attributes
    ----------
    method, title : str
        The function that designs the estimator, and what the estimator is called.
    exists : bool or None
        False also if the method does not apply to this kind of plant; `needs` then says why. None
        if it depends on parameters, or if `nonlinear_uio` could not decide.
    conditions : tuple of Condition
        Also available by name, as ``verdict["rank"]``.
    needs : str or None
        If the method does not apply to this kind of plant, what it needs.
    unresolved : tuple
        For a plant with parameters, the cases that `when` does not cover.
    """

    method: str
    title: str
    exists: bool | None
    conditions: tuple[Condition, ...] = ()
    needs: str | None = None
    unresolved: tuple[Any, ...] = ()
    _when: Any = None
    _notes: Callable[[Verdict], Sequence[str]] | None = None
    _caution: Callable[[Verdict], Caution | None] | None = None
    _remedies: Callable[[Verdict], Sequence[Remedy]] | None = None

    def __getitem__(self, name: str) -> Condition:
        return {condition.name: condition for condition in self.conditions}[name]

    def __bool__(self) -> bool:
        return self.exists is True

    def __getstate__(self) -> dict[str, object]:
        # The function that writes the notes holds the method's rules, which do not pickle.
        written = self._notes(self) if self._notes else ()
        return vars(self) | {"_notes": partial(_as_written, written)}

    @property
    def when(self) -> Any:
        """The condition for existence, as a SymPy Boolean."""
        import sympy

        if self._when is not None:
            return self._when
        return sympy.true if self.exists else sympy.false

    @property
    def marginal(self) -> bool:
        """Whether the answer hangs on differences of rounding size that could not be settled."""
        failing = [condition for condition in self.conditions if condition.fails]
        if failing:
            return all(condition.marginal for condition in failing)
        return any(condition.marginal and condition.required for condition in self.conditions)

    @property
    def margin(self) -> float:
        """The least margin of the conditions that decide existence."""
        margins = (condition.margin for condition in self.conditions if condition.required)
        return min((margin for margin in margins if not math.isnan(margin)), default=math.nan)

    @cached_property
    def _cautioned(self) -> Caution | None:
        return self._caution(self) if self._caution and self.exists is not False else None

    @property
    def caution(self) -> str:
        """Why a "yes" may be of no use, such as that noise is amplified; else empty."""
        return self._cautioned.headline if self._cautioned else ""

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What else is worth knowing, such as the fixed poles or the delay."""
        first = [self._cautioned.text] if self._cautioned else []
        return (*first, *(self._notes(self) if self._notes else ()))

    @cached_property
    def remedies(self) -> tuple[Remedy, ...]:
        """What would work instead of a "no", or of a noisy "yes"; worked out when first read."""
        wanted = self.exists is False or self.caution
        return tuple(self._remedies(self)) if self._remedies and wanted else ()

    @property
    def answer(self) -> str:
        """The verdict in a word or two."""
        if self.needs:
            return "does not apply"
        word = {True: "yes", False: "no", None: "depends"}[self.exists]
        return f"{word} (marginal)" if self.marginal else word

    @property
    def reason(self) -> str:
        """The first reason why there is no estimator, or the condition for one; else empty."""
        if self.exists is None:
            known = {"True": "exists", "False": "does not exist"}
            claim = known.get(str(self.when), f"exists when {_brief(self.when)}")
            return f"{claim}, apart from the cases not resolved" if self.unresolved else claim
        if self.needs:
            return f"needs {self.needs}"
        return next((condition.detail for condition in self.conditions if condition.fails), "")

    def require(self) -> Verdict:
        """Return this verdict, or raise `NoEstimatorError` with its reasons if it is a no."""
        if self.needs:
            raise NoEstimatorError(f"{self.method} needs {self.needs}.", self)
        if self.exists is False:
            raise NoEstimatorError(
                "\n".join([f"No {self.title} exists: {self.reason}.", *self._explanation()]), self
            )
        return self

    def refuse(self, message: str) -> NoReturn:
        """Raise `NoEstimatorError` for a request that this plant cannot meet."""
        raise NoEstimatorError(message, self)

    def _explanation(self) -> Iterator[str]:
        yield from (str(c.witness) for c in self.conditions if c.fails and c.witness)
        if self.marginal:
            yield "This verdict is marginal: errors of rounding size in the plant could reverse it."
        yield from self.notes
        yield from map(str, self.remedies)

    def _blocks(self) -> Iterator[Block]:
        yield f"{self.method}: {self.answer}"
        if self.needs or self.exists is None:
            yield f"It {self.reason}."
        if self.conditions:
            yield Table(("condition", "holds", "margin", "numbers"), [*map(_row, self.conditions)])
        yield from (f"Not resolved: {_brief(case)}." for case in self.unresolved[:_MOST_LISTED])
        if len(self.unresolved) > _MOST_LISTED:
            yield f"And {len(self.unresolved) - _MOST_LISTED} more cases; see unresolved."
        yield from self._explanation()


def _as_written(notes: Sequence[str], verdict: Verdict) -> Sequence[str]:
    return notes


def _brief(condition: Any) -> str:
    text = str(condition)
    if len(text) <= _LONGEST_CONDITION:
        return text
    return f"{text[:_EXCERPT]} ... ({len(text):,} characters)"


def _row(condition: Condition) -> tuple[str, ...]:
    undecided = "-" if condition.when is None else f"when {_brief(condition.when)}"
    holds = {True: "yes", False: "no", None: undecided}[condition.holds]
    if condition.holds is False and not condition.required:
        holds += " (not needed)"
    margin = "" if not math.isfinite(condition.margin) else number(condition.margin, 2)
    return condition.statement, holds, margin, condition.detail

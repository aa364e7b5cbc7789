"""Matrices ``centre + sum of theta[i] spans[i]``, with each |theta[i]| <= 1, that hold a Jacobian.

The Jacobian is a sum of scalar terms, each times a constant matrix. A term that occurs in several
entries, like the flow from one tank into the next, gets one theta and so stays tied.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from ...base.arrays import Array
from ...base.errors import UiokitError
from ...runtime.functions.region import Region
from ...runtime.functions.tape import Interval
from ..plants.equations import Equations
from ..plants.slopes import Break, breaks, slope
from .bounds import bounds
from .regions import extent, text_of

#: The most varying terms; a proof covers two to the power of this many vertices.
MOST_TERMS = 20
#: Numbers that differ by this part are the same but for rounding.
_SAME = 1e-13
#: Each range is widened by this part of its ends, which covers what was taken as the same.
_WIDENED = 1e-10


class NotEnclosedError(UiokitError):
    """The Jacobian has no enclosure; the message completes "nonlinear_uio needs"."""


class Polytope(NamedTuple):
    """The matrix at the centre, and a stack of those that vary."""

    centre: Array
    spans: Array

    def vertex(self, signs: Array) -> Array:
        """Return the matrix for these values of theta, or a stack for several rows of them."""
        return self.centre + np.tensordot(signs, self.spans, 1)


def polytopes(
    equations: Equations, names: Sequence[str], region: Region, left: Array
) -> Iterator[Polytope]:
    """Yield enclosures of `left` times the Jacobian: first by terms, then by entries.

    Neither holds the other: the first forgets how two terms in one entry depend on each other, and
    the second that one term is in two entries. A term that `left` removes needs no bound.
    """
    n = len(left)
    variables = _Variables(equations, names, region)
    effects = _effects(equations, variables, left)
    constant = effects.pop(sympy.S.One, np.zeros(n * n))
    terms = list(effects)
    weights = np.reshape([*effects.values()], (-1, n * n))
    groupings = _groupings(weights)
    failures = []
    for groups in groupings:
        try:
            ends = [variables.range_of(factors, terms) for factors, _ in groups]
        except NotEnclosedError as error:
            failures.append(error)
            continue
        low, high = np.reshape(ends, (-1, 2)).T
        matrices = np.reshape([matrix for _, matrix in groups], (-1, n * n))
        radius = (high - low) / 2 + _WIDENED * np.maximum(np.abs(low), np.abs(high))
        centre = constant + (low + high) / 2 @ matrices
        spans = radius[:, None] * matrices
        yield Polytope(centre.reshape(n, n), spans.reshape(-1, n, n))
    if len(failures) == len(groupings):
        raise failures[0]


def _effects(equations: Equations, variables: "_Variables", left: Array) -> dict[Any, Array]:
    """Return each scalar term of the Jacobian with the matrix that it multiplies, as one row."""
    n = len(left)
    effects: dict[Any, Array] = defaultdict(lambda: np.zeros(n * n))
    for term, column in _columns(equations.right, left).items():
        variables.require_smooth(term, equations.states)
        term = variables.rewritten(term)
        for symbol in sympy.ordered(term.free_symbols):
            row = variables.forms[symbol][:n]
            if row.any():
                for factor, part in _additive_terms(_expanded(slope(term, symbol))):
                    effects[part] += factor * np.outer(column, row).ravel()
    return {term: effect for term, effect in effects.items() if effect.any()}


def _groupings(weights: Array) -> list[list[tuple[Array, Array]]]:
    """Return the ways to write terms by entries as a sum of (a mix of terms) times (a matrix)."""
    by_terms = [(factors, weights[first]) for first, factors in _parallel_rows(weights)]
    by_entries = [(weights[:, first], factors) for first, factors in _parallel_rows(weights.T)]
    fewest = min(len(by_terms), len(by_entries))
    if fewest > MOST_TERMS:
        raise NotEnclosedError(
            f"a Jacobian with at most {MOST_TERMS} terms that vary, and this has {fewest}. "
            "Simplify the model, or move a nonlinear term into the unknown input"
        )
    # Where no two groups share an entry, both ways come to the same.
    shared = (np.count_nonzero([matrix for _, matrix in by_terms], axis=0) > 1).any()
    ways = [by_terms, by_entries] if shared else [by_terms]
    return [groups for groups in ways if len(groups) <= MOST_TERMS]


def _additive_terms(formula: Any) -> Iterator[tuple[float, Any]]:
    """Yield the additive terms, each as a number and the rest."""
    for term in sympy.Add.make_args(formula):
        factor, rest = term.as_independent(*term.free_symbols, as_Add=False)
        if term.is_number:
            yield float(term), sympy.S.One
        elif rest.is_Add:
            yield from ((float(factor) * inner, part) for inner, part in _additive_terms(rest))
        else:
            yield float(factor), rest


def _expanded(formula: Any) -> Any:
    """Multiply out a small product of sums of powers, so that 1 / v is one term wherever it is."""
    formula = sympy.sympify(formula, strict=True)
    powers = formula.atoms(sympy.Pow)
    simple = all(power.base.is_Symbol and power.exp.is_Integer for power in powers)
    has_functions = formula.atoms(sympy.Function, sympy.Max, sympy.Min)
    small = len(formula.atoms(sympy.Add)) <= 2 and not has_functions
    return sympy.expand_mul(formula) if simple and small else formula


def _columns(right: Sequence[Any], left: Array) -> dict[Any, Array]:
    """Return each distinct term of g with its column in ``left g``, unless that is zero."""
    columns: dict[Any, Array] = defaultdict(lambda: np.zeros(len(right)))
    for i, formula in enumerate(right):
        for factor, term in _additive_terms(formula):
            columns[term][i] += factor
    seen = {}
    for term, column in columns.items():
        image = left @ column
        image[np.abs(image) <= _SAME * np.abs(left) @ np.abs(column)] = 0
        if image.any():
            seen[term] = image
    return seen


def _parallel_rows(rows: Array) -> Iterator[tuple[int, Array]]:
    """Group the rows that are multiples of each other; yield the first, and all multiples."""
    waiting = np.asarray(rows.any(axis=1))
    for first in np.flatnonzero(waiting).tolist():
        if waiting[first]:
            pivot = np.abs(rows[first]).argmax()
            factors = rows[:, pivot] / rows[first, pivot]
            residual = np.abs(rows - np.outer(factors, rows[first]))
            same = (residual <= _SAME * np.abs(rows)).all(axis=1)
            yield first, factors * (same & waiting)
            waiting &= ~same


class _Variables:
    """A symbol for each linear form that the equations use, with its range over the region."""

    def __init__(self, equations: Equations, names: Sequence[str], region: Region) -> None:
        self.forms: dict[Any, Array] = {}
        self._ranges: dict[Any, Interval] = {}
        self._known: dict[bytes, Any] = {}
        self._names = names
        self._region = region
        symbols = equations.states + equations.inputs
        self._own = dict(zip(symbols, map(self._symbol, np.eye(len(symbols))), strict=True))

    def _symbol(self, form: Array) -> Any:
        key = (form + 0.0).tobytes()
        if key not in self._known:
            text = text_of(form, self._names)
            name = f"({text})" if np.count_nonzero(form) > 1 else text
            # The text is rounded, and two forms that read alike must not become one symbol.
            while sympy.Symbol(name, real=True) in self.forms:
                name += "'"
            self._known[key] = symbol = sympy.Symbol(name, real=True)
            self.forms[symbol] = form
        return self._known[key]

    def rewritten(self, formula: Any) -> Any:
        """Return a formula in our symbols, with one in place of the linear part of each sum."""
        return formula.xreplace(self._own).replace(
            lambda part: part.is_Add or part.is_Relational, self._joined
        )

    def _joined(self, part: Any) -> Any:
        if part.is_Relational:
            return part.func(self._joined(part.lhs - part.rhs), 0)
        terms = [*_additive_terms(part)]
        linear = [factor * self.forms[term] for factor, term in terms if term.is_Symbol]
        form = np.sum(linear, axis=0)
        if len(linear) < 2 or not form.any():
            return part
        scale = form[np.flatnonzero(form)[0]]
        # A form that the region names keeps its sign, so that messages read as the user wrote.
        if any(np.allclose(key, -form / scale) for key in self._region.forms):
            scale = -scale
        rest = sum(factor * term for factor, term in terms if not term.is_Symbol)
        coefficient = int(scale) if abs(scale) == 1 else float(scale)
        return rest + coefficient * self._symbol(form / scale)

    def _bounds(self, formula: Any) -> Interval:
        for symbol in formula.free_symbols - self._ranges.keys():
            self._ranges[symbol] = extent(self._region, self.forms[symbol])
        return bounds(formula, self._ranges)

    def require_smooth(self, term: Any, states: Sequence[Any]) -> None:
        """Refuse a term that may jump, end or have a pole as the state moves within the region."""
        guards = {guard for x in states for guard in sympy.Add.make_args(breaks(term, x))}
        for guard in sympy.ordered(guard for guard in guards if guard.has(Break)):
            guard = self.rewritten(guard)
            if self._bounds(guard)[1] > 0:
                edge = next(sympy.ordered(guard.atoms(Break))).args[0].as_coeff_Mul()[1]
                subject = "it" if edge.is_Symbol else _brief(edge)
                raise NotEnclosedError(
                    f"a range for {self._unranged(edge)} over which {subject} stays clear of 0: "
                    f"there the term {_brief(self.rewritten(term))} of g jumps or has no bounded "
                    "slope"
                )

    def range_of(self, factors: Array, terms: Sequence[Any]) -> Interval:
        """Return the range of a combination of terms."""
        chosen = [(float(scale), term) for scale, term in zip(factors, terms, strict=True) if scale]
        low, high = self._bounds(sympy.Add(*(scale * term for scale, term in chosen)))
        if math.isfinite(high - low):
            return low, high
        ends = [sorted(scale * end for end in self._bounds(term)) for scale, term in chosen]
        for (_, term), (low, high) in zip(chosen, ends, strict=True):
            if not math.isfinite(high - low):
                raise NotEnclosedError(
                    f"a range for {self._unranged(term)} over which the term {_brief(term)} of the "
                    "Jacobian is bounded"
                )
        return sum(end[0] for end in ends), sum(end[1] for end in ends)

    def _unranged(self, formula: Any) -> str:
        """Name the variables of a formula that lack a range, or else all of them."""
        symbols = sorted(formula.free_symbols, key=str)
        lacking = [s for s in symbols if math.isinf(self._ranges[s][1] - self._ranges[s][0])]
        # One that is only inside a bounded function, such as sin, needs none.
        needed = [s for s in lacking if self._unbounded_along(formula, s, lacking)]
        return " and ".join(
            text_of(self.forms[s], self._names) for s in needed or lacking or symbols
        )

    def _unbounded_along(self, formula: Any, symbol: Any, lacking: Sequence[Any]) -> bool:
        others = {other: (1.0, 1.0) for other in lacking if other != symbol}
        low, high = bounds(formula, self._ranges | others)
        return not math.isfinite(high - low)


def _brief(formula: Any) -> str:
    text = str(formula.xreplace({x: sympy.Float(x, 4) for x in formula.atoms(sympy.Float)}))
    text = re.sub(r"\((\([^()]*\))\)", r"\1", text)
    text = text[1:-1] if formula.is_Symbol and text.startswith("(") else text
    return text if len(text) <= 120 else f"{text[:100]} ..."

"""Conditions on parameters: signs of polynomials, joined by "and" and "or".

SymPy's own Booleans query assumptions whenever one is built, which is too slow for a search, so a
condition becomes one only at the end. Polynomials appear here by their numbers in a `Ring`.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

Signs: TypeAlias = frozenset[int]
NEGATIVE = frozenset({-1})
ZERO = frozenset({0})
POSITIVE = frozenset({1})
NONZERO = NEGATIVE | POSITIVE
ANY = NONZERO | ZERO


class Sign(NamedTuple):
    """The product of some irreducible polynomials has one of these signs."""

    factors: frozenset[int]
    signs: Signs


class Join(NamedTuple):
    """All of the parts hold if `every` is true, and otherwise at least one."""

    every: bool
    parts: tuple[Any, ...]


Formula: TypeAlias = bool | Sign | Join


def signs_of(expression: Any) -> Signs:
    """Return the signs that SymPy's assumptions leave to a real expression."""
    answers = {-1: expression.is_negative, 0: expression.is_zero, 1: expression.is_positive}
    return frozenset(sign for sign, answer in answers.items() if answer is not False)


def scaled(signs: Signs, factor: int) -> Signs:
    """Return the signs after multiplying by 1 or -1."""
    return frozenset(factor * sign for sign in signs)


def sign(factors: Iterable[int], signs: Signs) -> Formula:
    """State the sign of a product; whether it is zero is stated factor by factor."""
    factors = frozenset(factors)
    if not factors or signs in (ANY, frozenset()):
        return 1 in signs
    if signs in (ZERO, NONZERO):
        return join(signs == NONZERO, (Sign(frozenset({f}), signs) for f in sorted(factors)))
    return Sign(factors, signs)


def join(every: bool, parts: Iterable[Formula]) -> Formula:
    """Join formulas, flattening them and merging statements about the same product."""
    kept: dict[Any, Formula] = {}
    for part in _flattened(every, parts):
        key = part.factors if isinstance(part, Sign) else part
        if isinstance(part, Sign):
            earlier = kept.pop(key, None)
            if isinstance(earlier, Sign):
                merged = part.signs & earlier.signs if every else part.signs | earlier.signs
                part = sign(part.factors, merged)
        # False decides a conjunction and True drops out of it; a disjunction is the reverse.
        if part is (not every):
            return not every
        if part is not every:
            kept[key] = part
    if len(kept) > 1:
        return Join(every, tuple(kept.values()))
    return next(iter(kept.values()), every)


def _flattened(every: bool, parts: Iterable[Formula]) -> Iterator[Formula]:
    """Yield the parts, and in place of a join of the same kind its own parts."""
    for part in parts:
        if isinstance(part, Join) and part.every == every:
            yield from part.parts
        else:
            yield part


def all_of(*parts: Formula) -> Formula:
    """Return the conjunction."""
    return join(True, parts)


def any_of(*parts: Formula) -> Formula:
    """Return the disjunction."""
    return join(False, parts)


def negation(formula: Formula) -> Formula:
    """Return the opposite."""
    if isinstance(formula, Join):
        return Join(not formula.every, tuple(map(negation, formula.parts)))
    if isinstance(formula, Sign):
        return Sign(formula.factors, ANY - formula.signs)
    return not formula


def statements(formula: Formula) -> list[Sign]:
    """Return the leaves."""
    if isinstance(formula, Join):
        return [leaf for part in formula.parts for leaf in statements(part)]
    return [formula] if isinstance(formula, Sign) else []


def conjuncts(formula: Formula) -> list[Formula]:
    """Return the parts that must all hold."""
    if isinstance(formula, Join) and formula.every:
        return list(formula.parts)
    return [formula]


def mapped(formula: Formula, change: Callable[[Sign], Formula]) -> Formula:
    """Replace each leaf."""
    if isinstance(formula, Join):
        return join(formula.every, (mapped(part, change) for part in formula.parts))
    return change(formula) if isinstance(formula, Sign) else formula

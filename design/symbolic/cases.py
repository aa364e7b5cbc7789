"""Deciding a question for all parameter values, by splitting them into cases.

The question is answered as if no polynomial that it meets were zero. Then it is asked again on the
zeros of each such polynomial, and so on. A special case enters the result only if its answer
differs from the one that surrounds it, so the pivots of an elimination leave no trace.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from .field import RationalFunctions
from .ideals import Case
from .logic import NONZERO, ZERO, Formula, all_of, any_of, negation, sign, statements
from .prover import Prover
from .ratios import MOST_WORK, TooLargeError

#: The most cases for one question. Together they get as much work as the general one may take.
MOST_CASES = 200
#: A special case is left unresolved if it would make the answer longer than this.
_MOST_STATEMENTS = 80


class Decision(NamedTuple):
    """Where the answer is yes; that says nothing about the `unresolved` cases."""

    when: Formula
    unresolved: list[Formula]


class _Node(NamedTuple):
    """A case's equations, its general answer (None if it only splits), and its special cases."""

    where: Formula
    answer: Formula | None
    special: dict[int, Case]


def decide(
    question: Callable[[RationalFunctions], Formula], general: RationalFunctions
) -> Decision:
    """Answer a question everywhere, or raise `TooLargeError` if the general case is too large."""
    nodes, unresolved = _explore(question, general)
    merged: dict[Any, Formula | None] = {}

    # The merging gets steps of its own, however many the search for cases took.
    prover = Prover(general.ring)

    def answer(case: Case) -> Formula | None:
        """Return the answer of a case, with those of its special cases merged in."""
        if case.key in merged or case.key not in nodes:
            return merged.get(case.key)
        found = nodes[case.key].answer
        for factor, special in nodes[case.key].special.items():
            there = answer(special)
            if there is None:
                continue
            patched = there if found is None else _patched(found, factor, special, there, prover)
            if patched != found and len(statements(patched)) > _MOST_STATEMENTS:
                unresolved.append(nodes[special.key].where)
            else:
                found = patched
        merged[case.key] = None if found is None else prover.simplified(found, case.formula)
        return merged[case.key]

    when = answer(general.case) or False
    return Decision(when, [prover.simplified(case) for case in unresolved])


def _explore(
    question: Callable[[RationalFunctions], Formula], general: RationalFunctions
) -> tuple[dict[Any, _Node], list[Formula]]:
    """Visit the cases from the widest down, so that only the narrowest can be left over."""
    ring = general.ring
    prover = Prover(general.ring)
    nodes: dict[Any, _Node] = {}
    unresolved: list[Formula] = []
    queue: deque[tuple[Case, Formula]] = deque([(general.case, True)])
    seen = {general.case.key}
    spent = 0
    while queue:
        case, where = queue.popleft()
        is_special = bool(nodes)
        ring.meter.spent = 0
        try:
            if len(nodes) >= MOST_CASES or spent > MOST_WORK:
                raise TooLargeError("there are too many special cases")
            answer, factors = _ask(question, case, general)
        except TooLargeError:
            if not is_special:
                raise
            unresolved.append(where)
            continue
        finally:
            spent += ring.meter.spent if is_special else 0
        nodes[case.key] = _Node(where, answer, {})
        for factor in factors:
            narrower = all_of(where, sign([factor], ZERO))
            try:
                special = _special_case(case, factor, narrower, prover)
            except TooLargeError:
                unresolved.append(narrower)
                continue
            if special is None:
                continue
            nodes[case.key].special[factor] = special
            if special.key not in seen:
                seen.add(special.key)
                queue.append((special, narrower))
    return nodes, unresolved


def _ask(
    question: Callable[[RationalFunctions], Formula], case: Case, general: RationalFunctions
) -> tuple[Formula | None, list[int]]:
    """Return a case's generic answer, and the factors on whose zeros it must be asked again.

    A special case whose equation has several factors gets no answer: it only splits.
    """
    if case is general.case:
        field = general
    else:
        field = RationalFunctions(case)
        factors = _components(case)
        if factors:
            return None, factors
    answer = question(field)
    return answer, [*field.assumed]


def _special_case(case: Case, factor: int, where: Formula, prover: Prover) -> Case | None:
    """Return the part of a case on which a factor is zero, or None if it is proved empty."""
    if prover.impossible(where):
        return None
    ring = case.ring
    ring.meter.spent = 0
    special = Case(ring, [*case.basis, ring.irreducibles[factor]])
    return None if special.formula is False else special


def _components(case: Case) -> list[int]:
    """Return the factors of an equation that has several: one of them must vanish."""
    for polynomial in case.basis:
        powers = case.ring.factor(polynomial)[1]
        if sum(powers.values()) > 1:
            return [*powers]
    return []


def _patched(found: Formula, factor: int, case: Case, there: Formula, prover: Prover) -> Formula:
    """Return a formula that agrees with `there` where a factor is zero, and else with `found`."""
    try:
        here = prover.restricted(found, case)
    except TooLargeError:
        here = found
    if here == there:
        return found
    if not prover.impossible(case.formula, negation(here), there):
        found = any_of(found, all_of(sign([factor], ZERO), there))
    if not prover.impossible(case.formula, here, negation(there)):
        found = all_of(found, any_of(sign([factor], NONZERO), there))
    return found

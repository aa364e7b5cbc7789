"""The verdict of a method on a plant with parameters."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ..plants.plant import Plant
from ..verdicts.evaluate import unreached
from ..verdicts.rules import Matrices, Method, Outcome, Rule
from ..verdicts.verdict import Condition, Verdict
from .cases import Decision, decide
from .field import RationalFunctions
from .ideals import Case
from .logic import Formula, Join, Sign, all_of, any_of, negation
from .prover import Prover
from .ratios import TooLargeError
from .ring import Ring
from .writing import Writer


def exact_verdict(view: Plant, method: Method) -> Verdict:
    """Return for which parameter values a method's rules hold on its view of a plant."""
    ring = Ring(Matrices(view, np.asarray).given.values(), len(view.states))
    write = Writer(ring)
    decisions: dict[str, Decision] = {}
    conditions = []
    refusal = None
    for rule in method.rules:
        if any(decisions[name].when is False for name in rule.after if name in decisions):
            conditions.append(unreached(rule))
            decisions[rule.name] = Decision(False, [])
            continue
        ring.meter.spent = 0
        try:
            condition, decisions[rule.name] = _condition(view, rule, method.rules, ring, write)
        except TooLargeError as error:
            condition = replace(unreached(rule), detail="too large to work out")
            decisions[rule.name] = Decision(True, [True])
            if rule.required:
                refusal = error
        conditions.append(condition)
    required = [decisions[rule.name] for rule in method.rules if rule.required]
    when, unresolved = _combined(required, Prover(ring))
    if refusal and unresolved:
        raise refusal
    return Verdict(
        method=method.name,
        title=method.title,
        exists=_truth(write.condition(when), unresolved),
        conditions=tuple(conditions),
        unresolved=tuple(map(write.condition, unresolved)),
        _when=write.condition(when),
        _notes=partial(_notes, parametric=bool(view.parameters)),
    )


def frequency(plant: Plant) -> Any:
    """Return the symbol s or z, with primes if a parameter has that name."""
    name = "z" if plant.dt else "s"
    while name in map(str, plant.parameters):
        name += "'"
    return sp.Symbol(name)


def _condition(
    plant: Plant, rule: Rule, rules: tuple[Rule, ...], ring: Ring, write: Writer
) -> tuple[Condition, Decision]:
    outcomes: list[Outcome] = []

    def holds(rule: Rule, field: RationalFunctions) -> Formula:
        premises = all_of(*(holds(other, field) for other in rules if other.name in rule.after))
        if premises is False:
            return False
        outcome = rule.test(Matrices(plant, field.convert), field)
        if field is general:
            outcomes.append(outcome)
        found = outcome.holds
        return all_of(premises, found if isinstance(found, Sign | Join) else bool(found))

    general = RationalFunctions(Case(ring), frequency(plant))
    decision = decide(lambda field: holds(rule, field), general)
    when, unresolved = decision
    condition = replace(
        unreached(rule),
        holds=_truth(write.condition(when), unresolved),
        numbers=outcomes[-1].numbers,
        facts=outcomes[-1].facts,
        detail=outcomes[-1].detail,
        exact=True,
        when=write.condition(when),
    )
    return condition, decision


def _truth(when: Any, unresolved: list[Formula]) -> bool | None:
    if unresolved or when not in (sp.true, sp.false):
        return None
    return bool(when)


def _combined(decisions: list[Decision], prover: Prover) -> Decision:
    """Join the conditions. A case that one leaves open is closed if another fails all over it."""
    when = prover.simplified(all_of(*(decision.when for decision in decisions)))
    possible = all_of(*(any_of(decision.when, *decision.unresolved) for decision in decisions))
    kept: list[Formula] = []
    for case in (case for decision in decisions for case in decision.unresolved):
        if not any(prover.impossible(case, x) for x in (possible, negation(any_of(*kept)))):
            kept.append(case)
    return Decision(when, kept)


def _notes(verdict: Verdict, parametric: bool) -> list[str]:
    notes = []
    if parametric and verdict.exists is None:
        notes.append("The numbers are those for general values of the parameters.")
    if verdict.unresolved:
        notes.append("To settle such a case, fix some parameters with plant.subs(...).")
    return notes

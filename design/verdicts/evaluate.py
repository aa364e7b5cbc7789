"""From rules to conditions: in floating point first, and exactly where that is in doubt."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...base.arrays import Array, real
from ...base.errors import InputError
from ..arithmetic.floating import Arithmetic, Floating, fingerprint
from ..geometry.rank import NORM_NOISE, Doubt
from ..plants.entries import is_rational, is_typed, long_decimals
from ..plants.plant import Plant
from .rules import Matrices, Outcome, Rule
from .verdict import Condition

#: The most states for which doubt is settled in exact arithmetic.
EXACT_STATES = 100
#: The same for entries that carry rounding errors, whose long decimals make it slower.
_COMPUTED_STATES = 50
#: The most states for which it is quick enough to use where little hangs on it.
_QUICK_STATES = 25
#: The relative change of every entry that destroys a cancellation, but not a structural zero.
_PERTURBATION = 1e-6
#: A zero that stays put under that change has a stability margin that is the same within this.
_SAME_MARGIN = 1e-3


class Evaluator:
    """Evaluates rules on one numeric plant, sharing the work between them."""

    def __init__(
        self,
        plant: Plant,
        following: Plant | None = None,
        floating: Floating | None = None,
        exact: bool = False,
    ) -> None:
        if exact and len(plant.states) > EXACT_STATES:
            raise InputError(
                f"Exact arithmetic is limited to {EXACT_STATES} states, and this plant has "
                f"{len(plant.states)}. Leave exact=True out."
            )
        self._always_exact = exact
        self.matrices = Matrices(plant, partial(real, "The plant"), following)
        self.floating = floating or Floating()
        self._plants = plant, following

    def conditions(self, rules: Sequence[Rule]) -> tuple[Condition, ...]:
        """Evaluate the rules in order, passing over those whose premises fail."""
        found: dict[str, Condition] = {}
        for rule in rules:
            reached = all(found[name].holds for name in rule.after if name in found)
            decided = any(known.fails and not known.marginal for known in found.values())
            found[rule.name] = self.condition(rule, decided) if reached else unreached(rule)
        return tuple(found.values())

    def condition(self, rule: Rule, decided: bool = False) -> Condition:
        """Evaluate one rule. Once the verdict is `decided`, doubt is settled only if quickly."""
        key = (rule, self._plants, self._always_exact, decided)
        cache = self.floating.conditions
        if key not in cache:
            cache[key] = self._condition(rule, decided)
        return cache[key]

    def _condition(self, rule: Rule, decided: bool) -> Condition:
        floating = self.floating
        outcome, margin = self._in_floats(rule)
        holds = bool(outcome.holds)
        doubt = floating.doubt
        marginal = doubt == Doubt.CLOSE or (doubt == Doubt.ROUNDED and not holds)
        settled = None
        too_slow = decided and len(self.matrices.plant.states) > _QUICK_STATES
        if self._always_exact:
            settled = self._exactly(rule)
        elif doubt and not too_slow:
            settled = self._settle(rule, outcome, marginal)
        if settled is not None:
            if bool(settled.holds) != holds:
                margin = 0.0
            outcome = settled
            holds = bool(settled.holds)
            marginal = False
        elif doubt == Doubt.ZERO and not holds:
            # Whether terms cancel to exactly zero or only nearly is the luck of rounding.
            marginal = not self._survives_perturbation(rule)
        witness = None
        if rule.witness and not holds:
            witness = rule.witness(self.matrices, floating)
        return replace(
            unreached(rule),
            holds=holds,
            numbers=outcome.numbers,
            facts=outcome.facts,
            detail=outcome.detail,
            margin=max(margin, math.ulp(0)) if holds else min(margin, 0.0),
            witness=witness,
            exact=settled is not None,
            marginal=marginal,
        )

    def screen(self, rules: Sequence[Rule]) -> float | None:
        """Return the least margin if floating point finds that the required rules clearly hold.

        It stops at the first that does not, and neither settles a doubt nor seeks a witness.
        """
        least = math.inf
        for rule in (rule for rule in rules if rule.required):
            outcome, margin = self._in_floats(rule)
            if not outcome.holds or self.floating.doubt == Doubt.CLOSE:
                return None
            least = min(least, margin)
        return least

    def _in_floats(self, rule: Rule) -> tuple[Outcome, float]:
        floating = self.floating
        floating.reset()
        outcome = rule.test(self.matrices, floating)
        if outcome.margin is not None:
            return outcome, outcome.margin
        if floating.zero_margin is not None:
            return outcome, floating.zero_margin
        return outcome, floating.rank_margin

    def read_by(self, rule: Rule) -> list[Array]:
        """Return the matrices that decide a rule, as the user gave them."""
        steps = dict.fromkeys((self.matrices, self.matrices.following))
        return [step.given[name] for step in steps for name in rule.reads if name in step.given]

    def _settle(self, rule: Rule, found: Outcome, marginal: bool) -> Outcome | None:
        """Return the exact outcome where it can be had and can be believed.

        Exact arithmetic would take the rounding errors of computed entries for real couplings.
        For those it may confirm a "no", but overrule it only if rounding had no part in it. A
        confirmed "no" keeps the ranks and zeros that floating point `found`, for the same reason.
        """
        holds = bool(found.holds)
        states = len(self.matrices.plant.states)
        if states > EXACT_STATES:
            return None
        read = self.read_by(rule)
        if all(map(is_typed, read)):
            outcome = self._exactly(rule)
            # Sampling round numbers gives several decimals of about 15 digits, with their errors.
            if holds or not outcome.holds or sum(map(long_decimals, read)) < 2:
                return outcome
        if holds or not marginal or states > _COMPUTED_STATES:
            return None
        believed = self._free_of_rounding(rule)
        if not believed and states > _QUICK_STATES:
            return None
        outcome = self._exactly(rule)
        if not outcome.holds:
            return found
        return outcome if believed and self._holds_exactly_when_perturbed(rule) else None

    def _free_of_rounding(self, rule: Rule) -> bool:
        """Tell whether a "no" rests neither on cancellation nor on entries of rounding size.

        Then what floating point took for zero is either structurally zero or a true product of
        small numbers.
        """
        return self.floating.smallest_entry >= NORM_NOISE and self._survives_perturbation(rule)

    def _survives_perturbation(self, rule: Rule) -> bool:
        """Tell whether a "no" stands after a coarse change of every entry."""
        matrices, other = self._perturbed
        other.reset()
        if rule.test(matrices, other).holds:
            return False
        before = self.floating.zero_margin or 0
        return math.isclose(other.zero_margin or 0, before, rel_tol=_SAME_MARGIN)

    def _holds_exactly_when_perturbed(self, rule: Rule) -> bool:
        """Tell whether an exact "yes" stands too, and so does not rest on the last digits."""
        from ..arithmetic.rational import rational

        def shortened(matrix: Array) -> Array:
            digits = [float(f"{entry:.6e}") for entry in matrix.flat]
            return rational(np.reshape(digits, matrix.shape))

        return bool(rule.test(self._perturb(shortened), self.floating.exact).holds)

    @cached_property
    def _perturbed(self) -> tuple[Matrices, Floating]:
        return self._perturb(np.asarray), Floating()

    def _perturb(self, convert: Callable[[Array], Array]) -> Matrices:
        rng = np.random.default_rng(0)

        def perturbed(matrix: Array) -> Array:
            factors = 1 + _PERTURBATION * rng.standard_normal(matrix.shape)
            return convert(real("The plant", matrix) * factors)

        plant, following = self._plants
        return Matrices(plant, perturbed, following)

    def _exactly(self, rule: Rule) -> Outcome:
        return rule.test(*self._exact)

    @cached_property
    def _exact(self) -> tuple[Matrices, Arithmetic]:
        from ..arithmetic.rational import rational

        def convert(matrix: Array) -> Array:
            return rational(matrix if is_rational(matrix) else real("The plant", matrix))

        plant, following = self._plants
        return Matrices(plant, convert, following), self.floating.exact


def unreached(rule: Rule) -> Condition:
    """Return the condition of a rule that was not evaluated."""
    return Condition(name=rule.name, statement=rule.statement, required=rule.required, holds=None)


def along(steps: Sequence[Plant], rules: Sequence[Rule], exact: bool) -> tuple[Condition, ...]:
    """Evaluate the stepwise rules between each step and the next.

    Each condition is that of its first failing step, or else of the step with the least margin.
    """
    stepwise = [rule for rule in rules if rule.stepwise]
    worst = {rule.name: unreached(rule) for rule in stepwise}
    floating = Floating()
    seen: set[Any] = set()
    for k, pair in enumerate(zip(steps, steps[1:] or steps, strict=False)):
        evaluator = Evaluator(*pair, floating, exact)
        keys = {rule.name: (rule.name, fingerprint(evaluator.read_by(rule))) for rule in stepwise}
        if seen.issuperset(keys.values()):
            continue
        seen.update(keys.values())
        for found in evaluator.conditions(stepwise):
            so_far = worst[found.name]
            if found.holds is False and so_far.holds is not False:
                placed = replace(found, step=k, detail=f"at k = {k}, {found.detail}")
                worst[found.name] = placed if len(steps) > 1 else found
            elif found.holds and (so_far.holds is None or found.margin < so_far.margin):
                worst[found.name] = found
    return tuple(worst.values())

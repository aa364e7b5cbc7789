"""The verdict on a nonlinear UIO over a region: none exists, one exists, or the LMI found none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from ...base.display import Block, number
from ...base.errors import NoEstimatorError
from ...base.frequencies import continuous_poles
from ...design.nonlinear.decoupling import state_projector
from ...design.nonlinear.frozen import frozen_zeros
from ...design.nonlinear.polytope import NotEnclosedError, Polytope, polytopes
from ...design.nonlinear.regions import Ranges, region_of
from ...design.plants.nonlinear import NonlinearPlant
from ...design.verdicts.verdict import Condition, Verdict
from ...runtime.functions.region import Region
from .lmi import MOST_CHANNELS, MOST_WORK, Solution
from .posing import Posing

#: How many points are tried for a frozen zero before the LMI.
_FEW_POINTS = 12
#: How many are tried after it has failed.
_MANY_POINTS = 100
#: The default decay stays this factor below the most that can be had, which costs the most gain.
_BACK_OFF = 1.5
_LMI = "one Lyapunov function serves the whole region"
_SMALLER = (
    f"a Jacobian whose varying terms have ranks that add up to at most {MOST_CHANNELS}, or whose "
    f"number times that of the states squared is at most {MOST_WORK}. Simplify the model, or move "
    "a nonlinear term into the unknown input"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Undecided(Verdict):
    """The verdict if nothing rules an observer out and the LMI found none; `exists` is None."""

    @property
    def answer(self) -> str:
        """The verdict in a few words."""
        return "none found"

    @property
    def reason(self) -> str:
        """What the LMI reached."""
        return self["lmi"].detail

    def require(self) -> Self:
        """Raise `NoEstimatorError`, which says that an observer may exist all the same."""
        raise NoEstimatorError(
            "\n".join([f"No {self.title} was found: {self.reason}.", *self._explanation()]), self
        )

    def _explanation(self) -> Iterator[str]:
        yield (
            "That does not prove that none exists: no frozen zero stands in the way at the points "
            "tried, and the LMI is only sufficient. Narrow the region, add a sensor, or "
            "ask for less. disturbance_observer gives an extended Kalman filter, with no proof."
        )

    def _blocks(self) -> Iterator[Block]:
        headline, _, *rest = super()._blocks()
        yield from (headline, *rest)


class Proof(NamedTuple):
    """What a "yes" rests on."""

    region: Region
    polytope: Polytope
    posing: Posing
    solution: Solution
    #: Whether the default decay failed, so that the solution has a lower one.
    slowed: bool = False


def examine(
    plant: NonlinearPlant, verdict: Verdict, ranges: Ranges, decay: float | None
) -> tuple[Verdict, Proof | None]:
    """Look for a frozen zero and then for a solution, with this decay or else with a fair one."""
    if verdict.needs:
        return verdict, None
    assert plant.equations is not None
    names = plant.model.states + plant.model.inputs
    facts = verdict["rank"].facts
    region = region_of(ranges, names)
    if not verdict:
        return verdict, None
    projector = state_projector(plant.model, facts)
    enclosures = polytopes(plant.equations, names, region, projector)
    try:
        first = next(enclosures)
    except NotEnclosedError as error:
        return replace(verdict, exists=False, needs=str(error)), None

    zeros = frozen_zeros(plant, region, _FEW_POINTS)
    limit = _limit(plant, zeros)
    if limit <= (decay or 0):
        return _no(verdict, zeros, decay, limit), None
    failed = []
    for polytope in chain([first], enclosures):
        posing = Posing(plant, polytope, projector, facts)
        if posing.problem.too_large:
            continue
        decay_rate = posing.lyapunov_rate(decay or _default_decay(plant, posing, limit))
        solution = posing.solver.feasible(decay_rate)
        if solution:
            return _yes(verdict, zeros, Proof(region, polytope, posing, solution))
        failed.append((polytope, posing, decay_rate))
    if not failed:
        return replace(verdict, exists=False, needs=_SMALLER), None
    return _after_failure(plant, verdict, region, decay, failed)


def _default_decay(plant: NonlinearPlant, posing: Posing, limit: float) -> float:
    """Return half of the slowest among the plant's rate, its frozen zeros and the sample rate."""
    sample_rate = 1 / plant.dt if plant.dt else math.inf
    return min(posing.rate, limit, sample_rate) / 2


def _after_failure(
    plant: NonlinearPlant,
    verdict: Verdict,
    region: Region,
    decay: float | None,
    failed: list[tuple[Polytope, Posing, float]],
) -> tuple[Verdict, Proof | None]:
    """Look harder for a frozen zero, and then for a decay rate below those that failed."""
    zeros = frozen_zeros(plant, region, _MANY_POINTS)
    limit = _limit(plant, zeros)
    if limit <= (decay or 0):
        return _no(verdict, zeros, decay, limit), None
    for polytope, posing, decay_rate in failed:
        solution = posing.solver.slower(decay_rate)
        if solution is None:
            continue
        if decay:
            return _undecided(verdict, zeros, decay, posing.decay(solution.decay_rate)), None
        solution = posing.solver.feasible(solution.decay_rate / _BACK_OFF) or solution
        return _yes(verdict, zeros, Proof(region, polytope, posing, solution, slowed=True))
    return _undecided(verdict, zeros, decay, 0.0), None


def _limit(plant: NonlinearPlant, zeros: Condition) -> float:
    """Return the rate of decay of the slowest frozen zero."""
    if zeros.holds is False:
        return 0.0
    found = np.asarray(zeros.numbers.get("zeros", ()), complex)
    rates = -continuous_poles(found, plant.dt).real
    return float(rates.min(initial=math.inf))


def _yes(verdict: Verdict, zeros: Condition, proof: Proof) -> tuple[Verdict, Proof]:
    decay = proof.posing.decay(proof.solution.decay_rate)
    detail = f"it proves a decay of {number(decay, 3)}"
    lmi = Condition(name="lmi", statement=_LMI, holds=True, numbers={"decay": decay}, detail=detail)
    return replace(verdict, conditions=(*verdict.conditions, zeros, lmi)), proof


def _no(verdict: Verdict, zeros: Condition, decay: float | None, limit: float) -> Verdict:
    if zeros.holds:
        detail = (
            f"decay = {decay:g} is too fast for a zero, which is a pole of the error whatever the "
            f"gains; {zeros.detail}. Ask for a decay below {number(limit, 4)}"
        )
        zeros = replace(zeros, statement="the zeros are fast enough", holds=False, detail=detail)
    return replace(verdict, exists=False, conditions=(*verdict.conditions, zeros))


def _undecided(verdict: Verdict, zeros: Condition, decay: float | None, reached: float) -> Verdict:
    detail = "the LMI proves no decay at all"
    if reached:
        detail = f"the LMI does not prove decay = {decay:g}, but does prove {number(reached, 3)}"
    lmi = Condition(
        name="lmi", statement=_LMI, holds=None, numbers={"decay": reached}, detail=detail
    )
    conditions = *verdict.conditions, zeros, lmi
    return Undecided(method=verdict.method, title=verdict.title, exists=None, conditions=conditions)

"""`suggest_sensors`: the fewest extra sensors with which a method exists."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from inspect import isfunction
from itertools import combinations
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, real, shaped
from ..base.display import Block, Displayed, Table, number
from ..base.errors import InputError
from ..runtime.model import labels
from .conditions import MethodName, method_named
from .geometry.subspaces import product_rank
from .plants.change import distinct
from .plants.plant import Plant, require_lti
from .plants.ranges import at_nominal
from .plants.roles import pick
from .verdicts.evaluate import Evaluator
from .verdicts.judge import judge
from .verdicts.rules import Method

#: The most sets of sensors that are tried one by one, on a plant of up to `_SMALL_PLANT` states.
EXHAUSTIVE_SETS = 500
_SMALL_PLANT = 20
#: Margins that agree to this many decimals are ties, which keep the candidates' order.
_TIE_DECIMALS = 12
_SHOWN = 10

Candidates: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Suggestion:
    """One set of extra sensors.

    Attributes
    ----------
    sensors : tuple of str
        The candidates' labels.
    plant : Plant
        The plant with these sensors after its own. If it has noise, each new sensor is as noisy
        as the median of the old ones.
    margin : float
        The margin of the method's verdict on that plant.
    """

    sensors: tuple[str, ...]
    plant: Plant
    margin: float


@dataclass(frozen=True, eq=False, repr=False)
class Suggestions(Displayed, Sequence[Suggestion]):
    """Sets of extra sensors of one size, the largest margin first; empty if none was found.

    Attributes
    ----------
    method : str
        The method that they make possible.
    exhaustive : bool
        True if every smaller set was ruled out. Otherwise the search was greedy: no sensor of
        the set can be spared, but another set may be smaller.
    """

    method: str
    exhaustive: bool
    _found: tuple[Suggestion, ...]

    @overload
    def __getitem__(self, index: int) -> Suggestion: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Suggestion, ...]: ...
    def __getitem__(self, index: int | slice) -> Suggestion | tuple[Suggestion, ...]:
        return self._found[index]

    def __len__(self) -> int:
        return len(self._found)

    def _blocks(self) -> Iterator[Block]:
        search = "exhaustive" if self.exhaustive else "greedy"
        yield f"Extra sensors for {self.method} ({search} search)"
        rows = [(", ".join(s.sensors) or "none needed", number(s.margin, 2)) for s in self[:_SHOWN]]
        yield Table(("measure", "margin"), rows) if rows else "No set of the candidates was enough."
        if len(self) > _SHOWN:
            yield f"and {len(self) - _SHOWN} more"


@at_nominal
def suggest_sensors(
    plant: Plant, method: MethodName | Callable[..., object] = "uio", candidates: Candidates = None
) -> Suggestions:
    """Find the fewest extra sensors with which a method exists.

    Sets are tried in order of size while that takes few verdicts (500 up to 20 states, fewer
    beyond). After that the search is greedy, and the result says so.

    Parameters
    ----------
    plant : Plant
        A plant with no parameters.
    method : str
        The name of the method, as in `check`.
    candidates : list of str, array_like or mapping, optional
        The sensors that could be fitted: states by label, rows that would be added to C, or such
        rows by label. By default, each single state.

    Returns
    -------
    Suggestions

    Raises
    ------
    NoEstimatorError
        If the method does not apply to this kind of plant, whatever its sensors.

    Examples
    --------
    >>> import uiokit as uk
    >>> uk.suggest_sensors(uk.examples.dc_motor(), "uio")[0].sensors
    ('speed',)
    """
    conditions = method_named(method.__name__ if isfunction(method) else str(method))
    states = require_lti(plant, "suggest_sensors").model.states
    if conditions.needs(plant):
        judge(plant, conditions).require()
    return search(plant, conditions, _candidates(candidates, states), EXHAUSTIVE_SETS)


def search(
    plant: Plant, method: Method, pool: Mapping[str, Array], sets: int, quick: bool = False
) -> Suggestions:
    """Search a pool of labelled rows, trying at most about `sets` sets one by one.

    A `quick` search passes over the sets that floating point cannot vouch for.
    """

    @cache
    def trial(chosen: tuple[str, ...]) -> Suggestion | None:
        extended = _with_sensors(plant, {name: pool[name] for name in chosen})
        if quick:
            margin = Evaluator(method.view(extended).steps[0]).screen(method.rules)
            return None if margin is None else Suggestion(chosen, extended, margin)
        verdict = judge(extended, method)
        # A marginal yes is no advice, unless the plant is left as it is.
        works = verdict.exists and not (chosen and verdict.marginal)
        return Suggestion(chosen, extended, verdict.margin) if works else None

    budget = sets * min(1, _SMALL_PLANT / len(plant.states)) ** 1.5 + 1
    for size in range(len(pool) + 1):
        budget -= math.comb(len(pool), size)
        if budget < 0:
            return Suggestions(method.name, False, _greedy(plant, pool, trial))
        found = list(filter(None, map(trial, combinations(pool, size))))
        if found:
            ranked = sorted(found, key=lambda suggestion: -round(suggestion.margin, _TIE_DECIMALS))
            return Suggestions(method.name, True, tuple(ranked))
    return Suggestions(method.name, True, ())


def _greedy(
    plant: Plant, pool: Mapping[str, Array], trial: Callable[[tuple[str, ...]], Suggestion | None]
) -> tuple[Suggestion, ...]:
    """Fit every candidate, then take away ever smaller groups while the method still exists."""
    kept = tuple(pool)
    if not trial(kept):
        # Some methods refuse a sensor that repeats others.
        kept = _independent(plant.C, pool)
    if not trial(kept):
        return ()
    group = len(kept)
    while group > 1:
        group = (group + 1) // 2
        for dropped in [kept[start : start + group] for start in range(0, len(kept), group)]:
            rest = tuple(name for name in kept if name not in dropped)
            if trial(rest):
                kept = rest
    return tuple(filter(None, [trial(kept)]))


def _independent(C: Array, pool: Mapping[str, Array]) -> tuple[str, ...]:
    """Return the candidates that each add to the rank of C and of those before them."""
    kept = []
    for name, row in pool.items():
        stacked = np.vstack([C, row])
        if product_rank(stacked)[0] > product_rank(C)[0]:
            kept.append(name)
            C = stacked
    return tuple(kept)


def single_states(states: Sequence[str]) -> dict[str, Array]:
    """Return a sensor for each state."""
    return dict(zip(states, np.eye(len(states)), strict=True))


def _candidates(given: Any, states: tuple[str, ...]) -> dict[str, Array]:
    singles = single_states(states)
    if given is None:
        return singles
    if isinstance(given, Mapping):
        names = labels("candidates", given)
        rows = real("candidates", [*given.values()])
    elif not np.iterable(given):
        raise InputError("candidates must be labels of states, rows of C, or such rows by label.")
    elif isinstance(given, str) or any(isinstance(item, str) for item in given):
        return {states[i]: singles[states[i]] for i in pick("candidates", given, states)}
    else:
        rows = np.atleast_2d(real("candidates", given))
        names = tuple(f"candidate {i + 1}" for i in range(len(rows)))
    if not rows.size:
        raise InputError("candidates is empty.")
    return dict(zip(names, shaped("candidates", rows, len(names), len(states)), strict=True))


def _with_sensors(plant: Plant, rows: Mapping[str, Array]) -> Plant:
    if not rows:
        return plant
    outputs = distinct(plant.inputs + plant.outputs, rows, " sensor")[len(plant.inputs) :]
    given = plant.entries
    direct = {
        name: np.vstack([given[name], np.zeros((len(rows), given[name].shape[1]))])
        for name in ("D", "Ey", "Fy")
    }
    noise = plant.noise and plant.noise.with_sensors(len(rows))
    C = np.vstack([given["C"], *rows.values()])
    return plant.replace(C=C, **direct, outputs=outputs, noise=noise)

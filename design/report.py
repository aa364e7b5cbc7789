"""The verdict of every method on one plant."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NoReturn

from ..base.arrays import quoted
from ..base.display import Block, Displayed, Table
from ..runtime.model import describe_time
from .arithmetic.floating import Floating
from .conditions import NAMES, method_named
from .lti.amplification import noise_caution
from .plants.base import BasePlant
from .plants.plant import Plant
from .remedies import REMEDIES, modelled_input, more_sensors
from .verdicts.judge import judge
from .verdicts.verdict import Caution, Remedy, Verdict

#: The methods whose trial takes seconds, since it solves an LMI.
_SLOW_TO_TRY = ("cascade_estimator",)
#: The most states for which the overview tries remedies.
_OVERVIEW_STATES = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Unexamined(Verdict):
    """The verdict on a nonlinear UIO whose rank condition holds, and whose LMI was not solved."""

    @property
    def answer(self) -> str:
        return "not examined"

    @property
    def reason(self) -> str:
        return "takes an LMI over a region, which check(plant, region=...) solves"

    def require(self) -> NoReturn:
        self.refuse(f"The verdict on a {self.title} {self.reason}.")


def _without_lmi(verdict: Verdict) -> Verdict:
    """Withhold the one "yes" that the rules alone cannot give."""
    if verdict.method != "nonlinear_uio" or not verdict:
        return verdict
    return _Unexamined(
        method=verdict.method, title=verdict.title, exists=None, conditions=verdict.conditions
    )


class Report(Displayed, Mapping[str, Verdict]):
    """The verdict of each method on one plant, by the method's name. `check` makes one.

    Parameters
    ----------
    plant : Plant, TimeVaryingPlant, NonlinearPlant or DescriptorPlant
        The plant to judge.
    exact : bool
        As for `check`.
    works : callable
        Tells whether a `Remedy` can be carried out; only those that can are offered.
    completed : callable, optional
        Finishes a verdict that takes an LMI. Without it, `nonlinear_uio` is left undecided where
        its rank condition holds.
    """

    def __init__(
        self,
        plant: BasePlant,
        exact: bool,
        works: Callable[[Remedy], bool],
        completed: Callable[[Verdict], Verdict] | None = None,
    ) -> None:
        self.plant = plant
        self._exact = exact
        self._works = works
        self._completed = completed or _without_lmi
        self._verdicts: dict[str, Verdict] = {}
        self._trials: dict[tuple[str, Plant, str], bool] = {}

    def __getitem__(self, name: str) -> Verdict:
        if name not in NAMES:
            raise KeyError(f"There is no method {name!r}; there are {quoted(NAMES)}.")
        if name not in self._verdicts:
            verdict = judge(self.plant, method_named(name), self._exact, self._floating)
            if not verdict.needs:
                verdict = replace(verdict, _caution=self._caution, _remedies=self._remedies)
            self._verdicts[name] = self._completed(verdict)
            vars(self._verdicts[name])["_proviso"] = vars(self).get("_proviso")
        return self._verdicts[name]

    def __contains__(self, name: object) -> bool:
        return name in NAMES

    def __iter__(self) -> Iterator[str]:
        return iter(NAMES)

    def __len__(self) -> int:
        return len(NAMES)

    @cached_property
    def _floating(self) -> Floating:
        return Floating()

    def _caution(self, verdict: Verdict) -> Caution | None:
        """Say why a method that exists may be of no use."""
        plant = self.plant
        method = method_named(verdict.method)
        if not isinstance(plant, Plant) or method.decouples is None:
            return None
        if method.decouples.inputs == "d" and not plant.disturbances:
            return _no_unknown_input(plant)
        if plant.parameters:
            return None
        caution = noise_caution(method.view(plant).model, method.decouples, self._floating)
        if caution and plant.disturbances and self["disturbance_observer"]:
            offer = "disturbance_observer() exists too, and filters the noise."
            return caution._replace(text=f"{caution.text} {offer}")
        return caution

    def _remedies(self, verdict: Verdict, search: bool = True) -> list[Remedy]:
        """Return the first remedy of each of the method's kinds that passes a trial."""
        plant = self.plant.numeric_lti
        if plant is None:
            return []
        method = method_named(verdict.method)
        kinds = list(REMEDIES[method.name]) if verdict.exists is False else []
        if method.decouples:
            kinds.append(modelled_input)
        if not search:
            kinds = [kind for kind in kinds if kind is not more_sensors]
        working = (next(filter(self._tried, kind(plant, method)), None) for kind in kinds)
        return [remedy for remedy in working if remedy]

    def _tried(self, remedy: Remedy) -> bool:
        """Tell whether a remedy works; several methods may offer the same call."""
        key = remedy.method, remedy.plant, repr(remedy.options)
        if key not in self._trials:
            self._trials[key] = self._works(remedy)
        return self._trials[key]

    def _blocks(self) -> Iterator[Block]:
        yield f"Estimators for this plant, in {describe_time(self.plant.dt)}"
        rows = [
            (name, verdict.answer, verdict.reason.partition(". ")[0] or verdict.caution)
            for name, verdict in self.items()
        ]
        yield Table(("method", "exists", "why"), rows)
        if self.plant.outline.delays:
            yield (
                "These verdicts leave the delays out. A design allows for them once the plant is "
                "discrete; without a model of d, its estimates are as late as the latest sensor."
            )
        searched = False
        for name, verdict in self.items():
            if verdict.needs and ". " not in verdict.needs:
                continue
            yield ""
            # Every remedy is tried, so the overview leaves the slow ones to the single verdict.
            alone = f"print check(plant)[{name!r}]"
            searches = verdict.exists is False and more_sensors in REMEDIES[name]
            if verdict.needs or self.plant.numeric_lti is None:
                yield from verdict._blocks()
            elif len(self.plant.model.states) > _OVERVIEW_STATES:
                yield from replace(verdict, _remedies=None)._blocks()
                if verdict.exists is False:
                    yield f"To find what would work instead, {alone}."
            elif searches and (searched or name in _SLOW_TO_TRY):
                quick = partial(self._remedies, search=False)
                yield from replace(verdict, _remedies=quick)._blocks()
                yield f"To search for sensors that would help, {alone}."
            else:
                yield from verdict._blocks()
                searched |= searches


def _no_unknown_input(plant: Plant) -> Caution:
    text = "The plant has no unknown input, so this is an ordinary observer, and decouples nothing."
    if (plant.entries["D"] != 0).any():
        text += " The fourth argument of Plant is D; if that was meant for E, write E=."
    return Caution("but the plant has no unknown input", text)

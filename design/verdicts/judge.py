"""From a method's rules to its verdict, in the arithmetic that the plant calls for."""

from functools import partial

from ..arithmetic.floating import Floating
from ..conditions import NAMES
from ..plants.base import BasePlant, mass_matrix_notes
from ..plants.entries import is_rational
from .evaluate import Evaluator, along
from .rules import Method
from .verdict import Verdict


def judge(
    plant: BasePlant, method: Method, exact: bool = False, floating: Floating | None = None
) -> Verdict:
    """Return the verdict of one method, without remedies."""
    # The first verdict of a report is the one that every user reads.
    hints = mass_matrix_notes(plant) if method.name == NAMES[0] else []
    plant, method, _, changed_exactly = plant.presented_to(method)
    exact = exact or changed_exactly
    verdict = partial(Verdict, method=method.name, title=method.title)
    needs = method.needs(plant)
    if needs:
        return verdict(exists=False, needs=needs)
    view = method.view(plant)
    first = view.steps[0]
    if view.horizon or view.dynamics:
        conditions = along(view.steps, method.rules, exact)
    elif view.parameters or (exact and not all(map(is_rational, first.entries.values()))):
        from ..symbolic.verdicts import exact_verdict

        return exact_verdict(first, method)
    else:
        conditions = Evaluator(first, floating=floating, exact=exact).conditions(method.rules)
    return verdict(
        exists=not any(condition.fails for condition in conditions),
        conditions=conditions,
        _notes=partial(_notes, method, plant, hints),
    )


def _notes(method: Method, plant: BasePlant, hints: list[str], verdict: Verdict) -> list[str]:
    return [*method.notes(plant, verdict), *hints]

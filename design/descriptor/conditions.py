"""The conditions of the observers on an embedded descriptor plant, in the user's terms."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import cast

import numpy as np

from ...base.arrays import Array, quoted
from ..arithmetic.floating import Arithmetic, Floating
from ..conditions.common import DISTURBED, least_delay, stable_zeros
from ..geometry.quotient import estimable, quotient, within
from ..plants.plant import Plant
from ..verdicts.rules import Matrices, Method, Outcome, Rule, needs_discrete
from ..verdicts.verdict import Verdict, Witness
from ..verdicts.witnesses import lag, weights
from .elimination import Exact
from .pencil import embedding


def _determined(m: Matrices, arithmetic: Arithmetic, late: bool) -> Outcome:
    system = m.disturbed
    missing = arithmetic.input_rank(system) - arithmetic.delayed_rank(system, None)
    if missing:
        detail = f"y and u do not determine x: sensors and equations fall short by {missing}"
        return Outcome(False, {"derivatives": None}, detail)
    delay = least_delay(system, arithmetic)
    order = max(delay - 1, 0)
    found = {"derivatives": order, "state_delay": order, "input_delay": delay}
    term = "future sample" if m.discrete else "derivative"
    plural = "s" if order > 1 else ""
    return Outcome(late or not order, found, f"x takes {order or 'no'} {term}{plural} of y and u")


def _undetermined(m: Matrices, floating: Floating) -> Witness | None:
    system = m.disturbed
    states = m.plant.states
    structure = floating.structure(system)
    if structure.rstar.size:
        norms = np.linalg.norm(structure.rstar / structure.units.x[:, None], axis=1)
        free = weights(norms, structure.units.x, states)
        return Witness(f"{quoted([*free])} can move freely while y and u stay at zero.", free)
    part = quotient(system, m.discrete, "all")
    late = [*compress(states, ~within(np.eye(len(states)), estimable(system, part), part.units))]
    act = "looking ahead in" if m.discrete else "differentiating"
    text = f"{quoted(late)} can be had only by {act} y or u."
    return Witness(text, dict.fromkeys(late, 1.0)) if late else None


def reworded(method: Method, disturbances: tuple[str, ...]) -> Method:
    """Return `uio` or `delayed_uio`, speaking of x, y, u and d alone."""
    late = method.name == "delayed_uio"
    if late:
        name = "invertible"
        statement = "x is determined by y and u"
    else:
        name = "rank"
        statement = "x follows from y and u as they come"
    rules = (
        Rule(name, statement, partial(_determined, late=late), _undetermined, DISTURBED),
        stable_zeros(
            "zeros",
            "(M, A, E, C, Ey)",
            lambda m: m.disturbed,
            lambda m: disturbances,
            reads=DISTURBED,
        ),
    )

    def notes(plant: Plant, verdict: Verdict) -> list[str]:
        order = verdict[name].numbers["derivatives"]
        if late:
            return [f"The state is known {lag(order, True)} late."] if verdict else []
        found = [*method.notes(plant, verdict)]
        if order and plant.dt and verdict["zeros"].holds:
            found.append(f"Use delayed_uio(), which gives the state {lag(order, True)} late.")
        return found

    return replace(method, rules=rules, notes=notes, needs=needs_discrete if late else method.needs)


def case_by_case(method: Method, given: Mapping[str, Array]) -> Method:
    """Embed within each rule, since the ranks of a pencil change with its parameters."""
    from ..symbolic.field import RationalFunctions

    n = given["M"].shape[1]
    first_d = n + given["B"].shape[1]
    d_columns = slice(first_d, first_d + given["E"].shape[1])

    def test(rule: Rule, m: Matrices, arithmetic: Arithmetic) -> Outcome:
        field = cast(RationalFunctions, arithmetic)
        rates, free, algebraic, _ = embedding(Exact(field, field.convert), given, m.discrete)
        Ey = np.vstack([field.convert(given["Ey"]), algebraic[:, d_columns]])
        embedded = Matrices(m.plant, np.asarray)
        embedded.given = {
            "A": rates[:, :n],
            "E": np.hstack([rates[:, d_columns], free]),
            "C": np.vstack([field.convert(given["C"]), algebraic[:, :n]]),
            "Ey": np.hstack([Ey, np.zeros((len(Ey), free.shape[1]), object)]),
        }
        return rule.test(embedded, arithmetic)

    return replace(method, rules=tuple(replace(r, test=partial(test, r)) for r in method.rules))

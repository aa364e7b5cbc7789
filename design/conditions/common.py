"""Conditions that several methods share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base.display import numbers
from ...base.system import System
from ..arithmetic.floating import Arithmetic, Floating
from ..geometry.structure import stability_margin
from ..verdicts.rules import Matrices, Outcome, Rule
from ..verdicts.verdict import Facts, Witness
from ..verdicts.witnesses import hidden_motion, unseen_input

DISTURBED = ("A", "C", "E", "Ey")


def listed(zeros: Any) -> str:
    """Write the result of `Arithmetic.zeros`."""
    return numbers(zeros) if isinstance(zeros, np.ndarray | list | tuple) else str(zeros)


def least_delay(system: System, arithmetic: Arithmetic) -> int:
    """Return the delay after which the outputs tell no more about an input."""
    final = arithmetic.delayed_rank(system, None)
    return next(k for k in range(len(system.A) + 1) if arithmetic.delayed_rank(system, k) == final)


def stable_zeros(
    name: str,
    of: str,
    system: Callable[[Matrices], System],
    inputs: Callable[[Matrices], tuple[str, ...]],
    **options: Any,
) -> Rule:
    """Make the rule that the invariant zeros of a system, whose inputs have labels, are stable."""

    def test(m: Matrices, arithmetic: Arithmetic) -> Outcome:
        holds = arithmetic.stable(system(m), m.discrete)
        zeros = arithmetic.zeros(system(m))
        if holds is False and isinstance(zeros, np.ndarray):
            margins = stability_margin(zeros, m.discrete)
            worst = zeros[margins <= max(margins.min(), 0)]
            return Outcome(holds, {"zeros": zeros}, f"a zero is not stable: {listed(worst)}")
        return Outcome(holds, {"zeros": zeros}, f"zeros: {listed(zeros)}")

    def witness(m: Matrices, floating: Floating) -> Witness | None:
        return hidden_motion(m.plant, system(m), floating.structure(system(m)), inputs(m))

    return Rule(name, f"the zeros of {of} are stable", test, witness, **options)


def _rank(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    """Decide ``rank [Ey 0; CE Ey] = rank Ey + rank [E; Ey]``, or rank CE = rank E if Ey = 0."""
    system = m.disturbed
    direct = arithmetic.delayed_rank(system, 0)
    delayed = arithmetic.delayed_rank(system, 1)
    needed = arithmetic.input_rank(system)
    link = "and" if delayed == needed else "but"
    ranks = {"rank(Ey)": direct, "rank [E; Ey]": needed, "rank [Ey 0; CE Ey]": direct + delayed}
    if direct:
        left = f"rank [Ey 0; CE Ey] = {direct + delayed}"
        detail = f"{left} {link} rank Ey + rank [E; Ey] = {direct + needed}"
    else:
        ranks |= {"rank(CE)": delayed, "rank(E)": needed}
        detail = f"rank(CE) = {delayed} {link} rank(E) = {needed}"
    return Outcome(delayed == needed, ranks, detail, facts=Facts(direct, delayed, needed))


def _unseen(m: Matrices, floating: Floating) -> Witness | None:
    structure = floating.structure(m.disturbed)
    return unseen_input(m.plant, m.disturbed, structure, m.plant.disturbances, "disturbance")


def _observable(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    n = len(m.plant.states)
    rank = n - arithmetic.vstar(m.unforced).shape[1]
    detail = f"{rank} of {n} state directions are observable"
    return Outcome(rank == n, {"observable": rank, "states": n}, detail)


def _unobservable(m: Matrices, floating: Floating) -> Witness | None:
    return hidden_motion(m.plant, m.unforced, floating.structure(m.unforced), ())


RANK = Rule("rank", "d shows in the next output", _rank, _unseen, reads=("C", "E", "Ey"))
ZEROS = stable_zeros(
    "zeros", "(A, E, C, Ey)", lambda m: m.disturbed, lambda m: m.plant.disturbances, reads=DISTURBED
)
OBSERVABLE = Rule("observable", "(A, C) is observable", _observable, _unobservable, ("A", "C"))

"""When the state and the unknown input can be had some samples late."""

from ..arithmetic.floating import Arithmetic, Floating
from ..geometry.structure import FloatStructure
from ..plants.base import BasePlant
from ..plants.plant import Plant
from ..verdicts.rules import (
    Decoupling,
    Matrices,
    Method,
    Outcome,
    Rule,
    needs_constant,
    needs_discrete,
)
from ..verdicts.verdict import Facts, Verdict, Witness
from ..verdicts.witnesses import lag, silent_inputs
from .common import DISTURBED, ZEROS, least_delay


def _invertible(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    system = m.disturbed
    rank = arithmetic.delayed_rank(system, None)
    needed = arithmetic.input_rank(system)
    found = {"normal rank": rank, "rank [E; Ey]": needed}
    if rank < needed:
        return Outcome(False, found, f"the outputs tell {rank} of {needed} unknown inputs apart")
    delay = least_delay(system, arithmetic)
    delays = {"input_delay": delay, "state_delay": max(delay - 1, 0)}
    return Outcome(
        True,
        found | delays,
        f"d is known after {lag(delay, m.discrete)}",
        facts=Facts(input_rank=needed),
    )


def _silent(m: Matrices, floating: Floating) -> Witness | None:
    return silent_inputs(m.disturbed, floating.structure(m.disturbed), m.plant.disturbances)


def _needs(plant: BasePlant) -> str | None:
    needs = needs_constant(plant)
    if needs:
        return needs
    needs = needs_discrete(plant)
    if not needs or plant.parameters:
        return needs
    structure = FloatStructure(plant.model.system("d"))
    if structure.step(None).rank < structure.input_rank or structure.stability(False)[0] <= 0:
        return needs
    return (
        f"{needs}. In continuous time the state takes {lag(max(structure.delay - 1, 0), False)} of"
        f" y, and d takes {structure.delay}. Sampling with method='euler' turns each derivative "
        "into a sample of delay. A zero-order hold lets d show within one sample, but adds zeros, "
        "which may be unstable"
    )


def _notes(plant: Plant, verdict: Verdict) -> list[str]:
    if not verdict.exists:
        return []
    found = verdict["invertible"].numbers
    state_delay = lag(found["state_delay"], True)
    input_delay = lag(found["input_delay"], True)
    notes = [f"The state is known {state_delay} late, and d {input_delay} late."]
    if verdict["invertible"].facts.input_rank < len(plant.disturbances):
        notes.append("Some unknown inputs act alike; the least d with the same effect is given.")
    return notes


INVERTIBLE = Rule("invertible", "d is determined by y", _invertible, _silent, DISTURBED)
METHOD = Method(
    "delayed_uio",
    "delayed UIO",
    (INVERTIBLE, ZEROS),
    _needs,
    notes=_notes,
    decouples=Decoupling("d", "xd"),
)

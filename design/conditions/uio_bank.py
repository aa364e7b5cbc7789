"""Which faults can be detected, and which can be told apart."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import compress

import numpy as np

from ...base.arrays import quoted
from ...base.errors import InputError
from ..arithmetic.floating import Arithmetic, Floating
from ..geometry.dependence import Dependence, dependence_of
from ..geometry.rank import CLOSE, ENTRY_NOISE, Doubt
from ..nonlinear.slopes import is_local, locals_of, with_any_faults
from ..plants.base import BasePlant
from ..plants.noise import BoundedNoise, WhiteNoise
from ..plants.nonlinear import NonlinearPlant
from ..plants.plant import Plant, with_default_faults
from ..plants.stepwise import stand_in
from ..signatures import alike_but_for_sampling
from ..verdicts.rules import (
    Matrices,
    Method,
    Outcome,
    Rule,
    needs_constant,
    needs_discrete,
    needs_noise,
)
from ..verdicts.verdict import Verdict, Witness


def _rank_test(m: Matrices, arithmetic: Arithmetic) -> Callable[[tuple[int, ...], int], bool]:
    """Return the test of whether a fault adds to the normal rank of d and some other faults."""
    system = m.faulty
    n_f = len(m.plant.faults)
    if isinstance(arithmetic, Floating):
        # A staircase for each pair of faults would be slow on a large plant.
        dependence = Dependence(system, n_f)
        seen = cache(dependence.seen)

        def sampled(ignored: tuple[int, ...], fault: int) -> bool:
            adds_rank = bool(seen(ignored)[fault])
            arithmetic.rank_margin = min(dependence.margin, 1.0)
            if dependence.margin < CLOSE * ENTRY_NOISE:
                arithmetic.doubt = Doubt.CLOSE
            return adds_rank

        return sampled

    @cache
    def rank(chosen: tuple[int, ...]) -> int:
        inputs = [*chosen, *range(n_f, system.B.shape[1])]
        part = system._replace(B=system.B[:, inputs], D=system.D[:, inputs])
        return arithmetic.delayed_rank(part, None)

    return lambda ignored, fault: rank((*ignored, fault)) > rank(ignored)


def _detectable(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    adds_rank = _rank_test(m, arithmetic)
    names = m.plant.faults
    detectable = tuple(name for i, name in enumerate(names) if adds_rank((), i))
    undetectable = tuple(name for name in names if name not in detectable)
    detail = f"{quoted(detectable)} can be detected"
    if undetectable:
        detail = f"{quoted(undetectable)} cannot be detected"
    return Outcome(
        not undetectable, {"detectable": detectable, "undetectable": undetectable}, detail
    )


def _isolable(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    adds_rank = _rank_test(m, arithmetic)
    names = m.plant.faults
    left = [i for i in range(len(names)) if adds_rank((), i)]
    groups = []
    while left:
        first, *others = left
        left = [i for i in others if adds_rank((first,), i)]
        groups.append(tuple(names[i] for i in (first, *others) if i not in left))
    alike = tuple(group for group in groups if len(group) > 1)
    alone = tuple(group[0] for group in groups if len(group) == 1)
    detail = f"{quoted(alone)} can be isolated"
    if alike:
        detail = ", nor can ".join(
            [f"{quoted(alike[0])} cannot be told apart", *map(quoted, alike[1:])]
        )
    found = {"isolable": alone, "indistinguishable": alike}
    return Outcome(not alike, found, detail)


def _hidden(m: Matrices, floating: Floating) -> Witness:
    names = np.array(m.plant.faults)
    system = m.faulty
    hidden = ~Dependence(system, len(names)).seen()
    silent = hidden & ~Dependence(system, system.B.shape[1]).seen()[: len(names)]
    reasons = (
        (silent, "No output responds to {}."),
        (hidden & ~silent, "Whatever {} does to the outputs, the unknown input can do too."),
    )
    texts = (text.format(quoted(names[which].tolist())) for which, text in reasons if which.any())
    return Witness(" ".join(texts), dict.fromkeys(compress(m.plant.faults, hidden), 1.0))


def _alike(m: Matrices, floating: Floating) -> Witness | None:
    groups = _isolable(m, floating).numbers["indistinguishable"]
    if not groups:
        return None
    first, *others = groups[0]
    aided = ", with the help of the unknown input" if m.plant.disturbances else ""
    text = f"Whatever {quoted(others)} does to the outputs, {first!r} can do too{aided}."
    return Witness(text, dict.fromkeys(groups[0], 1.0))


def takes_kalman_members(plant: BasePlant) -> bool:
    """Tell whether a plant's bank is one of extended Kalman filters."""
    return is_local(plant) and bool(plant.dt) and isinstance(plant.noise, WhiteNoise)


def typical(plant: BasePlant) -> Plant:
    """Return the linear plant on which the signatures are planned."""
    if takes_kalman_members(plant):
        return next(locals_of(with_any_faults(plant))).plant
    return stand_in(plant)


def _needs(plant: BasePlant) -> str | None:
    needs = needs_constant(plant)
    if takes_kalman_members(plant):
        if next(locals_of(plant), None) is None:
            return "equations with finite values and slopes at typical states"
        try:
            with_any_faults(plant)
        except InputError:
            return "a plant with faults, such as with_faults(actuators=True) adds before sampling"
    elif needs:
        if needs_discrete(plant) or needs_noise(plant, BoundedNoise):
            return f"{needs}, or else a discrete one with WhiteNoise or BoundedNoise"
        if isinstance(plant, NonlinearPlant) and plant.lacks:
            return f"WhiteNoise, or else {plant.lacks}"
        dynamics = plant.dynamics
        if dynamics and (dynamics.inputs or dynamics.h) and not plant.model.faults:
            return "a plant with faults, such as plant.with_faults(actuators=[...])"
    if not plant.steps[0].faults and not plant.steps[0].inputs:
        return "a plant with faults or actuators"
    return None


def _notes(given: BasePlant, verdict: Verdict) -> Sequence[str]:
    plant = typical(given)
    notes = []
    if not given.steps[0].faults:
        notes.append("The plant has no F or Fy, so the faults are its actuators'.")
    if takes_kalman_members(given):
        notes.append("This is judged at a typical state. The members are extended Kalman filters.")
    elif plant is not given:
        notes.append(
            "This is judged at one step and a typical state. The members are ellipsoid observers, "
            "so pass P0; each must meet that method's conditions with the faults that it ignores."
        )
    plant = with_default_faults(plant)
    found = verdict["detectable"].numbers
    if not verdict.exists and found["detectable"]:
        notes.append(
            f"{quoted(found['detectable'])} can be detected. With rows of signatures(plant), "
            "uio_bank(plant, signatures=...) gives a bank that does what can be done."
        )
    if verdict.exists and not plant.parameters:
        notes += _isolation_notes(plant)
    return notes


def _isolation_notes(plant: Plant) -> list[str]:
    """Say how many faults can be isolated at once, and which only sampling tells apart."""
    notes = []
    n_f = len(plant.faults)
    if n_f > 2:
        rank = dependence_of(plant).rank
        if rank == n_f:
            notes.append("All faults are independent, so any number at once can be isolated.")
        else:
            notes.append(
                f"Only {rank} of the {n_f} faults are independent, so there is no "
                f"dedicated scheme, and simultaneous can be {rank - 1} at most."
            )
    for group in alike_but_for_sampling(plant):
        notes.append(
            f"Only sampling tells {quoted([plant.faults[i] for i in group])} apart: in continuous "
            "time they act alike. uio_bank names them together."
        )
    return notes


DETECTABLE = Rule("detectable", "each fault can be told from d", _detectable, _hidden)
ISOLABLE = Rule("isolable", "no two faults act alike", _isolable, _alike)
METHOD = Method(
    "uio_bank",
    "observer bank",
    (DETECTABLE, ISOLABLE),
    _needs,
    lambda plant: with_default_faults(typical(plant)),
    _notes,
)

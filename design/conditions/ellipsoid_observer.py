"""When a bounded set can hold the state of a plant with bounded noise."""

from dataclasses import replace

import numpy as np

from ..arithmetic.floating import Arithmetic, Floating
from ..plants.base import BasePlant
from ..plants.noise import BoundedNoise
from ..verdicts.rules import (
    Decoupling,
    Matrices,
    Method,
    Outcome,
    Rule,
    needs_discrete,
    needs_no_wraps,
    needs_noise,
)
from ..verdicts.verdict import Facts, Verdict, Witness
from ..verdicts.witnesses import unseen_input
from .common import RANK, ZEROS
from .nonlinear_uio import unmeasured_input


def _rank(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    """Decide the rank condition; between steps that differ, the next step's sensors must see d."""
    after = m.following
    if after.plant is m.plant:
        return RANK.test(m, arithmetic)
    # [Ey 0; C[k+1] E Ey[k+1]], as a product so that cancellation in it can be seen.
    I = np.eye(len(m.C), dtype=int)
    left = np.block([[I, 0 * m.C, 0 * I], [0 * I, after.C, I]])
    right = np.block([[m.Ey, 0 * m.Ey], [m.E, 0 * m.E], [0 * m.Ey, after.Ey]])
    rank = arithmetic.rank(left, right)
    direct = arithmetic.rank(m.Ey)
    direct_next = arithmetic.rank(after.Ey)
    needed = arithmetic.rank(np.vstack([m.E, m.Ey])) + direct_next
    sides = "rank(C[k+1] E)", "rank(E)"
    if direct or direct_next:
        sides = "rank [Ey 0; C[k+1] E Ey[k+1]]", "rank [E; Ey] + rank Ey[k+1]"
    link = "and" if rank == needed else "but"
    detail = f"{sides[0]} = {rank} {link} {sides[1]} = {needed}"
    found = {"rank(Ey)": direct, "rank [Ey 0; CE Ey]": rank, sides[0]: rank, sides[1]: needed}
    return Outcome(rank == needed, found, detail, facts=Facts(direct, rank - direct))


def _unseen(m: Matrices, floating: Floating) -> Witness | None:
    after = m.following
    if not np.array_equal(m.Ey, after.Ey):
        return None
    if not m.A.any() and np.array_equal(m.C, after.C):
        return unmeasured_input(m, floating)
    system = m.disturbed._replace(C=after.C)
    labels = m.plant.disturbances
    return unseen_input(m.plant, system, floating.structure(system), labels, "disturbance")


def _residual(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    p = len(m.plant.outputs)
    left = p - _rank(m, arithmetic).facts.shown_rank
    return Outcome(left > 0, {"residuals": left}, f"d takes {p - left} of {p} outputs")


def _notes(plant: BasePlant, verdict: Verdict) -> list[str]:
    notes = []
    if verdict.exists and not verdict["residual"].holds:
        notes.append("No output is left for a residual there, so a fault raises no alarm.")
    if verdict.exists and (plant.dynamics or plant.horizon):
        notes.append("Whether the set stays small shows only in a run, which reports a blow-up.")
    return notes


METHOD = Method(
    "ellipsoid_observer",
    "ellipsoid observer",
    (
        replace(RANK, test=_rank, witness=_unseen, stepwise=True),
        ZEROS,
        Rule(
            "residual",
            "an output is left for a residual",
            _residual,
            reads=RANK.reads,
            after=("rank",),
            required=False,
            stepwise=True,
        ),
    ),
    lambda plant: (
        needs_noise(plant, BoundedNoise) or needs_discrete(plant) or needs_no_wraps(plant)
    ),
    notes=_notes,
    options={"P0": 1.0},
    decouples=Decoupling("d", "x"),
)

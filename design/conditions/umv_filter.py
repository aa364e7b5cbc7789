"""When the state and the faults can be estimated without bias under white noise.

In Khémiri, Ben Hmida, Ragot and Gossa's terms, H2 is the part of C that no unknown input reaches
directly, and F2 and E2 are the parts of F and E that do not show in their own sample.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arithmetic.floating import Arithmetic
from ..plants.noise import WhiteNoise
from ..verdicts.rules import Decoupling, Matrices, Method, Outcome, Rule
from .common import stable_zeros
from .stochastic import Inputs, filter_notes, needs_filterable, noisy, shows_next

_READS = ("C", "E", "Ey", "F", "Fy")


def _feedthrough(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    rank = arithmetic.rank(m.Fy)
    faults = len(m.plant.faults)
    return Outcome(True, {"rank(Fy)": rank, "faults": faults}, f"rank(Fy) = {rank} of {faults}")


def _faults(m: Matrices) -> Inputs:
    return Inputs(m.F, m.Fy, m.following.faulty.D, m.plant.faults)


def _disturbances(m: Matrices) -> Inputs:
    return Inputs(m.E, m.Ey, m.following.faulty.D, m.plant.disturbances)


def _both(m: Matrices) -> Inputs:
    return Inputs(m.faulty.B, m.faulty.D, m.following.faulty.D, _labels(m), len(m.plant.faults))


def _labels(m: Matrices) -> tuple[str, ...]:
    return m.plant.faults + m.plant.disturbances


def _rule(
    name: str, statement: str, sides: tuple[str, str], inputs: Callable[[Matrices], Inputs]
) -> Rule:
    return shows_next(name, statement, sides, inputs, reads=_READS)


RULES = (
    Rule(
        "feedthrough",
        "Fy may have any rank",
        _feedthrough,
        reads=("Fy",),
        required=False,
        stepwise=True,
    ),
    _rule("faults", "(7a) f shows by the next output", ("rank(H2 F2)", "rank(F2)"), _faults),
    _rule("rank", "(7b) d shows by the next output", ("rank(H2 E2)", "rank(E2)"), _disturbances),
    _rule("separable", "(37) G_k tells each fault from the rest", ("rank(G_k)", "needed"), _both),
    noisy(lambda m: np.eye(len(m.C), dtype=m.C.dtype), ("C", "noise_Q", "noise_R")),
    stable_zeros(
        "zeros", "(A, [F E], C, [Fy Ey])", lambda m: m.faulty, _labels, after=("separable",)
    ),
)
METHOD = Method(
    "umv_filter",
    "UMV filter",
    RULES,
    partial(needs_filterable, noise=WhiteNoise),
    notes=filter_notes,
    decouples=Decoupling("fd", "xf"),
)

"""When the state can be estimated without bias under coloured measurement noise.

The numbers (i) to (v) are Sawada and Tanikawa's. Their D and S are those of the noise.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...base.system import System
from ..arithmetic.floating import Arithmetic, Floating
from ..plants.change import with_states
from ..plants.noise import ColoredNoise
from ..verdicts.rules import Decoupling, Matrices, Method, Outcome, Rule
from ..verdicts.verdict import Witness
from ..verdicts.witnesses import combination, hidden_motion
from .common import DISTURBED, OBSERVABLE, stable_zeros
from .stochastic import (
    Inputs,
    filter_notes,
    needs_filterable,
    noisy,
    null_direction,
    shows_next,
    zeros,
)


def _noise_states(m: Matrices) -> tuple[str, ...]:
    return tuple(f"noise state {i + 1}" for i in range(len(m.noise_S)))


def _kernel(
    matrix: Array, floating: Floating, effect: Array, labels: tuple[str, ...]
) -> dict[str, complex]:
    return null_direction(matrix, np.abs(matrix), floating.rank(matrix), effect, labels)


def _independent(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    rank = arithmetic.rank(np.vstack([m.E, m.Ey]))
    inputs = len(m.plant.disturbances)
    return Outcome(
        rank == inputs, {"rank(E)": rank, "inputs": inputs}, f"rank(E) = {rank} of {inputs}"
    )


def _alike(m: Matrices, floating: Floating) -> Witness:
    labels = m.plant.disturbances
    direction = _kernel(np.vstack([m.E, m.Ey]), floating, np.eye(len(labels)), labels)
    return Witness(f"{combination(direction)} has no effect on the plant.", direction)


def _covering(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    rank = arithmetic.rank(m.noise_D)
    p = len(m.C)
    return Outcome(
        rank == p, {"rank(D)": rank, "outputs": p}, f"the noise's D has rank {rank} of {p}"
    )


def _uncovered(m: Matrices, floating: Floating) -> Witness:
    direction = _kernel(m.noise_D.T, floating, np.eye(len(m.C)), m.plant.outputs)
    text = (
        f"The output {combination(direction)} gets none of the coloured noise; give it some in D."
    )
    return Witness(text, direction)


def _inclusion(m: Matrices, arithmetic: Arithmetic) -> Outcome:
    D = m.noise_D
    D_next = m.following.noise_D
    S = m.noise_S
    if D.shape != D_next.shape:
        return Outcome(False, {}, "the noise changes its number of states")
    left = zeros(2 * len(D), 2 * len(S), S)
    left[: len(D), : len(S)] = D
    left[len(D) :, len(S) :] = D_next
    both = arithmetic.rank(left, np.vstack([np.eye(len(S), dtype=S.dtype), S]))
    rank = arithmetic.rank(D)
    detail = f"rank [D; D S] = {both} {'and' if both == rank else 'but'} rank(D) = {rank}"
    return Outcome(both == rank, {"rank [D; D S]": both, "rank(D)": rank}, detail)


def _resurfacing(m: Matrices, floating: Floating) -> Witness | None:
    if m.noise_D.shape != m.following.noise_D.shape:
        return None
    direction = _kernel(m.noise_D, floating, m.following.noise_D @ m.noise_S, _noise_states(m))
    text = (
        f"{combination(direction)} is hidden from y[k] but shows in y[k+1], so no difference of "
        "the two is white. Append the noise's states to the plant's and use umv_filter()."
    )
    return Witness(text, direction)


def _augmented(m: Matrices) -> System:
    """Return the system from d to y, with the noise's states after the plant's."""
    n = len(m.A)
    size = len(m.A) + len(m.noise_S)
    A = zeros(size, size, m.A)
    E = zeros(size, m.E.shape[1], m.A)
    A[:n, :n] = m.A
    A[n:, n:] = m.noise_S
    E[:n] = m.E
    return System(A, E, np.hstack([m.C, m.noise_D]), m.Ey)


def _hidden(m: Matrices, floating: Floating) -> Witness | None:
    system = _augmented(m)
    no_coupling = np.zeros((len(m.A), len(m.noise_S)))
    plant = with_states(m.plant, _noise_states(m), m.noise_S, no_coupling, m.noise_D).plant
    return hidden_motion(plant, system, floating.structure(system), m.plant.disturbances)


_NOISE = ("noise_D", "noise_S")
_STABLE = stable_zeros(
    "zeros", "the plant with its noise", _augmented, _noise_states, reads=DISTURBED + _NOISE
)
RULES = (
    replace(OBSERVABLE, statement="(i) (A, C) is observable", required=False),
    Rule(
        "independent",
        "(ii) E has full column rank",
        _independent,
        _alike,
        ("E", "Ey"),
        required=False,
        stepwise=True,
    ),
    Rule(
        "covering", "(iii) D has full row rank", _covering, _uncovered, ("noise_D",), stepwise=True
    ),
    shows_next(
        "rank",
        "(iv) d shows by the next output",
        ("rank(CE)", "rank(E)"),
        lambda m: Inputs(m.E, m.Ey, m.following.Ey, m.plant.disturbances),
        reads=("C", "E", "Ey"),
    ),
    Rule("kernel", "(v) Ker D lies in Ker D S", _inclusion, _resurfacing, _NOISE, stepwise=True),
    noisy(lambda m: m.noise_D, ("C", "noise_D", "noise_Q", "noise_R")),
    replace(_STABLE, witness=_hidden, after=("rank",)),
)
METHOD = Method(
    "colored_filter",
    "coloured-noise filter",
    RULES,
    partial(needs_filterable, noise=ColoredNoise),
    notes=filter_notes,
    decouples=Decoupling("d", "x"),
)

"""Conditions that the two filters under Gaussian noise share. Each spans a step and the next."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.scaling import equilibrate
from ..arithmetic.floating import Arithmetic, Floating
from ..plants.base import BasePlant
from ..verdicts.rules import Matrices, Outcome, Rule, needs_discrete, needs_noise
from ..verdicts.verdict import Verdict, Witness
from ..verdicts.witnesses import combination, weights

#: A single signal lies in a kernel if its projection on it loses no more of its length than this.
_IN_KERNEL = 1e-12


def zeros(rows: int, columns: int, like: Array) -> Array:
    """Return a zero matrix in the arithmetic of another."""
    return np.zeros((rows, columns), like.dtype)


def null_direction(
    matrix: Array, terms: Array, rank: int, effect: Array, labels: Sequence[str]
) -> dict[str, complex]:
    """Return the vector in a matrix's kernel that has most effect, cut to the labelled columns.

    `terms` has the size of what was summed in each entry. A single signal is preferred.
    """
    rows, units = equilibrate(terms)
    null = np.linalg.svd(matrix * units / rows)[2][rank:].T[: len(labels)]
    units = units[: len(labels)]
    lengths = np.linalg.norm(effect * units, axis=1, keepdims=True)
    effect = effect * units / np.where(lengths, lengths, 1)
    in_kernel = np.linalg.norm(null, axis=1) > 1 - _IN_KERNEL
    alone = np.flatnonzero(in_kernel & effect.any(axis=0))
    if alone.size:
        return {labels[alone[0]]: 1.0}
    return weights(null @ np.linalg.svd(effect @ null)[2][0], units, labels)


class Inputs(NamedTuple):
    """Some unknown inputs at step k, and those of step k + 1 that can mask them in y[k+1]."""

    #: The matrices through which the inputs reach x[k+1] and y[k].
    B: Array
    D: Array
    #: That through which the unknown inputs of step k + 1 reach y[k+1].
    D_next: Array
    labels: tuple[str, ...]
    #: How many of the first inputs must be known even if they have no effect.
    estimated: int = 0

    def factors(self, C: Array) -> tuple[Array, Array]:
        """Return the map from both groups to y[k] and y[k+1] as a product; C is that of k + 1."""
        p, n = C.shape
        width = len(self.labels)
        width_next = self.D_next.shape[1]
        left = zeros(2 * p, 2 * p + n, C)
        right = zeros(2 * p + n, width + width_next, C)
        left[:, : 2 * p] = np.eye(2 * p, dtype=C.dtype)
        left[p:, 2 * p :] = C
        right[:p, :width] = self.D
        right[2 * p :, :width] = self.B
        right[p : 2 * p, width:] = self.D_next
        return left, right


def shows_next(
    name: str,
    statement: str,
    sides: tuple[str, str],
    inputs: Callable[[Matrices], Inputs],
    **options: Any,
) -> Rule:
    """Make the rule that whatever of some inputs does not show in y[k] shows in y[k+1]."""

    def test(m: Matrices, arithmetic: Arithmetic) -> Outcome:
        chosen = inputs(m)
        direct = arithmetic.rank(chosen.D)
        rank_next = arithmetic.rank(*chosen.factors(m.following.C))
        rank_next -= direct + arithmetic.rank(chosen.D_next)
        effect = np.vstack([chosen.B, chosen.D])[:, chosen.estimated :]
        needed = chosen.estimated + arithmetic.rank(effect) - direct
        link = "and" if rank_next == needed else "but"
        detail = f"{sides[0]} = {rank_next} {link} {sides[1]} = {needed}"
        return Outcome(
            rank_next == needed, dict(zip(sides, (rank_next, needed), strict=True)), detail
        )

    def witness(m: Matrices, floating: Floating) -> Witness:
        chosen = inputs(m)
        left, right = chosen.factors(m.following.C)
        effect = np.vstack([chosen.B, np.eye(chosen.estimated, len(chosen.labels))])
        terms = np.abs(left) @ np.abs(right)
        rank = floating.rank(left, right)
        direction = null_direction(left @ right, terms, rank, effect, chosen.labels)
        text = "at step k leaves no mark on y[k], and none on y[k+1]"
        if chosen.D_next.any():
            text += " that the unknown inputs of k + 1 could not mimic"
        subject = "The input" if len(direction) == 1 else "The combination"
        return Witness(f"{subject} {combination(direction)} {text}.", direction)

    return Rule(name, statement, test, witness, stepwise=True, **options)


def noisy(sensor_noise: Callable[[Matrices], Array], reads: tuple[str, ...]) -> Rule:
    """Make the rule that fresh noise reaches every combination of the outputs.

    `sensor_noise` gives the matrix through which the white measurement noise reaches y.
    """

    def factors(m: Matrices) -> tuple[Array, Array]:
        R = m.following.noise_R
        Q = m.noise_Q
        both = zeros(len(R) + len(Q), len(R) + len(Q), Q)
        both[: len(R), : len(R)] = R
        both[len(R) :, len(R) :] = Q
        return np.hstack([sensor_noise(m.following), m.following.C]), both

    def test(m: Matrices, arithmetic: Arithmetic) -> Outcome:
        rank = arithmetic.rank(*factors(m))
        p = len(m.C)
        detail = f"noise reaches {rank} of {p} output directions"
        return Outcome(rank == p, {"noisy": rank, "outputs": p}, detail)

    def witness(m: Matrices, floating: Floating) -> Witness:
        left, right = factors(m)
        rank = floating.rank(left, right)
        terms = np.abs(left) @ np.abs(right)
        labels = m.plant.outputs
        direction = null_direction((left @ right).T, terms.T, rank, np.eye(len(labels)), labels)
        text = (
            "has no noise, from Q or from R, so it cannot be weighed or tested. Give it some in R."
        )
        return Witness(f"The output {combination(direction)} {text}", direction)

    return Rule("noise", "no output is free of noise", test, witness, reads, stepwise=True)


def needs_filterable(plant: BasePlant, noise: type) -> str | None:
    """Ask for a discrete linear plant with one kind of noise."""
    if plant.dynamics:
        return "a linear plant"
    return needs_discrete(plant) or needs_noise(plant, noise)


def filter_notes(plant: BasePlant, verdict: Verdict) -> list[str]:
    """Say what is left for the test, or what a horizon cannot tell."""
    if plant.horizon:
        return [
            "Stability has no meaning over a finite horizon, so it is not checked: see how the "
            "filter's P grows."
        ]
    if not verdict.exists:
        return []
    effect = np.vstack([plant.model.E, plant.model.Ey])
    dof = len(plant.model.outputs) - Floating().rank(effect)
    if not dof:
        return ["Decoupling d leaves no degree of freedom, so there is no chi-square test."]
    return [f"The chi-square test has {dof} degree{'s' if dof > 1 else ''} of freedom per sample."]

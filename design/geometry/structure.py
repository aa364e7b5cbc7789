"""The zero structure of a system in floating point: delays, V*, R* and the invariant zeros."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from ...base.arrays import Array
from ...base.system import System
from .rank import CLOSE, NORM_NOISE, Doubt, RankDecider, balanced
from .staircase import Step, reduce, unobservable
from .subspaces import complement


def stability_margin(poles: Array, discrete: bool) -> Array:
    """Return how far inside the stable region each pole or zero is; negative means outside."""
    return 1 - np.abs(poles) if discrete else 0.0 - np.real(poles)


class FloatStructure:
    """The structure of ``x' = A x + B u``, ``y = C x + D u``, found in balanced units.

    Results are in the user's units. `doubt` tells how sure the rank decisions were, and
    `smallest_entry` is the smallest nonzero entry of the balanced system, relative to its norm.
    """

    def __init__(self, system: System) -> None:
        n = len(system.A)
        self.inputs = system.D.shape[1]
        stack, norm, self.units, self._centre = balanced(system)
        whole = stack[0]
        self.smallest_entry = float(np.abs(whole[whole != 0]).min(initial=norm)) / norm
        self._decider = RankDecider(norm)
        self.input_rank = self._decider.rank(np.linalg.svd(stack[:, :, n:], compute_uv=False))
        # Redundant inputs are dropped, not mixed away, so that exact zeros stay exact.
        order = np.arange(self.inputs)
        if self.input_rank < self.inputs:
            order = qr(whole[:, n:], mode="r", pivoting=True)[1]
        self._used = np.eye(self.inputs)[:, np.sort(order[: self.input_rank])]
        inputs = stack[:, :, n:] @ self._used
        reduced = System(stack[:, :n, :n], inputs[:, :n], stack[:, n:, :n], inputs[:, n:])
        self._hidden = reduce(reduced, self._decider)
        self._steps = self._hidden.steps
        # The states of V* that no free input reaches carry the zeros.
        self._unreached, self._motion = unobservable(
            self._hidden.A.mT, self._hidden.B.mT, self._decider
        )

    def step(self, delay: int | None) -> Step:
        """Return the rank decision at a delay; None stands for any delay."""
        return self._steps[-1 if delay is None else min(delay, len(self._steps) - 1)]

    @property
    def delay(self) -> int:
        """The least delay at which the rank reaches its final value."""
        return [step.rank for step in self._steps].index(self._steps[-1].rank)

    @property
    def doubt(self) -> Doubt:
        """The doubt over all rank decisions."""
        return self._decider.doubt

    @property
    def margin(self) -> float:
        """The smallest singular value that counted, relative to the balanced system."""
        return self._decider.margin

    @cached_property
    def vstar(self) -> Array:
        """A basis of V*, orthonormal in balanced units."""
        return self.units.x[:, None] * self._hidden.basis[0]

    @cached_property
    def rstar(self) -> Array:
        """A basis of R*, orthonormal in balanced units."""
        return self.vstar @ complement(self._unreached[0])

    @cached_property
    def friend(self) -> Array:
        """A feedback F for which V* and R* are invariant under A + B F and vanish under C + D F."""
        scaled = self._used @ self._hidden.feedback[0] @ self._hidden.basis[0].T
        return self.units.u[:, None] * scaled / self.units.x

    @cached_property
    def _all_zeros(self) -> Array:
        return self._centre + self.units.rate * np.linalg.eigvals(self._motion).astype(complex)

    @property
    def zeros(self) -> Array:
        """The invariant zeros with their multiplicities, sorted."""
        return np.sort_complex(self._all_zeros[0])

    def zero_noise(self, discrete: bool) -> float:
        """Return how far rounding may have moved the zero nearest to the stability boundary."""
        margins = np.sort(stability_margin(self._all_zeros, discrete), axis=1)
        nearest = margins[:, np.abs(margins[0]).argmin()]
        floor = NORM_NOISE * (self.units.rate * self._decider.norm + discrete / 10)
        return float(np.abs(nearest[1:] - nearest[0]).max()) + floor

    def stability(self, discrete: bool) -> tuple[float, Doubt]:
        """Return the least stability margin of the zeros; one within rounding of 0 is 0."""
        if not self.zeros.size:
            return math.inf, Doubt.NONE
        least = float(stability_margin(self.zeros, discrete).min())
        noise = self.zero_noise(discrete)
        doubt = Doubt.CLOSE if abs(least) < CLOSE * noise else Doubt.NONE
        return (least if abs(least) > noise else 0.0), doubt

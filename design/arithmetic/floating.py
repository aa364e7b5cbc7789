"""What a condition may ask about matrices, and the floating-point way to answer.

A condition is written once, against `Arithmetic`. Its matrices are NumPy arrays: of floats here,
and of field elements in the exact and symbolic arithmetics.
"""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...base.arrays import Array
from ...base.system import System
from ..geometry.rank import Doubt, RankDecider
from ..geometry.structure import FloatStructure
from ..geometry.subspaces import product_rank
from ..verdicts.verdict import Condition


class Arithmetic(Protocol):
    """The questions that conditions ask. A system is ``x' = A x + B u``, ``y = C x + D u``."""

    def rank(self, *factors: Array) -> int:
        """Return the rank of a product. Pass the factors, so that cancellation can be seen."""

    def input_rank(self, system: System) -> int:
        """Return the rank of ``[B; D]``."""

    def delayed_rank(self, system: System, delay: int | None) -> int:
        """Return how many directions of u[0] follow from x[0] and y[0], ..., y[delay].

        That is rank D at delay 0, and ``rank [D 0; CB D] - rank D`` at delay 1. None stands for
        any delay, and gives the normal rank of the transfer matrix.
        """

    def vstar(self, system: System) -> Array:
        """Return a basis of V*. That of the dual system spans the annihilator of W*."""

    def rstar(self, system: System) -> Array:
        """Return a basis of R*. That of the dual system spans the annihilator of S*."""

    def zeros(self, system: System) -> Any:
        """Return the invariant zeros, for display only."""

    def stable(self, system: System, discrete: bool) -> Any:
        """Return whether all invariant zeros are stable: a bool, or a SymPy condition."""


def fingerprint(matrices: Iterable[Array]) -> tuple[Any, ...]:
    """Return a key that is equal for numeric matrices that are equal."""
    return tuple((M.shape, np.asarray(M, float).tobytes()) for M in matrices)


class Floating:
    """Floating-point arithmetic that keeps the margin and doubt of the answers since `reset`."""

    def __init__(self) -> None:
        self._structures: dict[Any, FloatStructure] = {}
        self._ranks: dict[Any, tuple[int, RankDecider]] = {}
        #: What each rule came to on each plant, since several methods share rules.
        self.conditions: dict[Hashable, Condition] = {}
        self.reset()

    def reset(self) -> None:
        """Start the record of a new condition."""
        self.doubt = Doubt.NONE
        self.rank_margin = math.inf
        #: The smallest nonzero entry of any balanced system, relative to that system's norm.
        self.smallest_entry = math.inf
        self.zero_margin: float | None = None

    def structure(self, system: System) -> FloatStructure:
        """Return the structure of a system, which is worked out once."""
        key = fingerprint(system)
        if key not in self._structures:
            self._structures[key] = FloatStructure(system)
        self.smallest_entry = min(self.smallest_entry, self._structures[key].smallest_entry)
        return self._structures[key]

    @cached_property
    def exact(self) -> Arithmetic:
        """The arithmetic that settles this one's doubts, and shares its work between conditions."""
        from .rational import Rationals

        return Rationals()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # It holds nothing but work that can be done again.
        return Floating, ()

    def _note(self, margin: float, doubt: Doubt) -> None:
        self.rank_margin = min(self.rank_margin, margin)
        self.doubt = max(self.doubt, doubt)

    def _noted_structure(self, system: System) -> FloatStructure:
        """Return the structure, and record the margin and doubt of all its rank decisions."""
        structure = self.structure(system)
        self._note(structure.margin, structure.doubt)
        return structure

    def rank(self, *factors: Array) -> int:
        """See `Arithmetic.rank`."""
        key = fingerprint(factors)
        if key not in self._ranks:
            self._ranks[key] = product_rank(*factors)
        rank, decider = self._ranks[key]
        self._note(decider.margin, decider.doubt)
        return rank

    def input_rank(self, system: System) -> int:
        """See `Arithmetic.input_rank`."""
        self.delayed_rank(system, 0)
        return self.structure(system).input_rank

    def delayed_rank(self, system: System, delay: int | None) -> int:
        """See `Arithmetic.delayed_rank`."""
        step = self.structure(system).step(delay)
        self._note(step.margin, step.doubt)
        return step.rank

    def vstar(self, system: System) -> Array:
        """See `Arithmetic.vstar`."""
        return self._noted_structure(system).vstar

    def rstar(self, system: System) -> Array:
        """See `Arithmetic.rstar`."""
        return self._noted_structure(system).rstar

    def zeros(self, system: System) -> Array:
        """See `Arithmetic.zeros`."""
        return self._noted_structure(system).zeros

    def stable(self, system: System, discrete: bool) -> bool:
        """See `Arithmetic.stable`."""
        margin, doubt = self._noted_structure(system).stability(discrete)
        self.zero_margin = margin if self.zero_margin is None else min(margin, self.zero_margin)
        self.doubt = max(self.doubt, doubt)
        return margin > 0

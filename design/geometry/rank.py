"""The one rank policy, and the record of how sure each decision was.

A computation runs on the data and, in lockstep, on two copies of it that are perturbed by a little
more than rounding. A small singular value that the copies move by more than its own size is noise.
That follows the growth of rounding errors along a staircase, which no fixed tolerance does.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.scaling import Scaling, balance, centre
from ...base.system import System

#: The relative change of each entry in a perturbed copy.
ENTRY_NOISE = 1e-12
#: The change of a copy as a whole, and the size below which nothing counts, relative to the norm.
NORM_NOISE = 2e-14
#: A singular value above this, relative to the norm, always counts.
SURELY_NONZERO = 1e-6
#: A decision is close if this many times the copies' perturbation would reverse it.
CLOSE = 1e3
#: Beyond this size one copy must do, for speed.
_LARGE = 200
#: Products of balanced entries beyond this would overflow.
_LARGEST_ENTRY = 1e100


class Doubt(IntEnum):
    """Why exact arithmetic might answer differently, from the mildest reason up."""

    NONE = 0
    ABSENT = 1  # A matrix was given as zero, so nothing can have cancelled in it.
    ZERO = 2  # A value came out as exactly zero.
    ROUNDED = 3  # A value within rounding of zero was taken as zero.
    CLOSE = 4  # A value was barely told from zero, or a zero from the stability boundary.


def perturbed_copies(matrix: Array, norm: float) -> Array:
    """Stack a matrix with its perturbed copies; the perturbations are always the same."""
    number = 1 if min(matrix.shape) > _LARGE else 2
    noise = np.random.default_rng(0).standard_normal((number, *matrix.shape))
    std = ENTRY_NOISE * np.abs(matrix) + NORM_NOISE * norm / math.sqrt(max(1, *matrix.shape))
    return np.concatenate([matrix[None], matrix + std * noise])


class Balanced(NamedTuple):
    """``[(A - centre I) / rate, B / rate; C, D]`` in balanced units, with perturbed copies."""

    stack: Array
    norm: float
    units: Scaling
    centre: float


def balanced(system: System) -> Balanced:
    """Balance a system and give it its perturbed copies."""
    n = len(system.A)
    shift = centre(system.A)
    shifted = system._replace(A=system.A - shift * np.eye(n))
    units = balance(shifted)
    with np.errstate(over="ignore", invalid="ignore"):
        A, B, C, D = units.scaled(shifted)
        whole = np.block([[A / units.rate, B / units.rate], [C, D]])
    if not np.abs(whole).max(initial=0) < _LARGEST_ENTRY:
        raise InputError("The plant's entries span too many powers of ten; change its units.")
    # A bound on the 2-norm that needs no decomposition.
    sums = (np.abs(whole).sum(axis=axis).max(initial=0) for axis in (0, 1))
    norm = min(math.sqrt(math.prod(sums)), float(np.linalg.norm(whole))) or 1.0
    stack = perturbed_copies(whole, norm)
    # Taking the centre away leaves the rounding errors of the diagonal behind.
    diagonal = perturbed_copies(np.zeros((1, n)), math.sqrt(n))[1 : len(stack), 0]
    stack[1:, range(n), range(n)] += diagonal * shift / units.rate / 10
    return Balanced(stack, norm, units, shift)


def blocks_of(stack: Array, n: int) -> System:
    """Split each ``[A, B; C, D]`` of a stack, where A has n rows."""
    return System(stack[:, :n, :n], stack[:, :n, n:], stack[:, n:, :n], stack[:, n:, n:])


@dataclass
class RankDecider:
    """Decides ranks relative to one norm, and remembers the closest call.

    Attributes
    ----------
    margin : float
        The smallest singular value that counted, relative to the norm.
    lost : bool
        Whether the copies disagreed on a value that had to count, so a zero may have been missed.
    """

    norm: float
    doubt: Doubt = Doubt.NONE
    margin: float = math.inf
    lost: bool = False

    def rank(self, singular: Array, given: bool = False) -> int:
        """Return the rank from the singular values of a matrix and its copies, one row each.

        `given` says that the matrix is part of the data, not a result of arithmetic on it.
        """
        values = singular[0] / self.norm
        noise = np.abs(singular[1:] / self.norm - values).max(axis=0) + NORM_NOISE
        clear = values > np.minimum(noise, SURELY_NONZERO)
        rank = int(np.logical_and.accumulate(clear).sum())
        if rank < len(values):
            if values[rank]:
                doubt = Doubt.ROUNDED
            elif given and not values.any():
                doubt = Doubt.ABSENT
            else:
                doubt = Doubt.ZERO
            self.doubt = max(self.doubt, doubt)
        if rank:
            self.margin = min(self.margin, float(values[rank - 1]))
            if (values < CLOSE * noise)[:rank].any():
                self.doubt = Doubt.CLOSE
                self.lost = True
        return rank


def split(matrix: Array, norm: float | None = None) -> tuple[Array, Array, Array, int, RankDecider]:
    """Return the full SVD (U, s, V) of a matrix, its rank, and the record of that decision."""
    if norm is None:
        norm = float(np.linalg.norm(matrix))
    decider = RankDecider(norm or 1.0)
    U, s, Vt = np.linalg.svd(perturbed_copies(matrix, decider.norm))
    return U[0], s[0], Vt[0].T, decider.rank(s), decider

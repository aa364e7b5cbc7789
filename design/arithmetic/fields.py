"""Answers to the questions of `Arithmetic` by elimination over any exact field."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.system import System


class FieldArithmetic(ABC):
    """Exact arithmetic on object arrays; a subclass supplies the field."""

    def __init__(self) -> None:
        self._structures: dict[Any, _Structure] = {}

    @abstractmethod
    def rref(self, matrix: Array, within: int | None = None) -> tuple[Array, list[int]]:
        """Return a basis of the rows that is the identity in some columns, and those columns.

        The field chooses the columns. If the first `within` of them have the rank of the whole
        matrix, it keeps to those.
        """

    @abstractmethod
    def times(self, left: Array, right: Array) -> Array:
        """Return a matrix product."""

    @abstractmethod
    def charpoly(self, matrix: Array) -> list[Any]:
        """Return the characteristic polynomial's coefficients, from the leading 1 down."""

    @abstractmethod
    def hurwitz(self, coefficients: Sequence[Any]) -> Any:
        """Return whether the leading coefficient is nonzero and all roots have Re < 0."""

    @abstractmethod
    def roots(self, coefficients: Sequence[Any]) -> Any:
        """Return the roots of a polynomial, for display only."""

    def kernel(self, matrix: Array) -> Array:
        """Return a basis of the null space, whose rows at the free columns are the identity."""
        reduced, pivots = self.rref(matrix)
        free = [j for j in range(matrix.shape[1]) if j not in pivots]
        basis = np.zeros((matrix.shape[1], len(free)), object)
        basis[free] = np.eye(len(free), dtype=object)
        basis[pivots] = -reduced[:, free]
        return basis

    def solve(self, matrix: Array, right: Array) -> Array:
        """Return a solution X of ``matrix X = right``, which must have one."""
        width = matrix.shape[1]
        reduced, pivots = self.rref(np.hstack([matrix, right]), width)
        solution = np.zeros((width, right.shape[1]), object)
        solution[pivots] = reduced[:, width:]
        return solution

    def rank(self, *factors: Array) -> int:
        """See `Arithmetic.rank`."""
        return len(self.rref(reduce(self.times, factors))[1])

    def input_rank(self, system: System) -> int:
        """See `Arithmetic.input_rank`."""
        return self._structure(system).input_rank

    def delayed_rank(self, system: System, delay: int | None) -> int:
        """See `Arithmetic.delayed_rank`."""
        return self._structure(system).delayed_rank(len(system.A) if delay is None else delay)

    def vstar(self, system: System) -> Array:
        """See `Arithmetic.vstar`."""
        return self._structure(system).output_nulling().vstar

    def rstar(self, system: System) -> Array:
        """See `Arithmetic.rstar`."""
        nulling = self._structure(system).output_nulling()
        return self.times(nulling.vstar, self.kernel(nulling.rstar_annihilator.T))

    def friend(self, system: System) -> Array:
        """Return an F for which V* and R* are invariant under A + B F and vanish under C + D F."""
        structure = self._structure(system)
        structure.output_nulling()  # The feedback is complete only once V* is.
        friend = np.zeros(system.B.T.shape, object)
        friend[structure.used] = structure.feedback()
        return friend

    def zero_polynomial(self, system: System) -> list[Any]:
        """Return the monic polynomial whose roots are the invariant zeros."""
        return self.charpoly(self._structure(system).output_nulling().zero_dynamics)

    def zeros(self, system: System) -> Any:
        """See `Arithmetic.zeros`."""
        return self.roots(self.zero_polynomial(system))

    def stable(self, system: System, discrete: bool) -> Any:
        """See `Arithmetic.stable`."""
        polynomial = self.zero_polynomial(system)
        return self.hurwitz(to_half_plane(polynomial) if discrete else polynomial)

    def _structure(self, system: System) -> "_Structure":
        key = tuple((M.shape, *M.flat) for M in system)
        if key not in self._structures:
            self._structures[key] = _Structure(self, system)
        return self._structures[key]


def to_half_plane(coefficients: Sequence[Any]) -> list[Any]:
    """Substitute ``z = (1 + s) / (1 - s)``, which takes the unit disk to the left half-plane."""
    result = [coefficients[0]]
    minus = [1]
    for coefficient in coefficients[1:]:
        # Horner's rule: multiply by 1 + s, and add the coefficient times a power of 1 - s.
        minus = [b - a for a, b in zip([*minus, 0], [0, *minus], strict=True)]
        terms = zip([*result, 0], [0, *result], minus, strict=True)
        result = [a + b + coefficient * weight for a, b, weight in terms]
    return result


class _OutputNulling(NamedTuple):
    """A basis of V*, the annihilator of R* in that basis, and the map on V* / R*."""

    vstar: Array
    rstar_annihilator: Array
    #: Its eigenvalues are the invariant zeros.
    zero_dynamics: Array


class _Structure:
    """Silverman's structure algorithm, taken only as far as the questions need.

    Each step splits the outputs into those that the input reaches directly and the rest. The
    rest are constraints on V*, and are replaced by their next samples.
    """

    def __init__(self, field: FieldArithmetic, system: System) -> None:
        self._field = field
        self._n = len(system.A)
        #: The inputs that are independent.
        self.used = field.rref(np.vstack([system.B, system.D]))[1]
        self.input_rank = len(self.used)
        self._dynamics = np.hstack([system.B[:, self.used], system.A])
        self._outputs = np.hstack([system.D[:, self.used], system.C])
        self._ranks: list[int] = []
        self._constraints: list[Array] = []
        self._nulling: _OutputNulling | None = None
        self._advance()

    def _advance(self) -> None:
        field = self._field
        m = self.input_rank
        direct = self._outputs[:, :m].T
        self._direct = self._outputs[field.rref(direct)[1]]
        constraint = field.times(field.kernel(direct).T, self._outputs[:, m:])
        self._ranks.append(len(self._direct))
        self._constraints.append(constraint)
        self._outputs = np.vstack([self._direct, field.times(constraint, self._dynamics)])

    def delayed_rank(self, delay: int) -> int:
        while len(self._ranks) <= delay and self._ranks[-1] < self.input_rank:
            if not self._constraints[-1].any():
                break
            self._advance()
        return self._ranks[min(delay, len(self._ranks) - 1)]

    def output_nulling(self) -> _OutputNulling:
        """Return V* and the motion on it, which are worked out once."""
        if self._nulling is None:
            self._nulling = self._restrict_to(self._vstar())
        return self._nulling

    def _restrict_to(self, V: Array) -> _OutputNulling:
        """Write the closed loop on V* as (A, B): R* is its reachable subspace."""
        field = self._field
        m = self.input_rank
        closed_loop = field.times(self._dynamics, np.vstack([field.times(self.feedback(), V), V]))
        free_inputs = field.times(self._dynamics[:, :m], field.kernel(self._direct[:, :m]))
        coordinates = identity_rows(V)
        A = closed_loop[coordinates]
        B = free_inputs[coordinates]
        if not B.size:
            return _OutputNulling(V, np.eye(len(A), dtype=object), A)
        # The unobservable subspace of the dual pair annihilates what (A, B) can reach.
        empty = np.zeros((len(A) + B.shape[1], 0), object)
        annihilator = field.vstar(System(A.T, empty[: len(A)], B.T, empty[len(A) :]))
        zero_dynamics = field.times(A.T, annihilator)[identity_rows(annihilator)]
        return _OutputNulling(V, annihilator, zero_dynamics)

    def feedback(self) -> Array:
        """Return the feedback to the inputs `used` that keeps the direct outputs at zero."""
        m = self.input_rank
        return self._field.solve(self._direct[:, :m], -self._direct[:, m:])

    def _vstar(self) -> Array:
        # A kernel is costly while constraints are missing, so wait until there could be enough.
        while sum(map(len, self._constraints)) < self._n and self._constraints[-1].any():
            self._advance()
        while True:
            basis = self._field.kernel(np.vstack(self._constraints))
            self._advance()
            if not self._field.times(self._constraints[-1], basis).any():
                return basis
            for _ in range(min(len(self._constraints), basis.shape[1]) - 1):
                self._advance()


def identity_rows(basis: Array) -> list[int]:
    """Return the rows in which a result of `FieldArithmetic.kernel` is the identity."""
    units = (basis == 1) & (basis.astype(bool).sum(axis=1) == 1)[:, None]
    return [int(column.argmax()) for column in units.T]

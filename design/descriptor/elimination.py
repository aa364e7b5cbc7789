"""Row operations on a plant's equations: exact where they are typed, and else in floating point.

Elimination keeps the user's states and leaves true zeros, which orthogonal steps would fill with
rounding errors that a later balancing takes for couplings.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, real
from ...base.scaling import equilibrate
from ..arithmetic.fields import FieldArithmetic
from ..geometry.rank import NORM_NOISE, RankDecider, perturbed_copies
from ..plants.entries import decimal, is_typed, long_decimals, symbols
from ..verdicts.evaluate import EXACT_STATES

#: An entry has no sure digit unless it is this many times what the perturbations moved it.
_SURE_DIGIT = 10


class Echelon(NamedTuple):
    """Rows that are the identity in the `pivots`, and the `rest`, cleared in the chosen columns."""

    rows: Array
    pivots: list[int]
    rest: Array


class Eliminator(ABC):
    """The few operations that reducing a pencil takes, on arrays indexed by row and column."""

    @abstractmethod
    def convert(self, matrix: Array) -> Array:
        """Return a plant's entries in this arithmetic."""

    @abstractmethod
    def entries(self, matrix: Array) -> Array:
        """Return a result as a plant's entries."""

    @abstractmethod
    def times(self, left: Array, right: Array) -> Array:
        """Return a matrix product, with zeros where its terms cancel."""

    @abstractmethod
    def eliminate(self, table: Array, columns: Iterable[int]) -> Echelon:
        """Combine the rows of a table so that as few as can be are left in some columns."""

    @property
    def generic(self) -> bool:
        """Whether the results so far may fail at special values of the parameters."""
        return False

    def kernel(self, echelon: Echelon, size: int) -> Array:
        """Return the null space of the first columns; it is the identity off the pivots."""
        identity = self.convert(np.eye(size))
        free = [j for j in range(size) if j not in echelon.pivots]
        return identity[:, free] - self.times(identity[:, echelon.pivots], echelon.rows[:, free])

    def solve(self, matrix: Array, right: Array) -> Array | None:
        """Return ``matrix^-1 right``, or None if there is no inverse."""
        size = matrix.shape[1]
        rows, pivots, _ = self.eliminate(np.hstack([matrix, right]), range(size))
        return rows[:, size:] if len(pivots) == size == len(matrix) else None


class Exact(Eliminator):
    """Elimination over an exact field, given the way into it and the way out of it."""

    def __init__(
        self,
        field: FieldArithmetic,
        convert: Callable[[Array], Array],
        write: Callable[[Array], Array] = np.asarray,
        assumed: Collection[int] = (),
    ) -> None:
        self._field = field
        self._convert = convert
        self._write = write
        self._assumed = assumed

    @property
    def generic(self) -> bool:
        """See `Eliminator.generic`."""
        return bool(self._assumed)

    def convert(self, matrix: Array) -> Array:
        """See `Eliminator.convert`."""
        return self._convert(matrix)

    def entries(self, matrix: Array) -> Array:
        """See `Eliminator.entries`."""
        return self._write(matrix)

    def times(self, left: Array, right: Array) -> Array:
        """See `Eliminator.times`."""
        return self._field.times(left, right)

    def eliminate(self, table: Array, columns: Iterable[int]) -> Echelon:
        """See `Eliminator.eliminate`."""
        field = self._field
        columns = list(columns)
        chosen = field.rref(table[:, columns].T)[1]
        pivots = [columns[j] for j in field.rref(table[chosen][:, columns])[1]]
        rows = field.solve(table[chosen][:, pivots], table[chosen])
        rest = np.delete(table, chosen, 0)
        return Echelon(rows, pivots, rest - field.times(rest[:, pivots], rows))


class Perturbed(Eliminator):
    """Floating point under the rank policy; an array's last axis holds the perturbed copies."""

    def convert(self, matrix: Array) -> Array:
        """See `Eliminator.convert`."""
        values = real("The plant", matrix)
        return perturbed_copies(values.reshape(1, -1), 0.0)[:, 0].T.reshape(*values.shape, 3)

    def entries(self, matrix: Array) -> Array:
        """See `Eliminator.entries`."""
        return matrix[..., 0] + 0.0

    def times(self, left: Array, right: Array) -> Array:
        """See `Eliminator.times`."""
        product = np.moveaxis(left, 2, 0) @ np.moveaxis(right, 2, 0)
        return _cleaned(np.moveaxis(product, 0, 2), np.abs(left[..., 0]) @ np.abs(right[..., 0]))

    def eliminate(self, table: Array, columns: Iterable[int]) -> Echelon:
        """See `Eliminator.eliminate`; this is Gauss and Jordan's, with complete pivoting."""
        table = table.copy()
        columns = list(columns)
        chosen: dict[int, int] = {}
        block = table[:, columns]
        if block.any():
            by_row, by_column = equilibrate(block[..., 0])
            weight = by_column / by_row
            scaled = np.moveaxis(block, 2, 0) * weight
            decider = RankDecider(float(np.linalg.norm(scaled[0])))
            for _ in range(decider.rank(np.linalg.svd(scaled, compute_uv=False))):
                magnitudes = np.abs(table[:, columns, 0]) * weight
                if not magnitudes.any():
                    break
                i, j = divmod(int(magnitudes.argmax()), len(columns))
                _pivot(table, i, columns[j])
                chosen[columns[j]] = i
                weight[i] = 0
        rest = np.delete(table, [*chosen.values()], 0)
        rest[:, columns] = 0
        return Echelon(table[[chosen[j] for j in sorted(chosen)]], sorted(chosen), rest)


def _pivot(table: Array, row: int, column: int) -> None:
    """Make a column that of the identity, in place."""
    table[row] = table[row] / table[row, column]
    others = [i for i in np.flatnonzero(table[:, column, 0]) if i != row]
    change = table[others, column, None] * table[row]
    table[others] = _cleaned(table[others] - change, np.abs(change[..., 0]))


def _cleaned(values: Array, terms: Array) -> Array:
    """Zero the entries that are rounding errors of their terms, or of which no digit is sure."""
    moved = np.abs(values[..., 1:] - values[..., :1]).max(axis=2)
    return values * (np.abs(values[..., 0]) > _SURE_DIGIT * moved + NORM_NOISE * terms)[..., None]


def eliminator(matrices: Collection[Array], states: int) -> Eliminator:
    """Return the arithmetic that a plant's entries call for."""
    if symbols(matrices):
        from ..symbolic.field import RationalFunctions
        from ..symbolic.ideals import Case
        from ..symbolic.ring import Ring, each
        from ..symbolic.writing import Writer

        ring = Ring([*matrices, np.eye(2)], states)
        field = RationalFunctions(Case(ring))
        write = Writer(ring).expression

        def written(matrix: Array) -> Array:
            return each(lambda entry: write(ring.one.lift(entry)), matrix)

        return Exact(field, field.convert, written, field.assumed)
    typed = all(map(is_typed, matrices)) and sum(map(long_decimals, matrices)) < 2
    if typed and states <= EXACT_STATES:
        from ..arithmetic.rational import Rationals, rational

        return Exact(Rationals(), rational, _decimals)
    return Perturbed()


def _decimals(matrix: Array) -> Array:
    """Return rationals as floats if those are read back as the same numbers, else as fractions."""
    exact: list[Any] = [Fraction(int(x.numerator), int(x.denominator)) for x in matrix.flat]
    short = all(decimal(float(x)) == x for x in set(exact))
    return np.array(exact, float if short else object).reshape(matrix.shape)

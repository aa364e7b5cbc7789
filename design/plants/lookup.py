"""Look-up tables as SymPy expressions."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ...base.arrays import Array, real
from ...base.errors import InputError
from .entries import decimal, entries, expressions


class Table(sympy.Function):
    """``Table(x, points, values)``: straight between the points, and beyond them."""

    is_real = True
    is_commutative = True

    @classmethod
    def eval(cls, x: Any, points: Any, values: Any) -> Any:
        """Look up a number at once."""
        return sympy.S(decimal(float(cls._imp_(float(x), points, values)))) if x.is_number else None

    @classmethod
    def segments(cls, points: Any, values: Any) -> Array:
        """Return a row for each segment: where it starts, its value there, and its slope."""
        points = np.array(points, float)
        values = np.array(values, float)
        return np.column_stack([points[:-1], values[:-1], np.diff(values) / np.diff(points)])

    @classmethod
    def _imp_(cls, x: Any, points: Any, values: Any) -> Any:
        """Look up numbers; `sympy.lambdify` knows this name."""
        rows = cls.segments(points, values)
        start, value, slope = rows.T[:, np.searchsorted(rows[1:, 0], x, "right")]
        return value + slope * (x - start)

    def hinges(self) -> Any:
        """Return the same function as a sum of ramps, which has an interval form."""
        x = self.args[0]
        rows = self.segments(*self.args[1:])
        start, value, slope = rows[0]
        bends = zip(rows[1:, 0], np.diff(rows[:, 2]), strict=True)
        ramps = (bend * sympy.Max(x - point, 0) for point, bend in bends)
        return sympy.Add(value + slope * (x - start), *ramps)

    def _eval_derivative(self, symbol: Any) -> Any:
        return TableSlope(*self.args) * self.args[0].diff(symbol)

    def _eval_evalf(self, _: int) -> None:
        return None

    def _sympystr(self, printer: Any) -> str:
        x, points, values = self.args
        lists = [[float(entry) for entry in row] for row in (points, values)]
        return f"{type(self).__name__.lower()}({printer.doprint(x)}, {lists[0]}, {lists[1]})"


class TableSlope(Table):
    """The slope of a `Table`; at a point, that of the segment to its right."""

    @classmethod
    def segments(cls, points: Any, values: Any) -> Array:
        """Return level segments."""
        return Table.segments(points, values)[:, [0, 2, 2]] * [1, 1, 0]

    def _eval_derivative(self, symbol: Any) -> Any:
        return sympy.S.Zero


def table(x: Any, points: ArrayLike, values: ArrayLike) -> Any:
    """Return a look-up table, for the equations of a `NonlinearPlant`.

    It is linear between its points, and carries its first and last segments on beyond them.

    Parameters
    ----------
    x : SymPy expression
        What is looked up.
    points : array_like
        Two or more values of x, rising or falling.
    values : array_like
        The table's value at each point: a number, or an expression.

    Returns
    -------
    SymPy expression

    Examples
    --------
    >>> import sympy, uiokit as uk
    >>> charge = sympy.Symbol("charge")
    >>> float(uk.table(charge, [0, 0.5, 1], [3, 3.5, 4.5]).subs(charge, 0.75))
    4.0
    """
    argument = expressions(entries("The table's x", x))
    grid = real("The table's points", points)
    heights = expressions(entries("The table's values", values))
    if argument.ndim or grid.ndim != 1 or grid.shape != heights.shape or len(grid) < 2:
        raise InputError(
            "A table needs one x, a list of two or more points, and a value for each; their "
            f"shapes are {argument.shape}, {grid.shape} and {heights.shape}."
        )
    if grid[0] > grid[-1]:
        grid = grid[::-1]
        heights = heights[::-1]
    if not (np.diff(grid) > 0).all():
        stuck = grid[np.argmin(np.diff(grid) > 0)]
        raise InputError(f"A table's points must keep rising or falling, but do not at {stuck:g}.")

    def looked_up(numbers: Any) -> Any:
        rows = (sympy.Tuple(*expressions(np.array(row, float))) for row in (grid, numbers))
        return Table(argument.item(), *rows)

    # A table is linear in its values, so each that is no number multiplies a table of its own.
    found = looked_up([height if height.is_number else 0 for height in heights])
    for i, height in enumerate(heights):
        if not height.is_number:
            found += height * looked_up(np.arange(len(grid)) == i)
    return found


def without_tables(formula: Any) -> Any:
    """Write each table as a sum of ramps."""
    return formula.replace(lambda part: isinstance(part, Table), Table.hinges)

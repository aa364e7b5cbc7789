"""The symbolic and the exact verdict, each beside the same steps in plain `sympy.Matrix`."""

import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.cache import clear_cache
from timing import compare, seconds

import uiokit as uk

#: Plain SymPy is stopped after this many seconds.
PATIENCE = 60


def three_masses(outputs: int) -> tuple[Any, ...]:
    """Return A, C and E of a damped chain with an unknown force on its last mass."""
    masses, springs = sp.symbols("m1:4", positive=True), sp.symbols("k1:4", positive=True)
    stretch = sp.Matrix([[1, 0, 0], [-1, 1, 0], [0, -1, 1]])
    push = -sp.diag(*masses).inv() * stretch.T
    forces = (push * sp.diag(*springs) * stretch).row_join(push * stretch / 10)
    A = sp.zeros(3).row_join(sp.eye(3)).col_join(forces)
    C = sp.Matrix([[0, 0, 1, 0, 0, 1], [1, 0, 0, 0, 0, 0]])[:outputs, :]
    return A, C, sp.Matrix([0, 0, 0, 0, 0, 1 / masses[2]])


def dense(n: int, outputs: int, inputs: int, parameters: int) -> tuple[Any, ...]:
    """Return A, C and E with entries of one decimal, and parameters added to some in A."""
    rng = np.random.default_rng(0)
    shapes = (n, n), (outputs, n), (n, inputs)
    A, C, E = (sp.Matrix(rng.integers(-9, 10, shape)) / 10 for shape in shapes)
    for symbol in sp.symbols(f"a:{parameters}"):
        A[rng.integers(n), rng.integers(n)] += symbol
    return A, C, E


def ours(A: Any, C: Any, E: Any) -> Any:
    """Return the condition for a UIO, special values included."""
    clear_cache()
    return uk.check(uk.Plant(A, None, C, E=E), exact=True)["uio"].when


def plain(A: Any, C: Any, E: Any) -> Any:
    """Return the rank condition and Routh's column, for general parameter values only."""
    clear_cache()
    CE = C * E
    moved = ((sp.eye(A.rows) - E * (CE.T * CE).inv() * CE.T * C) * A).applyfunc(sp.cancel)
    rows = [C]
    while len(rows) < A.rows:
        rows.append((rows[-1] * moved).applyfunc(sp.cancel))
    column = []
    if hidden := sp.Matrix.vstack(*rows).nullspace():
        V = sp.Matrix.hstack(*hidden)
        coefficients = V.solve(moved * V).applyfunc(sp.cancel).charpoly().all_coeffs()
        upper, lower = coefficients[::2], coefficients[1::2]
        while lower:
            column.append(lower[0])
            pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
            upper, lower = lower, [sp.cancel(x - upper[0] / lower[0] * y) for x, y in pairs]
    return CE.rank() == E.rank(), column


def _timed(action: Callable[..., Any], matrices: tuple[Any, ...]) -> float:
    return seconds(lambda: action(*matrices), 1)


def main() -> None:
    """Print the times."""
    plants = {
        "6 states, 6 parameters, chain with 1 output": three_masses(1),
        "6 states, 6 parameters, chain with 2 outputs": three_masses(2),
        "6 states, 6 parameters, dense with 3 outputs": dense(6, 3, 1, 6),
        "30 numeric states, exact, square": dense(30, 2, 2, 0),
        "30 numeric states, exact, 5 outputs": dense(30, 5, 2, 0),
    }
    for name, matrices in plants.items():
        mine = seconds(lambda matrices=matrices: ours(*matrices), 2)
        with multiprocessing.Pool(1) as pool:
            try:
                peer, theirs = (
                    "sympy.Matrix",
                    pool.apply_async(_timed, (plain, matrices)).get(PATIENCE),
                )
            except multiprocessing.TimeoutError:
                peer, theirs = "sympy.Matrix, stopped unfinished", PATIENCE
        compare(f"UIO verdict, {name}", mine, peer, theirs, "seconds")


if __name__ == "__main__":
    main()

"""Two ways from ``M x' = A x + B u + E d + F f + w`` to ordinary state equations."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .elimination import Echelon, Eliminator


def _differentiated(
    field: Eliminator, table: Array, n: int, n_inputs: int
) -> tuple[Echelon, Array, Echelon]:
    """Sort the equations ``[M, A, inputs, anything]``, with the hidden ones that they imply.

    A constraint that holds no input is true at all times, so its derivative is an equation too.
    Return the differential equations, the algebraic ones with inputs, and the constraints.
    """
    derivatives = table[:0]
    while True:
        differential = field.eliminate(np.vstack([table, derivatives]), range(n))
        driven = field.eliminate(differential.rest, range(2 * n, 2 * n + n_inputs))
        constraints = field.eliminate(driven.rest, range(n, 2 * n))
        if len(constraints.rows) <= len(derivatives):
            return differential, driven.rows, constraints
        derivatives = 0 * constraints.rows
        derivatives[:, :n] = constraints.rows[:, n : 2 * n]


def _inputs(field: Eliminator, given: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """Return M, A and the matrix of ``[u; d; f; w]``."""
    rows, n = given["M"].shape
    whole = field.convert(np.hstack([*(given[name] for name in "MABEF"), np.eye(rows, dtype=int)]))
    return whole[:, :n], whole[:, n : 2 * n], whole[:, 2 * n :]


class Embedding(NamedTuple):
    """The equations ``x' = rates z + free v`` and ``0 = algebraic z``, for z = [x; u; d; f; w].

    v is the part of x' that the equations leave open. As an ordinary plant, v is one more unknown
    input, and the algebraic equations are sensors that read zero. `constraints` are the last of
    those; their derivatives are in `rates`, but for those of f and w.
    """

    rates: Array
    free: Array
    algebraic: Array
    constraints: Array


def embedding(field: Eliminator, given: Mapping[str, Array], discrete: bool) -> Embedding:
    """Embed any pencil, so that a proper observer of it is one of an ordinary plant."""
    n = given["M"].shape[1]
    n_inputs = given["B"].shape[1] + given["E"].shape[1]
    table = np.hstack(_inputs(field, given))
    differential, driven, fixed = _differentiated(field, table, n, n_inputs)
    identity = field.convert(np.eye(n))
    free = field.kernel(differential, n)
    rates = field.times(identity[:, differential.pivots], differential.rows[:, n:])
    if discrete:
        # With v as a step and not a next value, a fast-sampled plant stays near the identity.
        held = np.vstack([rates[:, :n], np.delete(identity, differential.pivots, 0)])
        rates[:, :n] = field.times(np.hstack([identity, free]), held)
    return Embedding(rates, free, np.vstack([driven, fixed.rows])[:, n:], fixed.rows[:, n:])


class Weierstrass(NamedTuple):
    """A regular plant as ``z' = A z + B e`` and ``x = T z + H[0] e + H[1] e' + ...``.

    Here e is [u; d; f; w], and ``z = L x``. T is the identity in the rows `kept`, and the rows K
    annihilate it. The outputs are ``C z + J[0] e + J[1] e' + ...``, less the sensors' noise.
    """

    A: Array
    B: Array
    C: Array
    T: Array
    L: Array
    K: Array
    H: list[Array]
    J: list[Array]
    kept: list[int]


def weierstrass(field: Eliminator, given: Mapping[str, Array]) -> Weierstrass | None:
    """Split the slow part from the algebraic one, as a plant's entries; None if not regular."""
    rows, n = given["M"].shape
    times = field.times
    M, A, inputs = _inputs(field, given)
    # The slow deflating subspaces are where the constraints of the unforced pencil hold.
    K, pivots = _constraints(field, M, A)[:2]
    T = field.kernel(Echelon(K, pivots, K[:0]), n)
    Y = field.kernel(_constraints(field, M.swapaxes(0, 1), A.swapaxes(0, 1)), rows).swapaxes(0, 1)
    MT = times(M, T)
    n_slow = T.shape[1]
    slow = field.solve(times(Y, MT), times(Y, np.hstack([M, times(A, T), inputs])))
    if slow is None or rows != n:
        return None
    L, Az, Bz = np.split(slow, [n, n + n_slow], axis=1)
    bordered = np.vstack([np.hstack([A, MT]), np.hstack([L, 0 * Az])])
    inverse = field.solve(bordered, field.convert(np.eye(n + n_slow, n)))
    if inverse is None:
        return None
    H = [times(inverse[:n], -inputs)]
    while len(H) < n:
        higher = times(inverse[:n], times(M, H[-1]))
        if not higher.any():
            break
        H.append(higher)
    C = field.convert(given["C"])
    direct = np.hstack([given["D"], given["Ey"], given["Fy"], np.zeros((len(C), rows), int)])
    output_map = np.hstack([C, field.convert(direct)])
    J = [times(output_map, np.vstack([H[0], field.convert(np.eye(inputs.shape[1]))]))]
    J += [times(C, higher) for higher in H[1:]]
    write = field.entries
    kept = [j for j in range(n) if j not in pivots]
    A, B, C, T, L, K = map(write, (Az, Bz, times(C, T), T, L, K))
    return Weierstrass(A, B, C, T, L, K, [*map(write, H)], [*map(write, J)], kept)


def _constraints(field: Eliminator, M: Array, A: Array) -> Echelon:
    """Return the constraints of ``M x' = A x``, solved for undifferentiated states if they can."""
    n = M.shape[1]
    constraints = _differentiated(field, np.hstack([M, A]), n, 0)[2].rows[:, n:]
    first = field.eliminate(constraints, [j for j in range(n) if not M[:, j].any()])
    second = field.eliminate(first.rest, range(n))
    return field.eliminate(np.vstack([first.rows, second.rows]), first.pivots + second.pivots)

"""Solve a few consecutive samples of a plant for its state and unknown input."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import IllConditionedError
from ...base.system import System
from ...design.geometry.quotient import Quotient
from ...design.geometry.structure import FloatStructure
from ...runtime.delayed import Lookahead

#: The large taps of a plant sampled fast must cancel, so the solution is refined this often.
_REFINEMENTS = 3


def solve_window(
    system: System, known: System, part: Quotient, ranks: FloatStructure, delay: int, wanted: Array
) -> Lookahead:
    """Express ``wanted @ [x[k]; d[k]]`` through z[k] and the samples k to k + delay.

    The input of `system` is the unknown d, and that of `known` is u.
    """
    sx, sd, sy, _ = part.units
    B = known.B / sx[:, None]
    D = known.D / sy[:, None]
    P = part.P * sx
    steps = delay + 1
    goal = np.pad(wanted * np.append(sx, sd), ((0, 0), (0, delay * len(sd))))
    equations, from_u = _stacked_equations(part.units.scaled(system), B, D, P, steps)
    rank = len(sx) + sum(ranks.step(i).rank for i in range(steps))
    U, s, Vt = np.linalg.svd(equations, full_matrices=False)
    if not s[:rank].all():
        raise IllConditionedError(
            f"The samples k to k + {delay} determine the estimate on paper, but their equations "
            "are singular in floating point. Add a sensor that shows the unknown input clearly."
        )
    gain = np.zeros((len(goal), len(equations)))
    for _ in range(_REFINEMENTS):
        gain += (goal - gain @ equations) @ Vt[:rank].T / s[:rank] @ U[:, :rank].T
    M, from_y = np.hsplit(gain, [len(P)])
    Jy = from_y.reshape(len(gain), steps, len(sy)) / sy
    Ju = -(gain @ from_u).reshape(len(gain), steps, B.shape[1])
    return Lookahead(M=M, taps=np.concatenate([Jy, Ju], axis=2).transpose(1, 0, 2))


def _stacked_equations(system: System, B: Array, D: Array, P: Array, steps: int) -> list[Array]:
    """Return ``[P x[k]; y[k]; y[k + 1]; ...]`` as maps of ``[x[k]; d[k]; ...]`` and of u."""
    A, E, C, Ey = system
    n_x, n_d = E.shape
    n_u = B.shape[1]
    n_unknowns = n_x + steps * n_d
    n_columns = n_unknowns + steps * n_u
    state = np.eye(n_x, n_columns)
    rows = [P @ state]
    for i in range(steps):
        d = np.eye(n_d, n_columns, n_x + i * n_d)
        u = np.eye(n_u, n_columns, n_unknowns + i * n_u)
        rows.append(C @ state + Ey @ d + D @ u)
        state = A @ state + E @ d + B @ u
    return np.hsplit(np.vstack(rows), [n_unknowns])

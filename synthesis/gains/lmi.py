"""Gains from linear matrix inequalities that confine poles to a region.

A solver's "optimal" proves nothing, and its tolerances swamp an inequality in the wrong units. So
each problem is posed in coordinates where the identity nearly solves it, and each solution is
rechecked in NumPy.
"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.factors import lyapunov_factor, stacked
from .placement import RANK_TOLERANCE
from .regions import Region

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

#: The margin, relative to its radius, that scales a nominal gain which misses the radius asked for.
_NOMINAL_MARGIN = 1e-3
#: The weight in the cost of the size of P, which only keeps the solution bounded.
_TRACE_WEIGHT = 1e-3
#: A Lyapunov function that only sets coordinates needs no more than this relative accuracy.
COORDINATE_TOLERANCE = 1e-8


def spectral_radius(A: Array) -> float:
    """Return the largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def _divided(X: Array, R: Array) -> Array:
    """Return ``X R^-1`` for an upper triangular R."""
    return solve_triangular(R, X.T, trans="T", check_finite=False).T


def contraction(X: Array, P: Array) -> float:
    """Return the norm of X in the metric P: the least radius for which P solves the disk LMI.

    Raises `numpy.linalg.LinAlgError` unless P is positive definite.
    """
    R = np.linalg.cholesky(P).T
    return float(np.linalg.norm(_divided(R @ X, R), 2))


def convex_library() -> Any:
    """Import cvxpy, which is slow to load, and is not installed where it has no wheels."""
    try:
        import cvxpy
    except ModuleNotFoundError:
        raise InputError(
            "This design solves a linear matrix inequality, which needs cvxpy. Run "
            "'pip install cvxpy', which may need a C++ compiler, or use Python 3.14 or earlier."
        ) from None
    return cvxpy


def _inside(
    region: Region, P: "Expression", PX: "Expression", slack: float = 0.0
) -> list["Constraint"]:
    """Return the constraints ``kron(L, P) + kron(M, P X) + kron(M, P X)' <= -slack I``."""
    cp = convex_library()
    constraints = []
    for L, M in region.pieces:
        cells = range(len(L))
        lmi = cp.bmat([[L[i, j] * P + M[i, j] * PX + M[j, i] * PX.T for j in cells] for i in cells])
        constraints.append(lmi << -slack * np.eye(lmi.shape[0]))
    return constraints


def solve_lmi(cost: "Expression", constraints: list["Constraint"]) -> None:
    """Give the variables values, which the caller must recheck, or raise `LinAlgError`."""
    cp = convex_library()
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    if any(variable.value is None for variable in problem.variables()):
        raise np.linalg.LinAlgError(f"The LMI is {problem.status}.")


def filter_matrix(A11: Array, E1: Array, M1: Array, K1: Array) -> Array:
    """Return the matrix (12) of the errors of Yang's disturbance filter."""
    return np.block([[A11, E1], [-K1 @ M1 @ A11, np.eye(len(K1)) - K1]])


def filter_gain(A11: Array, E1: Array, M1: Array, radius: float) -> tuple[Array, Array, Array]:
    """Return K1, P1 and P2 that solve Yang's LMI (14), with K1 as near to I as it allows.

    Raises `numpy.linalg.LinAlgError` if no solution is found that stands the recheck.
    """
    cp = convex_library()
    n, q = E1.shape
    nominal = filter_matrix(A11, E1, M1, np.eye(q))
    reached = spectral_radius(nominal)
    # The Lyapunov function of K1 = I, with what margin that gain leaves, gives the coordinates.
    margin = (radius - reached) / 2 if reached < radius else _NOMINAL_MARGIN * reached
    R = lyapunov_factor(nominal / (reached + margin), np.eye(n + q), COORDINATE_TOLERANCE)
    R1, R2 = map(stacked, np.hsplit(R, [n]))
    A = _divided(R1 @ A11, R1)
    E = _divided(R1 @ E1, R2)
    MA = _divided(R2 @ M1 @ A11, R1)

    P1 = cp.Variable((n, n), symmetric=True)
    P2 = cp.Variable((q, q), symmetric=True)
    Y = cp.Variable((q, q))
    P = cp.bmat([[P1, np.zeros((n, q))], [np.zeros((q, n)), P2]])
    PF = cp.bmat([[P1 @ A, P1 @ E], [-Y @ MA, P2 - Y]])
    # The inequality is homogeneous; this slack, the size of the margin there is, keeps P near I.
    floor = max(spectral_radius(A11), spectral_radius(A11 - E1 @ M1 @ A11))
    slack = (1 - floor / radius) / 4
    cost = cp.norm(P2 - Y, "fro") / radius + _TRACE_WEIGHT * cp.trace(P) / (n + q)
    solve_lmi(cost, _inside(Region.disk(0, 1), P, PF / radius, slack))

    K1 = np.eye(q) - solve_triangular(R2, np.linalg.solve(P2.value, P2.value - Y.value) @ R2)
    metric = [R1.T @ P1.value @ R1, R2.T @ P2.value @ R2]
    metric = [(block + block.T) / 2 for block in metric]
    if not contraction(filter_matrix(A11, E1, M1, K1), block_diag(*metric)) < radius:
        raise np.linalg.LinAlgError("The solver's answer does not satisfy the LMI.")
    return K1, metric[0], metric[1]


def region_gain(A: Array, C: Array, region: Region, R: Array) -> Array:
    """Return a small gain K that puts the poles of ``A - K C`` in a region of unit size.

    ``R' R`` is a Lyapunov matrix that is known to serve for some gain; it sets the coordinates.
    Raises `numpy.linalg.LinAlgError` if the solver finds none. The caller rechecks the poles.
    """
    cp = convex_library()
    n = len(A)
    C_scaled = _divided(C, R)
    U, s, Vt = np.linalg.svd(C_scaled, full_matrices=False)
    rank = int((s > RANK_TOLERANCE * s[0]).sum())
    P = cp.Variable((n, n), symmetric=True)
    Y = cp.Variable((n, rank))
    PX = P @ _divided(R @ A, R) - Y @ Vt[:rank]
    cost = cp.norm(Y @ np.diag(s[rank - 1] / s[:rank]), "fro")
    solve_lmi(cost, [*_inside(region, P, PX), P >> np.eye(n)])
    return solve_triangular(R, np.linalg.solve(P.value, Y.value)) / s[:rank] @ U[:, :rank].T

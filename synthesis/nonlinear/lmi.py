"""The polytopic LMI of the nonlinear UIO.

The error obeys ``e' = N e`` with ``N = A + [E K] [C A; -C]`` for some A in a polytope. A discrete
plant is written as ``e[k+1] = (I + h N) e[k]``, and h = 0 is continuous time. The function
``e' X e`` decays at `decay_rate` if at every vertex

    X N + N' X + h N' X N + decay_rate X < 0

which a Schur complement makes linear in X and ``X [E K]``. Each problem is posed in the coordinates
in which the last X is the identity, so the solver never meets a badly scaled one.

A large problem has too many vertices that matter. There each term ``theta U V`` of N is covered by
a multiplier ``L > 0``, as ``theta (X U V + V' U' X) <= X U L^-1 U' X + V' L V``. That is one
inequality for all vertices, and somewhat more demanding. Either way NumPy rechecks the solution.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from ...base.arrays import Array
from ...design.nonlinear.polytope import Polytope
from ..gains.lmi import convex_library

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

#: The least eigenvalue of the next X, in the coordinates of the last.
_TRUST = 0.01
#: The solver is asked for this much more than is needed, as a part of `Problem.margin_scale`.
MARGIN = 1e-3
#: Multipliers take the place of vertices past this product of terms and squared states.
_LARGE = 800
#: They do not past this total rank of the terms, since their own inequality is then too large.
MOST_CHANNELS = 64
#: The vertices then serve up to this product of terms and squared states; more take minutes.
MOST_WORK = 1300
#: A free direction of the gains is scaled as if it had at least this part of the largest effect.
_LEAST_EFFECT = 1e-5


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The error's dynamics in balanced units, with all decoupling gains ``fixed + Z free``."""

    polytope: Polytope
    C: Array
    fixed: Array
    free: Array
    h: float

    def closed_loop(self, gains: Array) -> Polytope:
        """Return the polytope of N."""
        E, K = np.hsplit(gains, 2)
        P = np.eye(len(E)) + E @ self.C
        return Polytope(P @ self.polytope.centre - K @ self.C, P @ self.polytope.spans)

    def margin_scale(self, decay_rate: float) -> float:
        """Return what margins are a part of; no discrete error decays faster than ``1 / h``."""
        return decay_rate * (1 - self.h * decay_rate)

    @cached_property
    def channels(self) -> list[int]:
        """The rank of each term, or nothing if the vertices serve better than multipliers."""
        terms, n, _ = self.polytope.spans.shape
        if terms <= 2 or terms * n**2 <= _LARGE:
            return []
        ranks = np.linalg.matrix_rank(self.polytope.spans).clip(1)
        return ranks.tolist() if ranks.sum() <= MOST_CHANNELS else []

    @property
    def too_large(self) -> bool:
        """Whether neither multipliers nor vertices would give an answer in good time."""
        return not self.channels and self.polytope.spans.size > MOST_WORK


class Solution(NamedTuple):
    """The gains ``[E K]``, a factor with ``X = R' R``, and the rate that holds at every vertex."""

    gains: Array
    R: Array
    decay_rate: float


class ScaledLmi:
    """The variables of one problem, in the coordinates ``R e`` and with time scaled by `rate`."""

    def __init__(self, problem: Problem, signs: Array, R: Array, decay_rate: float) -> None:
        cp = convex_library()
        self._problem = problem
        self._signs = signs
        self._R = R
        self._R_inverse = np.linalg.inv(R)
        self._decay_rate = decay_rate
        N = R @ problem.closed_loop(problem.fixed).vertex(signs) @ self._R_inverse
        fastest = max(np.linalg.norm(N, 2, axis=(1, 2)).max(), decay_rate)
        self.rate = (decay_rate * fastest) ** 0.5
        self.margin_scale = problem.margin_scale(decay_rate) / self.rate
        self.free = self._scaled_free()
        self._multiplier_lmi: Expression | None = None
        self._sqrt_h = (problem.h * self.rate) ** 0.5
        self.X = cp.Variable(R.shape, symmetric=True)
        self.Z = cp.Variable((len(R), len(self.free)))

    def _scaled_free(self) -> Array:
        """Return a basis of the free part of the gains, whose rows all move N about equally."""
        problem = self._problem
        C = problem.C
        if not len(problem.free):
            return np.zeros((1, 2 * len(C)))
        vertices = problem.polytope.vertex(self._signs)
        outputs = np.array([np.vstack([C @ A, -C]) for A in vertices]) @ self._R_inverse
        effects = np.hstack([*problem.free @ outputs]) / len(vertices) ** 0.5
        U, scales, _ = np.linalg.svd(effects)
        floor = _LEAST_EFFECT * scales[0] or 1.0
        scales = np.pad(scales, (0, len(U) - len(scales))).clip(floor)
        return self.rate * (U / scales).T @ problem.free

    def inequalities(self, slack: "Expression | Array") -> list["Constraint"]:
        """Return the inequality at each vertex, divided by `rate` and with a slack added."""
        cp = convex_library()
        problem = self._problem
        XZ = cp.hstack([self.X, self.Z])
        trust_region = self.X >> _TRUST * np.eye(len(self._R))
        decay = (self._decay_rate / self.rate + MARGIN * self.margin_scale) * self.X + slack
        if problem.channels:
            self._multiplier_lmi = self._with_multipliers(XZ)
            corner = np.eye(len(self._R), self._multiplier_lmi.shape[0])
            return [trust_region, self._multiplier_lmi + corner.T @ decay @ corner << 0]
        vertices = self._stacked(problem.polytope.vertex(self._signs), problem.C)
        return [trust_region, *(self._lyapunov(XZ @ N, decay) << 0 for N in vertices)]

    def _with_multipliers(self, XZ: "Expression") -> "Expression":
        """Return the one matrix that covers all vertices, without the decay."""
        cp = convex_library()
        problem = self._problem
        terms = self._stacked(problem.polytope.spans, np.zeros_like(problem.C))
        U, V = _factored(terms, problem.channels)
        blocks = [cp.Variable((rank, rank), symmetric=True) for rank in problem.channels]
        places = np.split(np.eye(len(V)), np.cumsum(problem.channels)[:-1])
        L = sum(place.T @ block @ place for place, block in zip(places, blocks, strict=True))
        centre = self._stacked(problem.polytope.centre[None], problem.C)[0]
        side = XZ @ U
        if self._sqrt_h:
            side = cp.vstack([side, self._sqrt_h * XZ @ U])
        top = self._lyapunov(XZ @ centre, V.T @ L @ V)
        return cp.bmat([[top, side], [side.T, -L]])

    def _stacked(self, A: Array, C: Array) -> Array:
        """Return what ``[X Z]`` multiplies to give X N, for each A. C is zero for a mere term."""
        outputs = np.concatenate([self._problem.C @ A, -C * np.ones((len(A), 1, 1))], axis=1)
        parts = [self._R @ (A + self._problem.fixed @ outputs), self.free @ outputs]
        return np.concatenate(parts, axis=1) @ self._R_inverse / self.rate

    def _lyapunov(self, XN: "Expression", added: "Expression") -> "Expression":
        """Return the matrix that must be negative; cvxpy constrains its symmetric part."""
        cp = convex_library()
        top = 2 * XN + added
        if not self._sqrt_h:
            return top
        return cp.bmat([[top, self._sqrt_h * XN.T], [self._sqrt_h * XN, -self.X]])

    def solution(self) -> Solution:
        """Return what the solver found, with the decay rate that it truly proves."""
        problem = self._problem
        X = self.X.value
        Z = np.linalg.solve(self._R, np.linalg.solve(X, self.Z.value))
        gains = problem.fixed + Z @ self.free
        R = np.linalg.cholesky(X).T @ self._R
        if self._multiplier_lmi is not None:
            return Solution(gains, R, self.rate * _proved_rate(self._multiplier_lmi.value, X))
        N = R @ problem.closed_loop(gains).vertex(self._signs) @ np.linalg.inv(R)
        growth = np.linalg.eigvalsh(N + N.mT + problem.h * N.mT @ N).max()
        return Solution(gains, R, float(-growth))


def _factored(terms: Array, ranks: list[int]) -> tuple[Array, Array]:
    """Return each term as ``U V`` with factors of equal size; all U side by side, all V stacked."""
    U, singular_values, V = np.linalg.svd(terms, full_matrices=False)
    kept = np.arange(singular_values.shape[1]) < np.array(ranks)[:, None]
    roots = np.sqrt(singular_values[kept])[:, None]
    return (roots * U.mT[kept]).T, roots * V[kept]


def _proved_rate(negative: Array, X: Array) -> float:
    """Return the most of X that can be added to the first block of a negative matrix."""
    Q = (negative + negative.T) / 2
    n = len(X)
    side = np.linalg.solve(np.linalg.cholesky(-Q[n:, n:]), Q[n:, :n])
    schur_complement = Q[:n, :n] + side.T @ side
    return float(-eigvalsh(schur_complement, X).max())

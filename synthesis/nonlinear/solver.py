"""The rounds in which the LMI of the nonlinear UIO is solved: for any gain, then the best one."""

import numpy as np
from scipy.linalg import solve_continuous_are

from ...base.arrays import Array
from ..gains.lmi import convex_library, solve_lmi
from .lmi import MARGIN, Problem, ScaledLmi, Solution
from .vertices import violated

_MOST_ROUNDS = 40
#: How many rounds may miss the decay rate at the vertices already in the problem.
_MOST_MISSES = 7
#: The search for a solution has stalled if two rounds leave this part of the gap.
_STALLED_GAP = 0.9
#: The search for less noise has stalled if a round leaves this part of the cost.
_STALLED_COST = 0.7
#: The least part of a decay rate that is tried once that has failed.
_SLOWEST = 1e-3
#: The steps of the search between the two.
_BISECTIONS = 4
#: How many violated vertices join the problem in one round.
_JOINING = 4
#: The cost of a free part of E, through which noise passes unfiltered, beside that of K.
_UNFILTERED = 10.0
#: The process noise that is assumed is the decay rate over this; it keeps X from growing freely.
_PROCESS_NOISE_RATIO = 10
#: How far inside the inequalities a round aims, as a part of the margin's scale.
_INTERIOR = 0.02
#: The weight that keeps the gain small, and unique, while a first solution is sought.
_GAIN_PENALTY = 1e-5
#: The margin that the check in NumPy demands: well below the solver's, and above rounding.
_CHECKED_MARGIN = MARGIN / 10


class Solver:
    """Solves one problem for any decay rate, keeping the vertices that have mattered."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        ones = np.ones(len(problem.polytope.spans))
        self._signs = np.unique([ones, -ones], axis=0) if len(ones) else np.zeros((1, 0))

    def feasible(self, decay_rate: float) -> Solution | None:
        """Return a solution with this decay rate, if one is found."""
        R = self._first_coordinates(decay_rate)
        gaps: list[float] = []
        for _ in range(_MOST_ROUNDS):
            try:
                found = self._feasibility_step(R, decay_rate)
            except np.linalg.LinAlgError:
                break
            if self._proved(found, decay_rate):
                return found._replace(decay_rate=decay_rate)
            R = found.R
            if found.decay_rate < decay_rate:
                gaps.append(decay_rate - found.decay_rate)
                stalled = len(gaps) > 2 and gaps[-1] > _STALLED_GAP * gaps[-3]
                if stalled or len(gaps) >= _MOST_MISSES:
                    break
        return None

    def slower(self, infeasible_rate: float) -> Solution | None:
        """Return a solution near the largest decay rate that can be had, below one that cannot."""
        best = self.feasible(infeasible_rate * _SLOWEST)
        if best is None:
            return None
        for _ in range(_BISECTIONS):
            middle = (best.decay_rate * infeasible_rate) ** 0.5
            found = self.feasible(middle)
            if found is None:
                infeasible_rate = middle
            else:
                best = found
        return best

    def minimize_h2_bound(self, start: Solution) -> Solution:
        """Return the solution with the same decay rate that lets the least noise into the error."""
        decay_rate = start.decay_rate
        best = start
        R = start.R * np.linalg.norm(np.linalg.inv(start.R), 2)
        cost = self._h2_bound(start.gains, R, decay_rate)
        last_cost = np.inf
        for _ in range(_MOST_ROUNDS):
            try:
                found = self._h2_step(R, decay_rate, cost)
            except np.linalg.LinAlgError:
                break
            R = found.R
            cost = self._h2_bound(found.gains, R, decay_rate)
            proved = self._proved(found, decay_rate)
            if proved:
                best = found._replace(decay_rate=decay_rate)
            # A round that only brought in new vertices says nothing about progress.
            if proved or found.decay_rate < decay_rate:
                if cost > _STALLED_COST * last_cost:
                    break
                last_cost = cost
        return best

    def _first_coordinates(self, decay_rate: float) -> Array:
        """Start from the Kalman filter at the centre."""
        problem = self._problem
        A = problem.closed_loop(problem.fixed).centre
        identity = np.eye(len(A))
        shifted = (A + decay_rate / 2 * identity).T / max(decay_rate, 1.0)
        try:
            P = solve_continuous_are(shifted, problem.C.T, identity, np.eye(len(problem.C)))
            return np.linalg.inv(np.linalg.cholesky(P))
        except (np.linalg.LinAlgError, ValueError):
            return identity

    def _proved(self, found: Solution, decay_rate: float) -> bool:
        """Tell whether a rate holds at all vertices; the worst that fail join the problem."""
        problem = self._problem
        decay_rate += _CHECKED_MARGIN * problem.margin_scale(decay_rate)
        if found.decay_rate <= decay_rate or problem.channels:
            return found.decay_rate > decay_rate
        R_inverse = np.linalg.inv(found.R)
        centre, spans = (found.R @ N @ R_inverse for N in problem.closed_loop(found.gains))
        identity = np.eye(len(centre))
        M0 = centre + centre.T + decay_rate * identity
        M = spans + spans.mT
        if problem.h:
            sqrt_h = problem.h**0.5
            M0 = np.block([[M0, sqrt_h * centre.T], [sqrt_h * centre, -identity]])
            M = np.block([[M, sqrt_h * spans.mT], [sqrt_h * spans, np.zeros_like(spans)]])
        signs = violated(M0, M, _JOINING)
        if signs.size:
            self._signs = np.unique(np.vstack([self._signs, signs]), axis=0)
        return not len(signs)

    def _feasibility_step(self, R: Array, decay_rate: float) -> Solution:
        """Take one step towards the decay rate, with as small a gain as gets there."""
        cp = convex_library()
        lmi = ScaledLmi(self._problem, self._signs, R, decay_rate)
        gap = cp.Variable()
        constraints = lmi.inequalities(-gap * np.eye(len(R)))
        constraints += [cp.trace(lmi.X) == len(R), gap >= -_INTERIOR * lmi.margin_scale]
        solve_lmi(gap + _GAIN_PENALTY * cp.norm(lmi.Z, "fro") * lmi.margin_scale, constraints)
        return lmi.solution()

    def _weights(self, decay_rate: float) -> tuple[Array, float]:
        """Return the weight of each column of the gains, and the size of the process noise."""
        n_y = len(self._problem.C)
        weights = np.repeat([_UNFILTERED * max(decay_rate, 1.0), 1.0], n_y)
        return weights, decay_rate / _PROCESS_NOISE_RATIO

    def _h2_bound(self, gains: Array, R: Array, decay_rate: float) -> float:
        """Return ``trace(B' X B)``, where B takes the weighted noise to the error."""
        weights, process_noise = self._weights(decay_rate)
        sensor_part = R @ (gains - self._problem.fixed) * weights
        return float((sensor_part**2).sum() + process_noise**2 * (R**2).sum())

    def _h2_step(self, R: Array, decay_rate: float, scale: float) -> Solution:
        """Minimise `_h2_bound`, over a scale that brings it near 1."""
        cp = convex_library()
        lmi = ScaledLmi(self._problem, self._signs, R, decay_rate)
        weights, process_noise = self._weights(decay_rate)
        R_inverse = np.linalg.inv(R)
        sensor_part = cp.matrix_frac(lmi.Z @ (lmi.free * weights / scale**0.5), lmi.X)
        process_part = cp.trace(lmi.X @ (process_noise**2 / scale * R @ R.T))
        slack = _INTERIOR * lmi.margin_scale * R_inverse.T @ R_inverse
        solve_lmi(sensor_part + process_part, lmi.inequalities(slack))
        return lmi.solution()

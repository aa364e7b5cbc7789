"""The likelihood of a log under Gaussian models, from the innovations of their Kalman filters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...base.arrays import Array
from ...base.factors import root, stacked
from ...runtime.recursion import propagate
from ..gains.riccati import Weights, kalman_gain

#: The first samples, beyond ten for each state, from which the first state is estimated.
_START = 200
#: The share of a log that its long stretches must cover, for the rest to be passed over.
_COVERED = 0.8


class Candidate(NamedTuple):
    """``s' = A s + B u + w`` and ``y = C s + v``, where w and v have the covariances Q and R."""

    A: Array
    C: Array
    Q: Array
    R: Array


class Log(NamedTuple):
    """The outputs less ``D u``, with NaN in a gap, and ``B u``.

    `first` has the entries of the first state that are known. The rest have the deviation `vague`.
    """

    y: Array
    push: Array
    first: Array
    vague: float

    def prior(self) -> tuple[Array, Array]:
        """Return the mean of the first state, and a root of its covariance."""
        n, known = len(self.push), len(self.first)
        return np.append(self.first, np.zeros(n - known)), self.vague * np.eye(n)[:, known:]

    def part(self, start: int, stop: int) -> "Log":
        """Return a stretch of the log."""
        first = self.first[: 0 if start else None]
        return Log(self.y[:, start:stop], self.push[:, start:stop], first, self.vague)

    def bridged(self) -> "Log":
        """Return the log with straight lines across its gaps."""
        clock, y = np.arange(self.y.shape[1]), np.zeros(self.y.shape)
        for filled, row, seen in zip(y, self.y, ~np.isnan(self.y), strict=True):
            filled[:] = np.interp(clock, clock[seen], row[seen]) if seen.any() else 0
        return self._replace(y=y)

    @property
    def head(self) -> int:
        """How many samples the first state is estimated from."""
        return _START + 10 * len(self.push)

    def stretches(self) -> list[tuple[int, int]]:
        """Return the long stretches with no gap, unless they leave out too much of the log."""
        complete, samples = ~np.isnan(self.y).any(axis=0), self.y.shape[1]
        edges = np.flatnonzero(np.diff(complete, prepend=False, append=False)).reshape(-1, 2)
        found = [(a, b) for a, b in edges.tolist() if b - a >= min(self.head, samples)]
        return found if sum(b - a for a, b in found) >= _COVERED * samples else []

    def work(self, candidates: int) -> float:
        """Return about how many seconds `innovations` takes on an ordinary computer.

        It is a formula and not a clock, so that a fit does not depend on the machine.
        """
        size, samples = len(self.push) + len(self.y), self.y.shape[1]
        if stretches := len(self.stretches()):
            return candidates * (1e-3 + stretches * (6e-4 + 3e-6 * size**2) + 5e-8 * size * samples)
        return samples * (8e-5 + candidates * (2e-6 + 3e-8 * size**2))


class Innovations(NamedTuple):
    """The whitened innovations, and the logarithms of their deviations; both 0 in a gap.

    `cost` is minus the logarithm of the likelihood, less a constant.
    """

    white: Array
    logs: Array
    cost: float


def innovations(candidates: Sequence[Candidate], log: Log) -> list[Innovations]:
    """Run the filter of each candidate over the log. Raises `LinAlgError` if one has none.

    Where gaps are rare, each long stretch between them counts as a log of its own.
    """
    if not (stretches := log.stretches()):
        return _with_gaps(Candidate(*map(np.stack, zip(*candidates, strict=True))), log)
    found = []
    for steady in map(_Steady, candidates):
        (white, logs), cost = np.zeros((2, *log.y.shape)), 0.0
        for a, b in stretches:
            white[:, a:b], logs[:, a:b], added = steady.innovations(log.part(a, b))
            cost += added
        found.append(Innovations(white, logs, cost))
    return found


def estimates(candidate: Candidate, log: Log) -> Array:
    """Return the steady filter's estimates of the state, for a log with no gaps."""
    steady = _Steady(candidate)
    predicted, white = steady.run(log, log.prior()[0])
    return predicted + steady.P @ (steady.whitening @ candidate.C).T @ white


class _Steady:
    """The steady Kalman filter of a candidate, which runs with no loop over the samples."""

    def __init__(self, candidate: Candidate) -> None:
        A, C, Q, R = candidate
        self.K, self.P = kalman_gain(A, C, Weights(Q, R, np.zeros(C.T.shape)), True)
        self.N, self.C, L = A - self.K @ C, C, np.linalg.cholesky(C @ self.P @ C.T + R)
        self.whitening = solve_triangular(L, np.eye(len(L)), lower=True)

    def run(self, log: Log, first: Array) -> tuple[Array, Array]:
        """Return the predicted states and the whitened innovations."""
        states = propagate(self.N, (log.push + self.K @ log.y)[:, :-1], first)
        return states, self.whitening @ (log.y - self.C @ states)

    def innovations(self, log: Log) -> Innovations:
        """Integrate out the first state, as the head of the log shows it."""
        (first, spread), start = log.prior(), log.part(0, log.head)
        free, leap = (self.whitening @ self.C)[None], self.N
        while len(free) < start.y.shape[1]:
            free, leap = np.concatenate([free, free @ leap]), leap @ leap
        effect = free[: start.y.shape[1]].reshape(-1, len(first)) @ spread
        unknown, early = effect.shape[1], self.run(start, first)[1].T.reshape(-1, 1)
        problem = np.block([[effect, early], [np.eye(unknown, unknown + 1)]])
        triangle = stacked(problem)[:unknown]
        offset = np.linalg.solve(triangle[:, :-1], triangle[:, -1])
        white = self.run(log, first + spread @ offset)[1]
        logs = np.broadcast_to(-np.log(self.whitening.diagonal())[:, None], white.shape)
        prior = offset @ offset / 2 + np.log(np.abs(triangle.diagonal())).sum()
        return Innovations(white, logs, float((white**2).sum() / 2 + logs.sum() + prior))


def _with_gaps(stack: Candidate, log: Log) -> list[Innovations]:
    """Run the covariance recursion in square-root form, for all candidates at once."""
    A, C = stack.A, stack.C
    (count, p, n), samples = C.shape, log.y.shape[1]
    white, logs = np.zeros((2, count, p, samples))
    first, prior = log.prior()
    state = np.tile(first[:, None], (count, 1, 1))
    # The rows are independent noises, and the columns what they add to y and to the next state.
    before = np.zeros((count, p + 2 * n, p + n))
    before[:, :p, :p] = [root(R).T for R in stack.R]
    before[:, p : p + n, p:] = [root(Q).T for Q in stack.Q]
    onward = np.concatenate([C, A], axis=1).mT
    spread = np.tile(np.pad(prior.T, ((len(log.first), 0), (0, 0))), (count, 1, 1))
    present = ~np.isnan(log.y)
    for k in range(samples):
        rows = np.flatnonzero(present[:, k])
        m, before[:, p + n :] = len(rows), spread @ onward
        used = before if m == p else before[:, :, [*rows, *range(p, p + n)]]
        after = np.asarray(np.linalg.qr(used, mode="r"))
        surprise = np.linalg.solve(after[:, :m, :m].mT, log.y[rows, k, None] - C[:, rows] @ state)
        state = A @ state + log.push[:, k, None] + after[:, :m, m:].mT @ surprise
        deviations, spread = after[:, :m, :m].diagonal(0, 1, 2), after[:, m:, m:]
        white[:, rows, k] = surprise[..., 0] * np.sign(deviations)
        logs[:, rows, k] = np.log(np.abs(deviations))
    costs = (white**2 / 2 + logs).sum(axis=(1, 2))
    return [*map(Innovations, white, logs, costs.tolist())]

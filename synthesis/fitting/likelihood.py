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
#: The seconds that `innovations` takes for a steady filter: for its gain, for each stretch,
#: for each stretch and entry of the covariance, and for each sample and signal.
_STEADY_SECONDS = (1e-3, 6e-4, 3e-6, 5e-8)
#: The same for a sample of a log with gaps: once, for each candidate, and for each of its entries.
_RECURSION_SECONDS = (8e-5, 2e-6, 3e-8)


class Candidate(NamedTuple):
    """``s' = A s + B u + w`` and ``y = C s + v``, where w and v have the covariances Q and R."""

    A: Array
    C: Array
    Q: Array
    R: Array


class Log(NamedTuple):
    """The outputs less ``D u``, with NaN in a gap, and ``B u``.

    `x0` has the first state's known entries. The rest have the standard deviation `diffuse_std`.
    """

    y: Array
    Bu: Array
    x0: Array
    diffuse_std: float

    def prior(self) -> tuple[Array, Array]:
        """Return the mean of the first state, and a root of its covariance."""
        n = len(self.Bu)
        n_known = len(self.x0)
        return np.pad(self.x0, (0, n - n_known)), self.diffuse_std * np.eye(n)[:, n_known:]

    def part(self, start: int, stop: int) -> "Log":
        """Return a stretch of the log."""
        x0 = np.zeros(0) if start else self.x0
        return Log(self.y[:, start:stop], self.Bu[:, start:stop], x0, self.diffuse_std)

    def bridged(self) -> "Log":
        """Return the log with straight lines across its gaps."""
        clock = np.arange(self.y.shape[1])
        y = np.zeros(self.y.shape)
        for filled, row, seen in zip(y, self.y, ~np.isnan(self.y), strict=True):
            filled[:] = np.interp(clock, clock[seen], row[seen]) if seen.any() else 0
        return self._replace(y=y)

    @property
    def n_initial(self) -> int:
        """How many samples the first state is estimated from."""
        return _START + 10 * len(self.Bu)

    def stretches(self) -> list[tuple[int, int]]:
        """Return the long stretches with no gap, unless they leave out too much of the log."""
        complete = ~np.isnan(self.y).any(axis=0)
        samples = self.y.shape[1]
        edges = np.flatnonzero(np.diff(complete, prepend=False, append=False)).reshape(-1, 2)
        found = [(a, b) for a, b in edges.tolist() if b - a >= min(self.n_initial, samples)]
        return found if sum(b - a for a, b in found) >= _COVERED * samples else []

    def work(self, candidates: int) -> float:
        """Return about how many seconds `innovations` takes on an ordinary computer.

        It is a formula and not a clock, so that a fit does not depend on the machine.
        """
        size = len(self.Bu) + len(self.y)
        samples = self.y.shape[1]
        stretches = len(self.stretches())
        if stretches:
            gain, stretch, entry, value = _STEADY_SECONDS
            each = gain + stretches * (stretch + entry * size**2) + value * size * samples
            return candidates * each
        step, candidate, entry = _RECURSION_SECONDS
        return samples * (step + candidates * (candidate + entry * size**2))


class Innovations(NamedTuple):
    """The whitened innovations, and the logarithms of their deviations; both 0 in a gap.

    `nll` is minus the logarithm of the likelihood, less a constant.
    """

    white: Array
    log_std: Array
    nll: float


def innovations(candidates: Sequence[Candidate], log: Log) -> list[Innovations]:
    """Run the filter of each candidate over the log. Raises `LinAlgError` if one has none.

    Where gaps are rare, each long stretch between them counts as a log of its own.
    """
    stretches = log.stretches()
    if not stretches:
        stack = Candidate(*map(np.stack, zip(*candidates, strict=True)))
        return _with_gaps(stack, log)
    found = []
    for steady in map(_Steady, candidates):
        white = np.zeros(log.y.shape)
        log_std = np.zeros(log.y.shape)
        nll = 0.0
        for start, stop in stretches:
            part = steady.innovations(log.part(start, stop))
            white[:, start:stop] = part.white
            log_std[:, start:stop] = part.log_std
            nll += part.nll
        found.append(Innovations(white, log_std, nll))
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
        self.N = A - self.K @ C
        self.C = C
        sqrt_S = np.linalg.cholesky(C @ self.P @ C.T + R)
        self.whitening = solve_triangular(sqrt_S, np.eye(len(C)), lower=True)

    def run(self, log: Log, x0: Array) -> tuple[Array, Array]:
        """Return the predicted states and the whitened innovations."""
        states = propagate(self.N, (log.Bu + self.K @ log.y)[:, :-1], x0)
        return states, self.whitening @ (log.y - self.C @ states)

    def innovations(self, log: Log) -> Innovations:
        """Integrate out the first state, as the initial samples show it.

        With ``x[0] = x0 + sqrt_P0 a`` the innovations are ``e - H a``, so a is the least-squares
        solution of ``[H; I] a = [e; 0]`` (de Jong, "The diffuse Kalman filter").
        """
        x0, sqrt_P0 = log.prior()
        initial = log.part(0, log.n_initial)
        H = self._free_response(initial.y.shape[1]) @ sqrt_P0
        _, early = self.run(initial, x0)
        n_unknown = H.shape[1]
        problem = np.block([[H, early.T.reshape(-1, 1)], [np.eye(n_unknown, n_unknown + 1)]])
        triangle = stacked(problem)[:n_unknown]
        a = np.linalg.solve(triangle[:, :-1], triangle[:, -1])
        _, white = self.run(log, x0 + sqrt_P0 @ a)
        log_std = np.broadcast_to(-np.log(self.whitening.diagonal())[:, None], white.shape)
        of_prior = a @ a / 2 + np.log(np.abs(triangle.diagonal())).sum()
        return Innovations(white, log_std, float((white**2).sum() / 2 + log_std.sum() + of_prior))

    def _free_response(self, samples: int) -> Array:
        """Return the rows ``whitening C N^k`` for so many samples, by doubling."""
        rows = (self.whitening @ self.C)[None]
        N_power = self.N
        while len(rows) < samples:
            rows = np.concatenate([rows, rows @ N_power])
            N_power = N_power @ N_power
        return rows[:samples].reshape(-1, len(self.N))


def _with_gaps(stack: Candidate, log: Log) -> list[Innovations]:
    """Run the covariance recursion in square-root form, for all candidates at once.

    A QR step takes ``[R^1/2, 0; 0, Q^1/2; P^1/2 C', P^1/2 A']`` to ``[S^1/2, gain'; 0, P^1/2]``
    (the array algorithm of Kailath, Sayed and Hassibi, "Linear Estimation", chapter 12).
    """
    A, C = stack.A, stack.C
    count, p, n = C.shape
    samples = log.y.shape[1]
    white = np.zeros((count, p, samples))
    log_std = np.zeros((count, p, samples))
    x0, sqrt_P0 = log.prior()
    state = np.tile(x0[:, None], (count, 1, 1))
    sqrt_P = np.tile(np.pad(sqrt_P0.T, ((len(log.x0), 0), (0, 0))), (count, 1, 1))
    # The rows are independent noises, and the columns what they add to y and to the next state.
    pre_array = np.zeros((count, p + 2 * n, p + n))
    pre_array[:, :p, :p] = [root(R).T for R in stack.R]
    pre_array[:, p : p + n, p:] = [root(Q).T for Q in stack.Q]
    from_state = np.concatenate([C, A], axis=1).mT
    present = ~np.isnan(log.y)
    for k in range(samples):
        rows = np.flatnonzero(present[:, k])
        m = len(rows)
        pre_array[:, p + n :] = sqrt_P @ from_state
        used = pre_array if m == p else pre_array[:, :, [*rows, *range(p, p + n)]]
        post_array = np.asarray(np.linalg.qr(used, mode="r"))
        sqrt_S = post_array[:, :m, :m]
        gain = post_array[:, :m, m:].mT
        sqrt_P = post_array[:, m:, m:]
        innovation = log.y[rows, k, None] - C[:, rows] @ state
        whitened = np.linalg.solve(sqrt_S.mT, innovation)
        state = A @ state + log.Bu[:, k, None] + gain @ whitened
        signed_std = sqrt_S.diagonal(0, 1, 2)
        white[:, rows, k] = whitened[..., 0] * np.sign(signed_std)
        log_std[:, rows, k] = np.log(np.abs(signed_std))
    nll = (white**2 / 2 + log_std).sum(axis=(1, 2))
    return [*map(Innovations, white, log_std, nll.tolist())]

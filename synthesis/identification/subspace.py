"""Predictor-based subspace identification, and the choice of the order."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...base.arrays import Array
from ...base.factors import stacked
from ...runtime.recursion import propagate
from ..gains.riccati import Weights, kalman_gain
from .regression import RIDGE, Windows, log_det

#: The highest order that is tried.
_MOST_STATES = 60
#: Moving the operating point costs this much more in the inputs than in the states, so that only
#: an integrator's drift moves the inputs away from their means.
_INPUT_COST = 100.0


class Innovations(NamedTuple):
    """``x[k+1] = A x + B u + K e`` and ``y = C x + D u + e``, where u holds all the inputs.

    The white noise e has the covariance V. y and u are deviations from `point`, an equilibrium,
    whose state on the scale of `Subspace.states` is `origin`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    V: Array
    point: Array
    origin: Array


@dataclass(frozen=True)
class Subspace:
    """The states that a log suggests, as rows that weigh its past, the most predictive first.

    `arx_misfit` is the `misfit` of the ARX model, which no model of low order beats.
    """

    signals: Array
    windows: Windows
    n_y: int
    feedthrough: bool
    states: Array
    arx_misfit: float

    @classmethod
    def of(cls, signals: Array, windows: Windows, n_y: int, feedthrough: bool) -> "Subspace":
        """Find the states by PBSID-opt (Chiuso, Automatica 43, 2007), which allows feedback.

        With ``F = A - K C``, an ARX model has the coefficients ``C F^i [K, B - K D]``. Shifted by
        j lags they give ``C F^j x[k]`` from the past, and the SVD of these gives x.
        """
        width = len(signals)
        past = windows.past()
        columns = past.shape[1]
        direct = windows.now[:, n_y : width if feedthrough else n_y]
        R = stacked(np.hstack([past, direct, windows.now[:, :n_y]]))
        arx = solve_triangular(R[:-n_y, :-n_y], R[:-n_y, -n_y:])[:columns].T
        whitened = solve_triangular(R[-n_y:, -n_y:], arx, trans="T")
        padded = np.hstack([whitened, np.zeros_like(whitened)])
        future = np.vstack([padded[:, j : j + columns] for j in range(0, columns, width)])
        U, sizes, _ = np.linalg.svd(future @ R[:columns, :columns].T, full_matrices=False)
        states = U.T @ future / np.maximum(sizes, RIDGE)[:, None]
        return cls(signals, windows, n_y, feedthrough, states, log_det(R[-n_y:, -n_y:]))

    def model(self, order: int) -> Innovations:
        """Return the model whose matrices fit the first states in least squares."""
        windows = self.windows
        weights = self.states[:order]
        y, u = np.hsplit(windows.now, [self.n_y])
        x = windows.past() @ weights.T
        x_next = windows.factor[:, :-1].reshape(len(x), -1) @ weights.T
        # Without feedthrough u must stay out, since feedback makes it depend on e.
        regressors = np.hstack([x, u * self.feedthrough])
        CD = np.linalg.lstsq(regressors, y)[0]
        e = y - regressors @ CD
        ABK = np.linalg.lstsq(np.hstack([x, u, e]), x_next)[0]
        A, B, _ = np.hsplit(ABK.T, [order, order + u.shape[1]])
        C, D = np.hsplit(CD.T, [order])
        D = np.where(self.feedthrough, D, 0)
        # The regression's own K need not give a stable predictor; that of Riccati's equation does.
        w = x_next - x @ A.T - u @ B.T
        K, P = kalman_gain(A, C, Weights(w.T @ w, e.T @ e, w.T @ e), discrete=True)
        # The means are no equilibrium if the log ends elsewhere than it began.
        mean = weights @ windows.mean[1:].ravel()
        drift = weights @ windows.mean[:-1].ravel() - mean
        shift = np.linalg.lstsq(np.hstack([np.eye(order) - A, -B / _INPUT_COST]), drift)[0]
        dx = shift[:order]
        du = shift[order:] / _INPUT_COST
        point = windows.mean[0] + np.append(C @ dx + D @ du, du)
        return Innovations(A, B, C, D, K, C @ P @ C.T + e.T @ e, point, mean + dx)

    def errors(self, model: Innovations) -> Array:
        """Return the errors of a model's predictions of y; zero where a window has a gap."""
        A, B, C, D, K, _, point, origin = model
        F = A - K @ C
        ends = self.windows.ends
        errors = np.zeros((self.n_y, self.signals.shape[1]))
        for stretch in np.split(ends, 1 + np.flatnonzero(np.diff(ends) > 1)):
            first = stretch[0]
            past = self.signals[:, first - self.windows.lags : first].T[::-1]
            x0 = self.states[: len(A)] @ past.ravel() - origin
            z = self.signals[:, stretch] - point[:, None]
            u = z[self.n_y :]
            y = z[: self.n_y] - D @ u
            errors[:, stretch] = y - C @ propagate(F, B @ u + K @ y, x0)[:, :-1]
        return errors

    def misfit(self, order: int, samples: Array) -> float:
        """Return the log-determinant of the covariance of an order's errors at some samples."""
        errors = self.errors(self.model(order))[:, samples].T / np.sqrt(len(samples))
        return log_det(stacked(errors, RIDGE * np.eye(self.n_y)))

    def criteria(self) -> dict[int, float]:
        """Return Schwarz's BIC for each order that was tried, less that of the best."""
        samples = len(self.windows.ends)
        per_state = (len(self.signals) + self.n_y) * np.log(samples)
        found = {}
        least = np.inf
        for order in range(1, min(len(self.states), _MOST_STATES) + 1):
            with suppress(np.linalg.LinAlgError):  # An order with no predictor is no candidate.
                found[order] = samples * self.misfit(order, self.windows.ends) + order * per_state
                least = min(least, found[order])
            if samples * self.arx_misfit + order * per_state > least:
                break
        return {order: float(value - least) for order, value in found.items()}

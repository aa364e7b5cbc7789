"""The two updates of the Kalman filter, on square roots of the covariances.

A root of P is any matrix with ``P = sqrt_P sqrt_P'``: the map from white noise to the error. It may
have more columns than rows. The equations are those of Anderson and Moore, Optimal Filtering,
sections 3.1 and 6.5. The caller computes the predicted x and y, so the plant may be nonlinear::

    for y, u in log:
        posterior = measurement_update(x, sqrt_P, y - h(x, u), C, sqrt_R)
        x = f(posterior.x, u)
        sqrt_P = time_update(posterior.sqrt_P, A, sqrt_Q)
"""

import math
from operator import mul
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.factors import narrow

#: A residual with this little noise, beside the noisiest, is taken to have none.
_NOISELESS = 1e-13
#: A root may gather this many columns, which costs less than a QR factorisation at every step.
_MOST_COLUMNS = 96
#: Up to this many sensors, Cholesky's method in plain Python is quicker than a call of the SVD.
_FEW_SENSORS = 4
#: It squares the condition, so it needs this share of each sensor's variance to be its own.
_INDEPENDENT = 1e-4


class Gain(NamedTuple):
    """The Kalman gain K on an innovation e.

    ``whitening @ e`` has unit variance. `std` has the deviations of the scaled residual along its
    principal axes, and `axes` those axes as rows. Axes with no noise are left out of all three.
    """

    K: Array
    whitening: Array
    std: Array
    axes: Array


class Posterior(NamedTuple):
    """The estimate after a measurement.

    Attributes
    ----------
    x, sqrt_P : ndarray
        The estimate, and a root of its covariance.
    K : ndarray
        The gain, with a column for each sensor that was present.
    white : ndarray
        The whitened innovation. Its sum of squares is chi-square, with its length as the dof.
    log_likelihood : float
        The logarithm of the density of this measurement, given the earlier ones.
    whitening : ndarray
        The map from the innovation of the sensors that were present to `white`.
    """

    x: Array
    sqrt_P: Array
    K: Array
    white: Array
    log_likelihood: float
    whitening: Array


def time_update(sqrt_P: Array, A: Array, sqrt_Q: Array) -> Array:
    """Return a root of ``A P A' + Q``. A need not be square."""
    return np.concatenate((A.dot(compact(sqrt_P, len(A))), sqrt_Q), axis=1)


def measurement_update(
    x: Array, sqrt_P: Array, innovation: Array, C: Array, sqrt_R: Array
) -> Posterior:
    """Correct x by the innovation e, which is y less its prediction; NaN leaves a sensor out.

    With ``S = C P C' + R`` and ``K = P C' S^-1``, x becomes ``x + K e`` and P becomes
    ``(I - K C) P (I - K C)' + K R K'``, which is Joseph's form. The log-likelihood is
    ``-(e' S^-1 e + log det(2 pi S)) / 2``. Where S is singular, only its range counts.
    """
    if math.isnan(sum(innovation.tolist())):
        present = ~np.isnan(innovation)
        return measurement_update(x, sqrt_P, innovation[present], C[present], sqrt_R[present])
    # Both roots are maps from the same white noise: that behind P, then that of the sensors.
    sqrt_S = np.concatenate((C.dot(sqrt_P), sqrt_R), axis=1)
    sqrt_P = np.concatenate((sqrt_P, np.zeros((len(x), sqrt_R.shape[1]))), axis=1)
    S = sqrt_S.dot(sqrt_S.T)
    rows = _inverse_cholesky(S.tolist()) if 0 < len(S) <= _FEW_SENSORS else None
    if rows:
        whitening = np.array(rows)
        K = sqrt_P.dot(sqrt_S.T).dot(whitening.T).dot(whitening)
        log_det_S = -2 * sum([math.log(row[i]) for i, row in enumerate(rows)])
    else:
        # Each sensor is scaled by its own deviation, so that its unit does not matter.
        scales = [std or 1.0 for std in np.sqrt(S.diagonal()).tolist()]
        K, whitening, std, _ = kalman_gain(sqrt_P, sqrt_S, np.eye(len(scales)) / scales)
        log_det_S = 2 * sum(map(math.log, std.tolist() + scales))

    white = whitening.dot(innovation)
    log_likelihood = -(float(white.dot(white)) + log_det_S + len(white) * math.log(math.tau)) / 2
    x = x + K.dot(innovation)
    return Posterior(x, sqrt_P - K.dot(sqrt_S), K, white, log_likelihood, whitening)


def _inverse_cholesky(S: list[list[float]]) -> list[list[float]] | None:
    """Return the lower triangular W with ``W S W' = I``, unless sensors are nearly dependent."""
    W: list[list[float]] = []
    for i, covariances in enumerate(S):
        row = [0.0] * len(S)
        row[i] = 1.0
        variance = covariances[i]
        for earlier in W:
            shared = sum(map(mul, earlier, covariances))
            variance -= shared * shared
            row = [entry - shared * other for entry, other in zip(row, earlier, strict=True)]
        if not variance > _INDEPENDENT * covariances[i]:
            return None
        std = math.sqrt(variance)
        W.append([entry / std for entry in row])
    return W


def kalman_gain(sqrt_P: Array, sqrt_S: Array, W: Array) -> Gain:
    """Return the gain that corrects some errors best from the residual ``r = W e``.

    `sqrt_P` and `sqrt_S` map the same white noise to the errors and to the innovation e. Then
    ``K = cov(errors, r) cov(r)^+ W``, and the corrected errors have the root ``sqrt_P - K sqrt_S``.
    W must scale the residual so that a deviation of 1 is an ordinary one.
    """
    if not len(W):
        return Gain(np.zeros((len(sqrt_P), len(sqrt_S))), W, np.zeros(0), np.zeros((0, 0)))
    V, std, axes = np.linalg.svd(W.dot(sqrt_S).T, full_matrices=False)
    floor = _NOISELESS * max(std.item(0), 1.0)
    if std.item(-1) <= floor:
        noisy = std > floor
        V = V[:, noisy]
        std = std[noisy]
        axes = axes[noisy]
    whitening = (axes.T / std).T.dot(W)
    return Gain(sqrt_P.dot(V).dot(whitening), whitening, std, axes)


def compact(sqrt_P: Array, rows: int) -> Array:
    """Return a root of the same covariance, made square if it is much wider than `rows`."""
    return narrow(sqrt_P) if sqrt_P.shape[1] > max(_MOST_COLUMNS, rows) else sqrt_P

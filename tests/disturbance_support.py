"""Plants with modelled disturbances, and a batch least-squares fit to hold the smoother against."""

import numpy as np
from scipy.linalg import block_diag

import uiokit as uk

Model = uk.DisturbanceModel
SERVO = uk.Plant(
    [[0, 1], [0, -0.5]], [0, 20], [1, 0], E=[0, -100],
    states=["angle", "speed"], outputs=["encoder"], disturbances=["load"],
)  # fmt: skip


def rig(seed=0, arbitrary=False):
    """Three states and sensors, a ramp, a low-pass or arbitrary signal, and a drifting fault."""
    rng = np.random.default_rng(seed)
    A, B, C, D, E, Ey, F = (rng.normal(size=(3, m)) for m in (3, 1, 3, 1, 2, 2, 1))
    second = Model.arbitrary() if arbitrary else Model.low_pass(4, rms=0.5)
    return uk.Plant(
        0.8 * A / np.linalg.norm(A, 2), B, C, D, E=E, Ey=Ey * [1, 0], F=F, dt=0.1,
        noise=uk.WhiteNoise([0.01, 0.02, 0.005], [0.02, 0.01, 0.03]),
        disturbance_model=[Model.ramp(drift=1), second, Model.constant(drift=0.3)],
    )  # fmt: skip


def least_squares(design, y, u, x0, prior=None):
    """Fit all extended states at once; return them as (state, time), and their covariances.

    The `prior` has the first variances, infinite where unknown; by default it is that of the steady
    filter. A decoupled input is a free unknown at each sample.
    """
    model, (n, q), samples = design.model, design.model.E.shape, y.shape[1]
    spread = design.root[n:]
    rows, sides, weights = [], [], []

    def equation(blocks, side, covariance):
        row = np.zeros((len(side), samples * (n + q) + q))
        for start, block in blocks:
            row[:, start : start + block.shape[1]] = block
        rows.append(row)
        sides.append(side)
        weights.append(np.linalg.inv(np.linalg.cholesky(covariance)))

    start = np.pad(x0, (0, n - len(x0)))
    if prior is None:
        before = np.hstack([-model.E, np.eye(n)])
        equation([(0, before)], start, spread @ spread.T + 1e-13 * np.eye(n))
    elif (known := np.isfinite(prior.diagonal())).any():
        equation([(q, np.eye(n)[known])], start[known], prior[np.ix_(known, known)])
    for k in range(samples):
        at, seen = q + k * (n + q), np.isfinite(y[:, k])
        if seen.any():
            side, R = (y[:, k] - model.D @ u[:, k])[seen], design.noise.R[np.ix_(seen, seen)]
            equation([(at, np.hstack([model.C, model.Ey])[seen])], side, R)
        if k + 1 < samples:
            step = np.hstack([-model.A, -model.E, np.eye(n)])
            equation([(at, step)], model.B @ u[:, k], design.noise.Q)
    weight = block_diag(*weights)
    inverse = np.linalg.pinv(weight @ np.vstack(rows))
    states = (inverse @ weight @ np.concatenate(sides))[q:].reshape(samples, n + q)[:, :n]
    roots = inverse[q:].reshape(samples, n + q, -1)[:, :n]
    return states.T, np.einsum("kia,kja->ijk", roots, roots)

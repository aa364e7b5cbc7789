"""Independent measures of a set estimate: containment, and the exact feasible set."""

import numpy as np
from scipy.optimize import linprog

VARIANTS = [
    {"enclosure": enclosure, "criterion": criterion}
    for enclosure in ("joint", "box")
    for criterion in ("trace", "volume")
]


def contained(truth, run):
    """Whether, at each sample, the state is in both the ellipsoid and the intervals."""
    spread = np.sqrt(np.diagonal(run.P))
    error = (truth.x - run.x).T / spread
    shape = run.P.transpose(2, 0, 1) / spread[:, :, None] / spread[:, None]
    distance = np.vecdot(error, np.linalg.solve(shape, error[..., None])[..., 0])
    return (distance <= 1) & ((run.lower <= truth.x) & (truth.x <= run.upper)).all(axis=0)


def assert_guaranteed(truth, run):
    assert contained(truth, run).all()
    assert run.valid.all() and not run.alarm.any()
    assert (np.abs(run.residual) <= run.residual_bound).all()


def feasible_range(plant, truth, k, radius):
    """The least and largest x[k] that fit y[0..k] and |x[0]| <= radius, by linear programs."""
    n, q = plant.E.shape
    state, known = np.eye(n, n + k * (n + q)), np.zeros(n)
    rows, limits = [], []
    for j in range(k + 1):
        left = truth.y[:, j] - plant.C @ known - plant.D @ truth.u[:, j]
        rows += [plant.C @ state, -plant.C @ state]
        limits += [plant.noise.v + left, plant.noise.v - left]
        if j < k:
            state, known = plant.A @ state, plant.A @ known + plant.B @ truth.u[:, j]
            state[:, n + j * (n + q) :][:, : n + q] += np.hstack([np.eye(n), plant.E])
    bounds = [(-radius, radius)] * n + ([(-w, w) for w in plant.noise.w] + [(None, None)] * q) * k
    problem = {"A_ub": np.vstack(rows), "b_ub": np.concatenate(limits), "bounds": bounds}
    return [
        known + [sign * linprog(sign * row, **problem).fun for row in state] for sign in (1, -1)
    ]

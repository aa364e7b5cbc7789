"""How faults reach the residual of a linear estimator."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, positive
from ..base.errors import InputError
from ..base.frequencies import resolvents, sweep
from ..base.system import System
from .detection.detector import Detector
from .lti import hold_matrices, tracking_matrix
from .model import Model
from .recursion import Recursion

#: A gain this small beside the terms that make it up is a rounding error.
_NEGLIGIBLE = 1e-11


class FaultPath(NamedTuple):
    """The system from the faults to the residual, whose state is the estimator's error.

    `terms` has, for its B and D, the size of the terms that were summed to get each entry.
    """

    system: System
    terms: tuple[Array, Array]
    labels: tuple[str, ...]
    discrete: bool

    @classmethod
    def of(cls, model: Model, recursion: Recursion, dt: float | bool) -> "FaultPath":
        """Find the path of a recursion whose residual is zero on the healthy model."""
        if "residual" not in recursion.rows:
            raise InputError("This estimator has no residual for a fault to show in.")
        _, F, _, Fy = model.system("f" if model.faults else "u")
        labels = model.faults or tuple(f"{name} fault" for name in model.inputs)
        if not labels:
            raise InputError("The plant has neither faults nor actuators; see Plant.with_faults.")
        if dt and not model.dt:
            F = hold_matrices(model.A, dt)[1] @ F
        rows = recursion.rows["residual"]
        p = len(Fy)
        B = recursion.B[:, :p]
        C = recursion.C[rows]
        D = recursion.D[rows, :p]
        T = tracking_matrix(recursion, model.C)
        sx = model.units["x"]
        sy = model.units["y"]
        size_F = np.abs(F.T / sx).max(axis=1)
        size_Fy = np.abs(Fy.T / sy).max(axis=1)
        state = np.abs(recursion.from_x0) @ sx
        terms = (
            np.outer(state, size_F) + np.outer(np.abs(B) @ sy, size_Fy),
            np.outer(np.abs(C) @ state + np.abs(D) @ sy, size_Fy),
        )
        return cls(System(recursion.A, B @ Fy - T @ F, C, D @ Fy), terms, labels, bool(dt))

    def gains(self, points: Array | None = None) -> Array:
        """Return the response as (point, residual, fault), with rounding errors set to zero."""
        A, B, C, D = self.system
        poles = np.linalg.eigvals(A)
        if (np.abs(poles) >= 1 if self.discrete else poles.real >= 0).any():
            raise InputError("This estimator is not stable, so a fault has no steady effect on it.")
        path = resolvents(A, C, sweep(A, self.discrete) if points is None else points)
        gains = path @ B + D
        terms = np.abs(path) @ self.terms[0] + self.terms[1]
        return np.where(np.abs(gains) > _NEGLIGIBLE * terms, gains, 0)

    def crossings(self, tests: Detector | None, threshold: float | None) -> Array:
        """Return the size of each constant fault that brings each test to its threshold."""
        if tests is None and threshold is None:
            raise InputError("This estimator has no threshold of its own; pass threshold.")
        steady = self.gains(np.array([float(self.discrete)]))[0]
        rows = len(steady)
        tests = tests or Detector(whitening=np.eye(rows), sizes=(rows,), thresholds=np.zeros(1))
        if threshold is not None:
            threshold = positive("threshold", threshold)
        return tests.smallest(steady, threshold)

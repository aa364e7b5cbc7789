"""An extended Kalman filter as it settles at an operating point, where its gains are constant."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.plants.base import BasePlant
from ..design.plants.linearization import differences
from ..design.plants.plant import Plant
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.linear import LinearEstimator
from ..runtime.recursion import Channel, Recursion
from .certify import check_fit

#: Slopes that differ by less than this part are the plant's own, but for how they were computed.
_SAME_SLOPE = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Settled(LinearEstimator):
    """A steady Kalman filter, on the deviations from a point."""

    system: Recursion

    def _assemble(self) -> Recursion:
        return self.system


def settled(design: ExtendedKalmanFilter, plant: BasePlant) -> Settled:
    """Return the steady Kalman filter of the design's own equations, at the plant's point."""
    if not isinstance(plant, Plant) or plant.point is None:
        raise InputError(
            "assess needs the point at which to linearise this filter: pass "
            "plant.linearize(x, u, d). monte_carlo measures its errors along a trajectory."
        )
    check_fit(design, plant)
    A, B, C, D = _slopes(design, plant)
    noise = design.noises[0]
    # In units of the first deviations, the Riccati equation is well scaled.
    units = np.sqrt(design.P0.diagonal() + noise.Q.diagonal())
    units[units == 0] = 1
    squares = np.outer(units, units)
    try:
        scaled = (A * units / units[:, None]).T, (C * units).T, noise.Q / squares, noise.R
        P = solve_discrete_are(*scaled) * squares
        K = np.linalg.solve(C @ P @ C.T + noise.R, C @ P).T
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "The filter does not settle at this point: some motion is hidden from the sensors "
            "there, or has no drift. monte_carlo measures its errors along a trajectory."
        ) from None
    kept = np.eye(len(A)) - K @ C
    innovation = np.hstack([np.eye(len(C)), -D])
    system = Recursion(
        A=A @ kept,
        B=A @ K @ innovation + np.hstack([np.zeros_like(K), B]),
        C=np.vstack([design.readout @ kept, -C]),
        D=np.vstack([design.readout @ K @ innovation, innovation]),
        from_x0=np.eye(len(A), len(plant.states)),
        from_w0=np.zeros((len(A), innovation.shape[1])),
        channels=tuple(Channel(name=name, labels=rows) for name, rows in design.labels.items()),
    )
    return Settled(method=design.method, model=plant.model, system=system)


def _slopes(design: ExtendedKalmanFilter, plant: Plant) -> list[Array]:
    """Return A, B, C and D of the filter's whole state."""
    point = plant.point
    assert point is not None
    if len(point.d) != len(design.model.disturbances):
        raise InputError(f"The estimator is for {len(design.model.disturbances)} disturbances.")
    n = len(point.x)
    step = design.steps[0]
    unknown = point.d, np.zeros(len(design.model.faults))
    _, AEF = step.transition(point.x, point.u, *unknown)
    _, CEF = step.measurement(point.x, point.u, *unknown)
    _, B = differences(lambda x, u: step.transition(x, u, *unknown)[0], point.x, point.u)
    _, D = differences(lambda x, u: step.measurement(x, u, *unknown)[0], point.x, point.u)
    AEF = _as_in(AEF, np.hstack([plant.A, plant.E, plant.F]))
    CEF = _as_in(CEF, np.hstack([plant.C, plant.Ey, plant.Fy]))
    A = np.vstack([AEF @ design.readout, np.pad(design.Ab, ((0, 0), (n, 0)))])
    B = np.pad(_as_in(B, plant.B), ((0, len(design.Ab)), (0, 0)))
    return [A, B, CEF @ design.readout, _as_in(D, plant.D)]


def _as_in(ours: Array, theirs: Array) -> Array:
    """Take the plant's slopes where they agree, since an integrator would sum the difference."""
    if ours.shape != theirs.shape:
        return ours
    return np.where(np.isclose(ours, theirs, rtol=_SAME_SLOPE, atol=0), theirs, ours)

"""Observers on a quotient of the state: reduced, functional, or for a residual alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...design.geometry.quotient import Quotient, estimable
from ...design.geometry.rank import split
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...runtime.model import Model
from ...runtime.observer import Observer
from ..gains.poles import PoleSpec, seen_outputs
from ..gains.riccati import Weights
from ..search import Fallback, gains_for, record

#: Singular values below this share of the largest are left out of the readout's least squares.
_RCOND = 1e-15


class _Dynamics(NamedTuple):
    """N and L of an observer of ``rows @ P x``, and the fallbacks behind its gain."""

    N: Array
    L: Array
    rows: Array
    fallbacks: tuple[Fallback, ...]


def on_quotient(
    plant: Plant,
    part: Quotient,
    spec: PoleSpec,
    target: Array | None = None,
    estimated: tuple[str, ...] = (),
    reduced: bool = False,
) -> Iterator[Observer]:
    """Yield candidate observers of ``target @ x``; with no target, of the residual alone.

    A reduced observer does not track what the outputs give directly, and so has no residual.
    """
    found = _reduced(part, spec) if reduced else _whole(plant, part, spec)
    for N, L, rows, fallbacks in found:
        residual_maps = (part.H[:0], N[:0]) if reduced else (part.H, part.C)
        matrices = rows @ part.P, N, L, *residual_maps
        yield record(observer_of(plant.model, part, matrices, target, estimated), *fallbacks)


def observer_of(
    model: Model,
    part: Quotient,
    PNLWV: tuple[Array, Array, Array, Array, Array],
    target: Array | None = None,
    estimated: tuple[str, ...] = (),
    residual: str = "r",
) -> Observer:
    """Complete an observer of ``P x``, a part of the quotient; `residual` starts the labels."""
    P, N, L, W, V = PNLWV
    target = np.zeros((0, len(model.states))) if target is None else target
    M, E = _readout(model, part, P, target)
    return Observer(
        method="uio",
        model=model,
        N=N,
        L=L,
        G=P @ model.B,
        E=E,
        M=M,
        W=W,
        V=V,
        P=P,
        target=target,
        estimated=estimated,
        residuals=tuple(f"{residual}{i + 1}" for i in range(len(W))),
    )


def _whole(plant: Plant, part: Quotient, spec: PoleSpec) -> Iterator[_Dynamics]:
    """Track the whole quotient, with the noise ``P w - L v`` on it and ``H v`` on its outputs."""
    noise = None
    if isinstance(plant.noise, WhiteNoise):
        Q, R = plant.noise.Q, plant.noise.R
        P, L, H = part.P, part.L, part.H
        noise = Weights(P @ Q @ P.T + L @ R @ L.T, H @ R @ H.T, -L @ R @ H.T)
    seen = seen_outputs(part.C)[0]
    C = seen @ seen.T @ part.C
    for K, fallbacks in gains_for(spec, part.A, C, part.units.rate, noise):
        yield _Dynamics(part.A - K @ part.C, part.L + K @ part.H, np.eye(len(K)), fallbacks)


def _reduced(part: Quotient, spec: PoleSpec) -> Iterator[_Dynamics]:
    """Luenberger's reduction: track ``(unmeasured - J measured) z``, for a gain J."""
    U, s, Vt = np.linalg.svd(part.C)
    rank = seen_outputs(part.C)[0].shape[1]
    measured, unmeasured = Vt[:rank], Vt[rank:]
    measured_from_y = (U[:, :rank] / s[:rank]).T @ part.H
    rate = part.units.rate
    A22 = unmeasured @ part.A @ unmeasured.T
    A12 = measured @ part.A @ unmeasured.T / rate
    for J, fallbacks in gains_for(spec, A22, A12, rate):
        rows = unmeasured - J @ measured / rate
        N = A22 - J @ A12
        L = rows @ part.L + (rows @ part.A - N @ rows) @ measured.T @ measured_from_y
        yield _Dynamics(N, L, rows, fallbacks)


def _readout(model: Model, part: Quotient, P: Array, target: Array) -> tuple[Array, Array]:
    """Solve ``M P - E C = target`` with ``E = -J Gamma``, whose rows Gamma annihilate Ey."""
    if not len(target):
        return np.zeros((0, len(P))), np.zeros((0, len(model.outputs)))
    system = model.system("d")
    sx, sy = part.units.x, part.units.y
    _, _, C, Ey = part.units.scaled(system)
    basis = (estimable(system, part) * sx).T
    U, _, _, rank, _ = split(Ey, float(np.linalg.norm(np.hstack([C, Ey]))))
    Gamma = U[:, rank:].T
    available = np.vstack([P * sx, Gamma @ C]) @ basis
    wanted = (target * sx) @ basis
    solution = np.linalg.lstsq(available.T, wanted.T, rcond=_RCOND)[0].T
    M, J = np.hsplit(solution, [len(P)])
    return M, -J @ Gamma / sy

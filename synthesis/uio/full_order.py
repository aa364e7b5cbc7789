"""The full-order observer of Gaddouna, Maquin and Ragot, extended to feedthrough."""

import math
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array
from ...base.display import numbers
from ...base.errors import InputError
from ...base.scaling import Scaling, balance_centred, centre
from ...base.system import System
from ...design.geometry.structure import stability_margin
from ...design.geometry.subspaces import orthonormal
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...design.verdicts.verdict import Facts
from ...runtime.observer import Observer, full_order_observer
from ..gains.poles import PoleSpec, split_fixed
from ..gains.riccati import Weights, correction_per_sample
from ..search import SCALINGS, Fallback, gains_for, record
from .gaddouna import Decoupling, observer_gains

#: Y = 0 is kept unless the user's units make it this much larger than the balanced solution.
_MOST_OBLIQUE = 30.0
#: A fixed pole with less stability margin, relative to the plant's rate, is on the boundary.
_MARGINAL = 1e-12
#: A singular value of the residual's map below this share of the largest is rounding.
_RANK_TOLERANCE = 1e-9


def full_order(
    plant: Plant, ranks: Facts, spec: PoleSpec, free: Array | None
) -> Iterator[Observer]:
    """Yield candidate observers, with the ranks that the verdict found.

    Balancing stretches a long chain of states, so that an error which is small in balanced units
    can be large in the user's. The later candidates are computed in units nearer to the user's.
    """
    system = plant.model.system("d")
    balanced = balance_centred(system)
    yield from _in_units(plant, ranks, spec, free, balanced)
    for power in SCALINGS:
        units = _partly_balanced(system, balanced, power)
        for observer in _in_units(plant, ranks, spec, free, units):
            yield record(observer, Fallback.RESCALED)


def _in_units(
    plant: Plant, ranks: Facts, spec: PoleSpec, free: Array | None, units: Scaling
) -> Iterator[Observer]:
    """Yield the observers whose gains are computed in some units."""
    system = plant.model.system("d")
    # The equations (4) hold for A - I and N - I too, and keep the digits of a plant sampled fast.
    shift = (centre(system.A) if plant.dt else 0.0) * np.eye(len(system.A))

    # Into the units of the design.
    sx = units.x[:, None]
    sy = units.y
    scaled = units.scaled(system)
    C = scaled.C
    ABC = scaled.A - shift, plant.B / sx, C
    decoupling = _decoupling(scaled, ranks.direct_rank, ranks.input_rank)
    noise = None
    if isinstance(plant.noise, WhiteNoise) and spec.poles is None:
        noise = plant.noise.Q / np.outer(sx, sx), plant.noise.R / np.outer(sy, sy)
    Y = _scaled_free(decoupling, units, free, noise)

    D, _, Gamma, H, S = decoupling
    # P A has poles at the origin, which no noise drives; K0 gives them the plant's speed.
    K0 = _initial_decay(spec, units.rate, bool(shift.any())) * D @ H
    P, N0, L0, _, E = observer_gains(ABC, decoupling, Y, K0)
    if free is not None:
        _check_free((N0 + shift, Gamma @ C), units.rate, spec)
    weights = noise and _error_noise(noise, P, L0, Gamma @ (np.eye(len(C)) + C @ E), len(S))
    for K1, fallbacks in gains_for(spec, N0 + shift, Gamma @ C, units.rate, weights):
        _, N, L, G, E = observer_gains(ABC, decoupling, Y, K0 + K1 @ Gamma)

        # Back into the user's units.
        gains = sx * N / sx.T + shift, sx * L / sy, sx * G, sx * E / sy
        projector = sy[:, None] * (Gamma.T @ Gamma) / sy
        yield record(full_order_observer(plant.model, *gains, projector), *fallbacks)


def _initial_decay(spec: PoleSpec, rate: float, delta: bool) -> float:
    """Return how far to the left of the origin the poles along D start, for A or for A - I."""
    if not spec.dt:
        return rate + 2 * spec.decay
    if not delta:
        return 0.0
    return 1 - (1 - correction_per_sample(rate)) * math.exp(-2 * spec.decay * spec.dt)


def free_matrix(Y: Array, plant: Plant) -> Array:
    """Return the user's Y as states by outputs; a single row or column may be flat."""
    n, p = len(plant.states), len(plant.outputs)
    if Y.shape != (n, p) and not Y.size == n * p == max(n, p):
        raise InputError(f"free has shape {Y.shape}, but must have shape ({n}, {p}).")
    return Y.reshape(n, p)


def _partly_balanced(system: System, balanced: Scaling, power: float) -> Scaling:
    """Return a power of the balanced units of x, with units of y and d to suit them."""
    sx = balanced.x**power
    row_norms = np.linalg.norm(system.C * sx, axis=1)
    sy = np.where(row_norms > 0, row_norms, 1.0)
    inputs = np.vstack([system.B / sx[:, None] / balanced.rate, system.D / sy[:, None]])
    column_norms = np.linalg.norm(inputs, axis=0)
    sd = 1 / np.where(column_norms > 0, column_norms, 1.0)
    return Scaling(sx, sd, sy, balanced.rate)


def _decoupling(system: System, rank_Ey: int, rank_both: int) -> Decoupling:
    """Find the matrices by orthogonal steps, so that D, Gamma and S are orthonormal."""
    _, E, C, Ey = system
    U, s, Vt = np.linalg.svd(Ey)
    Gamma = U[:, rank_Ey:].T
    rank_D = rank_both - rank_Ey
    D = np.linalg.svd(E @ Vt[rank_Ey:].T)[0][:, :rank_D]
    Dy = E @ Vt[:rank_Ey].T / s[:rank_Ey] @ U[:, :rank_Ey].T
    Q, R = np.linalg.qr(Gamma @ C @ D, mode="complete")
    H = np.linalg.solve(R[:rank_D], Q[:, :rank_D].T @ Gamma)
    return Decoupling(D, Dy, Gamma, H, S=Q[:, rank_D:].T @ Gamma)


def _scaled_free(
    decoupling: Decoupling, units: Scaling, free: Array | None, noise: tuple[Array, Array] | None
) -> Array:
    """Return Y in `units`. The user's `free` goes with the pseudo-inverse in the user's units."""
    DH = decoupling.D @ decoupling.H
    S = decoupling.S
    if free is None and noise:
        # The least-variance solution: the noise in E y is uncorrelated with that in S y.
        R = noise[1]
        return DH @ R @ S.T @ np.linalg.pinv(S @ R @ S.T)
    sy = units.y
    given = 0 if free is None else free / units.x[:, None]
    basis = orthonormal((S / sy).T)
    Y = ((DH / sy + given) @ basis @ basis.T * sy) @ S.T
    oblique = np.linalg.norm(Y) > _MOST_OBLIQUE * np.linalg.norm(DH)
    return np.zeros_like(Y) if free is None and oblique else Y


def _check_free(pair: tuple[Array, Array], rate: float, spec: PoleSpec) -> None:
    """Refuse a free matrix that hides a mode which the gain has to move."""
    fixed = split_fixed(*pair, rate)[1]
    margins = np.minimum(stability_margin(fixed, bool(spec.dt)), spec.slack(fixed))
    bad = fixed[margins <= _MARGINAL * rate]
    if bad.size:
        raise InputError(
            f"With this free matrix no gain can move the pole {numbers(bad)}. "
            "Change free, or leave it out."
        )


def _error_noise(noise: tuple[Array, Array], P: Array, L0: Array, W: Array, spare: int) -> Weights:
    """Return the weights of the noise ``P w - L v`` in ``P x - z``, where ``L = L0 + K1 W``.

    The rank of W is at most `spare`, the number of outputs that decoupling leaves.
    """
    Q, R = noise
    # The outputs that were spent on decoupling carry neither signal nor noise, only rounding.
    U, s, _ = np.linalg.svd(W)
    rank = np.count_nonzero(s[:spare] > _RANK_TOLERANCE * s.max(initial=1))
    left, spent = np.hsplit(U, [rank])
    W = left @ left.T @ W
    WRW = W @ R @ W.T
    filler = float(np.linalg.norm(WRW) or np.linalg.norm(R)) or 1.0
    return Weights(P @ Q @ P.T + L0 @ R @ L0.T, WRW + filler * spent @ spent.T, -L0 @ R @ W.T)

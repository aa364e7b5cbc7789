"""The noise for which the optimal filter has a given bandwidth."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Array
from ...base.factors import root, stacked
from ...base.frequencies import resolvents, z_to_s
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from .bandwidth import slow_first

#: A mode this much slower than the bandwidth counts as one that never dies out.
_LASTING = 1e-3


def unsized(plant: Plant, orders: tuple[int, ...]) -> list[Array]:
    """Return the states of each part of a model that no stated noise drives, though one must."""
    return [
        part
        for whole, part in _parts(plant, orders)
        if not plant.noise
        or not plant.noise.Q[whole, whole].any()
        or (not plant.noise.Q[part, part].any() and _lasts(plant.A[np.ix_(part, part)], plant.dt))
    ]


def design_noise(
    plant: Plant, orders: tuple[int, ...], omega: float, only: list[Array] | None = None
) -> WhiteNoise:
    """Return the noise for which the optimal filter of an extended plant has a bandwidth.

    Each part of a model, or `only` some, is driven so that at the bandwidth its mark on the outputs
    is as large as their noise. For a chain of integrators that gives Butterworth poles. Sensors of
    no stated noise count as equally good in balanced units.
    """
    model, n = plant.model, len(plant.states) - sum(orders)
    stated = plant.noise or WhiteNoise(0 * model.A, np.diag(model.units["y"] ** 2))
    Q, R = stated.Q.copy(), stated.R.copy()
    # No sensor, and no combination of sensors, is taken to be perfect.
    least = 1e-6 * (R.diagonal() / model.units["y"] ** 2).max() or 1e-12
    R += np.diag(np.where(R.diagonal(), 1e-12 * R.diagonal(), least * model.units["y"] ** 2))
    process = root(Q[:n, :n])

    def variance(drive: Array, s: complex, rivals: Array) -> float:
        """Return the variance of a drive whose mark, less what rivals can mimic, is the noise's."""
        point = cmath.exp(s * model.dt) if model.dt else s
        (path,) = resolvents(model.A, model.C, np.array([point]))
        spread = np.hstack([root(R), path[:, :n] @ process])
        whitening = np.linalg.inv(stacked(spread.conj().T).conj().T)
        mark = whitening @ path @ drive
        masks = whitening @ np.hstack([path @ model.E + model.Ey, path @ rivals])
        masks = masks / np.maximum(np.linalg.norm(masks, axis=0), 1e-300)
        own = np.linalg.norm(mark - masks @ np.linalg.lstsq(masks, mark, rcond=1e-9)[0])
        size = own if own > 1e-3 * np.linalg.norm(mark) else np.linalg.norm(mark)
        return float(1 / size**2) if size else 0.0

    # This direction keeps clear of resonances, and of zeros on the real axis.
    edge, identity = omega * cmath.exp(0.25j * math.pi), np.eye(len(Q))
    for whole, part in _parts(plant, orders):
        if only is None or any(part[0] == chosen[0] for chosen in only):
            A = model.A[np.ix_(part, part)]
            frequency = np.abs(z_to_s(np.linalg.eigvals(A), model.dt).imag).max()
            # Noise on the last state of a chain reaches all of it.
            drive = identity[:, part if np.tril(A, -1).any() else part[-1:]]
            rivals = identity[:, np.setdiff1d(np.arange(n, len(Q)), whole)]
            Q[part, n:], Q[n:, part] = 0, 0
            Q += variance(drive, edge + 1j * frequency, rivals) * drive @ drive.T
    # A mode of the plant that never dies out needs some gain, even if no disturbance moves it.
    units = model.units["x"][:n]
    _, Z, lasting = slow_first(model.A[:n, :n] * units / units[:, None], model.dt, _LASTING * omega)
    for column in (identity[:, :n] * units @ Z[:, :lasting]).T:
        Q += variance(column[:, None], edge / 10, identity[:, :0]) * np.outer(column, column)
    return WhiteNoise(Q, R)


def _parts(plant: Plant, orders: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
    """Yield the states of a signal's model with those of each of its uncoupled parts."""
    first = len(plant.states) - sum(orders)
    for whole in np.split(np.arange(first, len(plant.states)), np.cumsum(orders)[:-1].astype(int)):
        count, part = connected_components(plant.A[np.ix_(whole, whole)] != 0)
        yield from ((whole, whole[part == i]) for i in range(count))


def _lasts(A: Array, dt: float | bool) -> bool:
    return bool(z_to_s(np.linalg.eigvals(A), bool(dt)).real.max() > -1e-12)

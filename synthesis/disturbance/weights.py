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
#: The variance of a sensor with no stated noise, relative to the worst sensor's.
_PERFECT_SENSOR = 1e-6
#: The share of its own variance that is added to each sensor, so that R is regular.
_REGULARISATION = 1e-12
#: A singular value of the other signals' responses below this share of the largest is rounding.
_RANK_TOLERANCE = 1e-9
#: If less than this share of a response is left by the projection, the whole of it is used.
_INDISTINCT = 1e-3
#: A decay rate below this is zero but for rounding.
_MARGINAL = 1e-12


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

    Each part of a model, or `only` some, is driven so that at the bandwidth its response in the
    outputs is as large as their noise. For a chain of integrators that gives Butterworth poles.
    Sensors of no stated noise count as equally good in balanced units.
    """
    model = plant.model
    n = len(plant.states) - sum(orders)
    stated = plant.noise or WhiteNoise(0 * model.A, np.diag(model.units["y"] ** 2))
    Q, R = stated.Q.copy(), stated.R.copy()
    # No sensor, and no combination of sensors, is taken to be perfect.
    least = _PERFECT_SENSOR * (R.diagonal() / model.units["y"] ** 2).max() or _REGULARISATION
    R += np.diag(
        np.where(R.diagonal(), _REGULARISATION * R.diagonal(), least * model.units["y"] ** 2)
    )
    process = root(Q[:n, :n])

    def variance(drive: Array, s: complex, others: Array) -> float:
        """Return the variance for unit signal-to-noise at s, with `others` projected out."""
        point = cmath.exp(s * model.dt) if model.dt else s
        (path,) = resolvents(model.A, model.C, np.array([point]))
        sqrt_spectrum = np.hstack([root(R), path[:, :n] @ process])
        whitening = np.linalg.inv(stacked(sqrt_spectrum.conj().T).conj().T)
        response = whitening @ path @ drive
        other_responses = whitening @ np.hstack([path @ model.E + model.Ey, path @ others])
        other_responses = other_responses / np.maximum(
            np.linalg.norm(other_responses, axis=0), np.finfo(float).tiny
        )
        distinct = np.linalg.norm(
            response
            - other_responses @ np.linalg.lstsq(other_responses, response, rcond=_RANK_TOLERANCE)[0]
        )
        size = (
            distinct
            if distinct > _INDISTINCT * np.linalg.norm(response)
            else np.linalg.norm(response)
        )
        return float(1 / size**2) if size else 0.0

    # This direction keeps clear of resonances, and of zeros on the real axis.
    edge = omega * cmath.exp(0.25j * math.pi)
    identity = np.eye(len(Q))
    for whole, part in _parts(plant, orders):
        if only is None or any(part[0] == chosen[0] for chosen in only):
            A = model.A[np.ix_(part, part)]
            frequency = np.abs(z_to_s(np.linalg.eigvals(A), model.dt).imag).max()
            # Noise on the last state of a chain reaches all of it.
            drive = identity[:, part if np.tril(A, -1).any() else part[-1:]]
            others = identity[:, np.setdiff1d(np.arange(n, len(Q)), whole)]
            Q[part, n:], Q[n:, part] = 0, 0
            Q += variance(drive, edge + 1j * frequency, others) * drive @ drive.T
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
    return bool(z_to_s(np.linalg.eigvals(A), bool(dt)).real.max() > -_MARGINAL)

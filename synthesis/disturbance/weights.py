"""The noise for which the optimal filter has a given bandwidth."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Array
from ...base.factors import root, stacked
from ...base.frequencies import resolvents, z_to_s
from ...base.scaling import balance_centred
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...runtime.model import Model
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
#: A response below this share of the largest is rounding.
_CANCELLED = 1e-10
#: The signals mimic a mode if they can cancel all but this share of its response.
_MIMICKED = 0.5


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
    # This direction keeps clear of resonances, and of zeros on the real axis.
    edge = omega * cmath.exp(0.25j * math.pi)
    # D u is taken from y exactly, so it says nothing of a sensor's quality.
    system = replace(model, D=0 * model.D).system("udf")
    scaling = balance_centred(system, rate=omega * (model.dt or 1))
    alike = scaling.y**2
    stated = plant.noise or WhiteNoise(0 * model.A, np.diag(alike))
    Q, R = stated.Q.copy(), stated.R.copy()
    # No sensor, and no combination of sensors, is taken to be perfect.
    least = _PERFECT_SENSOR * (R.diagonal() / alike).max() or _REGULARISATION
    R += np.diag(np.where(R.diagonal(), _REGULARISATION * R.diagonal(), least * alike))
    process = root(Q[:n, :n])

    @cache
    def paths(s: complex) -> tuple[Array, Array]:
        """Return the response of y to each state at s, and the whitening of its noise."""
        path = _resolvent(model, model.C, s)
        sqrt_spectrum = np.hstack([root(R), path[:, :n] @ process])
        return path, np.linalg.inv(stacked(sqrt_spectrum.conj().T).conj().T)

    def variance(drive: Array, s: complex, others: Array) -> float:
        """Return the variance for unit signal-to-noise at s, with `others` projected out."""
        path, whitening = paths(s)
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

    identity = np.eye(len(Q))
    signals = set()
    for whole, part in _parts(plant, orders):
        if only is None or any(part[0] == chosen[0] for chosen in only):
            signals.add(whole[0])
            A = model.A[np.ix_(part, part)]
            frequency = np.abs(z_to_s(np.linalg.eigvals(A), model.dt).imag).max()
            # Noise on the last state of a chain reaches all of it.
            drive = identity[:, part if np.tril(A, -1).any() else part[-1:]]
            others = identity[:, np.setdiff1d(np.arange(n, len(Q)), whole)]
            Q[part, n:], Q[n:, part] = 0, 0
            Q += variance(drive, edge + 1j * frequency, others) * drive @ drive.T
    # A mode of the plant that never dies out needs some gain, even if no disturbance moves it.
    units = scaling.x[:n]
    _, Z, lasting = slow_first(model.A[:n, :n] * units / units[:, None], model.dt, _LASTING * omega)
    band = [whitening @ path for path, whitening in map(paths, (edge, edge / 3, edge / 10))]
    rivals = identity[:, sorted(signals)]
    moved = _resolvent(model, identity[:n] / units[:, None], edge) @ rivals
    for z in Z.T[:lasting]:
        # A mode that the signals do not move must show in what they cannot explain.
        apart = (np.abs(z @ moved) <= _CANCELLED * np.abs(moved).max(axis=0)).all()
        for drive in _with_mimic(identity[:, :n] * units @ z[:, None], rivals, band):
            Q += variance(drive, edge / 10, rivals if apart else rivals[:, :0]) * drive @ drive.T
    return WhiteNoise(Q, R)


def _with_mimic(mode: Array, signals: Array, band: list[Array]) -> Iterator[Array]:
    """Yield a mode, then its difference from any signals that look like it over a band.

    Unless that difference is driven too, the filter takes ages to tell them apart.
    """
    yield mode
    if signals.size and all((path @ mode).any() for path in band):
        paths = np.vstack([path / np.linalg.norm(path @ mode) for path in band])
        paths = np.vstack([paths.real, paths.imag])
        signals = signals / np.abs(paths @ signals).max(axis=0).clip(_CANCELLED**2)
        difference = mode - signals @ np.linalg.lstsq(paths @ signals, paths @ mode)[0]
        if np.linalg.norm(paths @ difference) < _MIMICKED * np.linalg.norm(paths @ mode):
            yield difference


def _resolvent(model: Model, C: Array, s: complex) -> Array:
    return resolvents(model.A, C, np.array([cmath.exp(s * model.dt) if model.dt else s]))[0]


def _parts(plant: Plant, orders: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
    """Yield the states of a signal's model with those of each of its uncoupled parts."""
    first = len(plant.states) - sum(orders)
    for whole in np.split(np.arange(first, len(plant.states)), np.cumsum(orders)[:-1].astype(int)):
        count, part = connected_components(plant.A[np.ix_(whole, whole)] != 0)
        yield from ((whole, whole[part == i]) for i in range(count))


def _lasts(A: Array, dt: float | bool) -> bool:
    return bool(z_to_s(np.linalg.eigvals(A), bool(dt)).real.max() > -_MARGINAL)

"""Output injections that bring the poles of an observable pair into a region."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import schur

from ...base.arrays import Array
from ...base.factors import lyapunov_factor
from .lmi import COORDINATE_TOLERANCE, region_gain, spectral_radius
from .placement import placements
from .regions import Region
from .riccati import Weights, kalman_gain

#: The margin kept between the poles and the edge, as a share of the disk that they start in.
_MARGIN = 0.05
#: The most modes that the LMI is asked to move; it takes seconds for these.
_MOST_MOVED = 20


def regional_gains(A: Array, C: Array, region: Region, rate: float) -> Iterator[Array]:
    """Yield gains K meant to put the poles of ``A - K C`` in a region; the caller checks them.

    The first ones leave alone the modes that are well inside, which keeps the LMI and the gain
    small. `rate` is a typical entry of A.
    """
    low, high = region.span()
    margin = _MARGIN * min(rate, (high - low) / 2)
    with suppress(np.linalg.LinAlgError):
        T, Z, outside = schur(A, sort=lambda re, im: region.depth([re + 1j * im])[0] < margin)
        if not outside:
            yield np.zeros(C.T.shape)
        elif outside < len(A):
            moved = Z[:, :outside]
            for K in _all_moved(T[:outside, :outside], C @ moved, region, rate):
                yield moved @ K
    if len(A):
        yield from _all_moved(A, C, region, rate)


def _all_moved(A: Array, C: Array, region: Region, rate: float) -> Iterator[Array]:
    """Yield the gain of the LMI, and then the larger one that it started from."""
    low, high = region.span()
    reach = max(float(np.abs(np.linalg.eigvals(A) - high).max()), rate / 2)
    centers = np.linspace(max(low, high - 2 * reach), high, 101)
    depths = region.depth(centers)
    center = centers[depths.argmax()]
    radius = depths.max()
    # From here on the largest disk in the nearer part of the region is the unit disk.
    X = (A - center * np.eye(len(A))) / radius
    unit = region.seen_from(center, radius, _MARGIN)
    for start in disk_gains(X, C, 1 - 4 * _MARGIN):
        if len(A) <= _MOST_MOVED:
            with suppress(np.linalg.LinAlgError):
                closed_loop = (X - start @ C) / (1 - 2 * _MARGIN)
                R = lyapunov_factor(closed_loop, np.eye(len(A)), COORDINATE_TOLERANCE)
                yield radius * region_gain(X, C, unit, R)
        yield radius * start


def disk_gains(A: Array, C: Array, radius: float) -> Iterator[Array]:
    """Yield gains K that are found to give ``A - K C`` a spectral radius below `radius`."""
    n = len(A)
    scale = float(np.linalg.norm(C, 2))

    def trials() -> Iterator[Array]:
        with suppress(np.linalg.LinAlgError):
            weights = Weights.isotropic(C)
            yield kalman_gain(A / radius, C / scale, weights, True)[0] * radius / scale
        # The Riccati equation gives out at a small radius; poles spread round a circle do not.
        upper = np.exp(1j * np.pi * np.arange(1, n, 2) / n)
        on_circle = np.r_[[-1] * (n % 2), upper, upper.conj()]
        yield from placements(A, C, 0.8 * radius * on_circle)

    return (K for K in trials() if np.isfinite(K).all() and spectral_radius(A - K @ C) < radius)

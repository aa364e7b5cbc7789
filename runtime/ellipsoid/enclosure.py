"""Outer ellipsoids of sums and intersections. A set is ``{centre + L s : |s| <= 1}``.

A sum is given by generators, the columns of a matrix Z. The first n span an ellipsoid, and each
further one a segment. Equation numbers are those of Witczak, Korbicz and Patton.
"""

import math

import numpy as np

from ...base.arrays import Array

#: No length is below this, so that its square is a normal number.
TINY = 1e-140
#: A strip counts as at least this wide beside the set, which keeps the cut well conditioned.
_THINNEST_STRIP = 1e-6
#: The lower end of the search for the factor by which a cut scales P along its normal.
_DEEPEST_CUT = 1e-12
#: The relative margin that covers the cancellation in a deep cut.
_CUT_MARGIN = 1e-8
#: The effects of an error are summed over two to this power steps.
_METRIC_DOUBLINGS = 12


def factor(Z: Array, rounding: float) -> Array:
    """Return a lower triangular L such that ``L L'`` is at least ``Z Z'``, rounding included."""
    shape = Z.dot(Z.T)
    shape.ravel()[:: len(Z) + 1] *= 1 + rounding
    return np.linalg.cholesky(shape)


def outer_sum(Z: Array, weighted: Array, rounding: float, floor: float) -> Array:
    """Return the factor of an ellipsoid around the sum that Z generates, as in (21) and (22).

    ``Σ Z_j Z_j' / λ_j`` holds the sum for any weights that add up to 1. Those in proportion to
    the lengths of the columns of ``weighted = W Z`` give the least trace of ``W P W'``.
    """
    n = len(weighted)
    squares = np.vecdot(weighted.T, weighted.T).tolist()
    first, *rest = map(math.sqrt, [sum(squares[:n]), *squares[n:]])
    floor = floor * sum(rest) / len(rest) + TINY
    total = first + sum(rest) + floor * (1 + len(rest))
    scales = [math.sqrt(total / (length + floor)) for length in [first] * n + rest]
    return factor(Z * np.array(scales), rounding)


def section(L: Array, m: int) -> tuple[Array, Array, Array]:
    """Cut an ellipsoid where its first m coordinates are known to be r.

    Returns (U, K, S): the section is empty if ``|U r| > 1``, and else has the centre ``K r`` and
    the factor ``S sqrt(1 - |U r|^2)``.
    """
    # The transpose is inverted by back substitution alone, which does not mind the units.
    whitening = np.linalg.inv(L[:m, :m].T).T
    return whitening, L[m:, :m].dot(whitening), L[m:, m:]


def reach(Z: Array, n: int) -> Array:
    """Return how far the sum that Z generates extends along each coordinate."""
    round_part = Z[:, :n]
    return np.sqrt(np.vecdot(round_part, round_part)) + np.add.reduce(np.abs(Z[:, n:]), 1)


def strip(
    L: Array, normal: Array, offset: float, radius: float, metric: Array | None, bisections: int
) -> tuple[Array, Array, float]:
    """Enclose the part of an ellipsoid about 0 where ``|normal x - offset| <= radius``: (26)-(43).

    The criterion is the trace in `metric`, or the volume if that is None. Returns the new centre
    and factor, and the offset relative to the largest at which the two sets still meet.
    """
    axis = normal @ L
    extent = math.sqrt(axis @ axis) + TINY
    gap = abs(offset) / (extent + radius)
    if gap > 1:
        return np.zeros(len(L)), L, gap
    top = min((offset + radius) / extent, 1)
    bottom = max((offset - radius) / extent, -1)
    e = (top + bottom) / 2
    d = max((top - bottom) / 2, _THINNEST_STRIP)
    axis = axis / extent
    along = L @ axis
    power = len(L)
    fraction = 1.0
    if metric is not None:
        power = 1
        fraction = ((metric @ along) ** 2).sum() / ((metric @ L) ** 2).sum()
    # With k = q g / (d^2 + q g) of (27), the criterion is growth(k)^power (1 - k fraction). Its
    # slope is (40) for the volume and a cubic for the trace; bisect on the logarithm of t = 1 - k.
    low, high = _DEEPEST_CUT, 1.0
    for _ in range(bisections):
        t = math.sqrt(low * high)
        growth = 1 + (1 - t) * (d * d / t - e * e)
        rate = power * (d * d / (t * t) - e * e)
        if rate * (1 - fraction + t * fraction) > fraction * growth:
            low = t
        else:
            high = t
    growth = (1 + (1 - high) * (d * d / high - e * e)) * (1 + _CUT_MARGIN)
    shrunk = L - (1 - math.sqrt(high)) * np.outer(along, axis)
    return (1 - high) * e * along, math.sqrt(growth) * shrunk, gap


def trace_metric(
    steps: list[tuple[Array, Array]], rounding: float, repeats: int, least_radius: float
) -> Array:
    """Return the metric W in which the trace of ``W P W'`` is minimised.

    A step ``z = M e + G noise`` is given as (M, G). Each state is measured against its deviation
    in a Kalman filter, which frees the criterion of units. With one step for all time, a
    direction also counts for what it goes on to cause, so that the greedy choice at each sample
    keeps the set bounded; the step is taken `repeats` times, and its effects are discounted by
    no less than `least_radius`.
    """
    n = steps[0][0].shape[1]
    L = np.zeros((n, n))
    variances = []
    for M, G in steps if len(steps) > 1 else steps * repeats:
        _, K, L = section(factor(np.hstack([M @ L, G]), rounding), len(M) - n)
        variances.append((L * L).sum(axis=1))
        if L.max() > 1 / math.sqrt(TINY):
            break
    scale = np.sqrt(np.median(variances[len(variances) // 2 :], axis=0))
    weight = np.eye(n)
    if len(steps) == 1:
        loop = (M[-n:] - K @ M[:-n]) * scale / scale[:, None]
        radius = np.abs(np.linalg.eigvals(loop)).max()
        loop /= max(math.sqrt(radius), least_radius) if radius < 1 else math.inf
        for _ in range(_METRIC_DOUBLINGS):
            weight = weight + loop.T @ weight @ loop
            loop = loop @ loop
    values, vectors = np.linalg.eigh(weight)
    return (vectors * np.sqrt(values.clip(1))) @ vectors.T / scale

"""Grids of frequencies, the maps between z and s, and the solution of ``(s I - A) X = B``."""

import math

import numpy as np

from .arrays import Array

#: Stands for z = 0, whose logarithm would be infinite.
_TINY = 1e-300
#: The relative error of one rounding.
_ROUNDOFF = 1e-16
#: The frequencies of a `sweep`, besides zero.
_SWEEP_POINTS = 9
#: A sweep starts this factor below the slowest pole, and ends at this angle per sample. It is no
#: round number and short of pi, so that no point falls on a zero that a user would type.
_SWEEP_EDGE = 3.1


def frequency_grid(
    low: float, high: float, *, per_decade: int = 0, least: int = 2, most: int | None = None
) -> Array:
    """Return frequencies evenly spaced on a log scale: `least`, and more for each decade."""
    count = least
    if per_decade:
        count += int(per_decade * math.log10(high / low))
    return np.geomspace(low, high, min(count, most or count))


def on_boundary(omega: Array, dt: float | bool) -> Array:
    """Return ``s = j omega``, or ``z = exp(j omega dt)``; with ``dt=True``, omega is per sample."""
    return np.exp(1j * omega * dt) if dt else 1j * omega


def z_to_s(roots: Array, dt: float | bool, floor: float = _TINY) -> Array:
    """Return poles or zeros as ``s = log(z) / dt``, or as they are in continuous time.

    With ``dt=True``, s is per sample. A z within `floor` of zero counts as ``z = floor``.
    """
    # Adding zero turns an imaginary part of -0 into +0, so a negative z has the angle +pi.
    roots = np.asarray(roots) + 0j
    if not dt:
        return roots
    return np.log(np.where(np.abs(roots) > floor, roots, floor)) / dt


def continuous_poles(poles: Array, dt: float | bool) -> Array:
    """Return `z_to_s` of the poles that have a finite s, which those at z = 0 have not."""
    return z_to_s(poles[poles != 0] if dt else poles, dt)


def sweep(A: Array, discrete: bool) -> Array:
    """Return values of s or z at frequencies from zero to beyond those of a stable A."""
    natural = np.abs(np.linalg.eigvals(A) - discrete) if len(A) else np.ones(1)
    high = _SWEEP_EDGE if discrete else 10 * natural.max()
    omega = frequency_grid(natural.min() / _SWEEP_EDGE, high, least=_SWEEP_POINTS)
    return on_boundary(np.append(0, omega), discrete)


def resolve(A: Array, B: Array, points: Array, *, refine: bool = False) -> Array:
    """Return ``(s I - A)^-1 B`` for each point s, along a new first axis; A may be a stack.

    `refine` adds a step of iterative refinement where mixed units have spoilt the solution (Higham,
    "Accuracy and Stability of Numerical Algorithms", chapter 12).
    """
    n = A.shape[-1]
    shifted = np.full((len(points), *A.shape), -A, np.result_type(A, points))
    diagonal = np.arange(n)
    shifted[..., diagonal, diagonal] += np.reshape(points, (-1,) + (1,) * (A.ndim - 1))
    if not refine:
        return np.linalg.solve(shifted, B)
    try:
        X = np.linalg.solve(shifted, B)
    except np.linalg.LinAlgError:
        # Rounding has put a point on a repeated pole; as small a change of A takes it off again.
        shifted = shifted + 1j * _ROUNDOFF * A * np.random.default_rng(1).standard_normal(A.shape)
        X = np.linalg.solve(shifted, B)
    residual = B - shifted @ X
    if (np.abs(residual) <= _ROUNDOFF * n * (np.abs(A) @ np.abs(X) + np.abs(B))).all():
        return X
    return X + np.linalg.solve(shifted, residual)


def resolvents(A: Array, C: Array, points: Array) -> Array:
    """Return ``C (s I - A)^-1`` for each point s, stacked."""
    return resolve(A.T, C.T, points).mT

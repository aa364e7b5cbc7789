"""Frequency responses that stay accurate when a slow system is sampled fast."""

import math

import numpy as np
from scipy.linalg import matrix_balance, schur, solve_triangular

from ...base.arrays import Array
from ...base.system import System

#: A frequency that falls on an undamped mode is moved by this part of itself.
_BESIDE_MODE = 1e-12
#: A z nearer to zero than this is as fast as sampling can show: it counts as s = -pi.
DEADBEAT = math.exp(-math.pi)


def drift(A: Array, discrete: bool) -> Array:
    """Return A, less the identity in discrete time: the part that moves the state."""
    return A - np.eye(len(A)) if discrete else A


def balancing(A: Array) -> tuple[Array, Array]:
    """Return A balanced, and its states' units; SciPy would warn of a unit that is no int64."""
    with np.errstate(invalid="ignore"):
        balanced, (units, _) = matrix_balance(A, permute=False, separate=True)
    return balanced, units


def triangular(system: System, discrete: bool, output: str = "real") -> System:
    """Return the system in a balanced Schur basis, with its `drift` in place of A."""
    A, B, C, D = system
    if not len(A):
        return system
    scaled, scale = balancing(drift(A, discrete))
    T, Z = schur(scaled, output)
    return System(T, Z.conj().T @ (B / scale[:, None]), C * scale @ Z, D)


def frequency_response(system: System, omega: Array, discrete: bool) -> Array:
    """Return ``C (s I - A)^-1 B + D`` as (frequency, output, input).

    `omega` is per sample if discrete. One Schur form leaves a triangular solve for each frequency,
    which suits dense grids (after Laub, "Efficient multivariable frequency response computations").
    """
    T, B, C, D = triangular(system, discrete, "complex")
    response = np.tile(D.astype(complex), (len(omega), 1, 1))
    if not B.size or not C.size:
        return response
    shifted = np.asfortranarray(-T)
    modes = np.diag(T)
    points = np.expm1(1j * omega) if discrete else 1j * omega
    for k, point in enumerate(points):
        diagonal = np.where(point == modes, _BESIDE_MODE * abs(point), point - modes)
        np.fill_diagonal(shifted, diagonal)
        response[k] += C @ solve_triangular(shifted, B, check_finite=False)
    return response


def with_state_as_output(system: System) -> System:
    """Return the system with the outputs ``[x; y]``."""
    A, B, C, D = system
    return System(A, B, np.vstack([np.eye(len(A)), C]), np.pad(D, ((len(A), 0), (0, 0))))

"""Frequency responses that stay accurate when a slow system is sampled fast."""

import numpy as np
from scipy.linalg import matrix_balance, schur, solve_triangular

from ...base.arrays import Array
from ...base.system import System


def drift(A: Array, discrete: bool) -> Array:
    """Return A, less the identity in discrete time: the part that moves the state."""
    return A - np.eye(len(A)) if discrete else A


def triangular(system: System, discrete: bool, output: str = "real") -> System:
    """Return the system in a balanced Schur basis, with its `drift` in place of A."""
    A, B, C, D = system
    if not len(A):
        return system
    scaled, (scale, _) = matrix_balance(drift(A, discrete), permute=False, separate=True)
    T, Z = schur(scaled, output)
    return System(T, Z.conj().T @ (B / scale[:, None]), C * scale @ Z, D)


def frequency_response(system: System, omega: Array, discrete: bool) -> Array:
    """Return the response as (frequency, output, input); `omega` is per sample if discrete."""
    T, B, C, D = triangular(system, discrete, "complex")
    response = np.tile(D.astype(complex), (len(omega), 1, 1))
    if B.size and C.size:
        shifted, modes = np.asfortranarray(-T), np.diag(T)
        for k, point in enumerate(np.expm1(1j * omega) if discrete else 1j * omega):
            # A frequency that falls on an undamped mode is taken just beside it.
            np.fill_diagonal(shifted, np.where(point == modes, 1e-12 * abs(point), point - modes))
            response[k] += C @ solve_triangular(shifted, B, check_finite=False)
    return response


def as_rates(roots: Array, discrete: bool) -> Array:
    """Return poles or zeros as values of s, per sample if discrete; z = 0 counts as s = -pi."""
    roots = np.asarray(roots, complex)
    return (
        np.log(np.where(abs(roots) > np.exp(-np.pi), roots, np.exp(-np.pi))) if discrete else roots
    )


def frequency_grid(rates: Array, discrete: bool, per_decade: int) -> Array:
    """Return frequencies from a decade below the slowest of some `rates` to beyond the fastest."""
    speeds = np.abs(rates)
    speeds = speeds[speeds > 1e-9 * speeds.max(initial=0)]
    slowest, fastest = (speeds.min(), speeds.max()) if speeds.size else (1.0, 1.0)
    low, high = (min(slowest, 0.1) / 10, np.pi) if discrete else (slowest / 10, 10 * fastest)
    return np.geomspace(low, high, 2 + int(per_decade * np.log10(high / low)))

"""The steady covariance that white noise causes in a linear system."""

import math

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ...base.arrays import Array
from ...base.factors import lyapunov_factor
from ...base.system import System
from ..geometry.structure import stability_margin
from .transfer import balancing, drift, triangular


def steady_covariance(A: Array, B: Array, discrete: bool) -> Array:
    """Return the covariance X of ``x' = A x + B w`` for unit white w; infinite if it grows.

    X solves ``A X + X A' + B B' = 0``, or ``A X A' - X + B B' = 0`` in discrete time.
    """
    _, units = balancing(drift(A, discrete))
    A = A * units / units[:, None]
    B = B / units[:, None]
    if (stability_margin(np.linalg.eigvals(A), discrete) <= 0).any():
        return np.full(A.shape, np.inf)
    if discrete:
        try:
            factor = lyapunov_factor(A.T, B.T)
        except np.linalg.LinAlgError:
            return np.full(A.shape, np.inf)
        X = factor.T @ factor
    else:
        X = solve_continuous_lyapunov(A, -B @ B.T)
    return (X + X.T) / 2 * np.outer(units, units)


def output_variances(system: System, discrete: bool, each_input: bool = False) -> Array:
    """Return the diagonal of ``C X C'`` for a stable system, where X is the `steady_covariance`.

    X is kept as a factor, so an output in which large states cancel keeps its digits. D is left
    out. The result is (output, input) with `each_input`, and otherwise their sum.
    """
    T, B, C, _ = triangular(system, discrete)
    if not B.size or not C.size:
        return np.zeros(system.D.shape if each_input else len(C))
    identity = np.eye(len(T))
    if discrete:
        A = identity + T
    else:
        # Cayley's transform keeps the Gramian, and the triangular form.
        natural = np.abs(np.linalg.eigvals(T))
        shift = math.sqrt(natural.min() * natural.max())
        inverse = np.linalg.inv(shift * identity - T)
        A = inverse @ (shift * identity + T)
        B = math.sqrt(2 * shift) * inverse @ B

    def driven_by(inputs: Array) -> Array:
        return np.square(C @ lyapunov_factor(A.T, inputs.T).T).sum(axis=1)

    if each_input:
        return np.transpose([driven_by(column[:, None]) for column in B.T])
    return driven_by(B)

"""Plants with planted structure, and independent measures that the tests share."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

import uiokit as uk


def with_spectrum(values):
    """A real matrix with these eigenvalues; a complex value stands for its conjugate too."""
    blocks = [[[v.real, v.imag], [-v.imag, v.real]] if v.imag else [[v.real]] for v in values]
    return block_diag(*blocks) if blocks else np.zeros((0, 0))


def planted(rng, degrees=(1,), zeros=(), spare=(2,), dt=0, inputs=1, units=3):
    """A plant whose structure is known, hidden by feedback, injection, mixing and units.

    Unknown input i reaches an output after `degrees[i]` steps (0 is feedthrough). Each entry of
    `spare` is an observable chain of that length with an output of its own. The invariant zeros
    are `zeros`. Units change by up to 10**units either way.
    """
    Z = with_spectrum([complex(z) for z in zeros])
    chains = [*degrees, *spare]
    A = block_diag(*(np.eye(k, k=1) for k in chains if k), Z) if any(chains) else Z
    n, p, q = len(A), len(chains), len(degrees)
    E, C, Ey = np.zeros((n, q)), np.zeros((p, n)), np.zeros((p, q))
    start = 0
    for i, length in enumerate(chains):
        if length:
            C[i, start] = 1
        if i < q and length:
            E[start + length - 1, i] = 1
        elif i < q:
            Ey[i, i] = 1
        start += length
    feedback, injection = rng.normal(size=(q, n)) / n, rng.normal(size=(n, p)) / n
    A, C = A + E @ feedback, C + Ey @ feedback
    A, E = A + injection @ C, E + injection @ Ey
    x, y, d = (10 ** rng.uniform(-units, units, (k, 1)) for k in (n, p, q))
    T, S, R = (mixing(rng, k) for k in (n, p, q))
    T_inverse = np.linalg.inv(T)
    plant = uk.Plant(
        x * (T @ A @ T_inverse) / x.T,
        x * rng.normal(size=(n, inputs)),
        y * (S @ C @ T_inverse) / x.T,
        y * rng.normal(size=(p, inputs)),
        E=x * (T @ E @ R) * d.T,
        Ey=y * (S @ Ey @ R) * d.T,
        dt=dt,
    )
    return SimpleNamespace(plant=plant, zeros=np.linalg.eigvals(Z), x=x, y=y, d=d)


def mixing(rng, n):
    """A random matrix with a condition number of at most 4."""
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    return left * rng.uniform(0.5, 2, n) @ right


def same_values(found, expected, tolerance):
    """Whether two lists of complex numbers agree, in any order."""
    from scipy.optimize import linear_sum_assignment

    gaps = np.abs(np.subtract.outer(np.ravel(found), np.ravel(expected)))
    return gaps.shape[0] == gaps.shape[1] and bool(
        (gaps[linear_sum_assignment(gaps)] <= tolerance).all()
    )

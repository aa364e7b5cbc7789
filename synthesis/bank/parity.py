"""From parity relations to an observer: each relation over a polynomial with the wanted poles."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space, solve_sylvester

from ...base.arrays import Array
from ...base.factors import block_diagonal
from ...base.frequencies import sweep
from ...design.geometry.parity import Relations
from ...design.geometry.pencil import Pencil
from ...design.geometry.quotient import Quotient
from ...runtime.model import Model

#: The steps of the gradient ascent in `most_sensitive`.
_STEPS = 60
#: How far its starting points are moved, so that none lies on a plane of symmetry.
_PERTURBATION = 0.3
#: Keeps the logarithm and the gradient finite where a trial does not show a fault at all.
_ENERGY_FLOOR = 1e-30
#: No scale is taken as less than this part of the largest, or it would magnify rounding errors.
_SMALLEST_SCALE = 1e-8


def most_sensitive(
    found: Relations, faults: Array, points: Array, poles: Array, discrete: bool
) -> Array:
    """Return the combination of relations that best shows each fault, and does at each point.

    It maximises the product of the faults' gains, for a given gain from noise in balanced units.
    """
    coefficients = found.coefficients[0]
    responses = found.responses(faults)[0]
    band = sweep(np.diag(poles), discrete)
    lam = found.pencil.lam
    denominator = np.prod(lam(band)[:, None] - lam(poles), axis=1)
    filtered = found.powers(band) / denominator[:, None]
    noise = (filtered @ coefficients).reshape(len(coefficients), -1)
    U, scales, _ = np.linalg.svd(np.hstack([noise.real, noise.imag]), full_matrices=False)
    whitening = (U / scales.clip(_SMALLEST_SCALE * scales[0])).T
    gains = [
        whitening @ responses[..., i] @ rows.T
        for rows in (filtered, *found.powers(points)[:, None])
        for i in range(len(faults))
    ]
    forms = np.array([(g @ g.conj().T).real / np.linalg.norm(g) ** 2 for g in gains])
    return np.tensordot(_maximise_product(forms) @ whitening, coefficients, 1)


def _maximise_product(forms: Array) -> Array:
    """Return the unit vector v with the largest product of all ``v' forms[i] v``.

    The ascent starts from the best vector for each form alone.
    """
    trials = np.linalg.eigh(forms)[1][..., -1]
    irregular = np.sin(np.arange(1, trials.size + 1) ** 2).reshape(trials.shape)
    trials = trials + _PERTURBATION * irregular
    for _ in range(_STEPS):
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        gradients = trials @ forms
        energies = (gradients * trials).sum(axis=2).clip(_ENERGY_FLOOR)
        best = trials[np.log(energies).sum(axis=0).argmax()]
        trials = trials + (gradients / energies[..., None]).mean(axis=0) / 2
    return best


def realised(
    model: Model, pencil: Pencil, basis: Sequence[Array], poles: Sequence[Array]
) -> Quotient:
    """Return the system with no unknown input whose residuals are the relations over their poles.

    It is an observer as it stands, and an output injection moves its poles like any quotient's.
    """
    sx, _, sy, rate = pencil.units
    parts = [_chain(r, pencil.lam(own), pencil.order) for r, own in zip(basis, poles, strict=True)]
    P, N, L, W, V = zip(*parts, strict=True)
    A = pencil.centre * np.eye(sum(map(len, N))) + rate * block_diagonal(N)
    tracked = np.vstack(P) @ pencil.basis.T
    injection = rate * np.vstack(L) / sy
    undriven = null_space(pencil.basis.T)
    if len(A) and undriven.size:
        # The modes that were left out drive the observer too, and P must follow them.
        moved = model.A * sx / sx[:, None] @ undriven
        drive = injection @ model.C * sx @ undriven - tracked @ moved
        tracked = tracked + solve_sylvester(-A, undriven.T @ moved, drive) @ undriven.T
    return Quotient(tracked / sx, A, injection, np.vstack(W) / sy, block_diagonal(V), pencil.units)


def _chain(relation: Array, poles: Array, n: int) -> tuple[Array, Array, Array, Array, Array]:
    """Return P, N, L, W and V of one relation, with N a chain of real poles and pairs.

    N is triangular but for the pairs, so that rounding cannot scatter a repeated pole. With
    ``b = V adj(lam I - N)``, the relation has ``p = b P`` and ``w = W det(lam I - N) - b L``.
    """
    p, w = np.hsplit(relation, [n])
    blocks = [_real_block(pole) for pole in poles[poles.imag >= 0]]
    N = block_diagonal(blocks)
    V = np.eye(1, len(poles))
    denominator = np.poly(poles).real
    for end in np.cumsum([len(block) for block in blocks[:-1]], dtype=int):
        N[end - 1, end] = np.abs(poles).max() or 1.0
    if not len(N):
        return p[1:], N, w[1:], w / np.linalg.norm(w), V
    b = V
    for coefficient in denominator[1:-1]:
        b = np.vstack([b, b[-1] @ N + coefficient * V])
    P = np.linalg.solve(b, p[1:])
    L = np.linalg.solve(b, np.outer(denominator[1:], w[0]) - w[1:])
    scales = np.linalg.norm(P, axis=1, keepdims=True)
    scales = scales.clip(_SMALLEST_SCALE * scales.max())
    W = w[:1]
    V = V * scales[0]
    gain = np.linalg.norm(np.hstack([W, V]))
    return P / scales, N * scales.T / scales, L / scales, W / gain, V / gain


def _real_block(pole: complex) -> Array:
    """Return the real matrix whose eigenvalues are a pole and its conjugate, if it has one."""
    if pole.imag:
        return np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
    return np.array([[pole.real]])

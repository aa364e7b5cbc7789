"""The variance that white noise causes in a linear system, and the time that it takes to settle."""

import numpy as np
from scipy.linalg import expm, orth, schur, solve_sylvester

from ..base.arrays import Array
from ..base.system import System
from ..design.geometry.structure import stability_margin
from ..design.lti.covariance import output_variances
from ..design.lti.transfer import drift, triangular

#: A response has settled once it stays below this share of its peak.
SETTLED = 0.02
#: An error below this share of its signal's size is a leak that a certificate would pass.
LEAK = 1e-6
#: The same for rounding alone.
_ROUNDING = 1e-11
#: A mode this near the stability boundary, relative to the others, is on it but for rounding.
_MARGINAL = 1e-7
_STEPS_PER_OCTAVE = 32


def showing(shares: Array) -> Array:
    """Tell which outputs, along the first axis, show an input by these shares of their sizes.

    An input that none shows by more than a leak is decoupled. If it is not, small shares are true.
    """
    return shares > np.where(shares.max(axis=0) > LEAK, _ROUNDING, LEAK)


def settled_variances(system: System, order: int, units: Array, discrete: bool) -> Array:
    """Return `output_variances` for a stable system of some `order` that is driven by any other.

    The other's states come last, scaled to their sizes, and `units` has those of the outputs. Its
    modes that never die out, such as integrators, make the outputs that show them infinite.
    """
    found = np.full(len(system.C), np.inf)
    own, other = system.A[:order, :order], system.A[order:, order:]
    size = np.linalg.norm(drift(other, discrete), 1)
    slow = stability_margin(np.linalg.eigvals(own), discrete).min(initial=size or 1.0) / 10
    # Rounding scatters a repeated mode, so the first cut is made well clear of the boundary.
    for margin in (slow, min(slow, _MARGINAL * size)):
        rest, shown = _without_slow_modes(system, order, margin, discrete)
        if (new := np.isinf(found) & ~showing(shown / units)).any():
            found[new] = output_variances(rest, discrete)[new]
        if np.isfinite(found).all():
            break
    return found


def _without_slow_modes(
    system: System, order: int, margin: float, discrete: bool
) -> tuple[System, Array]:
    """Split off the driver's modes near the boundary, and tell how far each output shows them."""
    A, B, C, D = drift(system.A, discrete), system.B.copy(), system.C.copy(), system.D
    T, Z, fast = schur(
        A[order:, order:],
        sort=lambda real, imaginary: (
            stability_margin(real + 1j * imaginary + discrete, discrete) > margin
        ),
    )
    A = np.block([[A[:order, :order], A[:order, order:] @ Z], [A[order:, :order], T]])
    B[order:], C[:, order:] = Z.T @ B[order:], C[:, order:] @ Z
    kept, slow = slice(order + fast), slice(order + fast, None)
    X = solve_sylvester(A[kept, kept], -A[slow, slow], -A[kept, slow])
    rest = A[kept, kept] + discrete * np.eye(order + fast)
    excited = _reachable(A[slow, slow], B[slow], np.abs(B[order:]).max(initial=0))
    shown = np.linalg.norm((C[:, kept] @ X + C[:, slow]) @ excited, axis=1)
    return System(rest, B[kept] - X @ B[slow], C[:, kept], D), shown


def _reachable(A: Array, B: Array, size: float) -> Array:
    """Return a basis of the states that B moves by more than a rounding error of its `size`."""
    basis = B[:, np.abs(B).max(axis=0, initial=0) > 1e-13 * size]
    step = A / (np.abs(A).max(initial=0) or 1.0)
    for _ in range(len(A) if basis.size else 0):
        basis = orth(basis / np.linalg.norm(basis, axis=0))
        basis = orth(np.hstack([basis, step @ basis]), rcond=1e-10)
    return basis


def settling_time(A: Array, start: Array, C: Array, floor: Array, discrete: bool) -> float:
    """Return when every row of ``C exp(A t) start`` has settled, to 3 %; in samples if discrete.

    A row whose length stays below its `floor` is a rounding error, and does not count.
    """
    if not len(A):
        return 0.0
    poles = np.linalg.eigvals(A)
    step = 1.0 if discrete else 0.02 / np.abs(poles).max()
    end = len(A) * discrete + 10 / stability_margin(poles, discrete).min()
    T, state, C, _ = triangular(System(A, start, C, C[:, :0]), discrete)
    leap = np.eye(len(T)) + T if discrete else expm(T * step)
    times, sizes = [0.0], [np.linalg.norm(C @ state, axis=1)]
    limit = np.maximum(SETTLED * sizes[0], floor)
    while times[-1] < end or (sizes[-1] > limit / 10).any():
        if times[-1] >= 2 * _STEPS_PER_OCTAVE * step:
            step, leap = 2 * step, leap @ leap
        state = leap @ state
        times.append(times[-1] + step)
        sizes.append(np.linalg.norm(C @ state, axis=1))
        limit = np.maximum(limit, SETTLED * sizes[-1])
    unsettled = np.flatnonzero((np.array(sizes) > limit).any(axis=1))
    return times[unsettled[-1] + 1] if unsettled.size else 0.0

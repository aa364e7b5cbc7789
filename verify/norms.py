"""The variance that white noise causes in a linear system, and the time that it takes to settle."""

import numpy as np
from scipy.linalg import expm, orth, schur, solve_sylvester

from ..base.arrays import Array
from ..base.system import System
from ..design.geometry.structure import stability_margin
from ..design.lti.covariance import output_variances
from ..design.lti.transfer import balancing, drift, triangular

#: A response has settled once it stays below this share of its peak.
SETTLED = 0.02
#: An error below this share of its signal's size is a leak that a certificate would pass.
LEAK = 1e-6
#: The same for rounding alone.
_ROUNDING = 1e-11
#: A mode this near the stability boundary, relative to the others, is on it but for rounding.
_MARGINAL = 1e-7
_STEPS_PER_OCTAVE = 32
#: An input moves a mode if it does so by more than this part of its largest entry.
_EXCITED = 1e-13
#: A new direction of the reachable subspace counts above this singular value.
_REACHED = 1e-10
#: The first step of a continuous response, as a part of its shortest time constant.
_FIRST_STEP = 0.02


def showing(shares: Array) -> Array:
    """Tell which outputs, along the first axis, show an input by these shares of their lengths.

    An input that none shows by more than a leak is decoupled. If it is not, small shares are true.
    """
    return shares > np.where(shares.max(axis=0) > LEAK, _ROUNDING, LEAK)


def settled_variances(system: System, order: int, units: Array, discrete: bool) -> Array:
    """Return `output_variances` for a stable system of some `order` that is driven by any other.

    The other's states come last, scaled to their sizes, and `units` has those of the outputs. Its
    modes that never die out, such as integrators, make the outputs that show them infinite.
    """
    found = np.full(len(system.C), np.inf)
    system = _balanced(_observed(system, order), order, discrete)
    if len(system.A) == order:
        return output_variances(system, discrete)
    own = system.A[:order, :order]
    other = system.A[order:, order:]
    size = np.linalg.norm(drift(other, discrete), 1)
    slow = stability_margin(np.linalg.eigvals(own), discrete).min(initial=size or 1.0) / 10
    # Rounding scatters a repeated mode, so the first cut is made well clear of the boundary.
    for margin in (slow, min(slow, _MARGINAL * size)):
        rest, effect = _without_slow_modes(system, order, margin, discrete)
        new = np.isinf(found) & ~showing(effect / units)
        if new.any():
            found[new] = output_variances(rest, discrete)[new]
        if np.isfinite(found).all():
            break
    return found


def _observed(system: System, order: int) -> System:
    """Drop the driver's states with no path to an output: they could only add rounding errors."""
    A, B, C, D = system
    kept = C.any(axis=0) | (np.arange(len(A)) < order)
    for _ in A[order:]:
        kept |= A[kept].any(axis=0)
    return System(A[np.ix_(kept, kept)], B[kept], C[:, kept], D)


def _balanced(system: System, order: int, discrete: bool) -> System:
    """Balance the first states, whose units would otherwise spoil the Sylvester equation."""
    scale = np.ones(len(system.A))
    scale[:order] = balancing(drift(system.A[:order, :order], discrete))[1]
    A, B, C, D = system
    return System(A * scale / scale[:, None], B / scale[:, None], C * scale, D)


def _without_slow_modes(
    system: System, order: int, margin: float, discrete: bool
) -> tuple[System, Array]:
    """Split off the driver's modes near the boundary, and tell how far each output shows them."""

    def is_fast(real: float, imaginary: float) -> bool:
        return bool(stability_margin(np.array(real + 1j * imaginary + discrete), discrete) > margin)

    A = drift(system.A, discrete)
    T, Z, fast = schur(A[order:, order:], sort=is_fast)
    A = np.block([[A[:order, :order], A[:order, order:] @ Z], [A[order:, :order], T]])
    B = np.vstack([system.B[:order], Z.T @ system.B[order:]])
    C = np.hstack([system.C[:, :order], system.C[:, order:] @ Z])
    kept = slice(order + fast)
    slow = slice(order + fast, None)
    # X takes the Schur form to a block-diagonal one (Bavely and Stewart).
    X = solve_sylvester(A[kept, kept], -A[slow, slow], -A[kept, slow])
    # Large gains make its rounding look like a lasting error, unless it is refined.
    missed = A[kept, kept] @ X - X @ A[slow, slow] + A[kept, slow]
    X -= solve_sylvester(A[kept, kept], -A[slow, slow], missed)
    rest = A[kept, kept] + discrete * np.eye(order + fast)
    excited = _reachable(A[slow, slow], B[slow], np.abs(B[order:]).max(initial=0))
    effect = np.linalg.norm((C[:, kept] @ X + C[:, slow]) @ excited, axis=1)
    return System(rest, B[kept] - X @ B[slow], C[:, kept], system.D), effect


def _reachable(A: Array, B: Array, size: float) -> Array:
    """Return a basis of the states that B moves by more than a rounding error of its `size`."""
    basis = B[:, np.abs(B).max(axis=0, initial=0) > _EXCITED * size]
    step = A / (np.abs(A).max(initial=0) or 1.0)
    for _ in range(len(A) if basis.size else 0):
        basis = orth(basis / np.linalg.norm(basis, axis=0))
        basis = orth(np.hstack([basis, step @ basis]), rcond=_REACHED)
    return basis


def settling_time(A: Array, start: Array, C: Array, floor: Array, discrete: bool) -> float:
    """Return when every row of ``C exp(A t) start`` has settled, to 3 %; in samples if discrete.

    A row whose length stays below its `floor` is a rounding error, and does not count.
    """
    if not len(A):
        return 0.0
    poles = np.linalg.eigvals(A)
    step = 1.0 if discrete else _FIRST_STEP / np.abs(poles).max()
    end = len(A) * discrete + 10 / stability_margin(poles, discrete).min()
    T, state, C, _ = triangular(System(A, start, C, C[:, :0]), discrete)
    transition = np.eye(len(T)) + T if discrete else expm(T * step)
    times = [0.0]
    lengths = [np.linalg.norm(C @ state, axis=1)]
    limit = np.maximum(SETTLED * lengths[0], floor)
    while times[-1] < end or (lengths[-1] > limit / 10).any():
        if times[-1] >= 2 * _STEPS_PER_OCTAVE * step:
            step *= 2
            transition = transition @ transition
        state = transition @ state
        times.append(times[-1] + step)
        lengths.append(np.linalg.norm(C @ state, axis=1))
        limit = np.maximum(limit, SETTLED * lengths[-1])
    unsettled = np.flatnonzero((np.array(lengths) > limit).any(axis=1))
    return times[unsettled[-1] + 1] if unsettled.size else 0.0

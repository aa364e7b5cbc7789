"""Square roots of covariances and of the solutions of Lyapunov equations."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce

import numpy as np

from .arrays import Array

_MOST_DOUBLINGS = 61
#: An eigenvalue of a correlation matrix below this, for each of its rows, is a rounding error.
_ROUNDOFF = 1e-15
#: A power of A below the first adds nothing to a sum, and one above the second has diverged.
_NEGLIGIBLE = 1e-18
DIVERGED = 1e100
#: Squaring a power with entries above this would move its eigenvalues.
_SAFE_TO_SQUARE = 1e3


def root(covariance: Array) -> Array:
    """Return a square root of a covariance that may be singular or in mixed units."""
    scale = np.sqrt(np.diag(covariance).clip(0))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    kept = np.where(values > _ROUNDOFF * len(values), values, 0)
    return scale[:, None] * (vectors * np.sqrt(kept)) @ vectors.T


def quick_root(covariance: Array) -> Array:
    """Return some root, not to be written to, for a loop that may ask for it at every sample."""
    return _remembered_root(covariance.tobytes(), len(covariance))


@lru_cache(maxsize=16)
def _remembered_root(entries: bytes, size: int) -> Array:
    covariance = np.frombuffer(entries).reshape(size, size)
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return root(covariance)


def narrow(sqrt_P: Array) -> Array:
    """Return a root of the same covariance with no more columns than rows."""
    return stacked(sqrt_P.T).T


def stacked(*factors: Array) -> Array:
    """Return an upper triangular R for which R'R is the sum of F'F over the factors."""
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


def doublings(
    A: Array, C: Array, small: float, large: float = DIVERGED, stepwise: int = 0
) -> Iterator[tuple[Array, Array]]:
    """Yield (R, A^k) for k = 1, 2, 4, ...; R'R sums ``A'^i C'C A^i`` over i < k.

    This is Smith's doubling on a factor, which keeps the sum positive where its entries span many
    decades. It ends once A^k is below `small`, and raises LinAlgError if A^k passes `large` or
    lasts. Squaring a large power moves its eigenvalues, so up to `stepwise` single steps do that.
    """
    power = A
    for bit in range(_MOST_DOUBLINGS):
        yield C, power
        size = np.abs(power).max(initial=0)
        if size <= small:
            return
        if not size <= large:
            break
        C = stacked(C, C @ power)
        if size > _SAFE_TO_SQUARE and 2**bit <= stepwise:
            power = reduce(np.matmul, [A] * 2**bit, power)
        else:
            power = power @ power
    raise np.linalg.LinAlgError("The powers of the matrix do not die out.")


def lyapunov_factor(A: Array, C: Array, small: float = _NEGLIGIBLE) -> Array:
    """Return R for which ``P = R'R`` solves ``P - A' P A = C'C``, by `doublings`."""
    return list(doublings(A, C, small))[-1][0]


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Put matrices along the diagonal of one."""
    ends = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    whole = np.zeros(ends[-1])
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        whole[top:bottom, left:right] = block
    return whole

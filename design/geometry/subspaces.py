"""Subspace algebra. A subspace is a matrix whose columns span it; results are orthonormal."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr

from ...base.arrays import Array, real
from ...base.errors import InputError
from ...base.scaling import equilibrate
from .rank import NORM_NOISE, RankDecider, split


def image(M: ArrayLike) -> Array:
    """Return an orthonormal basis of the column space of a matrix.

    Parameters
    ----------
    M : array_like
        The matrix; a flat list is a column.

    Returns
    -------
    ndarray
    """
    matrix = _matrix("M", M)
    U, _, _, rank, _ = split(_unit_columns(matrix))
    return U[:, :rank]


def kernel(M: ArrayLike) -> Array:
    """Return an orthonormal basis of the null space of a matrix.

    Parameters
    ----------
    M : array_like
        The matrix; a flat list is a row.

    Returns
    -------
    ndarray
    """
    matrix = np.atleast_2d(_matrix("M", M, flat=True))
    _, _, V, rank, _ = split(_unit_columns(matrix.T).T)
    return V[:, rank:]


def subspace_sum(U: ArrayLike, V: ArrayLike) -> Array:
    """Return an orthonormal basis of the sum of two subspaces.

    Parameters
    ----------
    U, V : array_like
        Matrices whose columns span the subspaces.

    Returns
    -------
    ndarray
    """
    return image(np.hstack(_pair("U", U, V)))


def intersection(U: ArrayLike, V: ArrayLike) -> Array:
    """Return an orthonormal basis of the intersection of two subspaces.

    Parameters
    ----------
    U, V : array_like
        Matrices whose columns span the subspaces.

    Returns
    -------
    ndarray
    """
    first, second = _pair("U", U, V)
    basis = image(first)
    return basis @ preimage(basis, second)


def preimage(A: ArrayLike, V: ArrayLike) -> Array:
    """Return an orthonormal basis of the vectors x for which A x lies in a subspace.

    Parameters
    ----------
    A : array_like
        The map.
    V : array_like
        A matrix whose columns span the subspace.

    Returns
    -------
    ndarray
    """
    matrix, target = _pair("A", A, V)
    _, _, W, rank, _ = split(kernel(target.T).T @ matrix, float(np.linalg.norm(matrix)))
    return W[:, rank:]


def orthonormal(basis: Array) -> Array:
    """Return an orthonormal basis of independent columns, keeping small rows accurate."""
    if not basis.size:
        return basis
    order = np.argsort(-np.abs(basis).max(axis=1))
    return qr(basis[order], mode="economic", pivoting=True)[0][np.argsort(order)]


def complement(basis: Array) -> Array:
    """Return an orthonormal basis of the orthogonal complement of independent columns."""
    Q, _ = np.linalg.qr(basis, mode="complete")
    return Q[:, basis.shape[1] :]


def product_rank(*factors: Array) -> tuple[int, RankDecider]:
    """Return the rank of a product whatever its units, and the record of that decision.

    Each entry is weighed against the terms that were summed to get it, so cancellation gives 0.
    """
    product = factors[0]
    terms = np.abs(product)
    for factor in factors[1:]:
        product = product @ factor
        terms = terms @ np.abs(factor)
    rows, columns = equilibrate(terms)
    norm = float(np.linalg.norm(terms * columns / rows))
    *_, rank, decider = split(product * columns / rows, norm)
    return rank, decider


def _unit_columns(matrix: Array) -> Array:
    """Scale the columns to length 1, except those that are rounding errors beside the others."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > NORM_NOISE * lengths.max(initial=0), lengths, np.inf)


def _matrix(name: str, value: ArrayLike, flat: bool = False) -> Array:
    matrix = real(name, value)
    if matrix.ndim > 2:
        raise InputError(f"{name} has shape {matrix.shape}, but must be a matrix.")
    return matrix if matrix.ndim == 2 or flat else matrix.reshape(-1, 1)


def _pair(name: str, first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    pair = _matrix(name, first), _matrix("V", second)
    if len(pair[0]) != len(pair[1]):
        raise InputError(f"{name} has {len(pair[0])} rows, but V has {len(pair[1])}.")
    return pair

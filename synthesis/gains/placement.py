"""Pole placement by output injection, for an observable pair."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Array
from ...base.progress import progress

#: The largest error of an achieved pole, relative to its distance from s = 0 or z = 1.
POLE_TOLERANCE = 1e-6
#: A singular value of C below this share of the largest is rounding, and gets no gain.
RANK_TOLERANCE = 1e-12
#: Poles within this relative distance of each other are judged together.
_CLUSTER = 0.02
#: The passes over all eigenvectors; more improve them little.
_SWEEPS = 4
#: Nearer to 1 than this, the rounding of a discrete pole is itself close to the tolerance.
_NEAREST_TO_ONE = 1e-8


def placements(A: Array, C: Array, poles: Array) -> Iterator[Array]:
    """Yield gains K meant to give ``A - K C`` these poles, the best-conditioned kind first."""
    U, s, Vt = np.linalg.svd(C, full_matrices=False)
    rank = int((s > RANK_TOLERANCE * s.max(initial=0)).sum())
    if not len(A) or not rank:
        yield np.zeros(C.T.shape)
        return
    shift = np.trace(A) / len(A)
    centred = A.T - shift * np.eye(len(A))
    wanted = poles - shift
    scale = max(float(np.linalg.norm(centred)) / np.sqrt(len(A)), np.abs(wanted).max()) or 1.0
    upper = wanted[wanted.imag >= 0] / scale
    repeats = np.unique(poles, return_counts=True)[1].max()
    methods = [_by_schur_vectors]
    # Eigenvectors leave a choice only with several outputs, and exist only for few repeats.
    if rank > 1 and repeats <= rank:
        methods.insert(0, _by_eigenvectors)
    for method in methods:
        with suppress(np.linalg.LinAlgError):
            gain = method(centred / scale, Vt[:rank].T, upper)
            yield scale * gain.T / s[:rank] @ U[:, :rank].T


def null_space(matrix: Array) -> Array:
    """Return the null space of a matrix that has full row rank."""
    return np.linalg.qr(matrix.conj().T, mode="complete")[0][:, len(matrix) :]


def _shifted(A: Array, pole: complex) -> Array:
    """Return ``A - pole I``, which is real if the pole is."""
    return A - (pole if pole.imag else pole.real) * np.eye(len(A))


def _by_eigenvectors(A: Array, B: Array, poles: Array) -> Array:
    """Return F for ``A - B F``, with eigenvectors as near to orthogonal as a few sweeps get them.

    This is method 0 of Kautsky, Nichols and Van Dooren, "Robust pole assignment in linear state
    feedback". B has orthonormal columns, and `poles` has one of each conjugate pair.
    """
    n = len(A)
    unactuated = null_space(B.T).T
    spaces = [
        null_space(unactuated @ _shifted(A, pole)) for pole in progress(poles, "Placing poles")
    ]
    values = np.concatenate([[p, p.conjugate()] if p.imag else [p] for p in poles])
    columns = np.flatnonzero(values.imag >= 0).tolist()
    X = np.empty((n, n), complex)
    start = np.random.default_rng(0).standard_normal((2, n, n))

    def choose(j: int, space: Array, direction: Array) -> None:
        vector = space @ (space.conj().T @ (direction if values[j].imag else direction.real))
        X[:, j] = vector / np.linalg.norm(vector)
        if values[j].imag:
            X[:, j + 1] = X[:, j].conj()

    for j, space in zip(columns, spaces, strict=True):
        choose(j, space, start[0, j] + 1j * start[1, j])
    best = X.copy()
    best_log_volume = np.linalg.slogdet(X)[1]
    for _ in progress(range(_SWEEPS), "Improving eigenvectors"):
        for j, space in zip(columns, spaces, strict=True):
            choose(j, space, np.linalg.solve(X.conj().T, np.eye(n)[j]))
            log_volume = np.linalg.slogdet(X)[1]
            if log_volume > best_log_volume:
                best = X.copy()
                best_log_volume = log_volume
            X[:] = best
    return B.T @ (A - np.linalg.solve(best.T, (best * values).T).T.real)


def _by_schur_vectors(A: Array, B: Array, poles: Array) -> Array:
    """Return F for ``A - B F``, one Schur vector at a time; poles may repeat any number of times.

    Each vector keeps the gain and the departure from normality small, after Chu, "Pole assignment
    via the Schur form".
    """
    n, m = B.shape
    done = np.zeros((n, 0))
    rest = np.eye(n)
    F = np.zeros((m, n))
    for pole in progress(poles, "Placing poles"):
        n_rest = rest.shape[1]
        # Each column is (x, k, t) with (A - pole) rest x = B k + done t.
        space = null_space(np.hstack([_shifted(A, pole) @ rest, -B, -done]))
        options = space @ np.linalg.svd(space[:n_rest])[2][:2].conj().T
        vectors = _real_pair(options, n_rest) if pole.imag else options[:, :1]
        Q, R = np.linalg.qr(vectors[:n_rest], mode="complete")
        width = vectors.shape[1]
        new = rest @ Q[:, :width]
        rest = rest @ Q[:, width:]
        F += np.linalg.solve(R[:width].T, vectors[n_rest : n_rest + m].T).T @ new.T
        done = np.hstack([done, new])
    return F


def _real_pair(options: Array, n_rest: int) -> Array:
    """Mix complex columns so that the real and imaginary parts of x are large and independent."""
    trials = [options[:, 0]]
    if options.shape[1] > 1:
        first, second = options[:n_rest].T
        ratios = np.roots([second @ second, 2 * first @ second, first @ first])
        trials += [options @ [1, ratio] / np.hypot(1, abs(ratio)) for ratio in ratios]
    pairs = [np.column_stack([trial.real, trial.imag]) for trial in trials]
    return max(pairs, key=lambda pair: np.linalg.svd(pair[:n_rest], compute_uv=False)[-1])


def pole_error(N: Array, wanted: Array, discrete: bool) -> float:
    """Return the relative error of the poles of N.

    Rounding alone splits a repeated pole, so a cluster is judged by its polynomial's coefficients.
    """
    if not len(wanted):
        return 0.0
    # In the delta operator, slow poles are as far apart as they are in continuous time.
    wanted = wanted - discrete
    found = np.linalg.eigvals(N - discrete * np.eye(len(N)))
    scales = np.maximum(np.abs(wanted), discrete * _NEAREST_TO_ONE)
    found = found[linear_sum_assignment(np.abs(wanted[:, None] - found) ** 2)[1]]
    near = np.abs(wanted[:, None] - wanted) <= _CLUSTER * np.minimum.outer(scales, scales)
    clusters, cluster = connected_components(near)
    worst = 0.0
    for members in cluster == np.arange(clusters)[:, None]:
        middle = wanted[members].mean()
        scale = scales[members].max()
        achieved = np.poly((found[members] - middle) / scale)
        requested = np.poly((wanted[members] - middle) / scale)
        worst = max(worst, float(np.abs(achieved - requested).max()))
    return worst

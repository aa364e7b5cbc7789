"""The covariance recursion of the unbiased minimum-variance filters, in square-root form.

Before a sample, the error of the filter's state s is ``root @ white noise + N @ anything``, where
the second term is what past unknown inputs g = [f; d] have left. The innovation e is then
``G @ anything + noise``, with ``G = [C N, Fy, Ey]``. Without feedthrough that is Khémiri's G_k.
Equation numbers are those of Khémiri et al. (K) and of Sawada and Tanikawa (S).
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from ...base.arrays import Array
from ...base.factors import root
from ..model import Model
from .layout import FilterConfig, Gaussian, Layout
from .updates import compact, kalman_gain, time_update

#: In balanced units, a singular value below this is no effect on y.
_RANK_TOLERANCE = 1e-11
#: In balanced units, an unknown input that moves an estimate by less does not reach it.
_NEGLIGIBLE = 1e-10
#: The relative distance from the steady covariance at which a filter has converged.
_CONVERGED = 1e-10
#: In that distance, this share of the largest deviation is added to each, so that none is zero.
_STD_FLOOR = 1e-4
#: The largest deviation then counts as at least this, in balanced units.
_LEAST_STD = 1e-2
#: An error this many times the noise leaves no digits for it.
_DIVERGED = 1e12
_CACHE_SIZE = 64
_T = TypeVar("_T")


class ErrorFactor(NamedTuple):
    """The errors of the last x, f and d and of the next s; N is for s alone.

    It is `settled` if N stems from the last step only.
    """

    root: Array
    N: Array
    settled: bool = True


class Split(NamedTuple):
    """What a sample can cancel. This depends on neither A nor the noise.

    `G_plus` maps e to the s and g that explain it. W, with ``W G = 0``, gives what is left, and
    `projector` maps its tested rows to the residual, which has the rank `dof`. `hidden` spans the
    s and g that stay unknown; if that is more than usual, `lost` marks the estimates they reach.
    """

    G_plus: Array
    W: Array
    projector: Array
    hidden: Array
    lost: Array | None
    dof: int


class Update(NamedTuple):
    """One step: the gain K from the innovation to [x; f; d; next s], and what follows from it.

    `whitening` maps the tested rows of the innovation to noise of unit variance.
    """

    K: Array
    whitening: Array
    projector: Array
    lost: Array | None
    dof: int
    P: Array
    Pf: Array
    Pxf: Array
    Pd: Array
    factor: ErrorFactor


class CovarianceRecursion(Layout):
    """The covariance recursion for one configuration."""

    def __init__(self, config: FilterConfig, inputs: int) -> None:
        super().__init__(config, inputs)
        self.config = config
        self._n = len(config.x)
        self._oddo = config.variant == "oddo"
        self._sensors = np.diag(1 / self.y_units)
        self._splits: dict[Hashable, Split] = {}
        self._null_spaces: dict[Hashable, Array] = {}

    def start(self, P0: Array) -> ErrorFactor:
        """Return the errors before the first sample; the copies' errors count as independent."""
        sqrt_P = self.from_x0 @ root(P0)
        copy = np.cumsum(self.from_x0[:, 0])
        of_s = np.hstack([sqrt_P * (copy == i + 1)[:, None] for i in range(int(copy[-1]))])
        return ErrorFactor(np.pad(of_s, ((self.n_estimates, 0), (0, 0))), sqrt_P[:, :0])

    def steady(self, M: Array, sqrt_P: Array) -> ErrorFactor:
        """Return the errors with this root that follow a step which left nothing unknown."""
        hidden = self._without_feedthrough(self._balanced(M, self._sensors))
        return ErrorFactor(sqrt_P, M[-self.n_s :, self.unknown_columns].dot(hidden))

    def step(
        self, M: Array, prior: ErrorFactor, absent: Array | None = None, fixed: Array | None = None
    ) -> Update:
        """Take a step's matrix and the sensors that it lacks; use the best gain unless `fixed`.

        `sqrt_S` and `sqrt_P` are the maps from white noise to the innovation, and to the errors of
        [x; f; d; next s]. The next s is corrected with the rest, since y shows some of its noise.
        """
        split = self.split(M, prior, absent)
        F = M[self.n_y :, self.unknown_columns]

        # Time update: K(20) to K(22), K(48).
        sqrt_Q = M[:, self.noise_columns]
        joint = time_update(prior.root[self.n_estimates :], M[:, : self.n_s], sqrt_Q)
        sqrt_S = joint[: self.n_y]
        sqrt_P = joint[self.n_y :]

        # Input estimation: a gain with K G = F cancels the unknown inputs. K(23), K(38), S(13).
        K = F.dot(split.G_plus)  # S(14)
        sqrt_P -= K.dot(sqrt_S)  # K(18), K(19), K(35)

        # Measurement update, which makes K the weighted solution K(28), K(41), S(15).
        gain = kalman_gain(sqrt_P, sqrt_S, split.W)
        dof = split.dof
        if len(split.W):
            correction = gain.K if fixed is None else fixed - K
            if self._oddo:
                correction[: self._n] = 0  # S(9)
            K += correction
            sqrt_P -= correction.dot(sqrt_S)  # K(42), S(16)
        if len(gain.axes) < len(split.W):
            dof = self._rank(gain.axes.dot(split.W))

        covariances = self._covariances(sqrt_P[: self.n_estimates], prior)
        N = F[self.n_estimates :].dot(split.hidden)
        after = ErrorFactor(compact(sqrt_P, len(sqrt_P)), N, split.lost is None)
        whitening = gain.whitening[:, self.tested]
        return Update(K, whitening, split.projector, split.lost, dof, *covariances, after)

    def _covariances(self, sqrt_P: Array, prior: ErrorFactor) -> tuple[Array, Array, Array, Array]:
        """Return P, Pf, Pxf and Pd from the root for [x; f; d]: K(33), K(43)."""
        x, f, d = slice(self._n), self.f_rows, self.d_rows
        joint = sqrt_P.dot(sqrt_P.T)
        Pxf = joint[x, f]
        if self.config.delay:
            # A late f goes with the x of the step before.
            Pxf = prior.root[x].dot(sqrt_P[f, : prior.root.shape[1]].T)
        return joint[x, x], joint[f, f], Pxf, joint[d, d]

    def updates(
        self, P0: Array, plants: Iterable[tuple[Model, Gaussian]]
    ) -> Iterator[tuple[Array, Update]]:
        """Yield the matrix and the update of each step from P0, with every sensor present."""
        factor = self.start(P0)
        for k, (model, noise) in enumerate(plants):
            M = self.matrix(model, noise, first=not k)
            update = self.step(M, factor, fixed=self.config.gain)
            factor = update.factor
            yield M, update

    def size(self, factor: ErrorFactor) -> float:
        """Return about the largest standard deviation, as a multiple of the noise."""
        return float(np.abs(factor.root / self.row_units[:, None]).max())

    def has_diverged(self, factor: ErrorFactor) -> bool:
        """Tell whether an unstable mode has run away while no sensor saw it."""
        return not self.size(factor) < _DIVERGED

    def diffuse(self, factor: ErrorFactor) -> ErrorFactor:
        """Return errors of the same shape of which nothing is known."""
        return ErrorFactor(0 * factor.root, np.diag(self.units[: self.n_s]), False)

    def converged(self, factor: ErrorFactor, steady: ErrorFactor) -> bool:
        """Tell whether the steady filter can take over."""
        if not factor.settled or not np.array_equal(factor.N, steady.N):
            return False
        sqrt_P = factor.root / self.row_units[:, None]
        sqrt_limit = steady.root / self.row_units[:, None]
        limit = sqrt_limit.dot(sqrt_limit.T)
        std = np.sqrt(limit.diagonal())
        std = std + _STD_FLOOR * std.max(initial=_LEAST_STD)
        distance = np.abs(sqrt_P.dot(sqrt_P.T) - limit)
        return bool((distance <= _CONVERGED * std * std[:, None]).all())

    def split(self, M: Array, factor: ErrorFactor, absent: Array | None = None) -> Split:
        """Return the split of a step, which is worked out once for each structure."""
        to_y = M[: self.n_y, self.unknown_columns]
        key = to_y.tobytes(), factor.N.tobytes(), absent is None or absent.tobytes()
        split = self._splits.get(key)
        if split is None:
            sensors = self._sensors if absent is None else self._sensors[~absent[self.outputs]]
            split = _remember(self._splits, key, self._split(M, factor, sensors))
        return split

    def _split(self, M: Array, factor: ErrorFactor, sensors: Array) -> Split:
        units = self.units[:, None]
        free = self._free_directions(factor)
        to_y = self._balanced(M, sensors)
        U, s, Vt = _ranked_svd(to_y.dot(free))  # of G; its feedthrough part is K(3)
        rank = len(s)
        directions = free.dot(Vt.T)
        rows = U.T.dot(sensors)
        G_plus = (units * directions[:, :rank] / s).dot(rows[:rank])
        W = rows[rank:]
        if self._oddo:
            # S(14) takes the pseudo-inverse in the user's units.
            basis = np.linalg.qr(W.T)[0]
            projector = basis.dot(basis.T)
            G_plus = G_plus - G_plus.dot(basis).dot(np.linalg.solve(W.dot(basis), W))
        else:
            tested = W[:, self.tested]
            projector = (tested * self.config.y**2).T.dot(tested)
        hidden = directions[:, rank:]
        if hidden.size and np.abs(hidden[self.needed]).max() > _NEGLIGIBLE:
            to_estimates = M[self.n_y : self.n_y + self.n_estimates, self.unknown_columns]
            lost = np.abs(to_estimates.dot(hidden)).max(axis=1) > _NEGLIGIBLE
            return Split(G_plus, W, projector, units * hidden, lost, self._rank(W))
        return Split(G_plus, W, projector, self._without_feedthrough(to_y), None, self._rank(W))

    def _free_directions(self, factor: ErrorFactor) -> Array:
        """Return in balanced units the s and g that may be anything: s along N, and all of g."""
        N = factor.N / self.units[: self.n_s, None]
        if not factor.settled and N.size:
            U, s, _ = np.linalg.svd(N, full_matrices=False)
            N = (U * np.minimum(s, 1))[:, s > _NEGLIGIBLE]
        width = N.shape[1]
        n_g = self.n_unknown - self.n_s
        free = np.eye(self.n_unknown, width + n_g, width - self.n_s)
        free[: self.n_s, :width] = N
        return free

    def _balanced(self, M: Array, sensors: Array) -> Array:
        """Return the map from s and g to the sensors that are present, in balanced units."""
        return sensors.dot(M[: self.n_y, self.unknown_columns]) * self.units

    def _rank(self, W: Array) -> int:
        """Count the rows of W on the tested copy; in balanced units all are orthonormal."""
        tested = (W[:, self.tested] * self.config.y).ravel()
        return round(float(tested.dot(tested)))

    def _without_feedthrough(self, to_y: Array) -> Array:
        """Return the g that do not show in their own sample, always in the same basis."""
        feedthrough = to_y[:, self.n_s :]
        key = feedthrough.tobytes()
        hidden = self._null_spaces.get(key)
        if hidden is None:
            _, s, Vt = _ranked_svd(feedthrough)
            hidden = np.zeros((self.n_unknown, len(Vt) - len(s)))
            hidden[self.n_s :] = Vt[len(s) :].T * self.units[self.n_s :, None]
            _remember(self._null_spaces, key, hidden)
        return hidden


def _ranked_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the full SVD of a matrix in balanced units, with the singular values that count."""
    U, s, Vt = np.linalg.svd(matrix)
    return U, s[s > _RANK_TOLERANCE * max([1.0, *s.tolist()])], Vt


def _remember(cache: dict[Hashable, _T], key: Hashable, value: _T) -> _T:
    if len(cache) >= _CACHE_SIZE:
        cache.clear()
    cache[key] = value
    return value

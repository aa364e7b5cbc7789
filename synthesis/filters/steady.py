"""The limit of the covariance recursion for a constant plant, as a constant-gain filter."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.factors import lyapunov_factor
from ...base.scaling import balance_centred
from ...base.system import System
from ...design.plants.plant import Plant
from ...runtime.filters.estimators import SteadyFilter, eigenvalues
from ...runtime.filters.kalman import CovarianceRecursion, Update
from ...runtime.filters.layout import FilterConfig, Gaussian
from ...runtime.filters.schedule import freeze
from ...runtime.model import Model
from ..gains.acceptance import best, leak
from ..gains.current import current_gain
from ..gains.poles import PoleSpec
from ..gains.riccati import Weights, riccati_gains

_NEWTON_STEPS = 6
#: A pole this near to the unit circle is on it.
_MARGINAL = 1e-12


def steady_filter(method: str, plant: Plant, noise: Gaussian, config: FilterConfig) -> SteadyFilter:
    """Return the optimal steady filter, or a stable one near it where the optimum is not stable."""
    advice = "Look for an unknown input or a mode that the outputs barely show."
    candidates = steady_candidates(method, plant.model, noise, config)
    return best(candidates, _leak, "steady filter", advice, plant=plant)


def steady_candidates(
    method: str,
    model: Model,
    noise: Gaussian,
    config: FilterConfig,
    gains: Iterable[Array] | None = None,
) -> Iterator[SteadyFilter]:
    """Yield the optimal filters, or else those with the given gains and their true covariances."""
    kalman = CovarianceRecursion(config, len(model.inputs))
    M = kalman.matrix(model, noise)
    errors = _Errors(kalman, M)
    fixed = (update for gain in gains or () for update in errors.held(gain))
    for update in errors.limits() if gains is None else fixed:
        step = freeze(kalman, model, M, update, update.dof * config.window)
        yield SteadyFilter(
            method=method,
            model=model,
            recipe=config if gains is None else replace(config, gain=update.K),
            noise=noise,
            system=step.recursion,
            root=update.factor.root,
            detector=step.detector,
            dof=step.dof,
            P=step.P,
            Pf=step.Pf,
            Pxf=step.Pxf,
            Pd=step.Pd,
        )


def placed_gains(
    model: Model, noise: Gaussian, config: FilterConfig, spec: PoleSpec
) -> Iterator[Array]:
    """Yield gains for a filter of x alone whose poles meet a request, within which noise counts."""
    kalman = CovarianceRecursion(config, len(model.inputs))
    return _Errors(kalman, kalman.matrix(model, noise)).placed(spec)


class _Errors:
    """The errors of the filter's state under a constant gain, in balanced units."""

    def __init__(self, kalman: CovarianceRecursion, M: Array) -> None:
        self._kalman, self._M = kalman, M
        self._units = kalman.units[: kalman.n_s, None]
        driven = np.hstack([M[:, : kalman.n_s] * self._units.T, M[:, kalman.noise_columns]])
        self._innovation, self._next = (
            driven[: kalman.n_y],
            driven[-kalman.n_s :] / self._units,
        )
        self._split = kalman.split(M, kalman.steady(M, np.zeros(0)))
        self._cancel = M[kalman.n_y :, kalman.unknown_columns] @ self._split.G_plus

    def _pair(self) -> tuple[Array, Array, Weights]:
        """Return A, C and the noise of the errors that are left once the inputs are cancelled."""
        order = self._kalman.n_s
        cancel = self._cancel[-order:] / self._units
        A, W = np.hsplit(self._next - cancel @ self._innovation, [order])
        C, V = np.hsplit(self._split.W @ self._innovation, [order])
        return A, C, Weights(W @ W.T, V @ V.T, W @ V.T)

    def placed(self, spec: PoleSpec) -> Iterator[Array]:
        """Yield whole gains that give the poles asked for, and correct the current sample too."""
        (A, C, (Q, R, S)), order = self._pair(), self._kalman.n_s
        scaling = balance_centred(pair := System(A, A[:, :0], C, C[:, :0]))
        (A, _, C, _), sx, sy = scaling.scaled(pair), scaling.x[:, None], scaling.y[:, None]
        weights = Weights(Q / sx / sx.T, R / sy / sy.T, S / sx / sy.T)
        # Cancelling the inputs has corrected x in part already.
        left = np.eye(order) - self._cancel[:order] @ self._M[: self._kalman.n_y, :order]
        for L in spec.gains(A, C, scaling.rate, weights):
            now, then = (self._units * sx * K / sy.T for K in (current_gain(A, L), L))
            yield self._cancel + np.vstack([left @ now, then]) @ self._split.W

    def limits(self) -> Iterator[Update]:
        """Yield the steady updates that are optimal, then the best damped one that is not.

        A mode on the unit circle that no noise drives has the optimal gain 0, which is not stable.
        """
        kalman, order = self._kalman, self._kalman.n_s
        A, C, weights = self._pair()
        damped = []
        for K in riccati_gains(A, C, True, 1.0, 0.0, weights):
            gain = self._cancel[-order:] / self._units + K @ self._split.W
            # Each step from a stable gain's covariance is one of Newton's (Hewer's iteration).
            for step in range(_NEWTON_STEPS):
                if (update := self._under(gain)) is None:
                    break
                last, gain = gain, update.K[-order:] / self._units
                if not step:
                    damped = [update]
                change = np.abs((gain - last) * kalman.y_units).max()
                if change <= 1e-11 * np.abs(gain * kalman.y_units).max(initial=1) and np.isclose(
                    self._margin(gain), self._margin(last), rtol=1e-3, atol=0
                ):
                    yield from self.held(update.K)
                    break
        for update in damped:
            yield from self.held(update.K)

    def _margin(self, gain: Array) -> float:
        A = (self._next - gain @ self._innovation)[:, : len(gain)]
        return 1 - np.abs(eigenvalues(A)).max() if np.isfinite(A).all() else 0.0

    def _under(self, gain: Array, fixed: Array | None = None) -> Update | None:
        """Return the update from the steady covariance under a gain, or None if it is unstable."""
        if self._margin(gain) < _MARGINAL:
            return None
        A, spread = np.hsplit(self._next - gain @ self._innovation, [len(gain)])
        try:
            spread = lyapunov_factor(A.T, spread.T).T
        except np.linalg.LinAlgError:
            return None
        spread = np.pad(self._units * spread, ((self._kalman.n_estimates, 0), (0, 0)))
        return self._kalman.step(self._M, self._kalman.steady(self._M, spread), fixed=fixed)

    def held(self, gain: Array) -> Iterator[Update]:
        """Yield the update with a gain and its true covariances, if that gain is stable."""
        if (first := self._under(gain[-self._kalman.n_s :] / self._units, gain)) is not None:
            # Pxf of a late f needs the x of the step before.
            yield self._kalman.step(self._M, first.factor, fixed=gain)


def _leak(candidate: SteadyFilter) -> float:
    """Return the worst error that u, d or f causes."""
    model, faults = candidate.model, len(candidate.recipe.f)
    n, inputs = len(model.states), len(model.inputs) + len(model.disturbances)
    signals = np.eye(n + inputs + faults)
    d = signals[n + len(model.inputs) + np.array(candidate.recipe.estimated, int)]
    return leak(candidate, {"x": signals[:n], "f": signals[n + inputs :], "d": d}, range(faults))

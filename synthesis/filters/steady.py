"""The limit of the covariance recursion for a constant plant, as a constant-gain filter."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.factors import lyapunov_factor
from ...base.scaling import balance_centred
from ...base.system import System
from ...runtime.filters.estimators import SteadyFilter, eigenvalues
from ...runtime.filters.kalman import CovarianceRecursion, Update
from ...runtime.filters.layout import FilterConfig, Gaussian
from ...runtime.filters.schedule import freeze
from ...runtime.model import Model
from ..gains.acceptance import leak
from ..gains.current import current_gain
from ..gains.poles import PoleSpec
from ..gains.riccati import Weights
from ..search import Fallback, Gain, best, gains_for, riccati_gains

#: From a Riccati solver's gain, Newton's method settles within this many steps or not at all.
_NEWTON_STEPS = 6
#: It has settled once the gain, and the stability margin, change by less than these shares.
_GAIN_TOLERANCE = 1e-11
_MARGIN_TOLERANCE = 1e-3
#: Rounding can keep the steps above that. The last may be this large: it enters P squared.
_STALLED = 1e-3
#: A pole this near to the unit circle is on it.
_MARGINAL = 1e-12


def steady_filter(
    method: str,
    model: Model,
    noise: Gaussian,
    config: FilterConfig,
    certify: Callable[[SteadyFilter], bool] | None,
) -> SteadyFilter:
    """Return the optimal steady filter, or a stable one near it where the optimum is not stable."""
    advice = "Look for an unknown input or a mode that the outputs barely show."
    candidates = steady_candidates(method, model, noise, config)
    return best(candidates, _leak, "steady filter", advice, certify=certify)


def steady_candidates(
    method: str,
    model: Model,
    noise: Gaussian,
    config: FilterConfig,
    gains: Iterable[Gain] | None = None,
) -> Iterator[SteadyFilter]:
    """Yield the optimal filters, or else those with the given gains and their true covariances."""
    kalman = CovarianceRecursion(config, len(model.inputs))
    M = kalman.matrix(model, noise)
    errors = _Errors(kalman, M)
    for update, fallbacks in errors.limits() if gains is None else errors.with_gains(gains):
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
            fallbacks=tuple(map(str, fallbacks)),
        )


def placed_gains(
    model: Model, noise: Gaussian, config: FilterConfig, spec: PoleSpec
) -> Iterator[Gain]:
    """Yield gains for a filter of x alone whose poles meet a request, within which noise counts."""
    kalman = CovarianceRecursion(config, len(model.inputs))
    return _Errors(kalman, kalman.matrix(model, noise)).placed(spec)


class _Errors:
    """The errors of the filter's state under a constant gain, in balanced units."""

    def __init__(self, kalman: CovarianceRecursion, M: Array) -> None:
        self._kalman = kalman
        self._M = M
        self._units = kalman.units[: kalman.n_s, None]
        driven = np.hstack([M[:, : kalman.n_s] * self._units.T, M[:, kalman.noise_columns]])
        self._innovation = driven[: kalman.n_y]
        self._next = driven[-kalman.n_s :] / self._units
        self._split = kalman.split(M, kalman.steady(M, np.zeros(0)))
        self._cancel = M[kalman.n_y :, kalman.unknown_columns] @ self._split.G_plus

    def _pair(self) -> tuple[Array, Array, Weights]:
        """Return A, C and the noise of the errors that are left once the inputs are cancelled."""
        n_s = self._kalman.n_s
        cancel = self._cancel[-n_s:] / self._units
        A, W = np.hsplit(self._next - cancel @ self._innovation, [n_s])
        C, V = np.hsplit(self._split.W @ self._innovation, [n_s])
        return A, C, Weights(W @ W.T, V @ V.T, W @ V.T)

    def placed(self, spec: PoleSpec) -> Iterator[Gain]:
        """Yield whole gains that give the poles asked for, and correct the current sample too."""
        n_s = self._kalman.n_s
        A, C, (Q, R, S) = self._pair()
        pair = System(A, A[:, :0], C, C[:, :0])
        scaling = balance_centred(pair)
        A, _, C, _ = scaling.scaled(pair)
        sx = scaling.x[:, None]
        sy = scaling.y[:, None]
        weights = Weights(Q / sx / sx.T, R / sy / sy.T, S / sx / sy.T)
        # Cancelling the inputs has corrected x in part already.
        uncorrected = np.eye(n_s) - self._cancel[:n_s] @ self._M[: self._kalman.n_y, :n_s]
        for L, fallbacks in gains_for(spec, A, C, scaling.rate, weights):
            current = self._units * sx * current_gain(A, L) / sy.T
            predictor = self._units * sx * L / sy.T
            on_residual = np.vstack([uncorrected @ current, predictor])
            yield Gain(self._cancel + on_residual @ self._split.W, fallbacks)

    def with_gains(self, gains: Iterable[Gain]) -> Iterator[tuple[Update, tuple[Fallback, ...]]]:
        """Yield the update with each gain that is stable, and with its true covariances."""
        for K, fallbacks in gains:
            first = self._steady_update(K[-self._kalman.n_s :] / self._units, K)
            if first is not None:
                # Pxf of a late f needs the x of the step before.
                yield self._kalman.step(self._M, first.factor, fixed=K), fallbacks

    def limits(self) -> Iterator[tuple[Update, tuple[Fallback, ...]]]:
        """Yield the steady updates that are optimal, then the best damped one that is not.

        A mode on the unit circle that no noise drives has the optimal gain 0, which is not stable.
        """
        n_s = self._kalman.n_s
        A, C, weights = self._pair()
        damped = []
        for K, _ in riccati_gains(A, C, True, 1.0, 0.0, weights):
            gain = self._cancel[-n_s:] / self._units + K @ self._split.W
            # Each step from a stable gain's covariance is one of Newton's (Hewer's iteration).
            for step in range(_NEWTON_STEPS):
                update = self._steady_update(gain)
                if update is None:
                    break
                if not step:
                    damped = [Gain(update.K, (Fallback.SUBOPTIMAL,))]
                previous = gain
                gain = update.K[-n_s:] / self._units
                tolerance = _GAIN_TOLERANCE if step < _NEWTON_STEPS - 1 else _STALLED
                if self._has_settled(gain, previous, tolerance):
                    yield from self.with_gains([Gain(update.K)])
                    break
        yield from self.with_gains(damped)

    def _has_settled(self, gain: Array, previous: Array, tolerance: float) -> bool:
        y_units = self._kalman.y_units
        change = np.abs((gain - previous) * y_units).max()
        if not change <= tolerance * np.abs(gain * y_units).max(initial=1):
            return False
        margin = self._margin(previous)
        return bool(abs(self._margin(gain) - margin) <= _MARGIN_TOLERANCE * abs(margin))

    def _margin(self, gain: Array) -> float:
        A = (self._next - gain @ self._innovation)[:, : len(gain)]
        return 1 - np.abs(eigenvalues(A)).max() if np.isfinite(A).all() else 0.0

    def _steady_update(self, gain: Array, fixed: Array | None = None) -> Update | None:
        """Return the update from the steady covariance under a gain, or None if it is unstable."""
        if self._margin(gain) < _MARGINAL:
            return None
        A, on_noise = np.hsplit(self._next - gain @ self._innovation, [len(gain)])
        try:
            sqrt_P = lyapunov_factor(A.T, on_noise.T).T
        except np.linalg.LinAlgError:
            return None
        sqrt_P = np.pad(self._units * sqrt_P, ((self._kalman.n_estimates, 0), (0, 0)))
        return self._kalman.step(self._M, self._kalman.steady(self._M, sqrt_P), fixed=fixed)


def _leak(candidate: SteadyFilter) -> float:
    """Return the worst error that u, d or f causes."""
    model = candidate.model
    faults = len(candidate.recipe.f)
    n = len(model.states)
    inputs = len(model.inputs) + len(model.disturbances)
    signals = np.eye(n + inputs + faults)
    d = signals[n + len(model.inputs) + np.array(candidate.recipe.estimated, int)]
    return leak(candidate, {"x": signals[:n], "f": signals[n + inputs :], "d": d}, range(faults))

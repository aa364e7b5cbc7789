"""Estimators of the extended state, from the designs of `uio` and of the filters."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...base.arrays import Array
from ...design.lti.high_gain import largest_gain, points_in_band
from ...design.plants.change import distinct
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...design.verdicts.verdict import Verdict
from ...runtime.filters.estimators import SteadyFilter
from ...runtime.filters.layout import FilterConfig, Gaussian
from ...runtime.linear import LinearEstimator
from ...runtime.lti import tracking_matrix
from ...runtime.model import Model
from ...runtime.observer import Observer
from ...runtime.recursion import Recursion
from ..detection.spec import DetectorSpec
from ..filters.gaussian import filter_config
from ..filters.steady import placed_gains, steady_candidates
from ..gains.acceptance import LEAK_LIMIT, leak
from ..gains.current import current_gain
from ..gains.poles import PoleSpec
from ..search import Gain, best
from ..uio.full_order import full_order

#: The relative error of y that the sums in a recursion amount to.
_ROUNDING = 2e-14
#: A singular value of the residual's map below this share of the largest is rounding.
_RANK_TOLERANCE = 1e-9
#: The filter behind `smooth` may decay this many times more slowly than the placed poles. That of
#: a chain of integrators does, for its Butterworth poles have the same radius but less damping.
_MOST_SLOWER = 3
#: A discrete pole within this radius is as good as one at the origin.
_LEAST_RADIUS = 0.1


@dataclass(frozen=True)
class Problem:
    """An extended plant with its verdict, the orders of its models and the settings of its test."""

    plant: Plant
    verdict: Verdict
    orders: tuple[int, ...]
    test: DetectorSpec
    certify: Callable[[Observer | SteadyFilter], bool] | None = None

    def tuned(
        self, spec: PoleSpec, weights: WhiteNoise | None, advice: str | None = None
    ) -> Observer | SteadyFilter:
        """Return the estimator whose gain meets `spec`, and within it suits the noise `weights`.

        It is a filter, with covariances and a test, if the plant is discrete and states its noise.
        """
        plant = self.plant
        verdict = self.verdict
        advice = advice or spec.advice
        if not (plant.dt and plant.noise):
            candidates = full_order(plant.replace(noise=weights), verdict["rank"].facts, spec, None)
            observer = best(candidates, self._leak, verdict.title, advice, certify=self.certify)
            return corrected(observer, _correction(observer)) if plant.dt else observer
        assert weights is not None
        gains = partial(placed_gains, plant.model, Gaussian(Q=weights.Q, R=weights.R), spec=spec)
        return self._filter(plant.noise, self.test, gains, advice)

    def optimal(self, weights: WhiteNoise | None = None) -> SteadyFilter:
        """Return the steady Kalman filter of a discrete plant, for its own noise or for another."""
        test = self.test if weights is None else DetectorSpec.of()
        return self._filter(weights or self.plant.noise, test, lambda config: None)

    def keeping_pace(self, weights: WhiteNoise, placed: LinearEstimator | None) -> SteadyFilter:
        """Return a Kalman filter, with a fading memory if it is far slower than `placed`.

        The filter of ``A / r`` has its poles within r on the plant itself, where it is optimal for
        the further process noise ``(1 / r^2 - 1) A P A'`` (Anderson and Moore, section 6.2).
        """
        optimal = self.optimal(weights)
        if placed is None:
            return optimal
        radius = max(np.abs(placed.poles).max(initial=0), _LEAST_RADIUS)
        if np.abs(optimal.poles).max() ** _MOST_SLOWER <= radius:
            return optimal
        # A slow mode is mirrored in the circle of radius r, which takes it to about r^2.
        A = self.plant.model.A
        Q, R = optimal.noise.Q, optimal.noise.R
        faster = replace(self, plant=self.plant.replace(A=A / np.sqrt(radius)))
        spread = A @ faster.optimal(WhiteNoise(Q, R)).root[: len(A)]
        return self.optimal(WhiteNoise(Q + (1 / radius - 1) * spread @ spread.T, R))

    def with_gain_of(self, design: SteadyFilter) -> SteadyFilter:
        """Return a filter with another's gain, and with its covariances for the plant's noise."""
        gain = np.vstack([design.gains["Kx"], design.gains["Lx"]])
        return self._filter(self.plant.noise, self.test, lambda config: [Gain(gain)])

    def _filter(
        self,
        stated: WhiteNoise,
        test: DetectorSpec,
        gains: Callable[[FilterConfig], Iterable[Gain] | None],
        advice: str = "Look for a signal or a mode that the outputs barely show.",
    ) -> SteadyFilter:
        model = self.plant.model
        noise = Gaussian(Q=stated.Q, R=stated.R)
        verdict = self.verdict
        config = filter_config(model, [(model, noise)], verdict, "optimal", test)
        candidates = steady_candidates(verdict.method, model, noise, config, gains(config))
        return best(candidates, self._leak, verdict.title, advice, certify=self.certify)

    def _leak(self, candidate: LinearEstimator) -> float:
        """Return the error from u, the decoupled signals and the models, beyond rounding of y."""
        augmented = _Augmented(
            method=candidate.method,
            model=self._with_impulse_inputs,
            inner=candidate,
            units=self._units,
        )
        model = augmented.model
        discrete = bool(augmented.dt)
        inputs = len(model.inputs) + len(model.disturbances)
        wanted = {"x": np.eye(len(model.A), len(model.A) + inputs)}
        error = leak(augmented, wanted)
        if LEAK_LIMIT < error < _ROUNDING * largest_gain(augmented):
            return leak(augmented, wanted, points=points_in_band(candidate.poles, discrete))
        return error

    @cached_property
    def _units(self) -> Array:
        """The user's units for x, and like ones for the models, whose own may be decades away."""
        units = self.plant.model.units["x"]
        n = len(self.plant.states) - sum(self.orders)
        return np.append(np.ones(n), units[n:] / units[:n].max())

    @cached_property
    def _with_impulse_inputs(self) -> Model:
        """The plant in those units, with a further known input for each state of the models."""
        model = self.plant.model
        n = len(self.plant.states) - sum(self.orders)
        units = self._units[:, None]
        return replace(
            model,
            A=model.A * units.T / units,
            B=np.hstack([model.B / units, np.eye(len(model.A))[:, n:]]),
            C=model.C * units.T,
            D=np.pad(model.D, ((0, 0), (0, sum(self.orders)))),
            E=model.E / units,
            inputs=tuple(distinct(model.inputs, model.states[n:], " jump")),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Augmented(LinearEstimator):
    """An estimator that also takes the further known inputs of its `model`, which has `units`."""

    inner: LinearEstimator
    units: Array

    def _assemble(self) -> Recursion:
        system = self.inner.recursion
        model = self.model
        n_u = len(self.inner.model.inputs)
        from_x0 = system.from_x0 * self.units
        wider = ((0, 0), (0, len(model.inputs) - n_u))
        tracked = tracking_matrix(replace(system, from_x0=from_x0), model.C)
        rows = np.ones((len(system.C), 1))
        rows[system.rows["x"], 0] = self.units
        return replace(
            system,
            B=np.hstack([system.B, tracked @ model.B[:, n_u:]]),
            C=system.C / rows,
            D=np.pad(system.D, wider) / rows,
            from_x0=from_x0,
            from_w0=np.pad(system.from_w0, wider),
        )


def corrected(observer: Observer, K: Array) -> Observer:
    """Return a full-order observer that adds K times its residual to its estimate."""
    return replace(observer, M=observer.M - K @ observer.V, E=observer.E - K @ observer.W)


def _correction(observer: Observer) -> Array:
    """Return the gain by which the residual corrects its own sample, as it does the next."""
    model = observer.model
    P = observer.P
    sx, sy = model.units["x"][:, None], model.units["y"]
    # With no gain on the residual, the observer would have N0 and L0.
    through = P @ model.E @ (np.linalg.pinv(model.Ey / sy[:, None]) / sy)
    N0 = P @ model.A - through @ model.C
    L0 = through - N0 @ observer.E
    W_inverse = np.linalg.pinv(observer.W * sy / sy[:, None], _RANK_TOLERANCE)
    on_residual = (observer.L - L0) * sy / sx @ W_inverse
    return sx * current_gain(N0 * sx.T / sx, on_residual) / sy

"""The observer of a plant's state together with its modelled disturbances and faults."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Array, Missing, choice, count, shaped
from ..base.display import Block, numbers
from ..base.errors import InputError, warn
from .estimates import Estimates
from .filters.estimators import SteadyFilter, TransientFilter, eigenvalues
from .filters.gate import describe
from .filters.smoothing import LagTracker, SmoothingTracker, with_lag
from .linear import LinearTracker
from .mapped import MappedEstimator
from .observer import Observer
from .recursion import Recursion
from .tracker import Tracker

#: The signals whose errors each covariance pairs.
_COVARIANCES = {"P": ("x", "x"), "Pd": ("d", "d"), "Pf": ("f", "f"), "Pxf": ("x", "f")}
#: A first variance this many times the steady one is too large to be passed over in silence.
_UNSETTLED = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DisturbanceObserver(MappedEstimator, kind="disturbance_observer", since=2):
    """What `disturbance_observer` returns: an estimator of x, and of each modelled d and f.

    Attributes
    ----------
    inner : Observer or SteadyFilter
        The estimator of the extended state, which is x and then the states of the models. The
        `gains` are its gains.
    orders : tuple of int
        The order of the model of each disturbance and then each fault; 0 if it is decoupled.
    tuning : str
        How the gains were chosen.
    covariance : ndarray or None
        If the plant states its noise, the steady covariance of the errors in ``[x; d; f]``.
    smoother : SteadyFilter or None
        The optimal filter behind `smooth`, if that is not `inner`.
    ahead : ndarray or None
        With a lag, the gain on the residual of each later sample.
    P0, Pb0 : ndarray or None
        The covariances of x0 and of the models' first state, where they are stated. A state of a
        model with zero variance has none stated.
    """

    orders: tuple[int, ...]
    tuning: str
    covariance: Array | None = None
    smoother: SteadyFilter | None = None
    ahead: Array | None = None
    P0: Array | None = field(default=None, metadata={"since": 3})
    Pb0: Array | None = field(default=None, metadata={"since": 3})

    @cached_property
    def steady(self) -> Self:
        """The observer that starts as if it had settled, and so has constant gains."""
        return replace(self, P0=None, Pb0=None) if self._stated.any() else self

    @cached_property
    def transient(self) -> TransientFilter | None:
        """The filter of the extended state that starts from `P0` and `Pb0`, if either is stated."""
        inner = self.inner
        if self.lag or not (isinstance(inner, SteadyFilter) and self._stated.any()):
            return None
        return self._from_prior(inner)

    @property
    def lag(self) -> int:
        """How many later samples each estimate waits for."""
        return 0 if self.ahead is None else len(self.ahead)

    @property
    def gate(self) -> float | None:
        """The standard deviations of the innovation beyond which a reading is left out."""
        return self.inner.gate if isinstance(self.inner, SteadyFilter) else None

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The poles of the error, sorted."""
        inner = self.inner
        return np.sort_complex(eigenvalues(inner.recursion.A)) if self.dt else inner.poles

    @property
    def policies(self) -> tuple[Missing, ...]:
        """The values that `missing` may have; the first is the default."""
        return super().policies if self.lag else self.inner.policies

    @property
    def delays(self) -> Mapping[str, int]:
        """How many samples late each field of the estimates is known; 0 if not listed."""
        return {**super().delays, **dict.fromkeys(self.covariances, self.lag)}

    @cached_property
    def covariances(self) -> Mapping[str, Array]:
        """The steady P, Pd, Pf and Pxf, as far as the observer has them."""
        return {} if self.covariance is None else self.named(self.covariance)

    def named(self, covariance: Array) -> dict[str, Array]:
        """Split a covariance of ``[x; d; f]`` into P, Pd, Pf and Pxf."""
        rows = self.recursion.rows
        return {
            name: covariance[rows[first], rows[second]]
            for name, (first, second) in _COVARIANCES.items()
            if second in rows
        }

    def smooth(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        missing: Missing = "skip",
    ) -> Estimates:
        """Estimate each sample from the whole log, later samples included, and so without delay.

        For an observer that is optimal for the plant's noise, this is the weighted least-squares
        fit to the log. For one tuned by `bandwidth`, it is that fit for the noise whose filter has
        that bandwidth. Time and memory grow in proportion to the length of the log.

        Parameters
        ----------
        y, u, t, missing
            As for `run`. By default a NaN in y is skipped.
        x0 : array_like, optional
            With it, the start is that of `run`. Without it, the first x, d and f are unknown and
            fitted to the log, except for those whose `P0` or `rms` is stated.

        Returns
        -------
        Estimates
            x, d and f; with their covariances if the observer is optimal for the plant's noise.
        """
        design = self.smoother or self.inner
        if not self.model.dt:
            raise InputError("smooth needs a design in discrete time: use plant.sample(dt).")
        if not isinstance(design, SteadyFilter) or design.recipe.gain is not None:
            raise InputError(
                "smooth must know how far to trust the model, which poles do not say. Design with "
                "a moderate bandwidth, or with no tuning from the plant's noise and the drift of d."
            )
        optimal = self.smoother is None and self.covariance is not None
        policy = choice("missing", missing, design.policies)

        def make(start: Array | None, _: Missing) -> Tracker:
            first = self._from_prior(design) if self._stated.any() else design
            unknown = ~self._stated & (start is None)
            screen = self._tracker(start, policy) if self.gate else None
            start = self._extended(start)
            tracker = SmoothingTracker(first, start, policy, optimal, unknown, screen)
            return self._mapped(tracker)

        # Nothing is late, whatever the lag is.
        prompt = replace(self, ahead=None) if self.lag else self
        estimates = prompt._whole(self._started(make, x0, None, causal=False).feed(y, u, t), y)
        if not self.gate:
            estimates.labels = {channel.name: channel.labels for channel in self.channels}
        return estimates

    def sample(self, dt: float) -> Self:
        """Turn a continuous observer into a discrete one, as `Observer.sample` does.

        A design for ``plant.sample(dt)`` is exact where this is approximate, and it alone has
        covariances, the test and `smooth`.

        Parameters
        ----------
        dt : float
            The sample period.

        Returns
        -------
        DisturbanceObserver
        """
        period = self._checked_period(dt)
        assert isinstance(self.inner, Observer)
        return replace(self, inner=self.inner.sample(period), covariance=None)

    def warn_of_start(self, cause: str) -> None:
        """Warn if constant gains, which have this `cause`, pass over a large first uncertainty."""
        if self.Pb0 is None or self.covariance is None:
            return
        models = self.readout[:, len(self.model.states) :]
        stated = (models @ self.Pb0 @ models.T).diagonal()
        if (stated > _UNSETTLED * self.covariance.diagonal()).any():
            warn(
                f"With {cause} the gains are constant, so a run starts as if it had settled, "
                "though the model of d states a far larger first rms. Until its slowest pole has "
                "died out, the errors can be far above their steady size."
            )

    def _validate(self) -> None:
        model = self.model
        rows = len(self.readout)
        signals = len(model.disturbances) + len(model.faults)
        states = len(model.states) + sum(count("order", order, 0) for order in self.orders)
        shaped("orders", self.orders, signals)
        for design in filter(None, (self.inner, self.smoother)):
            shaped("The extended A", design.model.A, states, states)
        if self.covariance is not None:
            shaped("covariance", self.covariance, rows, rows)
        if self.P0 is not None:
            shaped("P0", self.P0, *model.A.shape)
        if self.Pb0 is not None:
            shaped("Pb0", self.Pb0, sum(self.orders), sum(self.orders))
        if self.ahead is not None:
            shaped("ahead", self.ahead, None, rows, len(self.inner.labels.get("residual", ())))
        super()._validate()

    def _assemble(self) -> Recursion:
        system = super()._assemble()
        return system if self.ahead is None else with_lag(system, self.ahead)

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        inner = self.inner
        if isinstance(inner, SteadyFilter) and not self.lag:
            return self._mapped((self.transient or inner)._tracker(self._extended(x0), missing))
        if self.ahead is None:
            tracker = LinearTracker(self, x0, missing)
        else:
            tracker = LagTracker(self, self.mapped_back(inner.recursion), self.ahead, x0, missing)
        tracker._read_out = partial(_add_covariances, self)
        return tracker

    @property
    def _stated(self) -> Array:
        """Marks the extended states whose first variance is stated."""
        of_x = np.full(len(self.model.states), self.P0 is not None)
        of_models = np.zeros(sum(self.orders)) if self.Pb0 is None else self.Pb0.diagonal()
        return np.append(of_x, of_models > 0)

    def _from_prior(self, design: SteadyFilter) -> TransientFilter:
        """Start a filter from the stated covariances; the other states start as if settled."""
        n = len(self.model.states)
        settled = ~self._stated
        prior = design.P * np.outer(settled, settled)
        if self.P0 is not None:
            prior[:n, :n] = self.P0
        if self.Pb0 is not None:
            prior[n:, n:] += self.Pb0
        return TransientFilter(
            method=design.method, model=design.model, recipe=design.recipe, P0=prior, limit=design
        )

    def _extended(self, x0: Array | None) -> Array | None:
        """Return the first extended state."""
        return None if x0 is None else self.initial @ x0

    def _mapped(self, tracker: Tracker) -> Tracker:
        """Have a tracker of the extended state put out the user's signals."""
        tracker._read_out = partial(_read_out, self)
        return tracker

    def _facts(self) -> Iterator[Block]:
        yield f"tuning: {self.tuning}"
        if self.transient:
            yield "It starts from the stated P0 or rms, and converges to this steady observer:"
        yield self._describe_poles()
        for name, P in self.covariances.items():
            if name != "Pxf":
                signal = _COVARIANCES[name][0]
                yield f"steady standard deviations of {signal}: {numbers(P.diagonal() ** 0.5)}"
        inner = self.inner
        if self.gate:
            yield describe(self.gate)
        if self.detector is not None and isinstance(inner, SteadyFilter):
            yield inner.frozen_step.test(inner.recipe)
        elif self.detector is not None:
            yield from self.detector.describe()
        yield f"The gains act on the extended state {', '.join(inner.model.states)}:"
        if isinstance(inner, SteadyFilter):
            yield "e = y - C xp - D u, x = xp + Kx e, next xp = A xp + B u + Lx e."
            yield "The A, B, C, D below are that filter as one system, from [y; u]."
        else:
            state = "M z" if "M" in self.gains else "z"
            yield f"z' = N z + L (y - D u) + G u, x = {state} - E (y - D u)."


def _add_covariances(observer: DisturbanceObserver, fields: dict[str, Any], k: int) -> None:
    """Add the constant covariances to the fields of one sample or many, which start at sample k."""
    for name, P in observer.covariances.items():
        if fields["x"].ndim == 1:
            fields[name] = np.full_like(P, np.nan) if k < observer.lag else P.copy()
        else:
            # The columns before the lag need no NaN, since a run shifts them out.
            fields[name] = np.broadcast_to(P[..., None], (*P.shape, fields["x"].shape[1]))


def _read_out(observer: DisturbanceObserver, fields: dict[str, Any], k: int) -> None:
    """Turn the extended state and its covariance, at one sample or many, into the user's fields."""
    n = len(observer.model.states)
    state = fields["x"]
    P = fields.get("P")
    fields["x"] = state[:n]
    if P is not None:
        fields["P"] = P[:n, :n]
    rows = observer.recursion.rows
    for name in rows.keys() & "df":
        C = observer.readout[rows[name], n:]
        fields[name] = C.dot(state[n:])
        if P is not None:
            fields[f"P{name}"] = np.einsum("ia,ab...,jb->ij...", C, P[n:, n:], C)
            if name == "f":
                fields["Pxf"] = np.einsum("ib...,jb->ij...", P[:n, n:], C)

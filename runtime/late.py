"""An estimator for a plant with delays: lines that hold samples back, and a prompt estimator.

The inner estimator works `age` samples in the past, where every sensor has arrived. One that has a
model of every unknown input is carried on to the present by the inputs since then.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, Missing, count, shaped
from ..base.display import Block
from ..base.errors import InputError
from .estimates import Estimates
from .estimator import Estimator, Output
from .linear import LinearEstimator
from .model import Model
from .recursion import Recursion
from .tracker import Tracker

if TYPE_CHECKING:
    from control import StateSpace

#: The fields that describe the plant at some time; the others tell of the sample that arrived.
_DATED = ("x", "d", "f", "P", "Pd", "Pf", "Pxf", "lower", "upper", "d_lower", "d_upper")
#: The most samples in the lines of a recursion, which is a dense matrix.
_MOST_HELD = 3000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LateEstimator(Estimator, kind="late_estimator", since=3):
    """An estimator for a plant with delays. It has the attributes of `inner` too, such as gains.

    Attributes
    ----------
    inner : Estimator
        The estimator of the plant without delays.
    times : ndarray
        The delay of each entry of ``w = [y; u]``.
    signals, lags : tuple of int
        Entry j of the inner w at sample k is the user's ``signals[j]`` at ``k - lags[j]``.
    age : int
        The samples by which the inner estimator is behind.
    predicts : bool
        Whether its estimates are carried on to the present; if not, they are that much late.
    spread : ndarray or None
        What the noise of those samples adds to the covariance of ``[x; d; f]``.
    """

    inner: Estimator
    times: Array
    signals: tuple[int, ...]
    lags: tuple[int, ...]
    age: int
    predicts: bool = False
    spread: Array | None = None

    def __getattr__(self, name: str) -> Any:
        own = name.startswith("_") or hasattr(type(self), name)
        value = self if own else getattr(self.inner, name, self)
        timeless = name == "smallest_faults" or (name == "fault_map" and not self.age)
        if value is self or (callable(value) and not timeless):
            raise AttributeError(f"With delays, this estimator has no attribute {name!r}.")
        return value

    @property
    def policies(self) -> tuple[Missing, ...]:
        """The values that `missing` may have; bounds would not know of a value held in a line."""
        bounded = "ellipsoid" in self.inner.kind
        return tuple(policy for policy in self.inner.policies if policy != "hold" or not bounded)

    @property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of the rows of each field of the estimates."""
        return self.inner.labels

    @cached_property
    def delays(self) -> Mapping[str, int]:
        """How many samples late each field of the estimates is known; 0 if not listed."""
        own = self.inner.delays
        if self.predicts or not self.age:
            return own
        rest = (np.zeros(size) for size in self.inner.model.D.shape)
        dated = self.inner.start().step(*rest).present().keys() & _DATED
        return {**own, **{name: own.get(name, 0) + self.age for name in sorted(dated)}}

    @property
    def delay(self) -> int:
        """How many samples late the state is known."""
        return self.delays.get("x", 0)

    @property
    def gains(self) -> Mapping[str, Array]:
        """The gains of the inner estimator."""
        return self.inner.gains

    @property
    def steady(self) -> Any:
        """The estimator with constant gains that this one is or tends to, if there is one."""
        steady = self.inner.steady
        return steady and replace(self, inner=steady)

    @property
    def feedthrough(self) -> bool:
        """Whether the estimates at a sample need the u of that same sample."""
        return self.inner.feedthrough and 0 in self.lags[len(self.model.outputs) :]

    @cached_property
    def forecast(self) -> Any:
        """The inner estimator, with the readout of `age` samples on if it predicts."""
        inner: Any = self.inner
        if not self.predicts:
            return inner
        readout = inner.readout @ np.linalg.matrix_power(inner.inner.model.A, self.age)
        covariance = None if inner.covariance is None else readout @ inner.inner.P @ readout.T
        return replace(inner, readout=readout, covariance=covariance)

    @cached_property
    def pushes(self) -> Array:
        """What the user's w of each earlier sample adds to a prediction, as (row, signal, lag)."""
        inner: Any = self.inner
        model = inner.inner.model
        p = len(model.outputs)
        signals = np.array(self.signals[p:], int)
        lags = np.array(self.lags[p:], int) - self.age
        pushes = np.zeros((len(inner.readout), len(self.times), max(self.lags) + 1))
        effect = model.B
        for since in range(1, self.age + 1):
            pushes[:, signals, lags + since] += inner.readout @ effect
            effect = model.A @ effect
        return pushes

    @cached_property
    def added(self) -> Mapping[str, Array]:
        """The parts of `spread`, by the covariance that they add to."""
        return {} if self.spread is None else cast(Any, self.inner).named(self.spread)

    @property
    def covariances(self) -> Mapping[str, Array]:
        """The steady covariances of a disturbance observer's errors."""
        return {name: P + self.added.get(name, 0) for name, P in self.forecast.covariances.items()}

    @property
    def covariance(self) -> Array | None:
        """The same for ``[x; d; f]`` as a whole."""
        P = self.forecast.covariance
        return P if self.spread is None else P + self.spread

    @cached_property
    def held(self) -> list[tuple[int, int]]:
        """The signal and the lag of each sample in the lines; those that leave first come first."""
        depths = dict(sorted(zip(self.signals, self.lags, strict=True)))
        if sum(depths.values()) > _MOST_HELD:
            raise InputError(
                f"As matrices or C code, delays may add up to {_MOST_HELD} samples, and these make "
                f"{sum(depths.values())}. Sample more slowly."
            )
        samples = [(i, lag) for i, depth in depths.items() for lag in range(1, depth + 1)]
        return sorted(samples, key=lambda sample: depths[sample[0]] - sample[1])

    @cached_property
    def recursion(self) -> Recursion:
        """The estimator as one state-space system, with the lines after its own state."""
        return self.with_lines(self.forecast.recursion)

    def with_lines(self, system: Recursion) -> Recursion:
        """Return a recursion of `forecast` as one on the user's signals."""
        size = len(self.held)
        n = len(system.A)
        samples = [*self.held, *((i, 0) for i in range(len(self.times)))]
        places = {sample: n + place for place, sample in enumerate(samples)}
        taps = [places[sample] for sample in zip(self.signals, self.lags, strict=True)]
        # Both act on the state, the lines and w.
        step = np.zeros((n + size, n + len(samples)))
        outputs = np.zeros((len(system.C), n + len(samples)))
        step[:n, :n] = system.A
        step[:n, taps] = system.B
        step[n + np.arange(size), [places[i, lag - 1] for i, lag in self.held]] = 1
        outputs[:, :n] = system.C
        outputs[:, taps] = system.D
        signals, lags = np.transpose(samples)
        if self.predicts:
            outputs[: len(self.pushes), n:] += self.pushes[:, signals, lags]
        first = np.eye(len(self.times))[signals]
        first[:size, len(self.model.outputs) :] = 0
        A, B = np.hsplit(step, [n + size])
        C, D = np.hsplit(outputs, [n + size])
        return Recursion(
            A=A,
            B=B,
            C=C,
            D=D,
            from_x0=np.pad(system.from_x0, ((0, size), (0, 0))),
            from_w0=np.vstack([system.from_w0 @ first[np.subtract(taps, n)], first[:size]]),
            channels=tuple(replace(c, delay=self.delays.get(c.name, 0)) for c in system.channels),
        )

    def to_statespace(self, output: Output | None = None) -> StateSpace:
        """Return the estimator as a python-control system from ``[y, u]``; see `Estimator`."""
        if not isinstance(self.inner, LinearEstimator):
            return super().to_statespace(output)
        return LinearEstimator.to_statespace(cast(Any, self), output)

    def smooth(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        missing: Missing = "skip",
    ) -> Estimates:
        """Estimate each sample from the whole log, as `DisturbanceObserver.smooth` does."""
        from .logs import samples_of

        if not hasattr(self.inner, "smooth"):
            raise InputError(f"smooth is for a disturbance_observer, not this {self.method}.")
        log = samples_of((y, u, t), self.model)
        y, u = lined_up(self.model, log.y, log.u, self.signals, self.lags, self.age)
        return self.inner.smooth(y, u, x0, t=log.t, missing=missing)

    def _validate(self) -> None:
        shaped("times", self.times, sum(self.model.D.shape))
        shaped("signals", self.signals, sum(self.inner.model.D.shape))
        shaped("lags", self.lags, len(self.signals))
        for number in (self.age, *self.lags, *self.signals):
            count("A lag", number, 0)
        if set(self.signals) != set(range(len(self.times))):
            raise InputError("signals must list every output and input.")

    def _first_state(self, x0: ArrayLike) -> Array:
        return self.inner._first_state(x0)

    def _tracker(self, x0: Array | None, missing: Missing) -> Tracker:
        return LateTracker(self, x0, missing)

    def _facts(self) -> Iterator[Block]:
        for label, time in zip(self.model.outputs + self.model.inputs, self.times, strict=True):
            if time:
                yield f"delay of {label}: {time:g}"
        if self.predicts:
            yield f"The estimates are predicted from those of {self.age} samples ago, which have:"
        yield from self.inner._facts()


class LateTracker(Tracker):
    """A `LateEstimator` in motion. Given x0, the sensors' lines start at their first readings."""

    _provisional = ()

    def __init__(self, estimator: LateEstimator, x0: Array | None, missing: Missing) -> None:
        super().__init__(estimator.model, estimator.dt, missing)
        forecast = estimator.forecast
        self._estimator = estimator
        self._from_x0 = x0 is not None
        self._lines = np.zeros((len(estimator.times), max(estimator.lags)))
        self._inner = forecast._tracker(x0, missing)
        self._inner.feedthrough = forecast.feedthrough
        if estimator.predicts and forecast.inner.kind == "steady_filter":
            self._inner._read_out = partial(_read_out, forecast)

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched; see `Tracker`."""
        super().reset_alarm()
        self._inner.reset_alarm()

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        recent = self._recent(w)
        fields = self._inner.feed(*self._taps(recent), None)
        self._lines = recent[:, w.shape[1] :].copy()
        return self._finished(fields, recent)

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        recent = self._recent(w[:, None])
        y, u = self._taps(recent)
        fields = self._inner.correct(y[:, 0], u[:, 0]).present()
        dated = {name: fields[name][..., None] for name in fields.keys() & _DATED}
        del fields["missing"]
        return fields | {name: v[..., 0] for name, v in self._finished(dated, recent).items()}

    def _predict(self, w: Array) -> None:
        recent = self._recent(w[:, None])
        self._inner.predict(self._taps(recent)[1][:, 0])
        self._lines = recent[:, 1:]

    def _recent(self, w: Array) -> Array:
        recent = np.hstack([self._lines, w])
        if self._from_x0 and not self.k:
            p = len(self._outputs)
            recent[:p, : self._lines.shape[1]] = w[:p, :1]
        return recent

    def _taps(self, recent: Array) -> tuple[Array, Array]:
        w = _tapped(recent, self._estimator.signals, self._estimator.lags)
        return w[: len(self._outputs)], w[len(self._outputs) :]

    def _finished(self, fields: dict[str, Array], recent: Array) -> dict[str, Array]:
        """Turn the inner tracker's fields over a block into the user's."""
        estimator = self._estimator
        if estimator.predicts:
            p = len(self._outputs)
            pushes = estimator.pushes[:, p:, ::-1]
            windows = np.lib.stride_tricks.sliding_window_view(recent[p:], pushes.shape[2], axis=1)
            pushed = np.einsum("ijl,jkl->ik", pushes, windows)
            for name, rows in estimator.forecast.recursion.rows.items():
                if name in _DATED:
                    fields[name] = fields[name] + pushed[rows]
        for name, P in estimator.added.items():
            fields[name] = fields[name] + P[..., None]
        for name in fields.keys() & _DATED:
            early = estimator.delays.get(name, 0) - self.k
            if early > 0:
                fields[name] = fields[name].copy()
                fields[name][..., :early] = np.nan
        return fields


def lined_up(
    model: Model, y: Array, u: Array, signals: Sequence[int], lags: Sequence[int], age: int
) -> list[Array]:
    """Return a log as the inner y and u, by the time that they describe; NaN if yet to come."""
    w = np.vstack([y, u])
    rest = np.append(model.point.y, model.point.u) if model.point else np.zeros(len(w))
    before = np.repeat(rest[:, None], max(lags), axis=1)
    tapped = _tapped(np.hstack([before, w, np.full((len(w), age), np.nan)]), signals, lags)
    return np.vsplit(tapped[:, age:], [len(y)])


def _tapped(recent: Array, signals: Sequence[int], lags: Sequence[int]) -> Array:
    """Return the inner w from the user's, which starts with as many samples as the longest lag."""
    depth = max(lags)
    taps = zip(signals, lags, strict=True)
    return np.array([recent[i, depth - lag : recent.shape[1] - lag] for i, lag in taps])


def _read_out(forecast: Any, fields: dict[str, Any], k: int) -> None:
    """Turn a filter's extended state and its covariance into those that `forecast` puts out."""
    readout = forecast.readout
    estimates = readout @ fields["x"]
    for channel in forecast.channels:
        fields[channel.name] = estimates[forecast.recursion.rows[channel.name]]
    if "P" in fields:
        half = np.einsum("ia,ab...->ib...", readout, fields["P"])
        fields |= forecast.named(np.einsum("ib...,jb->ij...", half, readout))

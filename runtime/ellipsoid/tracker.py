"""The step of the ellipsoid observer. Equation numbers are those of Witczak, Korbicz and Patton.

At these sizes a step costs what its NumPy calls cost, and ``a.dot(b)`` costs half of ``a @ b``.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...base.arrays import Array, quoted
from ...base.errors import IllConditionedError, InputError
from ..functions.dynamics import Dynamics
from ..tracker import Tracker
from .enclosure import TINY, outer_sum, reach, section, strip
from .stages import Stage, point_terms

if TYPE_CHECKING:
    from .observer import EllipsoidObserver

_ONE = np.ones(1)


class _Set(NamedTuple):
    """What is known after a sample: ``x + L s + unbounded a`` with ``|s| <= 1`` holds the state.

    `extents` has the half-widths of the ellipsoid, and `half_widths` those of the intervals.
    `gain` is the last gain on each output's residual, and `peak` the largest estimate so far.
    `sample` is [y; u] with 0 where `present` is False. `age` counts the complete samples that have
    failed to bound a nonlinear plant's set, and `lost` is the sample at which the guarantee ended.
    """

    x: Array
    L: Array
    extents: Array
    half_widths: Array
    unbounded: Array
    gain: Array
    metric: Array
    peak: Array
    sample: Array
    present: Array
    age: int = 0
    lost: int | None = None


class _Tangent(NamedTuple):
    """``g(x, u) + h(u)`` at the last estimate, its Jacobian, and a bound on what they leave out."""

    drift: Array
    A: Array
    error: Array


class _Prediction(NamedTuple):
    """The set after the time update.

    `centre` is ``[-residual; x]``, and Z has the generators of its error. It was made from the s of
    the `stage`, from the `magnitudes` that bound its rounding, and from any linearisation.
    """

    stage: Stage
    centre: Array
    Z: Array
    metric: Array
    s: Array
    magnitudes: Array
    tangent: _Tangent | None


class SetTracker(Tracker):
    """An `EllipsoidObserver` in motion."""

    def __init__(self, observer: "EllipsoidObserver", x0: Array, missing: str) -> None:
        super().__init__(observer.model, observer.dt, missing)
        p, n = observer.model.C.shape
        stages = observer.stages
        tuning = stages.tuning
        self._observer = observer
        self._stages = stages
        self._tuning = tuning
        self._p, self._n = p, n
        self._passes = tuning.volume_passes if observer.criterion == "volume" else 1
        self._limit = tuning.blown * (stages.scale + tuning.units[p:])
        self._all = np.ones(p, bool)
        half_widths = reach(stages.root, n)
        self._set = _Set(
            x=x0,
            L=stages.root,
            extents=half_widths,
            half_widths=half_widths,
            unbounded=stages.root[:, :0],
            gain=tuning.first_gain,
            metric=tuning.metric,
            peak=abs(x0),
            sample=self._held,
            present=self._all,
        )

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        self._corrected, fields = self._next(self._set, w, self.k)
        return fields

    def _predict(self, w: Array) -> None:
        # How d is removed depends on the sensors of the next sample, so the set moves on then.
        p = self._p
        self._set = self._corrected
        self._set.sample[p:] = w[p:]

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        known = self._set
        run = {}
        for i, sample in enumerate(w.T.copy()):
            known, fields = self._next(known, sample, self.k + i)
            for name, value in fields.items():
                if not i:
                    run[name] = np.empty((w.shape[1], *np.shape(value)), np.result_type(value))
                run[name][i] = value
        self._set = known
        return {name: np.moveaxis(values, 0, -1) for name, values in run.items()}

    @np.errstate(all="ignore")
    def _next(self, last: _Set, sample: Array, k: int) -> tuple[_Set, dict[str, Any]]:
        """Take sample k; return the new set and the fields of its estimate."""
        stages = self._stages
        observer = self._observer
        if k >= len(observer.schedule) > 0:
            raise InputError(f"The plant has {len(stages.models)} steps; sample {k} is past them.")
        present = self._all
        if math.isnan(sample.dot(sample)):
            present = ~np.isnan(sample[: self._p])
            sample = np.nan_to_num(sample)
        # A nonlinear plant cannot be linearised over a set with no bound.
        guessed = bool(last.unbounded.size and observer.dynamics and not stages.determined)
        lost = last.lost
        # A held value is no measurement, so the guarantee ends there too.
        if lost is None and (guessed or k == self._first_held):
            lost = k

        prediction = self._time_update(last, sample, present, k)
        stage = prediction.stage
        residual = -prediction.centre[: len(stage.rows)]
        bound = reach(prediction.Z[: len(stage.rows)], self._n)
        try:
            update = self._measurement_update(prediction, residual, bound, last, sample, k, lost)
        except np.linalg.LinAlgError:
            finite = np.isfinite(prediction.Z[len(stage.rows) :])
            raise self._blown(k, [*map(all, finite)], lost) from None
        x, L, half_widths, gain, statistic = update

        extents = np.sqrt(np.vecdot(L, L))
        half_widths = np.minimum(half_widths, extents)
        peak = np.maximum(last.peak, np.abs(x))
        bounded = (extents - peak < self._limit).tolist()
        if not all(bounded):
            raise self._blown(k, bounded, lost)
        if guessed:
            statistic = 0.0
        age = last.age + 1 if guessed and present is self._all else 0
        unbounded = self._still_unbounded(stage.unbounded, age)
        if lost is None and (statistic > 1 or unbounded is not stage.unbounded):
            lost = k

        metric = prediction.metric
        known = _Set(
            x, L, extents, half_widths, unbounded, gain, metric, peak, sample, present, age, lost
        )
        fields = self._fields(known, stage, residual, bound, statistic)
        if observer.reads_d:
            fields |= self._input(last, prediction, present, k)
        return known, fields

    def _measurement_update(
        self,
        prediction: _Prediction,
        residual: Array,
        bound: Array,
        last: _Set,
        sample: Array,
        k: int,
        lost: int | None,
    ) -> tuple[Array, Array, Array, Array, float]:
        """Cut the predicted set; return x, L, the half-widths, the gain and the statistic."""
        stage, centre, Z, metric = prediction[:4]
        m = len(residual)
        worst = max(map(abs, (residual / bound).tolist()), default=0.0)
        statistic = worst * worst
        if self._observer.enclosure == "box" and lost is None and statistic <= 1:
            x, L = self._boxed(stage, centre, Z, metric)
            x, L, worst = self._cut(x, L, stage.J[:m, : self._p], metric, sample, k)
            statistic = max(statistic, worst * worst)
            if statistic <= 1:
                return x, L, reach(L, self._n), last.gain, statistic
        K, L, half_widths, distance = self._joint(
            Z, residual, metric, last.gain.take(stage.rows, 1)
        )
        gain = last.gain.copy()
        gain[:, stage.rows] = K
        statistic = max(statistic, distance)
        # Once the data have contradicted the model, they no longer shrink the set.
        if lost is None and statistic <= 1:
            L = L * math.sqrt(max(1 - distance, self._tuning.least_shrink))
        return centre[m:] + K.dot(residual), L, half_widths, gain, statistic

    def _still_unbounded(self, unbounded: Array, age: int) -> Array:
        """Drop the directions that no sample will bound: what d has moved along the zeros."""
        if age > self._n:
            return unbounded[:, :0]
        if unbounded.size and self._observer.hidden is not None:
            return self._stages.beyond(unbounded, self._observer.hidden)
        return unbounded

    def _input(
        self, last: _Set, prediction: _Prediction, present: Array, k: int
    ) -> dict[str, Array]:
        """Return the last unknown input by (9), and the interval that the last set leaves it."""
        both = None if present is last.present is self._all else np.append(present, last.present)
        stage = self._stages.input_stage(k, both) if k and not last.unbounded.size else None
        if stage is None:
            d = np.full(len(self._observer.model.disturbances), np.nan)
            endless = np.full(len(d), np.inf if k else np.nan)
            return {"d": d, "d_lower": -endless, "d_upper": endless}
        d = stage.centre.dot(prediction.s)
        M = stage.M
        radius = stage.noise + stage.rounding.dot(prediction.magnitudes)
        if prediction.tangent:
            drift, A, error = prediction.tangent
            d = d + stage.carry @ drift
            M = M + stage.carry @ A
            radius = radius + abs(stage.carry) @ error
        image = M.dot(last.L)
        radius += np.minimum(np.sqrt(np.vecdot(image, image)), np.abs(M).dot(last.half_widths))
        return {"d": d, "d_lower": d - radius, "d_upper": d + radius}

    def _fields(
        self, known: _Set, stage: Stage, residual: Array, bound: Array, statistic: float
    ) -> dict[str, Any]:
        x = known.x
        half_widths = known.half_widths
        watched = self._stages.watched
        if stage.unbounded.size:
            half_widths = np.where(stage.unbounded.any(axis=1), np.inf, half_widths)
        if stage.rows.tobytes() != watched.tobytes():
            by_output = np.zeros((2, self._p))
            by_output[:, stage.rows] = residual, bound
            residual, bound = by_output[:, watched]
        # A sensor that reads one state alone may bound it more closely, though never past x.
        offset = stage.reading.dot(known.sample) - x
        error = stage.error + self._stages.rounding * (np.abs(x) + np.abs(offset))
        return {
            "x": x.copy(),
            "P": known.L.dot(known.L.T),
            "lower": x - np.minimum(half_widths, np.maximum(error - offset, 0.0)),
            "upper": x + np.minimum(half_widths, np.maximum(error + offset, 0.0)),
            "residual": residual,
            "residual_bound": bound,
            "statistic": statistic,
            "threshold": 1.0,
            "alarm": statistic > 1,
            "valid": known.lost is None and not known.unbounded.size,
        }

    def _time_update(self, last: _Set, sample: Array, present: Array, k: int) -> _Prediction:
        """Carry the set over one step, free of the unknown input: (9) to (21), (45) to (56)."""
        stages = self._stages
        n = self._n
        before = stages.index(k - 1)
        present = np.concatenate([present, last.present])
        unbounded = last.unbounded
        A = stages.models[before].A
        tangent = None
        if k and self._observer.dynamics:
            restart = unbounded.size and stages.determined
            half_widths = 0 * last.half_widths if restart else last.half_widths
            tangent = self._linearised(self._observer.dynamics, last, half_widths, k)
            A = tangent.A
            if restart:
                A = unbounded = np.eye(n)
                present[self._p :] = False
        if unbounded.size:
            stage = stages.resolving(k, present, A, unbounded)
        else:
            stage = stages.stage(k, present)

        s = np.concatenate([last.x, last.sample, sample])
        centre = stage.centre.dot(s)
        M = stage.M
        Z = stage.Z.copy()
        metric = last.metric
        x_magnitude = centre[-n:]
        if tangent:
            drift, jacobian, error = tangent
            centre = centre + stage.carry @ drift
            M = M + stage.carry @ jacobian
            Z[:, n : 2 * n] = stage.carry * (stages.w[before] + error)
            linear_terms = np.abs(jacobian) @ (np.abs(last.x) + last.extents)
            x_magnitude = np.abs(centre[-n:]) + np.abs(drift) + error + linear_terms
            if k == 1:
                metric = stages.metric_at(jacobian)
        magnitudes = np.abs(np.concatenate([s, last.extents, x_magnitude, _ONE]))
        Z[:, :n] = M.dot(last.L)
        # The rounding errors are the diagonal of the last columns.
        Z.ravel()[Z.shape[1] - len(Z) :: Z.shape[1] + 1] = stage.rounding.dot(magnitudes)
        return _Prediction(stage, centre, Z, metric, s, magnitudes, tangent)

    def _linearised(self, dynamics: Dynamics, last: _Set, half_widths: Array, k: int) -> _Tangent:
        u = last.sample[self._p :]
        h, rounding = dynamics.input_term(u)
        if not np.isfinite(h + rounding).all():
            raise InputError(f"h(u) is not finite at sample {k - 1}.")
        centre, A, error = dynamics.linearised(last.x, half_widths, self._observer.gamma, u)
        finite = np.isfinite(centre + error + A.sum(axis=1))
        if not finite.all():
            raise self._blown(k, finite.tolist(), last.lost)
        return _Tangent(centre + h, A, error + rounding + self._stages.rounding * np.abs(h))

    def _sum(self, Z: Array, weighted: Array) -> Array:
        return outer_sum(Z, weighted, self._stages.inflation, self._tuning.floor)

    def _joint(
        self, Z: Array, residual: Array, metric: Array, K: Array
    ) -> tuple[Array, Array, Array, float]:
        """Enclose residual and error together, and cut where the residual is as measured.

        The weights aim at the set after the cut, which they judge by the last gain K. Returns the
        new gain, the factor, the half-widths, and the residual's squared distance from the centre.
        """
        m = len(residual)
        Z_residual = Z[:m]
        Z_state = Z[m:]
        for left in reversed(range(self._passes)):
            joint = self._sum(Z, metric.dot(Z_state - K.dot(Z_residual)))
            whitening, K, L = section(joint, m)
            metric = section(L, self._n)[0] if left else metric
        white = whitening.dot(residual)
        return K, L, reach(Z_state - K.dot(Z_residual), self._n), float(white.dot(white))

    def _boxed(self, stage: Stage, centre: Array, Z: Array, metric: Array) -> tuple[Array, Array]:
        """Return the predicted set with the noise boxed by coordinates: (16) to (24)."""
        p, n = self._p, self._n
        m = len(stage.rows)
        # This turns H into the pseudo-inverse of (4).
        K = stage.J[m:, :p] @ np.linalg.pinv(stage.J[:m, :p])
        x = centre[m:] - K @ centre[:m]
        Z = Z[m:] - K @ Z[:m]
        Z = np.hstack([Z[:, :n], np.diag(np.abs(Z[:, n:]).sum(axis=1))])
        weighted = metric
        for _ in range(self._passes):
            L = self._sum(Z, weighted @ Z)
            weighted = section(L, n)[0]
        return x, L

    def _cut(
        self, x: Array, L: Array, T: Array, metric: Array, sample: Array, k: int
    ) -> tuple[Array, Array, float]:
        """Cut with the strip of each output in ``T y``, (25) to (43); add the largest gap."""
        stages = self._stages
        now = stages.models[stages.index(k)]
        y, u = np.split(sample, [self._p])
        x_magnitude = np.abs(x) + reach(L, self._n)
        magnitude = np.abs(y) + np.abs(now.D) @ np.abs(u) + np.abs(now.C) @ x_magnitude
        magnitude += point_terms(now)
        radii = np.abs(T) @ (stages.v[stages.index(k)] + stages.rounding * magnitude) + TINY
        criterion = metric if self._observer.criterion == "trace" else None
        worst = 0.0
        for row, radius in zip(T, radii, strict=True):
            offset = row @ (y - now.D @ u - now.C @ x)
            shift, L, gap = strip(
                L, row @ now.C, offset, radius, criterion, self._tuning.bisections
            )
            x = x + shift
            worst = max(worst, float(gap))
        Z = np.hstack([L, np.diag(stages.rounding * np.abs(x) + TINY)])
        return x, self._sum(Z, metric @ Z), worst

    def _blown(self, k: int, bounded: Sequence[bool], lost: int | None) -> IllConditionedError:
        observer = self._observer
        states = [name for name, ok in zip(observer.model.states, bounded, strict=True) if not ok]
        causes = ["a sample is wildly out of range", "an unstable mode went unmeasured"]
        if observer.dynamics:
            causes.append("the set reached a point where g is not defined or not bounded")
            cure = "reduce P0" + ("" if observer.gamma is None else " or gamma")
            causes.append(f"the linearisation error outgrew what the sensors take away ({cure})")
        if (observer.criterion, observer.enclosure) != ("trace", "joint"):
            causes.append("the enclosure is too loose (use the default criterion and enclosure)")
        if lost is not None:
            causes.append(f"the data, which carry no guarantee since sample {lost}, led it astray")
        return IllConditionedError(
            f"The set blew up at sample {k}{' in ' + quoted(states) if states else ''}. "
            f"Possible causes: {'; '.join(causes)}."
        )

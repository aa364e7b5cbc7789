"""The step of the ellipsoid observer. Equation numbers are those of Witczak, Korbicz and Patton.

At these sizes a step costs what its NumPy calls cost, and ``a.dot(b)`` costs half of ``a @ b``.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, quoted
from ...base.errors import IllConditionedError, InputError
from ..functions.dynamics import Dynamics
from ..tracker import Tracker
from .enclosure import TINY, outer_sum, reach, section, strip
from .stages import Stage

if TYPE_CHECKING:
    from .observer import EllipsoidObserver

_ONE = np.ones(1)


class _Set(NamedTuple):
    """What is known after a sample: ``x + L s + unbounded a`` with ``|s| <= 1`` holds the state.

    `spread` has the half-widths of the ellipsoid and `half` those of the intervals. `gain` is the
    last gain on each output's residual, and `peak` the largest estimate so far. `sample` is
    [y; u] with 0 where `present` is False. `age` counts the complete samples that have failed to
    bound a nonlinear plant's set, and `lost` is the sample at which the guarantee ended.
    """

    x: Array
    L: Array
    spread: Array
    half: Array
    unbounded: Array
    gain: Array
    metric: Array
    peak: Array
    sample: Array
    present: Array
    age: int = 0
    lost: int | None = None


class _Past(NamedTuple):
    """What a prediction used: s of a `Stage`, the sizes for its rounding, and any linearisation."""

    s: Array
    sizes: Array
    tangent: tuple[Array, Array, Array] | None


class SetTracker(Tracker):
    """An `EllipsoidObserver` in motion."""

    def __init__(self, observer: "EllipsoidObserver", x0: Array, missing: str) -> None:
        super().__init__(observer.model, observer.dt, missing)
        self._observer = observer
        self._stages = stages = observer.stages
        self._tuning = tuning = stages.tuning
        self._p, self._n = p, n = observer.model.C.shape
        self._passes = tuning.volume_passes if observer.criterion == "volume" else 1
        self._limit = tuning.blown * (stages.scale + tuning.units[p:])
        self._all = np.ones(p, bool)
        self._first_held: int | None = None
        L, half, metric = stages.root, reach(stages.root, n), tuning.metric
        gain, sample = tuning.first_gain, self._held
        self._set = _Set(x0, L, half, half, L[:, :0], gain, metric, abs(x0), sample, self._all)

    def _admit_one(self, w: Array, t: float | None) -> tuple[Array, Array | None, bool]:
        self._first_held = None
        return super()._admit_one(w, t)

    def _admit(self, w: Array, t: ArrayLike | None) -> tuple[Array, Array | None, Array]:
        """Note the first held value: it is no measurement, so the guarantee ends there."""
        w, t, absent = super()._admit(w, t)
        held = self._missing == "hold" and absent.any()
        self._first_held = self.k + int(absent.argmax()) if held else None
        return w, t, absent

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        self._corrected, fields = self._next(self._set, w, self.k)
        return fields

    def _predict(self, w: Array) -> None:
        # How d is removed depends on the sensors of the next sample, so the set moves on then.
        p = self._p
        self._set = self._corrected
        self._set.sample[p:] = w[p:]

    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        known, run = self._set, {}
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
        stages, observer, n = self._stages, self._observer, self._n
        if k >= len(observer.schedule) > 0:
            raise InputError(f"The plant has {len(stages.models)} steps; sample {k} is past them.")
        present = self._all
        if gap := math.isnan(sample.dot(sample)):
            present, sample = ~np.isnan(sample[: self._p]), np.nan_to_num(sample)
        # A nonlinear plant cannot be linearised over a set with no bound.
        guessed = bool(last.unbounded.size and observer.dynamics and not stages.determined)
        lost = k if last.lost is None and (guessed or k == self._first_held) else last.lost
        stage, centre, Z, metric, past = self._time_update(last, sample, present, k)
        m = len(stage.rows)
        residual, bound = -centre[:m], reach(Z[:m], n)
        worst = max(map(abs, (residual / bound).tolist()), default=0.0)
        statistic, gain = worst * worst, last.gain
        try:
            if observer.enclosure == "box" and lost is None and statistic <= 1:
                x, L = self._boxed(stage, centre, Z, metric)
                x, L, worst = self._cut(x, L, stage.J[:m, : self._p], metric, sample, k)
                half, statistic = reach(L, n), max(statistic, worst * worst)
            if observer.enclosure == "joint" or lost is not None or statistic > 1:
                gain = gain.copy()
                K, L, half, distance = self._joint(Z, residual, metric, gain.take(stage.rows, 1))
                x, gain[:, stage.rows] = centre[m:] + K.dot(residual), K
                statistic = max(statistic, distance)
                # Once the data have contradicted the model, they no longer shrink the set.
                if lost is None and statistic <= 1:
                    L = L * math.sqrt(max(1 - distance, self._tuning.least_shrink))
        except np.linalg.LinAlgError:
            raise self._blown(k, [*map(all, np.isfinite(Z[m:]))], lost) from None
        spread, peak = np.sqrt(np.vecdot(L, L)), np.maximum(last.peak, np.abs(x))
        half, bounded = np.minimum(half, spread), (spread - peak < self._limit).tolist()
        if not all(bounded):
            raise self._blown(k, bounded, lost)
        statistic, unbounded = 0.0 if guessed else statistic, stage.unbounded
        age = last.age + 1 if guessed and not gap else 0
        # No residual will ever see, and no sample bound, what d has moved along the zeros.
        if age > n:
            unbounded = unbounded[:, :0]
        elif unbounded.size and observer.hidden is not None:
            unbounded = stages.beyond(unbounded, observer.hidden)
        if lost is None and (statistic > 1 or unbounded is not stage.unbounded):
            lost = k
        known = _Set(x, L, spread, half, unbounded, gain, metric, peak, sample, present, age, lost)
        fields = self._fields(known, stage, residual, bound, statistic)
        return known, fields | self._input(last, past, present, k) if observer.reads_d else fields

    def _input(self, last: _Set, past: _Past, present: Array, k: int) -> dict[str, Array]:
        """Return the last unknown input by (9), and the interval that the last set leaves it."""
        both = None if present is last.present is self._all else np.append(present, last.present)
        stage = self._stages.input_stage(k, both) if k and not last.unbounded.size else None
        if stage is None:
            d = np.full(len(self._observer.model.disturbances), np.nan)
            endless = np.full(len(d), np.inf if k else np.nan)
            return {"d": d, "d_lower": -endless, "d_upper": endless}
        d, M, half = stage.centre.dot(past.s), stage.M, stage.noise + stage.rounding.dot(past.sizes)
        if past.tangent:
            drift, A, error = past.tangent
            d, M, half = (
                d + stage.carry @ drift,
                M + stage.carry @ A,
                half + abs(stage.carry) @ error,
            )
        image = M.dot(last.L)
        half += np.minimum(np.sqrt(np.vecdot(image, image)), np.abs(M).dot(last.half))
        return {"d": d, "d_lower": d - half, "d_upper": d + half}

    def _fields(
        self, known: _Set, stage: Stage, residual: Array, bound: Array, statistic: float
    ) -> dict[str, Any]:
        x, half, watched = known.x, known.half, self._stages.watched
        if stage.unbounded.size:
            half = np.where(stage.unbounded.any(axis=1), np.inf, half)
        if stage.rows.tobytes() != watched.tobytes():
            shown = np.zeros((2, self._p))
            shown[:, stage.rows] = residual, bound
            residual, bound = shown[:, watched]
        # A sensor that reads one state alone may bound it more closely, though never past x.
        offset = stage.reading.dot(known.sample) - x
        error = stage.error + self._stages.rounding * (np.abs(x) + np.abs(offset))
        return {
            "x": x.copy(),
            "P": known.L.dot(known.L.T),
            "lower": x - np.minimum(half, np.maximum(error - offset, 0.0)),
            "upper": x + np.minimum(half, np.maximum(error + offset, 0.0)),
            "residual": residual,
            "residual_bound": bound,
            "statistic": statistic,
            "threshold": 1.0,
            "alarm": statistic > 1,
            "valid": known.lost is None and not known.unbounded.size,
        }

    def _time_update(
        self, last: _Set, sample: Array, present: Array, k: int
    ) -> tuple[Stage, Array, Array, Array, _Past]:
        """Carry the set over one step, free of the unknown input: (9) to (21), (45) to (56).

        Returns the stage, ``[-residual; prediction]``, the generators of its error, the metric,
        and what all that was made from.
        """
        stages, n = self._stages, self._n
        dynamics = self._observer.dynamics if k else None
        present, unbounded = np.concatenate([present, last.present]), last.unbounded
        onward, tangent = stages.models[stages.index(k - 1)].A, None
        if dynamics:
            restart = unbounded.size and stages.determined
            tangent = self._linearised(dynamics, last, 0 * last.half if restart else last.half, k)
            onward = tangent[1]
            if restart:
                onward = unbounded = np.eye(n)
                present[self._p :] = False
        if unbounded.size:
            stage = stages.resolving(k, present, onward, unbounded)
        else:
            stage = stages.stage(k, present)
        s = np.concatenate([last.x, last.sample, sample])
        centre, M, Z, metric = stage.centre.dot(s), stage.M, stage.Z.copy(), last.metric
        size = centre[-n:]
        if tangent:
            drift, A, error = tangent
            centre, M = centre + stage.carry @ drift, M + stage.carry @ A
            Z[:, n : 2 * n] = stage.carry * (stages.w[stages.index(k - 1)] + error)
            size = (
                np.abs(centre[-n:])
                + np.abs(drift)
                + error
                + np.abs(A) @ (np.abs(last.x) + last.spread)
            )
            metric = stages.metric_at(A) if k == 1 else metric
        sizes = np.abs(np.concatenate([s, last.spread, size, _ONE]))
        Z[:, :n] = M.dot(last.L)
        Z.ravel()[Z.shape[1] - len(Z) :: Z.shape[1] + 1] = stage.rounding.dot(sizes)
        return stage, centre, Z, metric, _Past(s, sizes, tangent)

    def _linearised(
        self, dynamics: Dynamics, last: _Set, half: Array, k: int
    ) -> tuple[Array, Array, Array]:
        """Return ``g(x, u) + h(u)``, its slopes, and a bound on what they leave out."""
        u = last.sample[self._p :]
        h, rounding = dynamics.push(u)
        if not np.isfinite(h + rounding).all():
            raise InputError(f"h(u) is not finite at sample {k - 1}.")
        centre, A, error = dynamics.linearised(last.x, half, self._observer.gamma, u)
        if not (finite := np.isfinite(centre + error + A.sum(axis=1))).all():
            raise self._blown(k, finite.tolist(), last.lost)
        return centre + h, A, error + rounding + self._stages.rounding * np.abs(h)

    def _sum(self, Z: Array, seen: Array) -> Array:
        return outer_sum(Z, seen, self._stages.inflation, self._tuning.floor)

    def _joint(
        self, Z: Array, residual: Array, metric: Array, K: Array
    ) -> tuple[Array, Array, Array, float]:
        """Enclose residual and error together, and cut where the residual is as measured.

        The weights aim at the set after the cut, which they judge by the last gain K. Returns the
        new gain, the factor, the half-widths, and the residual's squared distance from the centre.
        """
        m = len(residual)
        seen, error = Z[:m], Z[m:]
        for left in reversed(range(self._passes)):
            joint = self._sum(Z, metric.dot(error - K.dot(seen)))
            whitening, K, L = section(joint, m)
            metric = section(L, self._n)[0] if left else metric
        white = whitening.dot(residual)
        return K, L, reach(error - K.dot(seen), self._n), float(white.dot(white))

    def _boxed(self, stage: Stage, centre: Array, Z: Array, metric: Array) -> tuple[Array, Array]:
        """Return the predicted set with the noise boxed by coordinates: (16) to (24)."""
        p, n, m = self._p, self._n, len(stage.rows)
        # This turns H into the pseudo-inverse of (4).
        K = stage.J[m:, :p] @ np.linalg.pinv(stage.J[:m, :p])
        x, Z = centre[m:] - K @ centre[:m], Z[m:] - K @ Z[:m]
        Z, weighted = np.hstack([Z[:, :n], np.diag(np.abs(Z[:, n:]).sum(axis=1))]), metric
        for _ in range(self._passes):
            L = self._sum(Z, weighted @ Z)
            weighted = section(L, n)[0]
        return x, L

    def _cut(
        self, x: Array, L: Array, T: Array, metric: Array, sample: Array, k: int
    ) -> tuple[Array, Array, float]:
        """Cut with the strip of each output in ``T y``, (25) to (43); add the largest gap."""
        stages, n = self._stages, self._n
        now, y, u = stages.models[stages.index(k)], sample[: self._p], sample[self._p :]
        size = np.abs(y) + np.abs(now.D) @ np.abs(u) + np.abs(now.C) @ (np.abs(x) + reach(L, n))
        radii = np.abs(T) @ (stages.v[stages.index(k)] + stages.rounding * size) + TINY
        worst, criterion = 0.0, metric if self._observer.criterion == "trace" else None
        for row, radius in zip(T, radii, strict=True):
            offset = row @ (y - now.D @ u - now.C @ x)
            shift, L, gap = strip(
                L, row @ now.C, offset, radius, criterion, self._tuning.bisections
            )
            x, worst = x + shift, max(worst, float(gap))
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

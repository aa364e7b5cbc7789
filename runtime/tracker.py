"""The running state of an estimator, and the checks that guard it from bad samples."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, labelled, sample, signal, times
from ..base.errors import InputError
from .checkpoint import snapshot
from .fields import Estimate
from .model import Model

if TYPE_CHECKING:
    from .detection.detector import Monitor


class Tracker(ABC):
    """An estimator in motion, made by `Estimator.start`. Trackers share no state.

    Attributes
    ----------
    k : int
        The number of samples taken so far.
    offsets, feedthrough
        Those of the estimator. Within a tracker all signals are deviations from the offsets.
    """

    _monitor: Monitor | None = None
    #: The attributes that `_correct` changes, which are put back if its sample is taken anew.
    _provisional: tuple[str, ...] = ("_monitor",)
    #: Whether `_correct` reads u even without `feedthrough`.
    _reads_u = False
    #: Turns the fields from sample k on into the user's, if the tracker runs on a changed plant.
    _read_out: Callable[[dict[str, Any], int], None] | None = None

    def __init__(self, model: Model, dt: float | bool, missing: str) -> None:
        self.k = 0
        self.offsets: Mapping[str, Array] = {}
        self.feedthrough = bool(model.D.any())
        self._outputs = model.outputs
        self._inputs = model.inputs
        self._dt = dt
        self._missing = missing
        self._held = np.zeros(len(model.outputs) + len(model.inputs))
        # Among the latest samples, the first that has a held value in place of a measurement.
        self._first_held: int | None = None
        self._time = -np.inf
        self._epoch: list[object] = []
        # Between `correct` and `predict`: w and t as given and as admitted, and what to put back.
        self._pending: tuple[Array, float | None, Array, Array | None] | None = None
        self._checkpoint: dict[str, Any] | None = None

    def step(self, y: ArrayLike, u: ArrayLike | None = None, *, t: float | None = None) -> Estimate:
        """Take sample k: `correct` and `predict` in a row.

        Parameters
        ----------
        y, u : array_like
            The outputs and known inputs at this sample. A Series or a dict goes by label, and y
            may then hold the inputs too.
        t : float, optional
            The time of the sample, which a continuous estimator needs.

        Returns
        -------
        Estimate
            A field with a delay describes that many samples ago, and is NaN until then.

        Raises
        ------
        InputError
            If the sample is refused. The tracker is then as it was.
        """
        return self._step(self._joined(y, u), t)

    def correct(
        self, y: ArrayLike, u: ArrayLike | None = None, *, t: float | None = None
    ) -> Estimate:
        """Take the outputs of sample k and return its estimates, before u is chosen from them.

        `predict` must follow. Until it does, another call replaces the sample.

        Parameters
        ----------
        y : array_like
            The outputs at this sample.
        u : array_like, optional
            The known inputs, which only an estimator with `feedthrough` needs at this point.
        t : float, optional
            The time of the sample, which a continuous estimator needs.

        Returns
        -------
        Estimate
        """
        if u is None and self.feedthrough:
            raise InputError(
                "This estimate needs the u of its own sample, which acts on it directly, as "
                "through the plant's D. Pass u to correct(), or model the actuator as a state."
            )
        if u is None:
            y = sample("y", y, self._outputs, finite=False)
            given = self._held.copy()
            given[: len(y)] = y - self.offsets["w"][: len(y)] if self.offsets else y
        else:
            given = self._joined(y, u)
        w, when, missing = self._admit_one(given, t)
        self._rewind()
        self._pending = None
        self._checkpoint = checkpoint = {}
        for name in self._provisional:
            checkpoint[name] = snapshot(getattr(self, name))
        estimate = self._estimate(w, when, missing)
        self._pending = given, t, w, when
        return estimate

    def predict(self, u: ArrayLike | None = None) -> None:
        """Finish the sample that `correct` began, and move on to the next.

        Parameters
        ----------
        u : array_like
            The known inputs that are applied from this sample on.
        """
        if self._pending is None:
            raise InputError(f"predict() follows correct(), and sample {self.k} has had none.")
        given, t, w, when = self._pending
        p = len(self._outputs)
        u = self._known_inputs(u)
        if self.offsets:
            u = u - self.offsets["w"][p:]
        changed = (self.feedthrough or self._reads_u) and u.tolist() != w[p:].tolist()
        if changed or self._checkpoint is None or not math.isfinite(sum(u.tolist())):
            # The correction no longer stands: it used another u, or an alarm was reset since.
            self._step(np.concatenate([given[:p], u]), t)
            return
        w[p:] = u
        self._predict(w)
        self._taken(1, w, when)

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched, and the evidence that a CUSUM has gathered.

        The estimates go on undisturbed. A fault that lasts raises the alarm again.
        """
        self._rewind()
        if self._monitor:
            self._monitor.reset()

    def feed(self, y: ArrayLike, u: ArrayLike | None, t: ArrayLike | None) -> dict[str, Array]:
        """Take a block of samples and return its fields, not yet shifted by their delays.

        If the samples have times, those are the field "t".
        """
        if labelled(y):
            from ..base import tables

            u, t = tables.log_of(y, u, t, self._outputs, self._inputs, not self._dt)
        y = signal("y", y, self._outputs, finite=False)
        if not y.shape[1]:
            raise InputError("y has no samples.")
        u = signal("u", u, self._inputs, y.shape[1], finite=False)
        w = np.concatenate([y, u])
        if self.offsets:
            w -= self.offsets["w"][:, None]
        w, when, absent = self._admit(w, t)
        self._rewind()
        fields = self._advance(w, when)
        if self._read_out:
            self._read_out(fields, self.k)
        self._taken(w.shape[1], w[:, -1].copy(), when)
        for name in self.offsets.keys() & fields:
            fields[name] = fields[name] + self.offsets[name][:, None]
        fields["missing"] = absent
        if when is not None:
            fields["t"] = when.copy()
        return fields

    @abstractmethod
    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        """Advance over the columns of w = [y; u], the first of which is sample `k`.

        Only under the policy "skip" can w hold NaN, and then only in y.
        """

    def _correct(self, w: Array, t: Array | None) -> dict[str, Any]:
        """Do the measurement update of sample `k`, and return its fields.

        A block of one serves a tracker whose time update must wait for the next y or t.
        """
        return first_sample(self._advance(w[:, None], t))

    def _predict(self, w: Array) -> None:  # noqa: B027
        """Do the time update that follows `_correct`, with the u that is applied."""

    def _step(self, w: Array, t: float | None) -> Estimate:
        w, when, missing = self._admit_one(w, t)
        self._rewind()
        estimate = self._estimate(w, when, missing)
        self._predict(w)
        self._taken(1, w, when)
        return estimate

    def _estimate(self, w: Array, t: Array | None, missing: bool) -> Estimate:
        fields = self._correct(w, t)
        if self._read_out:
            self._read_out(fields, self.k)
        if self.offsets:
            for name in self.offsets.keys() & fields:
                fields[name] = fields[name] + self.offsets[name]
        return Estimate(**fields, missing=missing)

    def _joined(self, y: ArrayLike, u: ArrayLike | None) -> Array:
        """Return w = [y; u] of one sample, less the offsets."""
        if u is None and self._inputs and labelled(y) and self._inputs[0] in y:  # type: ignore[operator]
            u = y
        w = np.concatenate((sample("y", y, self._outputs, finite=False), self._known_inputs(u)))
        return w - self.offsets["w"] if self.offsets else w

    def _known_inputs(self, u: ArrayLike | None) -> Array:
        if u is None:
            u = signal("u", u, self._inputs) if self._inputs else ()
        return sample("u", u, self._inputs, finite=False)

    def _admit_one(self, w: Array, t: float | None) -> tuple[Array, Array | None, bool]:
        self._first_held = None
        # The usual sample needs no policy, and at this size the checks would cost most of a step.
        if t is None and self._dt and math.isfinite(sum(w.tolist())):
            return w, None, False
        block, when, absent = self._admit(w[:, None], t)
        return block[:, 0], when, bool(absent[0])

    def _admit(self, w: Array, t: ArrayLike | None) -> tuple[Array, Array | None, Array]:
        """Apply the policy for missing values; return w, the times and the marks."""
        if t is not None:
            t = times(t, w.shape[1], self._epoch)
            if t[0] <= self._time:
                raise InputError(f"t must increase, but does not at sample {self.k}.")
        elif not self._dt:
            raise InputError(
                "A continuous estimator needs the sample times: pass t, or fix the period once "
                "with estimator.sample(dt)."
            )
        self._first_held = None
        finite = np.isfinite(w)
        if finite.all():
            return w, t, np.zeros(w.shape[1], bool)
        from .gaps import hold_last, refuse_gaps

        absent = np.asarray(~finite.all(axis=0))
        if self._missing == "hold":
            self._first_held = self.k + int(absent.argmax())
            return hold_last(w, self._held), t, absent
        labels = self._outputs + self._inputs
        refuse_gaps(w, labels, len(self._outputs), self.k, skip=self._missing == "skip")
        return np.where(finite, w, np.nan), t, absent

    def _rewind(self) -> None:
        """Undo a correction that `predict` has not followed."""
        if self._checkpoint:
            vars(self).update(self._checkpoint)
        self._checkpoint = None

    def _taken(self, samples: int, last: Array, t: Array | None) -> None:
        self.k += samples
        self._held = last
        self._pending = self._checkpoint = None
        if t is not None:
            self._time = t[-1]


def first_sample(fields: Mapping[str, Array]) -> dict[str, Any]:
    """Return the fields of a block's first sample."""
    return {name: v[..., 0] if v.ndim > 1 else v[0] for name, v in fields.items()}


def single_test(tests: Mapping[str, Array]) -> dict[str, Array]:
    """Turn what a monitor with one test found into fields of the estimates."""
    fields = {name: tests[name][0] for name in ("statistic", "threshold")}
    alarm = tests["fired"][0]
    return fields | {"alarm": alarm, "valid": tests["valid"][0] | alarm}

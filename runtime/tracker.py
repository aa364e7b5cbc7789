"""The running state of an estimator, and the checks that guard it from bad samples."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, labelled, sample, signal, times
from ..base.errors import InputError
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

    _monitor: "Monitor | None" = None

    def __init__(self, model: Model, dt: float | bool, missing: str) -> None:
        self.k = 0
        self.offsets: Mapping[str, Array] = {}
        self.feedthrough = bool(model.D.any())
        self._pending: tuple[Array, float | None] | None = None
        self._outputs, self._inputs = model.outputs, model.inputs
        self._dt = dt
        self._missing = missing
        self._held = np.zeros(len(model.outputs) + len(model.inputs))
        self._time = -np.inf
        self._epoch: list[object] = []

    def step(self, y: ArrayLike, u: ArrayLike | None = None, *, t: float | None = None) -> Estimate:
        """Take sample k.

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
        return self._take_one(y, u, t)

    def correct(
        self, y: ArrayLike, u: ArrayLike | None = None, *, t: float | None = None
    ) -> Estimate:
        """Take the outputs of sample k and return its estimates, before u is chosen from them.

        Together with `predict`, which must follow, this equals `step`.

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
        p = len(self._outputs)
        if u is None and self.feedthrough:
            raise InputError(
                "This estimate needs the u of its own sample, which acts on it directly, as "
                "through the plant's D. Pass u to correct(), or model the actuator as a state."
            )
        if u is None:
            u = (self._held + self.offsets.get("w", 0))[p:]
        estimate = deepcopy(self)._take_one(y, u, t)
        self._pending = sample("y", y, self._outputs, finite=False).copy(), t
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
        y, t = self._pending
        self._take_one(y, u, t)

    def reset_alarm(self) -> None:
        """Clear an alarm that has latched, and the evidence that a CUSUM has gathered.

        The estimates go on undisturbed. A fault that lasts raises the alarm again.
        """
        if self._monitor:
            self._monitor.reset()

    def _take_one(self, y: ArrayLike, u: ArrayLike | None, t: float | None) -> Estimate:
        if u is None and self._inputs:
            u = y if labelled(y) and self._inputs[0] in y else signal("u", u, self._inputs)  # type: ignore[operator]
        y = sample("y", y, self._outputs, finite=False)
        w = np.concatenate([y, sample("u", () if u is None else u, self._inputs, finite=False)])
        if self.offsets:
            w -= self.offsets["w"]
        # The usual sample needs no policy, and at this size the checks would cost most of a step.
        if t is None and self._dt and math.isfinite(sum(w.tolist())):
            fields = self._step(w, None)
            self.k, self._held, self._pending, missing = self.k + 1, w, None, False
        else:
            w, when, absent = self._admit(w[:, None], t)
            fields, missing = self._step(w[:, 0], when), bool(absent[0])
            self._taken(w, when)
        for name in self.offsets.keys() & fields if self.offsets else ():
            fields[name] = fields[name] + self.offsets[name]
        return Estimate(**fields, missing=missing)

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
        fields = self._advance(w, when)
        self._taken(w, when)
        for name in self.offsets.keys() & fields:
            fields[name] = fields[name] + self.offsets[name][:, None]
        return {**fields, "missing": absent} | ({} if when is None else {"t": when.copy()})

    @abstractmethod
    def _advance(self, w: Array, t: Array | None) -> dict[str, Array]:
        """Advance over the columns of w = [y; u], the first of which is sample `k`.

        Only under the policy "skip" can w hold NaN, and then only in y.
        """

    def _step(self, w: Array, t: Array | None) -> dict[str, Any]:
        """Advance by one sample; override where that is quicker than a block of one."""
        fields = self._advance(w[:, None], t)
        return {name: v[..., 0] if v.ndim > 1 else v[0] for name, v in fields.items()}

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
        finite = np.isfinite(w)
        if finite.all():
            return w, t, np.zeros(w.shape[1], bool)
        p, absent = len(self._outputs), np.asarray(~finite.all(axis=0))
        if self._missing == "hold":
            latest = np.maximum.accumulate(finite * np.arange(1, w.shape[1] + 1), axis=1)
            w = np.take_along_axis(np.column_stack([self._held, w]), latest, axis=1)
            return w, t, absent
        first = p if self._missing == "skip" else 0
        if not finite[first:].all():
            column, row = np.argwhere(~finite[first:].T)[0] + (0, first)
            raise InputError(
                f"{'y' if row < p else 'u'} is {'NaN' if np.isnan(w[row, column]) else 'infinite'}"
                f" at sample {self.k + column}, in {(self._outputs + self._inputs)[row]!r}. "
                "Pass missing='hold' to carry on with the last good value."
            )
        return np.where(finite, w, np.nan), t, absent

    def _taken(self, w: Array, t: Array | None) -> None:
        self.k += w.shape[1]
        self._held, self._pending = w[:, -1].copy(), None
        if t is not None:
            self._time = t[-1]


def single_test(tests: Mapping[str, Array]) -> dict[str, Array]:
    """Turn what a monitor with one test found into fields of the estimates."""
    statistic, threshold, fired = (tests[name][0] for name in ("statistic", "threshold", "fired"))
    return {"statistic": statistic, "threshold": threshold, "alarm": fired}

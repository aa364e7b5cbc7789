"""Running a continuous recursion from one sample time to the next."""

from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array
from ..base.errors import warn
from .lti import Holds, even_stretches
from .recursion import propagate

if TYPE_CHECKING:
    from .linear import LinearEstimator


class Integrator:
    """Solves ``s' = A s + B [y; u]`` exactly, with u held and ``y - D u`` linear between samples.

    If it is `ramped`, y and u are both linear between samples.
    """

    def __init__(self, estimator: "LinearEstimator", ramped: bool = False) -> None:
        self._estimator = estimator
        self._B = estimator.recursion.B
        self._holds = Holds(estimator.recursion.A)
        self._ramped = ramped

    def states(self, state: Array, w: Array, t: Array) -> Array:
        """Return the states at the times t, from `state` at the first of them."""
        level = self._B @ w[:, :-1]
        rise = self._rise(w)
        states = np.empty((len(state), len(t)))
        states[:, 0] = state
        for start, stop, interval in even_stretches(t):
            transition, constant, ramp = self._holds(interval)
            drive = constant @ level[:, start:stop] + ramp @ rise[:, start:stop]
            states[:, start : stop + 1] = propagate(transition, drive, states[:, start])
        return states

    def check_time_unit(self, t: Array, longest: float) -> None:
        """Warn of steps over `longest` time constants: t is probably in another unit."""
        if len(t) < 2 or not len(self._B):
            return
        interval = float(np.median(np.diff(t)))
        ratio = interval * np.abs(self._estimator.poles.real).min()
        if ratio > longest:
            warn(
                f"t advances by {interval:g}, which is {ratio:.0f} times the estimator's slowest "
                "time constant. Is t in the plant's unit of time, and not in ms, us or ns?"
            )

    def _rise(self, w: Array) -> Array:
        """Return how much the drive ``B w`` grows within each interval."""
        if self._ramped:
            return self._B @ np.diff(w)
        D = self._estimator.model.D
        p = len(D)
        return self._B[:, :p] @ np.diff(w[:p] - D @ w[p:])

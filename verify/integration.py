"""A nonlinear plant in motion, integrated to full accuracy between its samples."""

import numpy as np

from ..base.arrays import Array
from ..base.display import number
from ..base.errors import warn
from ..design.plants.integration import integrated
from ..design.plants.nonlinear import NonlinearPlant
from .motion import Motion, Source, motion_of

#: An estimator's integration may miss by the noise, and by these parts of a state's largest move
#: in one sample and of its size.
_OF_MOVE = 0.01
_OF_SIZE = 1e-6


class _Nonlinear(Motion):
    """Holds u, d and f over each interval, and w too if the plant is continuous."""

    plant: NonlinearPlant

    def __init__(self, plant: NonlinearPlant, t: Array, source: Source) -> None:
        self._functions = plant.functions
        super().__init__(plant, t, source)
        self._peak = np.zeros(len(self.w))
        self._moves = np.zeros(len(self.w))
        self._noise = self.w.std(axis=1)
        self._warned = False
        if plant.noise and not plant.dt:
            self.w[:, :-1] = plant.noise.averaged(self.w[:, :-1], np.diff(t))

    def output(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        return self._functions.measurement(x, u, d, f)[0] + self.v[:, k]

    def advance(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        plant = self.plant
        rate = self._functions.right_side(np.concatenate([u, d, f]))
        w = self.w[:, k]
        if plant.dt and not plant.substeps:
            return rate(x) + w
        # Each state is judged by the size that it has had, so that its unit does not matter.
        self._peak = np.maximum(self._peak, np.abs(x))
        place = f"past sample {k}"
        if plant.dt:
            state = integrated(rate, x, plant.dt, self._peak, place)
            self._watch(k, x, state, self._functions.transition(x, u, d, f)[0])
            return state + w
        span = self.t[k + 1] - self.t[k]
        return integrated(lambda state: rate(state) + w, x, span, self._peak, place)

    def _watch(self, k: int, x: Array, state: Array, estimated: Array) -> None:
        """Warn, once, if the fixed steps of an estimator miss the true next state."""
        self._moves = np.maximum(self._moves, np.abs(state - x))
        allowed = _OF_MOVE * self._moves + _OF_SIZE * np.maximum(self._peak, np.abs(state))
        missed = ~(np.abs(estimated - state) <= allowed + self._noise)
        if missed.any() and np.isfinite(state).all() and not self._warned:
            self._warned = True
            i = missed.argmax()
            warn(
                f"This simulation is accurate, but with substeps={self.plant.substeps} an "
                f"estimator would predict {self.plant.states[i]!r} as {number(estimated[i])} in "
                f"place of {number(state[i])} at sample {k + 1}. Raise it: "
                "sample(dt, 'zoh', substeps=...)."
            )


@motion_of.register
def _nonlinear(plant: NonlinearPlant, t: Array, source: Source) -> Motion:
    return _Nonlinear(plant, t, source)

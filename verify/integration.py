"""A nonlinear plant in motion, integrated to full accuracy between its samples."""

import numpy as np

from ..base.arrays import Array
from ..design.plants.integration import integrated
from ..design.plants.nonlinear import NonlinearPlant
from .motion import Motion, Source, motion_of


class _Nonlinear(Motion):
    """Holds u, d and f over each interval, and w too if the plant is continuous."""

    plant: NonlinearPlant

    def __init__(self, plant: NonlinearPlant, t: Array, source: Source) -> None:
        self._functions = plant.functions
        super().__init__(plant, t, source)
        self._peak = np.zeros(len(self.w))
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
            return integrated(rate, x, plant.dt, self._peak, place) + w
        span = self.t[k + 1] - self.t[k]
        return integrated(lambda state: rate(state) + w, x, span, self._peak, place)


@motion_of.register
def _nonlinear(plant: NonlinearPlant, t: Array, source: Source) -> Motion:
    return _Nonlinear(plant, t, source)

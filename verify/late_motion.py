"""A plant with delays in motion. Before the first sample its inputs rest, and it stays at x0."""

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.plants.base import BasePlant
from ..design.plants.plant import Plant
from ..design.plants.prompt import prompt, without_delays
from ..runtime.lti import in_samples
from .motion import Motion, Source, motion_of

#: Times are even if their intervals differ by less than this part.
_EVEN = 1e-6


class LateMotion(Motion):
    """The motion of the plant without delays, between a line for its u and one for its y.

    For a linear plant a part of a sample is exact. Any other gets the mean of its input over the
    sample, and its outputs are interpolated.
    """

    def __init__(self, plant: BasePlant, t: Array, source: Source) -> None:
        self.plant = plant
        self.t = t
        model = plant.outline.model
        period = plant.dt or _period(t)
        linear = plant if plant.dt or not isinstance(plant, Plant) else plant.sample(period)
        if isinstance(linear, Plant):
            bare, self._inputs, lags, ages = prompt(linear, "simulate")
            self._lags = np.array([lags, 0 * lags])
            self._ages = np.array([ages, 0 * ages])
        else:
            bare = without_delays(plant)
            self._inputs = np.arange(len(model.inputs))
            self._lags, self._ages = (
                np.reshape([in_samples(plant.delays.get(s, 0), period) for s in group], (-1, 2)).T
                for group in (model.inputs, model.outputs)
            )
        self._motion = motion_of(bare, t, source)
        # A reading gets its noise when it arrives.
        self.v = self._motion.v
        self._motion.v = 0 * self.v
        # Column 0 is the time before the first sample.
        self._u = np.zeros((len(self._inputs), len(t) + 1))
        self._y = np.zeros((len(self.v), len(t) + 1))

    def output(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        """Return y[k]."""
        if not k:
            self._y[:, 0] = self._motion.output(0, x, 0 * self._u[:, 0], d, f)
        self._y[:, k + 1] = self._motion.output(k, x, self._acting(k, u), d, f)
        return _earlier(self._y, self._ages, np.array([k]))[:, 0] + self.v[:, k]

    def advance(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        """Return x[k + 1]."""
        acting = self._acting(k, u)
        self._y[:, k + 1] = self._motion.output(k, x, acting, d, f)
        return self._motion.advance(k, x, acting, d, f)

    def run(self, x0: Array, u: Array, d: Array, f: Array) -> tuple[Array, Array]:
        """Return x and y for inputs that are known in advance."""
        samples = np.arange(len(self.t))
        self._u[:, 1:] = u[self._inputs]
        x, self._y[:, 1:] = self._motion.run(x0, _earlier(self._u, self._lags, samples), d, f)
        self._y[:, 0] = self._y[:, 1]
        if self.plant.outline is self.plant or self.plant.dynamics:
            self._y[:, 0] = self._motion.output(0, x0, 0 * self._u[:, 0], d[:, 0], f[:, 0])
        return x, _earlier(self._y, self._ages, samples) + self.v

    def _acting(self, k: int, u: Array) -> Array:
        self._u[:, k + 1] = u[self._inputs]
        return _earlier(self._u, self._lags, np.array([k]))[:, 0]


def _earlier(line: Array, delays: Array, samples: Array) -> Array:
    """Return each row of a line as it was some whole samples and a part before these samples."""
    whole, parts = delays
    columns = samples + 1 - whole.astype(int)[:, None]
    newer, older = (np.take_along_axis(line, at.clip(0), 1) for at in (columns, columns - 1))
    return newer + parts[:, None] * (older - newer)


def _period(t: Array) -> float:
    intervals = np.diff(t)
    if not len(intervals) or np.ptp(intervals) > _EVEN * intervals.max():
        raise InputError("A continuous plant with delays needs two or more evenly spaced times t.")
    return float(intervals.mean())

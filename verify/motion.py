"""How each kind of plant moves from one sample to the next, with its noise drawn in advance."""

from functools import singledispatch
from typing import Literal, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..design.plants.base import BasePlant
from ..design.plants.noise import Source
from ..design.plants.plant import Plant
from ..runtime.lti import Holds, even_stretches
from ..runtime.recursion import propagate

#: How bounded noise is drawn.
Draw: TypeAlias = Literal["uniform", "corners"]


class Motion:
    """A discrete plant over the times t; its signals are deviations from any operating point.

    Another kind of plant overrides `advance`, and registers with `motion_of`.

    Attributes
    ----------
    w, v : ndarray
        The noise at each sample. For continuous white noise, w has the covariance Q as it stands,
        and v is the average over one sample.
    """

    def __init__(self, plant: BasePlant, t: Array, source: Source) -> None:
        self.plant = plant
        self.t = t
        p, n = plant.model.C.shape
        if plant.horizon is None:
            self.w, self.v = source.noise(plant.noise, len(t), n, p)
        else:
            drawn = [source.noise(step.noise, 1, n, p) for step in plant.steps[: len(t)]]
            self.w, self.v = map(np.hstack, zip(*drawn, strict=True))
        if not plant.dt and plant.noise and len(t) > 1:
            self.v = plant.noise.averaged(self.v, np.gradient(t))

    def step(self, k: int) -> Plant:
        """Return the linear part at sample k."""
        return self.plant.steps[0 if self.plant.horizon is None else k]

    def output(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        """Return y[k]."""
        now = self.step(k)
        return now.C @ x + now.D @ u + now.Ey @ d + now.Fy @ f + self.v[:, k]

    def advance(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        """Return x[k + 1]."""
        now = self.step(k)
        dynamics = self.plant.dynamics
        nonlinear = 0 if dynamics is None else dynamics.at(x, u)
        return now.A @ x + nonlinear + now.B @ u + now.E @ d + now.F @ f + self.w[:, k]

    def run(self, x0: Array, u: Array, d: Array, f: Array) -> tuple[Array, Array]:
        """Return x and y for inputs that are known in advance."""
        inputs = list(zip(u.T, d.T, f.T, strict=True))
        x = [x0]
        y = []
        for k, now in enumerate(inputs):
            y.append(self.output(k, x[k], *now))
            if k + 1 < len(inputs):
                x.append(self.advance(k, x[k], *now))
        return np.transpose(x), np.transpose(y)


class _Linear(Motion):
    """A constant linear plant, whose run needs no loop over the samples."""

    def run(self, x0: Array, u: Array, d: Array, f: Array) -> tuple[Array, Array]:
        model = self.plant.model
        x = self._states(x0, model.E @ d + model.F @ f + model.B @ u)
        return x, model.C @ x + model.D @ u + model.Ey @ d + model.Fy @ f + self.v

    def _states(self, x0: Array, forcing: Array) -> Array:
        return propagate(self.plant.model.A, (forcing + self.w)[:, :-1], x0)


class _Continuous(_Linear):
    """A continuous linear plant, with its inputs held between samples."""

    def __init__(self, plant: Plant, t: Array, source: Source) -> None:
        super().__init__(plant, t, source)
        self._holds = Holds(plant.A)
        if plant.noise is None:
            return
        # From here on w is what the noise adds to the state over each interval.
        for start, stop, interval in even_stretches(t):
            _, hold, _ = self._holds(interval)
            drawn = self.w[:, start:stop]
            self.w[:, start:stop] = plant.noise.integrated(source, drawn, plant.A, hold, interval)

    def advance(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        now = self.step(k)
        transition, hold, _ = self._holds(self.t[k + 1] - self.t[k])
        return transition @ x + hold @ (now.B @ u + now.E @ d + now.F @ f) + self.w[:, k]

    def _states(self, x0: Array, forcing: Array) -> Array:
        x = np.empty(forcing.shape)
        x[:, 0] = x0
        for start, stop, interval in even_stretches(self.t):
            transition, hold, _ = self._holds(interval)
            drive = hold @ forcing[:, start:stop] + self.w[:, start:stop]
            x[:, start : stop + 1] = propagate(transition, drive, x[:, start])
        return x


@singledispatch
def motion_of(plant: BasePlant, t: Array, source: Source) -> Motion:
    """Set a plant in motion; a kind that moves in another way registers its own."""
    return Motion(plant, t, source)


@motion_of.register
def _linear(plant: Plant, t: Array, source: Source) -> Motion:
    return _Linear(plant, t, source) if plant.dt else _Continuous(plant, t, source)

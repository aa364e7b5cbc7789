"""A continuous nonlinear plant in motion, integrated by SciPy between its samples."""

import warnings

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..design.plants.nonlinear import NonlinearPlant
from .motion import Motion, Source, motion_of

#: The integrator's error in each state, as a part of that state's scale.
_TOLERANCE = 1e-10
_MOST_STEPS = 20_000
#: The scale of a state that has always been zero, as a part of its first Euler step.
_OF_FIRST_STEP = 1e-3
#: The scale of a state that is at rest as well, as a part of the largest scale.
_OF_LARGEST = 1e-6


class _Integrated(Motion):
    """Holds u, d, f and w over each interval. LSODA takes stiff plants as well."""

    plant: NonlinearPlant

    def __init__(self, plant: NonlinearPlant, t: Array, source: Source) -> None:
        super().__init__(plant, t, source)
        self._peak = np.zeros(len(self.w))
        if plant.noise:
            self.w[:, :-1] = plant.noise.averaged(self.w[:, :-1], np.diff(t))

    def advance(self, k: int, x: Array, u: Array, d: Array, f: Array) -> Array:
        from scipy.integrate import ODEintWarning, odeint

        now = self.step(k)
        dynamics = self.plant.dynamics
        span = self.t[k + 1] - self.t[k]
        forcing = now.B @ u + now.E @ d + now.F @ f + self.w[:, k]

        def rate(state: Array, _: float) -> Array:
            return dynamics.at(state, u) + forcing

        first_rate = rate(x, 0)
        if not np.isfinite(first_rate).all():
            return first_rate
        # Each state is judged by the size that it has had, so that its unit does not matter.
        self._peak = np.maximum(self._peak, np.abs(x))
        scales = np.where(self._peak > 0, self._peak, _OF_FIRST_STEP * span * np.abs(first_rate))
        scales[scales == 0] = _OF_LARGEST * scales.max() or 1.0
        accuracy = {"rtol": _TOLERANCE, "atol": _TOLERANCE * scales, "mxstep": _MOST_STEPS}
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                return odeint(rate, x, [0, span], **accuracy)[1]
        except ODEintWarning:
            raise InputError(
                f"The plant cannot be integrated past sample {k}: its state runs away, leaves the "
                "domain of g, or sticks at a jump of g. Round off a jump, as with tanh for sign."
            ) from None


@motion_of.register
def _nonlinear(plant: NonlinearPlant, t: Array, source: Source) -> Motion:
    return Motion(plant, t, source) if plant.dt else _Integrated(plant, t, source)

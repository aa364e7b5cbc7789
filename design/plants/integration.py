"""A nonlinear state equation integrated to full accuracy; LSODA takes stiff plants as well."""

import warnings
from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError

#: The integrator's error in each state, as a part of that state's scale.
_TOLERANCE = 1e-10
_MOST_STEPS = 20_000
#: The scale of a state that has always been zero, as a part of its first Euler step.
_OF_FIRST_STEP = 1e-3
#: The scale of a state that is at rest as well, as a part of the largest scale.
_OF_LARGEST = 1e-6


def integrated(
    rate: Callable[[Array], Array], x: Array, span: float, sizes: Array, place: str = "from here"
) -> Array:
    """Return the state after a span of time, with errors judged by the `sizes` of the states."""
    from scipy.integrate import ODEintWarning, odeint

    first_rate = rate(x)
    if not np.isfinite(first_rate).all():
        return first_rate
    scales = np.where(sizes > 0, sizes, _OF_FIRST_STEP * span * np.abs(first_rate))
    scales[scales == 0] = _OF_LARGEST * scales.max() or 1.0
    accuracy = {"rtol": _TOLERANCE, "atol": _TOLERANCE * scales, "mxstep": _MOST_STEPS}
    try:
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            return odeint(lambda state, _: rate(state), x, [0, span], **accuracy)[1]
    except ODEintWarning:
        raise InputError(
            f"The plant cannot be integrated {place}: its state runs away, leaves the "
            "domain of g, or sticks at a jump of g. Round off a jump, as with tanh for sign."
        ) from None

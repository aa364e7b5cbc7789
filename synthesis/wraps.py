"""What a design must tell its user about the signals that wrap."""

import numpy as np

from ..base.arrays import Array, quoted
from ..base.errors import InputError, warn
from ..design.plants.base import BasePlant
from ..runtime.estimator import Estimator
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.turns import linear_turns, outputs_at, periods_of

#: A sensor that moves by more than two periods where its slope promises this many has no bound.
_FAR = 1000


def check_wraps(plant: BasePlant, estimator: Estimator) -> None:
    """Refuse a state that cannot wrap, and warn of a sensor whose whole turns matter."""
    plant = plant.nominal
    model = estimator.model
    if any(step.wraps != plant.wraps for step in plant.outline.steps):
        raise InputError("wraps must be the same at every step of the plant.")
    if not model.wraps:
        return
    design = getattr(estimator, "members", [estimator])[0]
    periods = periods_of(model)
    counted = periods > 0
    if isinstance(design, ExtendedKalmanFilter):
        turns = design.turns
        counted &= _unbounded(design, periods)
    else:
        turns = linear_turns(model)
        _require_constant(plant, np.array([turn.state for turn in turns]))
    for label, period in model.wraps:
        if label in model.outputs or any(turn.state[model.states.index(label)] for turn in turns):
            continue
        raise InputError(
            f"The state {label!r} cannot wrap: a whole turn of {period:g} changes the plant's "
            "motion or a reading. If a sensor wraps, give wraps its label instead. If other "
            "states turn with this one, give them their periods too."
        )
    for turn in turns:
        counted &= turn.counts == 0
    if counted.any():
        warn(
            f"Whole turns of {quoted(np.array(model.outputs)[counted].tolist())} matter to the "
            "plant, as with a spring to the ground or a sensor that does not wrap with it. They "
            "are counted from x0, which must be right to half a period. The state is not wrapped."
        )


def _unbounded(design: ExtendedKalmanFilter, periods: Array) -> Array:
    """Mark the outputs that go on growing with the state, as a bearing does not."""
    far = design.x0 + _FAR * np.linalg.pinv(design.model.C) @ periods
    return np.abs(outputs_at(design, far) - outputs_at(design, design.x0)) > 2 * periods


def _require_constant(plant: BasePlant, shifts: Array) -> None:
    first, *later = (step.model for step in plant.steps)
    for model in later:
        shown = np.reshape([turn.state for turn in linear_turns(model)], (-1, len(first.A)))
        if shown.size != shifts.size or not np.allclose(shown.ravel(), shifts.ravel()):
            raise InputError(
                "A whole turn of what wraps is not the same shift of the state at every step of "
                "this plant. disturbance_observer takes such a plant."
            )

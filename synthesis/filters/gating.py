"""Put a gate on a Kalman-type estimator once it is designed."""

from dataclasses import replace
from typing import Any, TypeVar

from ...base.arrays import positive
from ...base.errors import InputError
from ...runtime.disturbance import DisturbanceObserver
from ...runtime.estimator import Estimator
from ...runtime.filters.estimators import Filter
from ..detection.spec import DetectorOptions

_Design = TypeVar("_Design", bound=Estimator)

_NEEDS_NOISE = (
    "gate is in standard deviations of the innovation, so it needs a discrete plant with "
    "noise=WhiteNoise(...), and no lag. calibrate() fits the noise to a log."
)
_NO_FREEDOM = (
    "gate cannot tell a wild reading: the outputs are used up by signals that may be anything. "
    "Add a sensor, or give those signals a DisturbanceModel and use disturbance_observer."
)


class FilterOptions(DetectorOptions, total=False):
    """The options of a filter's test and gate, for the overloads of its design function."""

    gate: float | None


def gated(design: _Design, gate: float | None) -> _Design:
    """Return a filter or an observer that leaves out readings beyond `gate`."""
    if gate is None:
        return design
    level = positive("gate", gate)
    found: Any = design
    if isinstance(found, DisturbanceObserver):
        if found.lag or not isinstance(found.inner, Filter):
            raise InputError(_NEEDS_NOISE)
        return replace(found, inner=gated(found.inner, level))  # type: ignore[return-value]
    if isinstance(found, Filter):
        if found.recipe.thresholds is None:
            raise InputError(_NO_FREEDOM)
        changes: dict[str, Any] = {"recipe": replace(found.recipe, gate=level)}
        if found.steady and found.steady is not found:
            changes["limit"] = gated(found.steady, level)
        return replace(design, **changes)
    if getattr(found, "thresholds", None) is None:
        raise InputError(_NEEDS_NOISE)
    if found.spent >= len(found.model.outputs):
        raise InputError(_NO_FREEDOM)
    return replace(found, gate=level)

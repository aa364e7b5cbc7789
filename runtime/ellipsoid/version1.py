"""The tuning that a version-1 file leaves out. Those files depend on it, so it never changes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .enclosure import TINY, factor, section
from .stages import Stages
from .tuning import Tuning

if TYPE_CHECKING:
    from .observer import EllipsoidObserver

CONSTANTS = {
    "floor": 0.03,
    "least_shrink": 0.01,
    "blown": 1e12,
    "volume_passes": 4,
    "bisections": 40,
    "metric_steps": 60,
    "metric_radius": 0.55,
}
#: A noise bound of zero counts as this many times the others.
_FAINT = 1e-3
#: The most stages of a schedule over which the metric is averaged.
_METRIC_STAGES = 199


def tune(
    observer: "EllipsoidObserver", constants: Mapping[str, Any] = CONSTANTS, faint: float = _FAINT
) -> Tuning:
    """Tune for the noise bounds; a bound of zero counts as `faint` times the others."""
    models = observer.schedule or (observer.model,)
    p, n = observer.model.C.shape
    y_scales = np.max([np.abs(model.C) @ observer.balance for model in models], axis=0)
    scales = np.append(np.where(y_scales > 0, y_scales, 1.0), observer.balance)
    bounds = np.append(observer.v.max(axis=0), observer.w.max(axis=0))
    level = min(filter(None, bounds / scales), default=1.0)
    units = np.where(bounds > 0, bounds, faint * level * scales) + TINY
    free = np.ones((max(len(models), 2), 2 * p), bool)
    gain = np.zeros((n, p))
    draft = Tuning(units=units, spent=free, metric=np.eye(n), first_gain=gain, **constants)
    stages = Stages(observer, draft)
    first, *later = map(stages.complete, range(len(free)))
    generators = np.hstack([first.M @ stages.root, stages.noise(first, 0.0)])
    gain[:, first.rows] = section(factor(generators, stages.rounding), len(first.rows))[1]
    if observer.dynamics:
        metric = stages.metric_at(np.eye(n))
    else:
        metric = stages.metric_of(later[:_METRIC_STAGES])
    spent = np.array([stage.spent for stage in (first, *later)])
    return replace(draft, spent=spent, metric=metric, first_gain=gain)

"""The poles with which a member finds faults of stated fault_sizes soonest."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import IllConditionedError
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from ...runtime.observer import Observer
from ..detection.cusum import CusumPlan
from ..detection.design import stated_faults
from ..detection.healthy import Healthy, Log, healthy_samples
from ..gains.poles import PoleSpec
from .members import Member

#: A sample of delay is worth this many samples of the time constant, which sets the start-up.
_DELAY_WEIGHT = 10
#: A fault that is never found counts as a delay of this many horizons.
_NEVER = 4
#: The rates that are tried, as parts of the plant's own.
_RATES = np.geomspace(3, 1e-3, 8)
#: The variance of the fourth difference of unit white noise: 1 + 16 + 36 + 16 + 1.
_FOURTH_DIFFERENCE_GAIN = 70
#: No sensor's variance is taken as less than this part of the largest, so that R has an inverse.
_VARIANCE_FLOOR = 1e-8


def rough_noise(plant: Plant, log: Log | None) -> WhiteNoise:
    """Return white noise from which to start the search for poles.

    With no model, a sensor's is taken from the fourth differences of its log, which leave little
    of a smooth signal.
    """
    gaussian = plant.noise and plant.noise.shaping_filter()
    if gaussian:
        Q, R, _, D = gaussian
        return WhiteNoise(Q, D @ R @ D.T)
    assert log is not None
    units = plant.model.units["y"]
    y = healthy_samples(log, plant.model).y
    variances = np.nanvar(np.diff(y, 4), axis=1) / _FOURTH_DIFFERENCE_GAIN / units**2
    variances = variances.clip(_VARIANCE_FLOOR * variances.max() or 1)
    return WhiteNoise(np.zeros_like(plant.model.A), np.diag(variances * units**2))


def soonest(
    member: Member,
    asked: PoleSpec,
    noise: WhiteNoise,
    healthy: Callable[[Observer], Healthy],
    fault_sizes: Array,
    z_score: float,
) -> Observer:
    """Return the design, among some that suit roughly this noise, whose sums cross first.

    `healthy` tells what a design's residual does without a fault. `z_score` is as for `CusumPlan`.
    """

    def cost(found: Observer) -> float:
        faults = stated_faults(found.fault_path, fault_sizes)._replace(seen=member.seen[None])
        source = healthy(found)
        plan = CusumPlan(source, [len(found.W)], faults, z_score)
        delays = np.minimum(plan.crossings(), _NEVER * source.horizon) + 1
        time_constant = 1 / (1 - np.abs(found.poles).max(initial=0))
        return float(np.exp(np.log(delays).mean()) + time_constant / _DELAY_WEIGHT)

    default = member.default(asked)
    if asked.poles is not None or not len(default.N):
        return default
    return min([default, *_designs(member, asked, noise)], key=cost)


def _designs(member: Member, asked: PoleSpec, noise: WhiteNoise) -> Iterator[Observer]:
    """Yield Kalman predictors that are made quicker by a least decay, or by more process noise.

    The optimal one has a white residual, for which a CUSUM is best, but a lasting fault may take
    long to build up in it.
    """
    model = member.plant.model
    sensor_variance = np.median(noise.R.diagonal() / model.units["y"] ** 2)
    state_variances = sensor_variance * model.units["x"] ** 2
    for rate in member.rate * _RATES:
        inflated = WhiteNoise(noise.Q + np.diag(rate**2 * state_variances), noise.R)
        quicker = replace(asked, decay=max(asked.decay, rate / model.dt))
        for spec, weights in (quicker, noise), (asked, inflated):
            low, high = spec.region.span()
            if low < high:
                with suppress(IllConditionedError):
                    yield member.design([spec], weights)

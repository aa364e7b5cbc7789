"""The poles with which a member finds faults of stated sizes soonest."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import NamedTuple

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
#: Each member of a bank this small tries every choice.
_FEW_MEMBERS = 8

#: The index of a rate, and whether process noise brings it about, and not a least decay.
_Choice = tuple[int, bool]


class _Scored(NamedTuple):
    cost: float
    design: Observer | None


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
    members: Sequence[Member],
    asked: PoleSpec,
    noise: WhiteNoise,
    healthy: Callable[[Observer], Healthy],
    fault_sizes: Sequence[Array],
    z_score: float,
) -> Iterator[Observer]:
    """Yield for each member the design, of some that suit this noise, whose sums cross first.

    `healthy` tells what a design's residual does without a fault. `z_score` is as for `CusumPlan`.
    In a large bank, a member's search starts from the choice that suited the one before.
    """

    def scored(member: Member, sizes: Array, found: Observer | None) -> _Scored:
        if found is None:
            return _Scored(math.inf, None)
        faults = stated_faults(found.fault_path, sizes)._replace(seen=member.seen[None])
        source = healthy(found)
        plan = CusumPlan(source, [len(found.W)], faults, z_score)
        delays = np.minimum(plan.crossings(), _NEVER * source.horizon) + 1
        time_constant = 1 / (1 - np.abs(found.poles).max(initial=0))
        return _Scored(float(np.exp(np.log(delays).mean()) + time_constant / _DELAY_WEIGHT), found)

    def tried(member: Member, sizes: Array, choice: _Choice) -> _Scored:
        return scored(member, sizes, _design(member, asked, noise, choice))

    start = None
    for member, sizes in zip(members, fault_sizes, strict=True):
        default = member.default(asked)
        if asked.poles is not None or not len(default.N):
            yield default
            continue
        choice, best = _search(partial(tried, member, sizes), start)
        if len(members) > _FEW_MEMBERS:
            start = choice
        better = best.cost < scored(member, sizes, default).cost
        yield best.design if best.design and better else default


def _search(tried: Callable[[_Choice], _Scored], start: _Choice | None) -> tuple[_Choice, _Scored]:
    """Go downhill from a start that has a design; with no such start, try every choice."""
    score = cache(tried)
    choices = [*product(range(len(_RATES)), (False, True))]
    if start is None or score(start).design is None:
        start = min(choices, key=lambda choice: score(choice).cost)
    while True:
        near = [choice for choice in choices if math.dist(choice, start) == 1]
        best = min([start, *near], key=lambda choice: score(choice).cost)
        if best == start:
            return best, score(best)
        start = best


def _design(member: Member, asked: PoleSpec, noise: WhiteNoise, choice: _Choice) -> Observer | None:
    """Return a Kalman predictor that is made quicker by a least decay, or by more process noise.

    The optimal one has a white residual, for which a CUSUM is best, but a lasting fault may take
    long to build up in it.
    """
    model = member.plant.model
    index, by_noise = choice
    rate = member.rate * _RATES[index]
    if by_noise:
        sensor_variance = np.median(noise.R.diagonal() / model.units["y"] ** 2)
        state_variances = sensor_variance * model.units["x"] ** 2
        noise = WhiteNoise(noise.Q + np.diag(rate**2 * state_variances), noise.R)
    else:
        asked = replace(asked, decay=max(asked.decay, rate / model.dt))
    low, high = asked.region.span()
    if low < high:
        with suppress(IllConditionedError):
            return member.design([asked], noise)
    return None

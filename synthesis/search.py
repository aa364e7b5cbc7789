"""The search for a design that floating point can deliver, and the fallbacks that it may take.

A method yields candidates, and marks each with the fallbacks behind it (`record`). `best` returns
one that is stable and decoupled, so the marks of the winner are what the user is shown.

From the innermost loop outwards, `uio` tries the gains of `gains_for`, the units of `SCALINGS`,
the requests of `attempts`, and then a smaller form of the observer.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.errors import IllConditionedError
from ..design.lti.high_gain import largest_gain
from ..design.plants.noise import WhiteNoise
from ..design.plants.plant import Plant
from ..runtime.estimator import Estimator
from ..runtime.linear import LinearEstimator
from .gains.acceptance import LEAK_LIMIT, clearly_stable
from .gains.placement import placements
from .gains.poles import PoleSpec, seen_outputs, split_fixed
from .gains.riccati import Weights, riccati_gain, slow_modes_gain


class Fallback(StrEnum):
    """Each way in which a design may depart from the one asked for, as the user is told."""

    # The gain.
    NOISE_FLOOR = "noise floor: the gain is for slightly more noise, on every state and sensor"
    SLOW_MODES = "slow modes only: the gain moves only the modes that are unstable or nearly so"
    RESCALED = "rescaled: the gain was computed in units nearer to the plant's than balanced ones"
    # The request.
    NOISE_DROPPED = "noise dropped: the gain ignores the stated noise, so it is not optimal for it"
    FASTER_POLES = "faster poles: the slow poles were made faster than was asked"
    # The form of a UIO.
    QUOTIENT = "smaller order: the observer tracks only the part of x that d cannot reach"
    REDUCED = "reduced order: the observer takes from y all that it can, and has no residual"
    # The test of any linear design.
    NEAR_MISS = "near miss: rounding leaks more than 1e-7 of a signal, but certify() passes"
    # Filters.
    SUBOPTIMAL = "suboptimal: no stable optimal gain was found, so this is a stable one near it"
    NO_INPUT_ESTIMATE = "no estimate of d: the disturbances act too much alike to be told apart"
    # Disturbance observers.
    LOWER_BANDWIDTH = "lower bandwidth: the usual default needs gains that are too large"
    SLOW_POLES_KEPT = "slow poles kept: they could not be moved to the bandwidth at a fair cost"
    FAR_SLOWER = "far slower: some errors last over twenty times longer than the bandwidth implies"
    # The nonlinear UIO, and members of a bank.
    SLOWER_DECAY = "slower decay: no gain was found for the usual default, so errors last longer"
    # Members of a bank.
    PARITY = "parity relations: the residual is built from them, not from an observer on S*"
    LARGE_GAINS = "large gains: terms far larger than the residual cancel, so float32 may not do"
    # The cascade estimator.
    LARGER_RADIUS = "larger radius: the gains for a radius near the floor are too large"


#: The noise that is added to a Riccati equation, relative to the smaller of Q and R. Without it, a
#: mode on the stability boundary that no noise drives, or a perfect sensor, has no optimal gain.
NOISE_FLOORS = (1e-12, 1e-8, 1e-4)
#: The stability margins, relative to the plant's rate, beyond which a mode is left alone.
SLOW_MARGINS = (1e-2, 1e-6)
#: The powers of the balancing factors that are tried after 1; 0 is the user's own units.
SCALINGS = (0.5, 0.0)
#: The least decay rates of faster poles, relative to the plant's rate.
FASTER_DECAYS = (1 / 30, 1 / 10, 1 / 3)
#: The shares of the default bandwidth that are tried after the whole.
LOWER_BANDWIDTHS = (0.1, 0.01)

#: With more states than this, faster poles are slow to find and seldom better conditioned.
_MOST_RETRIED = 50
#: Up to this leak a certificate may still pass. Rounding makes the two figures differ.
_NEAR_MISS = 3e-6
#: A candidate with less leak ends the search.
_NEGLIGIBLE = 1e-9
#: An acceptable candidate gives way only to a later one with this many times less leak.
_CLEAR_GAIN = 10
#: Above this gain from y, rounding can decide the leak, and a small one may be luck.
_HIGH_GAIN = 1e7

Designed = TypeVar("Designed", bound=Estimator)
Linear = TypeVar("Linear", bound=LinearEstimator)


def record(estimator: Designed, *fallbacks: str) -> Designed:
    """Return an estimator with some fallbacks added to those that it lists."""
    if not fallbacks:
        return estimator
    listed = dict.fromkeys(map(str, (*estimator.fallbacks, *fallbacks)))
    return replace(estimator, fallbacks=tuple(listed))


def best(
    candidates: Iterable[Linear],
    defect: Callable[[Linear], float],
    title: str,
    advice: str | Callable[[], str],
    *later: Iterable[Linear],
    certify: Callable[[Linear], bool] | None = None,
) -> Linear:
    """Return the first stable candidate with a negligible defect, or else the least bad.

    Each `later` group is tried only if nothing before it is within `LEAK_LIMIT`. If nothing is,
    the best near miss that `certify` passes is returned. Failing that, `IllConditionedError` is
    raised; `advice` may be a function, where it takes work to give. A candidate with a high gain
    must pass `certify` whatever its defect.
    """

    def confirmed(candidate: Linear) -> float:
        size = defect(candidate)
        if certify and size <= LEAK_LIMIT and largest_gain(candidate) > _HIGH_GAIN:
            return size if certify(candidate) else _NEAR_MISS
        return size

    defects: dict[Linear, float] = {}
    for group in (candidates, *later):
        defects |= _measured(group, confirmed)
        chosen = _acceptable(defects)
        if chosen is not None:
            return chosen

    for candidate in sorted(defects, key=defects.__getitem__):
        if certify and defects[candidate] < _NEAR_MISS and certify(candidate):
            return record(candidate, Fallback.NEAR_MISS)

    cause = "no gain gives it the poles that it needs"
    if defects:
        least = min(defects.values())
        cause = f"its gains amplify rounding to {least:.1e} of the signals it estimates"
    remedy = advice if isinstance(advice, str) else advice()
    raise IllConditionedError(
        f"A {title} exists, but floating point cannot deliver it: {cause}. {remedy}"
    )


def _measured(group: Iterable[Linear], defect: Callable[[Linear], float]) -> dict[Linear, float]:
    """Return the finite defects of the stable candidates, up to the first negligible one."""
    defects = {}
    # A matrix that is regular on paper can be singular in floating point, which ends a group.
    with suppress(np.linalg.LinAlgError):
        for candidate in filter(clearly_stable, group):
            size = defect(candidate)
            if size < math.inf:
                defects[candidate] = size
            if size < _NEGLIGIBLE:
                break
    return defects


def _acceptable(defects: dict[Linear, float]) -> Linear | None:
    """Choose within the limit; an earlier candidate is nearer to the request, and is preferred."""
    chosen = None
    for candidate, size in defects.items():
        if size <= LEAK_LIMIT and (chosen is None or size < defects[chosen] / _CLEAR_GAIN):
            chosen = candidate
    return chosen


class Attempt(NamedTuple):
    """A plant and a request to design for, and the fallbacks that they amount to."""

    plant: Plant
    spec: PoleSpec
    fallbacks: tuple[Fallback, ...] = ()

    def candidates(self, make: Callable[[Plant, PoleSpec], Iterable[Linear]]) -> Iterator[Linear]:
        """Yield what `make` yields for this attempt, with the fallbacks recorded."""
        for candidate in make(self.plant, self.spec):
            yield record(candidate, *self.fallbacks)


def attempts(plant: Plant, spec: PoleSpec) -> Iterator[Attempt]:
    """Yield a request, and then others that meet it too, for `best` to fall back on.

    The Kalman gain can be too large or too slow for floating point where another gain is not.
    """
    attempt = Attempt(plant, spec)
    yield attempt
    if spec.places_poles:
        return
    if isinstance(plant.noise, WhiteNoise):
        attempt = Attempt(plant.replace(noise=None), spec, (Fallback.NOISE_DROPPED,))
        yield attempt
    if len(plant.states) <= _MOST_RETRIED:
        yield attempt._replace(spec=replace(spec, faster=True))


class Gain(NamedTuple):
    """An output injection, and the fallbacks that were taken to find it."""

    K: Array
    fallbacks: tuple[Fallback, ...] = ()


def gains_for(
    spec: PoleSpec, A: Array, C: Array, rate: float, noise: Weights | None = None
) -> Iterator[Gain]:
    """Yield each gain that is found to give ``A - K C`` the poles asked for, best first.

    The pair must be detectable and in balanced units, where `rate` is a typical entry of A.
    """
    if spec.places_poles:
        return map(Gain, spec.gains(A, C, rate, noise))
    if spec.faster:
        trials = (Gain(K, (Fallback.FASTER_POLES,)) for K in _faster_gains(spec, A, C, rate))
        return (gain for gain in trials if spec.is_met(A, C, gain.K))
    optimal = riccati_gains(A, C, bool(spec.dt), rate, spec.decay_per_step, noise)
    return (gain for gain in optimal if spec.is_met(A, C, gain.K))


def first_gain(spec: PoleSpec, A: Array, C: Array, rate: float) -> Array | None:
    """Return the best gain that uses only the `seen_outputs` of a computed C, if one is found."""
    seen = seen_outputs(C)[0]
    gain = next(gains_for(spec, A, seen.T @ C, rate), None)
    return None if gain is None else gain.K @ seen.T


def riccati_gains(
    A: Array, C: Array, discrete: bool, rate: float, decay: float, noise: Weights | None
) -> Iterator[Gain]:
    """Yield the gain of `riccati_gain`, then those that give up more for an easier equation."""
    with suppress(np.linalg.LinAlgError):
        yield Gain(riccati_gain(A, C, discrete, rate, decay, noise))
    if not C.any():
        return
    if noise is None:
        for margin in SLOW_MARGINS:
            with suppress(np.linalg.LinAlgError):
                K = slow_modes_gain(A, C, discrete, rate, decay, margin)
                yield Gain(K, (Fallback.SLOW_MODES,))
    else:
        for floor in NOISE_FLOORS:
            with suppress(np.linalg.LinAlgError):
                K = riccati_gain(A, C, discrete, rate, decay, noise, floor)
                yield Gain(K, (Fallback.NOISE_FLOOR,))


def _faster_gains(spec: PoleSpec, A: Array, C: Array, rate: float) -> Iterator[Array]:
    """Yield gains that leave no observable mode far slower than the plant's `rate`."""
    observable = split_fixed(A, C, rate)[0]
    A = observable.T @ A @ observable
    C = C @ observable
    for share in FASTER_DECAYS:
        if share * rate > spec.decay_per_step:
            gain = next(riccati_gains(A, C, bool(spec.dt), rate, share * rate, None), None)
            if gain is not None:
                yield observable @ gain.K
    decays = np.linspace(1, 3, len(A)) * max(rate, 1.1 * spec.decay_per_step)
    poles = np.exp(-decays) if spec.dt else -decays
    for K in placements(A, C, poles):
        yield observable @ K

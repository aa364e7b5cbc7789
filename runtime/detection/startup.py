"""How long the tests must watch the transient from an unknown initial state, to bound the rest."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ...base.arrays import Array
from ...base.errors import IllConditionedError
from ...base.factors import doublings, stacked
from .detector import row_slices

#: A full start-up ends when what is left of any transient has this part of the energy seen so far.
_TAIL = 0.01
#: A brief one ends when noise alone would give an allowance of this many times its own energy.
BRIEF_ALLOWANCE = 3.0
#: Noise can hide some of a transient, so a brief start-up has this many samples and this margin.
_FEWEST = 10
_MARGIN = 2.0
#: The energy of a transient falls with the square of its slowest pole, its bound with this power.
FADE_EXPONENT = 1.5
#: No bound fades faster than this factor for each sample, since the transient is divided by it.
_FASTEST_FADE = 0.1
#: Directions of the error that show less than this part of the strongest count as seen.
_UNOBSERVABLE = 1e-7
#: A transient has died out below the first size, and is beyond floating point above the second.
_DIED_OUT = 1e-20
_MOST_GROWTH = 1e15
#: So many samples of a transient are taken one by one, since squaring loses digits while it grows.
_STEPWISE = 2048


class StartUp(TypedDict):
    """The fields of a `Detector` that deal with the transient."""

    settle: int
    fade: Array
    carry: Array | None


def start_up(transients: Sequence["Transient"], window: int, allowance: float | None) -> StartUp:
    """Return the shorter of two start-ups for tests with these transients.

    A full one waits until a transient that hides in the noise has died out. A brief one, which
    is tried if `allowance` is given, takes all that it sees for a transient.
    """
    fade = np.array([transient.fade for transient in transients])
    full = max(transient.shortest(lambda bound: bound.rest <= _TAIL) for transient in transients)
    if allowance is not None:
        brief = brief_start_up(transients, window, allowance)
        if brief["settle"] < full:
            return brief
    return {"settle": _settle(full, window), "fade": fade, "carry": None}


def _settle(length: int, window: int) -> int:
    """Return the samples until a window has moved past the first `length` of them."""
    return length + window - 1 if length else 0


def brief_start_up(transients: Sequence["Transient"], window: int, allowance: float) -> StartUp:
    """Return the start-up after which noise leaves this allowance, per unit of its energy."""

    def enough(bound: TailBound) -> bool:
        return _MARGIN * bound.peak * bound.length <= allowance

    length = max(transient.shortest(enough) for transient in transients)
    if length:
        length = max(length, _FEWEST, window)
    return {
        "settle": _settle(length, window),
        "fade": np.array([transient.fade for transient in transients]),
        "carry": np.array([_MARGIN * transient.after(length).peak for transient in transients]),
    }


class TailBound(NamedTuple):
    """What is left of any transient, per unit of its energy in the first `length` samples.

    With the fading taken out, `rest` bounds the energy of all later samples, and `peak` of each.
    """

    length: int
    rest: float
    peak: float


class Transient:
    """The part ``V N^k e`` of a whitened residual, for any initial error e.

    Attributes
    ----------
    fade : float
        The factor by which its energy is taken to shrink each sample; it does so faster.
    """

    def __init__(self, N: Array, V: Array) -> None:
        self.fade = 0.0
        self._floor = np.zeros((0, 0))
        if not V.size:
            return
        spectral_radius = float(np.abs(np.linalg.eigvals(N)).max())
        self.fade = max(spectral_radius**FADE_EXPONENT, _FASTEST_FADE)
        unfaded = N / math.sqrt(self.fade)
        # Factors of the Gramians of the unfaded transient, and of its differences.
        self._tail = spans(unfaded, V)[-1][0]
        self._tail_differences = self._tail @ (unfaded - np.eye(len(N)))
        self._spans = spans(N, V)
        self._floor = _UNOBSERVABLE * np.linalg.norm(self._spans[-1][0]) * np.eye(len(N))

    def shortest(self, enough: Callable[[TailBound], bool]) -> int:
        """Return the length of the shortest start-up that is enough."""
        return self._longest(lambda bound: not enough(bound)).length + bool(self._floor.any())

    def after(self, length: int) -> TailBound:
        """Return the bounds after a start-up of this length, or once the transient is over."""
        return self._longest(lambda bound: bound.length <= length)

    def _longest(self, wanted: Callable[[TailBound], bool]) -> TailBound:
        """Find the longest start-up that is wanted, one binary digit at a time."""
        found = TailBound(0, 0.0, 0.0)
        if not self._floor.any():
            return found
        head = self._floor
        N_power = np.eye(len(head))
        for bit in reversed(range(len(self._spans))):
            span_factor, span_power = self._spans[bit]
            longer_head = stacked(head, span_factor @ N_power)
            longer_power = span_power @ N_power
            rest = _energy_ratio(self._tail @ longer_power, longer_head)
            differences = _energy_ratio(self._tail_differences @ longer_power, longer_head)
            # Agmon's inequality bounds a sequence by its energy and that of its differences.
            peak = min(rest, 2 * math.sqrt(rest * differences))
            bound = TailBound(found.length + 2**bit, rest, peak)
            if wanted(bound):
                found = bound
                head = longer_head
                N_power = longer_power
        return found


def _energy_ratio(tail: Array, head: Array) -> float:
    """Return the largest ``|tail e|^2 / |head e|^2`` over all e."""
    return float(np.linalg.norm(np.linalg.solve(head.T, tail.T), 2)) ** 2


def whitened_transients(
    transients: Sequence[tuple[Array, Array]], whitening: Array
) -> list[Transient]:
    """Return the transient ``V N^k e`` of each test, after its block of the whitening."""
    tests = row_slices([len(V) for _, V in transients])
    return [
        Transient(N, whitening[rows, rows] @ V)
        for (N, V), rows in zip(transients, tests, strict=True)
    ]


def spans(A: Array, C: Array) -> list[tuple[Array, Array]]:
    """Return all the `doublings` of a transient."""
    try:
        return list(doublings(A, C, _DIED_OUT, _MOST_GROWTH, stepwise=_STEPWISE))
    except np.linalg.LinAlgError:
        raise IllConditionedError(
            "Floating point cannot set the thresholds: a residual's transient grows too much, or "
            "lasts too long. Choose poles nearer to the plant's own."
        ) from None

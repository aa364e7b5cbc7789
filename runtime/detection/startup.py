"""How long the tests must watch the transient from an unknown initial state, to bound the rest."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ...base.arrays import Array
from ...base.errors import IllConditionedError
from ...base.factors import doublings, stacked

#: A full start-up ends when what is left of any transient has this part of the energy seen so far.
_TAIL = 0.01
#: A brief one ends when noise alone would give an allowance of this many times its own energy.
BRIEF_ALLOWANCE = 3.0
#: Noise can hide some of a transient, so a brief start-up has this many samples and this margin.
_FEWEST, _MARGIN = 10, 2.0
#: The energy of a transient falls with the square of its slowest pole, its bound with this power.
FADE_EXPONENT = 1.5


class StartUp(TypedDict):
    """The fields of a `Detector` that deal with the transient."""

    settle: int
    fade: Array
    carry: Array | None


def start_up(transients: Sequence["Transient"], window: int, room: float | None) -> StartUp:
    """Return the shorter of two start-ups for tests with these transients.

    A full one waits until a transient that hides in the noise has died out. A brief one, which
    is tried if `room` is given, takes all that it sees for a transient.
    """
    fade = np.array([transient.fade for transient in transients])
    full = max(transient.shortest(lambda watch: watch.rest <= _TAIL) for transient in transients)
    if room is not None and (brief := brief_start_up(transients, window, room))["settle"] < full:
        return brief
    return {"settle": full and full + window - 1, "fade": fade, "carry": None}


def brief_start_up(transients: Sequence["Transient"], window: int, room: float) -> StartUp:
    """Return the start-up after which noise leaves an allowance of `room` times its energy."""

    def enough(watch: Watch) -> bool:
        return _MARGIN * watch.peak * watch.length <= room

    length = max(transient.shortest(enough) for transient in transients)
    length = length and max(length, _FEWEST, window)
    return {
        "settle": length and length + window - 1,
        "fade": np.array([transient.fade for transient in transients]),
        "carry": np.array([_MARGIN * transient.after(length).peak for transient in transients]),
    }


class Watch(NamedTuple):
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
        self.fade, self._floor = 0.0, np.zeros((0, 0))
        if V.size:
            self.fade = max(float(np.abs(np.linalg.eigvals(N)).max()) ** FADE_EXPONENT, 0.1)
            unfaded = N / math.sqrt(self.fade)
            self._tail, self._spans = spans(unfaded, V)[-1][0], spans(N, V)
            self._slope = self._tail @ (unfaded - np.eye(len(N)))
            self._floor = 1e-7 * np.linalg.norm(self._spans[-1][0]) * np.eye(len(N))

    def shortest(self, enough: Callable[[Watch], bool]) -> int:
        """Return the length of the shortest watch that is enough."""
        return self._longest(lambda watch: not enough(watch)).length + bool(self._floor.any())

    def after(self, length: int) -> Watch:
        """Return the bounds after a watch of this length, or once the transient is over."""
        return self._longest(lambda watch: watch.length <= length)

    def _longest(self, wanted: Callable[[Watch], bool]) -> Watch:
        """Find the longest watch that is wanted, one binary digit at a time."""
        found, head, power = Watch(0, 0.0, 0.0), self._floor, np.eye(len(self._floor))
        for bit, (more, leap) in reversed(list(enumerate(self._spans))) if head.any() else ():
            longer, later = stacked(head, more @ power), leap @ power
            rest, slope = (
                float(np.linalg.norm(np.linalg.solve(longer.T, (factor @ later).T), 2)) ** 2
                for factor in (self._tail, self._slope)
            )
            # Agmon's inequality bounds a sequence by its energy and that of its differences.
            watch = Watch(found.length + 2**bit, rest, min(rest, 2 * math.sqrt(rest * slope)))
            if wanted(watch):
                found, head, power = watch, longer, later
        return found


def whitened_transients(
    transients: Sequence[tuple[Array, Array]], whitening: Array
) -> list[Transient]:
    """Return the transient ``V N^k e`` of each test, after its block of the whitening."""
    found = []
    first = 0
    for N, V in transients:
        rows = slice(first, first + len(V))
        found.append(Transient(N, whitening[rows, rows] @ V))
        first = rows.stop
    return found


def spans(A: Array, C: Array) -> list[tuple[Array, Array]]:
    """Return all the `doublings` of a transient."""
    try:
        return list(doublings(A, C, 1e-20, 1e15, stepwise=2048))
    except np.linalg.LinAlgError:
        raise IllConditionedError(
            "Floating point cannot set the thresholds: a residual's transient grows too much, or "
            "lasts too long. Choose poles nearer to the plant's own."
        ) from None

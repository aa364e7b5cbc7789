"""The parts of a long log that a fit has the time for."""

from contextlib import suppress

import numpy as np

from ...base.arrays import Array
from .family import Family, Parameters
from .likelihood import Log, innovations

#: The seconds of work for one candidate's share of a pass, while choosing and while refining.
_CHOOSING = 0.006
_REFINING = 0.05
#: About how many candidates a pass has.
_CANDIDATES = 6
#: So many samples are always used if they have no gap, and so many otherwise.
_UNBROKEN = 4096
_BROKEN = 200
#: A part that takes too long is shortened by this factor.
_SHORTER = 0.8


def excerpts(family: Family, log: Log) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the start and stop of a part to choose the model on, and of one to refine it on.

    Each is the liveliest that the time allows, since a quiet part says nothing about d.
    """
    total = np.append(0, np.cumsum(_excitation(family, log)))

    def longest(work: float) -> tuple[int, int]:
        length = log.y.shape[1]
        while True:
            start = int(np.argmax(total[length:] - total[:-length]))
            part = log.part(start, start + length)
            least = _UNBROKEN if len(part.stretches()) == 1 else _BROKEN + len(log.Bu)
            if length <= least or part.work(_CANDIDATES) <= work * _CANDIDATES:
                return start, start + length
            length = max(int(_SHORTER * length), least)

    return longest(_CHOOSING), longest(_REFINING)


def _excitation(family: Family, log: Log) -> Array:
    """Return the size of a slow filter's innovations, on a log scale so outliers count little."""
    slow = family.candidate(
        Parameters(
            R=np.zeros(1),
            Q=np.full(1, -8.0),
            drive=np.full(len(family.sized), -6.0),
            corner=np.full(len(family.free), -2.5),
        )
    )
    white = np.ones(log.y.shape)
    with suppress(np.linalg.LinAlgError):
        white = innovations([slow], log.bridged())[0].white
    return np.where(np.isnan(log.y), 0, np.log(2 + white**2)).sum(axis=0)

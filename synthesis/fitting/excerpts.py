"""The parts of a long log that a fit has the time for."""

from contextlib import suppress

import numpy as np

from ...base.arrays import Array
from .family import Family, Parameters
from .likelihood import Log, innovations

#: The seconds of work for one candidate's share of a pass, while choosing and while refining.
_CHOOSING, _REFINING = 0.006, 0.05
#: About how many candidates a pass has.
_CANDIDATES = 6
#: So many samples are always used if they have no gap, and so many otherwise.
_UNBROKEN, _BROKEN = 4096, 200


def excerpts(family: Family, log: Log) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the start and stop of a part to choose the model on, and of one to refine it on.

    Each is the liveliest that the time allows, since a quiet part says nothing about d.
    """
    total = np.append(0, np.cumsum(_liveliness(family, log)))

    def longest(work: float) -> tuple[int, int]:
        length = log.y.shape[1]
        while True:
            start = int(np.argmax(total[length:] - total[:-length]))
            part = log.part(start, start + length)
            least = _UNBROKEN if len(part.stretches()) == 1 else _BROKEN + len(log.push)
            if length <= least or part.work(_CANDIDATES) <= work * _CANDIDATES:
                return start, start + length
            length = max(int(0.8 * length), least)

    return longest(_CHOOSING), longest(_REFINING)


def _liveliness(family: Family, log: Log) -> Array:
    """Return how much each sample surprises a slow filter; an outlier counts for little."""
    sizes, levels = (1, 1, len(family.sized), len(family.free)), (0.0, -8.0, -6.0, -2.5)
    slow = family.candidate(Parameters(*map(np.full, sizes, levels)))
    white = np.ones(log.y.shape)
    with suppress(np.linalg.LinAlgError):
        white = innovations([slow], log.bridged())[0].white
    return np.where(np.isnan(log.y), 0, np.log(2 + white**2)).sum(axis=0)

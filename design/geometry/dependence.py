"""Which faults a residual can still see once it ignores the unknown input and some other faults.

It can see a fault if that column of the transfer matrix is independent of the ignored ones, over
the rational functions. That is decided by elimination on the matrix's values at a few points
across the plant's speeds, with the perturbed copies of `rank` to tell an entry from rounding.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from ...base.arrays import Array
from ...base.frequencies import frequency_grid, resolve
from ...base.system import System
from ..plants.plant import Plant
from .pencil import CLEAR, Pencil, signal_to_noise
from .rank import ENTRY_NOISE, balanced, blocks_of

_MOST_POINTS = 10
#: A mode of the balanced plant that is slower than this is an integrator.
_INTEGRATOR = 1e-9
#: The test points lie on a ray at this angle, where no plant is likely to have a pole or a zero.
_ANGLE = 1.23


class Dependence:
    """The dependence between the faults of a system whose last inputs are the unknown ones.

    What elimination leaves of the columns is an array of (point, copy, output, input).

    Attributes
    ----------
    rank : int
        The most faults that are independent of each other and of the unknown input.
    margin : float
        About the least relative change of the balanced plant that would hide a fault which `seen`
        has reported.
    """

    def __init__(self, system: System, faults: int) -> None:
        n = len(system.A)
        self.faults = faults
        self.margin = math.inf
        A, B, C, D = blocks_of(balanced(system).stack, n)
        values = C @ resolve(A, B, _test_points(A[0])) + D
        self._unknown, rest = _eliminate_all(values, range(faults, D.shape[2]))
        self._rest = rest[..., :faults]
        self.rank = len(_eliminate_all(self._rest, range(faults))[0])

    def seen(self, ignored: Sequence[int] = ()) -> Array:
        """Tell for each fault whether a residual that ignores these faults can see it."""
        _, rest = _eliminate_all(self._rest, ignored)
        ratios = signal_to_noise(rest).max(axis=0)
        seen = ratios > CLEAR
        weakest = float(ratios[seen].min(initial=math.inf))
        self.margin = min(self.margin, weakest * ENTRY_NOISE)
        return seen

    def patterns(self) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Yield each nonzero result of `seen` once, after the first faults that lead to it."""

        def below(
            ignored: tuple[int, ...], rest: Array, seen: Array
        ) -> Iterator[tuple[tuple[int, ...], Array]]:
            if seen.any():
                yield ignored, seen
            if len(ignored) + 1 >= self.rank:
                return
            first = ignored[-1] + 1 if ignored else 0
            for fault in range(first, self.faults):
                if not seen[fault]:
                    continue
                left = _eliminate(rest, fault)
                still_seen = seen & (signal_to_noise(left) > CLEAR).any(axis=0)
                # If an earlier fault is lost too, that one has led to this pattern already.
                if np.array_equal(still_seen[:fault], seen[:fault]):
                    yield from below((*ignored, fault), left, still_seen)

        return below((), self._rest, self.seen())

    def seen_at(self, pencil: Pencil, point: complex, choices: Sequence[tuple[int, ...]]) -> Array:
        """Return `seen` at one value of s or z, for each choice of independent faults to ignore.

        A mode that no input drives is left out, so the answer is that of the transfer matrix.
        """
        pencil = pencil.driven_at(np.array([point]))

        @cache
        def rest(ignored: tuple[int, ...]) -> tuple[Array, float]:
            if ignored and visible(ignored[:-1])[ignored[-1]]:
                before, floor = rest(ignored[:-1])
                return _eliminate(before, ignored[-1]), floor
            outside, floor = pencil.outside(point, [*self._unknown, *ignored])
            return outside[None, ..., : self.faults], floor

        @cache
        def visible(ignored: tuple[int, ...]) -> Array:
            return signal_to_noise(*rest(ignored))[0] > CLEAR

        return np.array([*map(visible, choices)])

    def independent(self, faults: Sequence[int]) -> tuple[int, ...]:
        """Return as many of these faults as are independent."""
        return tuple(_eliminate_all(self._rest, faults)[0])

    def groups(self) -> list[tuple[int, ...]]:
        """Return the detectable faults, in groups that cannot be told apart."""
        left = np.flatnonzero(self.seen()).tolist()
        groups = []
        while left:
            seen = self.seen(left[:1])
            groups.append(tuple(i for i in left if not seen[i]))
            left = [i for i in left if seen[i]]
        return groups


def dependence_of(plant: Plant) -> Dependence:
    """Return the dependence between the faults of a plant with no parameters."""
    return Dependence(plant.model.system("fd"), len(plant.faults))


def _test_points(A: Array) -> Array:
    """Return about one point to a decade, from below a balanced A's modes to above them."""
    natural = np.abs(np.linalg.eigvals(A))
    natural = np.append(natural[natural > _INTEGRATOR], 1.0)
    omega = frequency_grid(natural.min() / 3, 3 * natural.max(), per_decade=1, most=_MOST_POINTS)
    return omega * np.exp(1j * _ANGLE)


def _eliminate(rest: Array, column: int) -> Array:
    """Use up one output to cancel a column, at the points where that column is clear of noise."""
    rest = rest[signal_to_noise(rest[..., column, None])[:, 0] > CLEAR]
    points = np.arange(len(rest))
    rows = np.abs(rest[:, 0, :, column]).argmax(axis=1)
    pivot = rest[points, :, rows, None]
    rest -= rest[..., column, None] / pivot[..., column, None] * pivot
    rest[points, :, rows] = 0
    rest[..., column] = 0
    return rest


def _eliminate_all(rest: Array, columns: Sequence[int]) -> tuple[list[int], Array]:
    """Cancel some columns, the clearest first; return those that were independent, and the rest."""
    used: list[int] = []
    while len(columns):
        ratios = signal_to_noise(rest[..., columns]).max(axis=0)
        if not ratios.max() > CLEAR:
            break
        used.append(columns[ratios.argmax()])
        rest = _eliminate(rest, used[-1])
    return used, rest

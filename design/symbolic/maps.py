"""Where a method exists, and by what margin, over a grid of one or two parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array, frozen, quoted, real
from ...base.display import Block, Displayed, number
from ...base.errors import InputError
from ..conditions import MethodName, method_named
from ..plants.entries import by_name, substitution
from ..plants.plant import Plant, require_lti
from ..verdicts.judge import judge
from .ratios import TooLargeError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The most points in a map.
MOST_POINTS = 40_000
#: A value on an axis keeps this many digits below the step to its nearest neighbour.
_DIGITS_PER_STEP = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExistenceMap(Displayed):
    """The verdict of one method at each point of a grid.

    Attributes
    ----------
    method : str
        The method.
    plant : Plant
        The plant, with only the parameters of the grid left.
    axes : mapping
        The values of each parameter, by name, in the order of the arrays' axes.
    exists : ndarray of bool
        Whether the estimator exists at each point.
    margin : ndarray
        `Verdict.margin` at each point. It is NaN where the plant is not defined.
    """

    method: str
    plant: Plant
    axes: Mapping[str, Array]
    exists: Array
    margin: Array

    @cached_property
    def when(self) -> Any:
        """The condition for existence; None if it is too large, or after sampling by "zoh"."""
        if self.plant.held:
            return None
        try:
            return judge(self.plant, method_named(self.method)).when
        except TooLargeError:
            return None

    def plot(self) -> Figure:
        """Draw the margin, with the boundary of `when` on it.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ...plots.existence import plot_map

        return plot_map(self)

    def _blocks(self) -> Iterator[Block]:
        yield f"{self.method} exists at {self.exists.sum()} of {self.exists.size} points"
        for name, values in self.axes.items():
            yield f"{name}: {len(values)} values from {number(values[0])} to {number(values[-1])}"
        if self.when is not None:
            yield f"condition: {self.when}"


def existence_map(
    plant: Plant,
    values: Mapping[Any, Any] | None = None,
    /,
    *,
    method: MethodName = "uio",
    **named: Any,
) -> ExistenceMap:
    """Tell where a method exists, and by what margin, over one or two parameters.

    Parameters
    ----------
    plant : Plant
        A plant with parameters.
    values : mapping, optional
        Values by symbol or by name: an increasing list for each parameter to vary, and a number
        for each of the others.
    method : str
        The method to judge.
    **named
        The same, by name.

    Returns
    -------
    ExistenceMap

    Examples
    --------
    >>> import sympy, uiokit as uk
    >>> a = sympy.Symbol("a")
    >>> plant = uk.Plant([[0, 1], [-2, -3]], None, [a, 1], E=[0, 1])
    >>> found = uk.existence_map(plant, a=[-1, 0, 1])
    >>> found.exists.tolist(), found.when
    ([False, False, True], a > 0)
    """
    rules = method_named(method)
    given = by_name(values, named)
    axes = {name: _axis(name, value) for name, value in given.items() if np.iterable(value)}
    plant = require_lti(plant, "existence_map").subs({k: given[k] for k in given if k not in axes})
    if len(axes) not in (1, 2):
        raise InputError(f"Give a list of values for one or two parameters, not for {len(axes)}.")
    shape = tuple(map(len, axes.values()))
    if np.prod(shape) > MOST_POINTS:
        raise InputError(f"A map has at most {MOST_POINTS} points, not {np.prod(shape)}.")
    steps = [[substitution(plant.parameters, {k: x}) for x in axes[k].tolist()] for k in axes]
    missing = [str(symbol) for symbol in plant.parameters if str(symbol) not in axes]
    if missing:
        raise InputError(f"Give a value to {quoted(missing)} as well.")
    needs = rules.needs(plant)
    if needs:
        raise InputError(f"{method} needs {needs}.")
    exists = np.zeros(shape, bool)
    margin = np.full(shape, np.nan)
    for index, parts in zip(np.ndindex(shape), product(*steps), strict=True):
        try:
            there = plant.subs(parts[0] | parts[-1])
        except InputError:
            continue  # An entry is infinite or complex at this point.
        verdict = judge(there, rules)
        exists[index] = verdict.exists
        margin[index] = verdict.margin
    exists.flags.writeable = False
    return ExistenceMap(method=method, plant=plant, axes=axes, exists=exists, margin=frozen(margin))


def _axis(name: str, value: object) -> Array:
    values = real(name, value)
    if values.ndim != 1 or len(values) < 2 or (np.diff(values) <= 0).any():
        raise InputError(f"{name} must be a number, or a list of two or more increasing numbers.")
    # Rounding errors, such as those of linspace, would carry a point off the boundary it is on.
    gaps = np.diff(values)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    digits = _DIGITS_PER_STEP - np.floor(np.log10(nearest))
    rounded = [round(x, int(k)) for x, k in zip(values.tolist(), digits, strict=True)]
    return frozen(np.array(rounded))

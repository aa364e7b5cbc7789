"""A region as the user gives it, the range of a linear form over it, and points within it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, quoted, real
from ...base.errors import InputError
from ...base.scaling import equilibrate
from ...runtime.functions.region import Region
from ...runtime.functions.tape import Interval

#: The range of each key: a label, or a SymPy symbol or linear form.
Ranges: TypeAlias = Mapping[Any, ArrayLike] | None

_EXACT = 1e-13
#: What an unranged variable is tried at: angles at which a sine or a cosine is extreme.
_ANGLES = np.pi * np.array([0, 0.5, -0.5, 1])


def region_of(ranges: Ranges, names: Sequence[str]) -> Region:
    """Check the ranges of linear forms in the states and inputs, which have these names."""
    if not isinstance(ranges, Mapping | None):
        raise InputError("region must map states, inputs or linear forms of them to (low, high).")
    forms, ends = [], []
    for key, given in (ranges or {}).items():
        pair = real(f"The range of {key}", given, finite=False)
        if pair.shape != (2,) or not pair[0] <= pair[1] or (pair == [np.inf, -np.inf]).any():
            raise InputError(f"The range of {key} must be (low, high), not {given!r}.")
        form, offset = _form(key, names)
        forms.append(form)
        ends.append(pair - offset)
    matrix, (low, high) = np.reshape(forms, (-1, len(names))), np.reshape(ends, (-1, 2)).T
    labels = tuple(text_of(form, names) for form in matrix)
    return Region(
        forms=matrix, low=low, high=high, labels=labels, centre=_centre(matrix, low, high)
    )


def _form(key: Any, names: Sequence[str]) -> tuple[Array, float]:
    """Return the coefficients and the constant of a key. Symbols are matched by their names."""
    import sympy

    key = sympy.Symbol(key) if isinstance(key, str) else key
    if not isinstance(key, sympy.Expr) or not key.free_symbols:
        raise InputError(f"region has the key {key!r}, which is no label or SymPy expression.")
    form = np.zeros(len(names))
    for symbol in key.free_symbols:
        if symbol.name not in names:
            raise InputError(
                f"region has {symbol.name!r}, which is not one of {quoted(names)}. Give a linear "
                "form as a SymPy expression."
            )
        if not key.diff(symbol).is_number:
            raise InputError(f"region has the key {key}, which is not linear in {symbol.name!r}.")
        form[names.index(symbol.name)] += float(key.diff(symbol))
    return form, float(key.xreplace(dict.fromkeys(key.free_symbols, sympy.S.Zero)))


def text_of(form: Array, names: Sequence[str]) -> str:
    """Write a linear form, with its positive terms first."""
    terms = sorted(((c, n) for c, n in zip(form, names, strict=True) if c), key=lambda t: t[0] < 0)
    parts = (f"{'-+'[int(c > 0)]} " + (n if abs(c) == 1 else f"{abs(c):.4g}*{n}") for c, n in terms)
    return " ".join(parts).removeprefix("+ ")


def _centre(forms: Array, low: Array, high: Array) -> Array:
    """Return the point whose least distance to an end is the largest part of that range."""
    if not len(forms):
        return np.zeros(forms.shape[1])
    start, stop = _finite(low, high)
    rows, columns = equilibrate(forms)
    if np.linalg.matrix_rank(forms * columns / rows) == len(forms):
        return columns * (np.linalg.pinv(forms * columns / rows) @ ((start + stop) / 2 / rows.T[0]))
    from scipy.optimize import linprog

    widths = np.where(stop > start, stop - start, np.abs(stop) + (stop == 0))
    scaled = forms / widths[:, None]
    units = 1 / np.where(scaled.any(axis=0), np.abs(scaled).max(axis=0), 1)
    limits = np.append(high / widths, -low / widths)
    sides = np.column_stack([np.vstack([scaled, -scaled]) * units, np.tile(stop > start, 2)])
    cost, ended = -np.eye(len(units) + 1)[-1], np.isfinite(limits)
    bounds = [(None, None)] * len(units) + [(0, 0.5)]
    found = linprog(cost, sides[ended], limits[ended], bounds=bounds)
    if not found.success:
        raise InputError("The ranges in region contradict each other: no point lies in all.")
    return units * found.x[:-1]


def _finite(low: Array, high: Array) -> tuple[Array, Array]:
    """Return a finite part of each range."""
    end = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, -1))
    span = 2 * np.where(end, np.abs(end), 1)
    start = np.where(np.isfinite(low) | np.isinf(high), end, end - span)
    return start, np.where(np.isfinite(high), high, start + span)


def extent(region: Region, form: Array) -> Interval:
    """Return an interval that holds a linear form over the region.

    The form is written as a combination of the region's own, whose ranges then add up. A linear
    program only chooses which ones to combine, so its tolerances cannot make the interval wrong.
    """
    return -_most(region, -form), _most(region, form)


def _most(region: Region, form: Array) -> float:
    if not len(region.forms):
        return np.inf
    rows, columns = equilibrate(region.forms)
    keys, wanted = region.forms * columns / rows, form * columns
    low, high, size = region.low / rows[:, 0], region.high / rows[:, 0], np.abs(wanted).max()
    used = np.ones(len(keys), bool)
    if np.linalg.matrix_rank(keys) < len(keys):
        from scipy.optimize import linprog

        costs = np.append(high, -low)
        ended = np.isfinite(costs)
        costs = np.where(ended, costs, 0) / (np.abs(costs[ended]).max(initial=0) or 1)
        sides = np.hstack([keys.T, -keys.T]) * ended
        found = linprog(costs, A_eq=sides, b_eq=wanted / size)
        if not found.success:
            return np.inf
        used = (found.x * ended).reshape(2, -1).any(axis=0)
    weights = np.linalg.lstsq(keys[used].T, wanted)[0]
    if np.abs(weights @ keys[used] - wanted).max() > _EXACT * size:
        return np.inf
    counts = np.abs(weights) > _EXACT * np.abs(weights).max()
    terms = weights[counts] * np.where(weights > 0, high[used], low[used])[counts]
    return float(terms.sum() + _EXACT * np.abs(terms).sum())


def points_in(region: Region, count: int) -> Iterator[Array]:
    """Yield the centre, and then points that favour the ends of the ranges and zero."""
    rng, forms, centre = np.random.default_rng(0), region.forms, region.centre
    start, stop = _finite(region.low, region.high)
    back = forms.T
    if len(forms):
        rows, columns = equilibrate(forms)
        back = columns[:, None] * np.linalg.pinv(forms * columns / rows) / rows.T
    yield centre
    for trial in range(count - 1):
        options = np.array([np.clip(0, start, stop), start, stop, rng.uniform(start, stop)])
        # The first trials take the same option for every range.
        values = np.choose(trial if trial < 3 else rng.integers(4, size=len(forms)), options)
        free = rng.choice(_ANGLES, len(centre)) if trial % 2 else rng.uniform(-3, 3, len(centre))
        point = centre + free * ~forms.any(axis=0)
        yield region.pulled_in(point + back @ (values - forms @ point))

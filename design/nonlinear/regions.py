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

#: The relative rounding error of writing a form as a combination of others.
_ROUNDING = 1e-13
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
    matrix = np.reshape(forms, (-1, len(names)))
    low, high = np.reshape(ends, (-1, 2)).T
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
    terms = [(factor, name) for factor, name in zip(form, names, strict=True) if factor]
    parts = []
    for factor, name in sorted(terms, key=lambda term: term[0] < 0):
        sign = "+" if factor > 0 else "-"
        product = name if abs(factor) == 1 else f"{abs(factor):.4g}*{name}"
        parts.append(f"{sign} {product}")
    return " ".join(parts).removeprefix("+ ")


def _centre(forms: Array, low: Array, high: Array) -> Array:
    """Return the point whose least distance to an end is the largest part of that range."""
    if not len(forms):
        return np.zeros(forms.shape[1])
    start, stop = _finite_part(low, high)
    rows, columns = equilibrate(forms)
    balanced = forms * columns / rows
    if np.linalg.matrix_rank(balanced) == len(forms):
        middles = (start + stop) / 2 / rows[:, 0]
        return columns * (np.linalg.pinv(balanced) @ middles)
    from scipy.optimize import linprog

    widths = np.where(stop > start, stop - start, np.abs(stop) + (stop == 0))
    scaled = forms / widths[:, None]
    units = 1 / np.where(scaled.any(axis=0), np.abs(scaled).max(axis=0), 1)
    limits = np.append(high / widths, -low / widths)
    sides = np.column_stack([np.vstack([scaled, -scaled]) * units, np.tile(stop > start, 2)])
    cost = -np.eye(len(units) + 1)[-1]  # the last variable is the least distance
    bounded = np.isfinite(limits)
    bounds = [(None, None)] * len(units) + [(0, 0.5)]
    found = linprog(cost, sides[bounded], limits[bounded], bounds=bounds)
    if not found.success:
        raise InputError("The ranges in region contradict each other: no point lies in all.")
    return units * found.x[:-1]


def _finite_part(low: Array, high: Array) -> tuple[Array, Array]:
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
    return -_maximum(region, -form), _maximum(region, form)


def _maximum(region: Region, form: Array) -> float:
    if not len(region.forms):
        return np.inf
    rows, columns = equilibrate(region.forms)
    keys = region.forms * columns / rows
    wanted = form * columns
    low = region.low / rows[:, 0]
    high = region.high / rows[:, 0]
    scale = np.abs(wanted).max()
    used = np.ones(len(keys), bool)
    if np.linalg.matrix_rank(keys) < len(keys):
        from scipy.optimize import linprog

        costs = np.append(high, -low)
        bounded = np.isfinite(costs)
        costs = np.where(bounded, costs, 0) / (np.abs(costs[bounded]).max(initial=0) or 1)
        sides = np.hstack([keys.T, -keys.T]) * bounded
        found = linprog(costs, A_eq=sides, b_eq=wanted / scale)
        if not found.success:
            return np.inf
        used = (found.x * bounded).reshape(2, -1).any(axis=0)
    weights = np.linalg.lstsq(keys[used].T, wanted)[0]
    if np.abs(weights @ keys[used] - wanted).max() > _ROUNDING * scale:
        return np.inf
    significant = np.abs(weights) > _ROUNDING * np.abs(weights).max()
    terms = weights[significant] * np.where(weights > 0, high[used], low[used])[significant]
    return float(terms.sum() + _ROUNDING * np.abs(terms).sum())


def points_in(region: Region, count: int) -> Iterator[Array]:
    """Yield the centre, and then points that favour the ends of the ranges and zero."""
    rng = np.random.default_rng(0)
    forms = region.forms
    centre = region.centre
    start, stop = _finite_part(region.low, region.high)
    inverse = forms.T
    if len(forms):
        rows, columns = equilibrate(forms)
        inverse = columns[:, None] * np.linalg.pinv(forms * columns / rows) / rows.T
    yield centre
    for trial in range(count - 1):
        options = np.array([np.clip(0, start, stop), start, stop, rng.uniform(start, stop)])
        # The first trials take the same option for every range.
        chosen = trial if trial < 3 else rng.integers(4, size=len(forms))
        values = np.choose(chosen, options)
        free = rng.choice(_ANGLES, len(centre)) if trial % 2 else rng.uniform(-3, 3, len(centre))
        point = centre + free * ~forms.any(axis=0)
        yield region.pulled_in(point + inverse @ (values - forms @ point))

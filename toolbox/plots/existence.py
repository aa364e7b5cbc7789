"""The plot of an existence map, with the boundary of the symbolic condition drawn on it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from contourpy import contour_generator
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from uiokit.base.arrays import Array
from uiokit.plots.runs import literal

if TYPE_CHECKING:
    from uiokit.design.symbolic.maps import ExistenceMap

#: The points along each axis of the grid on which the boundary is traced.
_FINE = 400
#: Steps of the logarithm that agree to within this make a geometric progression.
_EVEN_STEPS = 1e-6
#: The grey of the points at which the estimator does not exist.
_ABSENT = "0.82"
_BOUNDARY: dict[str, Any] = {"color": "tab:red", "linewidth": 1.8}


def plot_map(found: "ExistenceMap") -> Figure:
    """Draw an `ExistenceMap` and return the figure."""
    figure, axis = plt.subplots(layout="constrained", figsize=(6.4, 4.6))
    names = [*found.axes]
    grids = [*found.axes.values()]
    finite = found.margin[found.exists & np.isfinite(found.margin)]
    margin = np.where(found.exists, np.minimum(found.margin, finite.max(initial=0) or 1), np.nan)
    pieces = [*boundary(found)]
    if len(grids) == 1:
        axis.plot(grids[0], np.where(found.exists, margin, found.margin), marker=".")
        edges = np.concatenate([grids[0][:1], (grids[0][1:] + grids[0][:-1]) / 2, grids[0][-1:]])
        for i in np.flatnonzero(~found.exists):
            axis.axvspan(edges[i], edges[i + 1], color=_ABSENT, linewidth=0, zorder=0)
        for piece in pieces:
            axis.axvline(piece[0, 0], **_BOUNDARY)
        axis.set_ylabel("margin")
        axis.grid(alpha=0.3)
    else:
        axis.set_facecolor(_ABSENT)
        mesh = axis.pcolormesh(*grids, margin.T, shading="nearest", vmin=0, rasterized=True)
        figure.colorbar(mesh, label="margin")
        for piece in pieces:
            axis.plot(*piece.T, marker="o" if len(piece) <= 2 else None, **_BOUNDARY)
        axis.set(ylabel=literal(names[1]), ylim=grids[1][[0, -1]])
        axis.set_yscale(_scale(grids[1]))
    axis.set(xlabel=literal(names[0]), xlim=grids[0][[0, -1]], title=f"Where {found.method} exists")
    axis.set_xscale(_scale(grids[0]))
    handles: list[Artist] = [Patch(color=_ABSENT, label="does not exist")]
    if pieces:
        handles.append(Line2D([], [], label="symbolic boundary", **_BOUNDARY))
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _scale(values: Array) -> str:
    """Return "log" for values in a geometric progression that spans more than a decade."""
    wide = values[0] > 0 and values[-1] > 10 * values[0] and len(values) > 2
    return "log" if wide and np.ptp(np.diff(np.log(values))) < _EVEN_STEPS else "linear"


def boundary(found: "ExistenceMap") -> Iterator[Array]:
    """Yield the pieces of the boundary of `when`, with a row for each point.

    Each factor of each relation is traced where it is zero. Only the stretches on which its sign
    decides the whole condition are kept.
    """
    if found.when is None:
        return
    symbols = {str(symbol): symbol for symbol in found.plant.parameters}
    arguments = [symbols[name] for name in found.axes]
    factors = {x for relation in found.when.atoms(sp.Rel) for x in _factors(relation)}
    functions = {
        x: sp.lambdify(arguments, x, ["scipy", "numpy"], dummify=True)
        for x in sorted(factors, key=sp.default_sort_key)
    }
    fine = [
        np.interp(np.linspace(0, len(x) - 1, _FINE), np.arange(len(x)), x)
        for x in found.axes.values()
    ]

    def sample(factor: Any, *points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(functions[factor](*points), float), points[0].shape)

    for factor in functions:
        for line in _zero_lines(fine, sample(factor, *np.meshgrid(*fine))):
            signs = {other: _signs(sample(other, *line.T)) for other in functions}
            yield from _deciding_pieces(found.when, factor, line, signs)


def _deciding_pieces(when: Any, factor: Any, line: Array, signs: dict[Any, Any]) -> Iterator[Array]:
    """Yield the stretches of a factor's zero line across which the condition changes."""
    below, on, above = (_holds(when, signs | {factor: sign}) for sign in (-1, 0, 1))
    decides = np.broadcast_to((below != on) | (on != above), len(line))
    cuts = np.flatnonzero(np.diff(decides)) + 1
    for piece, kept in zip(np.split(line, cuts), np.split(decides, cuts), strict=True):
        if kept[0]:
            yield piece


def _factors(relation: Any) -> tuple[Any, ...]:
    return sp.Mul.make_args(relation.lhs - relation.rhs)


def _zero_lines(grids: list[Array], values: Array) -> list[Any]:
    """Return the curves, or with one parameter the points, at which sampled values are zero."""
    if len(grids) == 2:
        return list(contour_generator(grids[0], grids[1], values, line_type="Separate").lines(0))
    x = grids[0]
    steps = np.flatnonzero(np.abs(np.diff(np.sign(values))) > 0)
    roots = x[steps] - values[steps] * np.diff(x)[steps] / np.diff(values)[steps]
    return list(np.unique(roots)[:, None, None])


def _signs(values: Array) -> Array:
    """Return the signs along a line, with 0 where they change."""
    signs = np.sign(values)
    signs[1:][signs[1:] * signs[:-1] < 0] = 0
    return signs


def _holds(condition: Any, signs: dict[Any, Any]) -> Any:
    """Evaluate a condition from the signs of its factors."""
    if isinstance(condition, sp.Rel):
        product = math.prod(signs[factor] for factor in _factors(condition))
        return np.isin(product, [sign for sign in (-1, 0, 1) if condition.func(sign, 0)])
    parts = np.broadcast_arrays(*(_holds(part, signs) for part in condition.args))
    if isinstance(condition, sp.And):
        return np.all(parts, axis=0)
    return np.any(parts, axis=0)

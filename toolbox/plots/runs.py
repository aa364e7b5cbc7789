"""The plot of a run: one panel for each estimated signal, then residuals and decisions."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uiokit.base.arrays import Array
from uiokit.plots.truth import Truth, predicted_outputs, read_truth
from uiokit.runtime.fields import FIELDS

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant
    from uiokit.runtime.estimates import Estimates, Signals

Panel: TypeAlias = partial[None]

#: The rows of a field that get a whole width each, and that get a place in a grid.
_MOST_PANELS = 8
_MOST_IN_GRID = 48
_COLUMNS = 4
#: A band this many times wider than its median does not set the limits of its panel.
_WIDE_BAND = 10
_TITLES = {name: about.title for name, about in FIELDS.items() if about.title}


def literal(label: str) -> str:
    """Escape a label so that Matplotlib neither typesets it nor hides it from a legend."""
    return (f" {label}" if label.startswith("_") else label).replace("$", r"\$")


def plot_estimates(run: Estimates, given: Signals | None, plant: BasePlant | None = None) -> Figure:
    """Draw every field of `run`, and with the plant its outputs too; return the figure."""
    truth = read_truth(given, run, plant)
    predicted = {} if plant is None else predicted_outputs(run, truth, plant)
    rows = list(_rows(run, truth, predicted))
    heights = [1.3 if isinstance(row, partial) else 0.95 for row in rows]
    figure = plt.figure(
        layout="constrained", figsize=(8 if min(heights) > 1 else 11, 0.8 + sum(heights))
    )
    grid = figure.add_gridspec(len(rows), _COLUMNS, height_ratios=heights)
    first = None
    for index, row in enumerate(rows):
        for column, draw in enumerate([row] if isinstance(row, partial) else row):
            place = grid[index, :] if draw is row else grid[index, column]
            axis = figure.add_subplot(place, sharex=first)
            first = first or axis
            draw(axis)
            _start_up(run, axis)
            axis.grid(alpha=0.3)
            if draw is not row:
                _shrink(axis)
            starts_grid = index == 0 or isinstance(rows[index - 1], partial)
            if draw is row or (starts_grid and column == _COLUMNS - 1):
                _legend(axis)
            _time_axis(run, axis, last=index == len(rows) - 1)
    figure.align_ylabels()
    return figure


def _time_axis(run: Estimates, axis: Axes, last: bool) -> None:
    if last:
        axis.set_xlabel("time" if run.timed else "sample")
    else:
        axis.tick_params(labelbottom=False)


def _legend(axis: Axes) -> None:
    entries = len(axis.get_legend_handles_labels()[0])
    if 0 < entries <= 2 * _MOST_PANELS:
        columns = 1 + (entries - 1) // 5
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, ncols=columns)


def _shrink(axis: Axes) -> None:
    """Make a panel fit for a grid: its name goes on top, and its lines and figures are finer."""
    axis.set_title(axis.get_ylabel().replace("\n", " "), fontsize=8, pad=2)
    axis.set_ylabel("")
    axis.tick_params(labelsize=7)
    axis.yaxis.get_offset_text().set_fontsize(7)
    axis.locator_params("y", nbins=3)
    plt.setp(axis.lines, linewidth=0.9)


def _arranged(panels: list[Panel]) -> list[Panel | list[Panel]]:
    """Return a few panels one below the other, and many in rows."""
    if len(panels) <= _MOST_PANELS:
        return [*panels]
    return [panels[start : start + _COLUMNS] for start in range(0, len(panels), _COLUMNS)]


def _rows(
    run: Estimates, truth: Truth, predicted: dict[str, Array]
) -> Iterator[Panel | list[Panel]]:
    for name in _TITLES:
        if name == "residual":
            yield from _arranged([partial(_output, run, *row, truth) for row in predicted.items()])
        labels = run.labels[name] if name in run.present() else ()
        alone = _own_panels(run, name, labels, truth)
        yield from _arranged([partial(_signal, run, name, row, truth) for row in alone])
        if len(alone) < len(labels):
            yield partial(_together, run, name)
    if run.statistic is not None:
        tests = len(np.atleast_2d(run.statistic))
        if tests > _MOST_PANELS:
            yield from (partial(_ratios, run), partial(_fired, run))
        else:
            yield from (partial(_statistic, run, row) for row in range(tests))
    if run.decision is not None or run.alarm is not None:
        yield partial(_decision, run)


def _own_panels(run: Estimates, name: str, labels: tuple[str, ...], truth: Truth) -> list[int]:
    """Return the rows of a field that get a panel each."""
    if name == "residual" and (run.residual_bound is None or len(labels) > _MOST_PANELS):
        return []
    if len(labels) <= _MOST_IN_GRID:
        return list(range(len(labels)))
    with_truth = [row for row, label in enumerate(labels) if (name, label) in truth.signals]
    return with_truth[:_MOST_IN_GRID]


def _band(run: Estimates, name: str, row: int) -> tuple[Array, Array, str] | None:
    if name == "x" and run.lower is not None:
        return run.lower[row], run.upper[row], "guaranteed"
    if name == "d" and run.d_lower is not None:
        return run.d_lower[row], run.d_upper[row], "guaranteed"
    if name == "residual":
        return -run.residual_bound[row], run.residual_bound[row], "bounds"
    covariance = {"x": run.P, "d": run.Pd, "f": run.Pf}.get(name)
    if covariance is None:
        return None
    centre = run.present()[name][row]
    half_width = 2 * np.sqrt(covariance[row, row].clip(0))
    return centre - half_width, centre + half_width, "±2σ"


def _signal(run: Estimates, name: str, row: int, truth: Truth, axis: Axes) -> None:
    label = run.labels[name][row]
    values = run.present()[name][row]
    axis.plot(run.t, values, label=name if name == "residual" else "estimate")
    true = truth.signals.get((name, label), np.empty(0))
    if (name, label) in truth.signals:
        axis.plot(truth.t, true, "--", color="C1", label="true")
    band = _band(run, name, row)
    if band:
        lower, upper, meaning = band
        axis.fill_between(run.t, lower, upper, alpha=0.25, linewidth=0, label=meaning)
        _limit_to_usual_band(axis, true, values, lower, upper)
    if run.valid is not None and not run.valid.all():
        _shade(run, ~run.valid, "no guarantee", axis)
    elif run.missing is not None and run.missing.any():
        _shade(run, run.missing, "missing data", axis)
    axis.set_ylabel(f"{_TITLES[name]}\n{literal(label)}")


def _limit_to_usual_band(
    axis: Axes, true: Array, values: Array, lower: Array, upper: Array
) -> None:
    """Leave the widest bounds out of view: the first reflect P0, and would flatten the rest."""
    widths = np.nan_to_num(upper - lower, nan=np.inf)
    usual = widths <= _WIDE_BAND * np.median(widths)
    if usual.all():
        return
    kept = np.concatenate([true, values[usual], lower[usual], upper[usual]])
    kept = kept[np.isfinite(kept)]
    margin = np.ptp(kept) / 20 if kept.size else 0
    if margin:
        axis.set_ylim(kept.min() - margin, kept.max() + margin)


def _output(run: Estimates, label: str, predicted: Array, truth: Truth, axis: Axes) -> None:
    if ("y", label) in truth.signals:
        axis.plot(truth.t, truth.signals["y", label], color="0.6", linewidth=1, label="measured")
    axis.plot(run.t, predicted, color="C0", label="predicted")
    axis.set_ylabel(f"output\n{literal(label)}")


def _shade(run: Estimates, where: Array, label: str, axis: Axes) -> None:
    band = axis.fill_between(run.t, 0, where, step="mid", transform=axis.get_xaxis_transform())
    band.set(color="0.5", alpha=0.25, linewidth=0, label=label)


def _start_up(run: Estimates, axis: Axes) -> None:
    """Hatch any samples at which a bank is not yet watching."""
    if run.fired is None or run.valid is None or run.valid.all():
        return
    band = axis.fill_between(run.t, 0, ~run.valid, step="mid", transform=axis.get_xaxis_transform())
    band.set(facecolor="C1", alpha=0.2, hatch="//", linewidth=0, label="starting up")


def _together(run: Estimates, name: str, axis: Axes) -> None:
    for label, values in zip(run.labels[name], run.present()[name], strict=True):
        axis.plot(run.t, values, linewidth=1, label=literal(label))
    axis.set_ylabel(_TITLES[name])


def _statistic(run: Estimates, row: int, axis: Axes) -> None:
    threshold = np.atleast_2d(run.threshold)[row]
    axis.plot(run.t, np.atleast_2d(run.statistic)[row], linewidth=1, label="statistic")
    axis.plot(run.t, threshold, "--", color="C3", label="threshold")
    positive = threshold[np.isfinite(threshold) & (threshold > 0)]
    if positive.size:
        _logarithmic(axis, np.median(positive))
    if run.fired is None:
        axis.set_ylabel("test")
    else:
        _shade(run, run.fired[row], "fires", axis)
        axis.set_ylabel(_wrapped(run.labels["statistic"][row]), fontsize=9)


def _ratios(run: Estimates, axis: Axes) -> None:
    ratios = run.statistic / np.where(run.threshold > 0, run.threshold, np.inf)
    axis.plot(run.t, ratios.T, linewidth=0.7)
    axis.axhline(1, linestyle="--", color="C3", label="threshold")
    _logarithmic(axis, 1.0)
    axis.set_ylabel("statistic /\nthreshold")


def _fired(run: Estimates, axis: Axes) -> None:
    members = np.arange(1, len(run.fired) + 1)
    axis.pcolormesh(run.t, members, run.fired, cmap="Greys", vmin=0, vmax=1.4, rasterized=True)
    axis.locator_params("y", integer=True)
    axis.set_ylabel("members\nthat fire")


def _logarithmic(axis: Axes, threshold: float) -> None:
    """Make the scale linear up to about the threshold, and logarithmic above."""
    linear = 10 ** np.floor(np.log10(threshold))
    decades = np.log10(max(axis.dataLim.ymax, linear) / linear)
    axis.set_yscale("symlog", linthresh=linear, linscale=max(1, decades / 4))
    axis.locator_params("y", numticks=4)
    axis.set_ylim(bottom=0)


def _wrapped(label: str) -> str:
    return literal(textwrap.fill(label, 16, max_lines=3, placeholder="…"))


def _decision(run: Estimates, axis: Axes) -> None:
    decided = run.decision
    if decided is None:
        decided = np.where(run.alarm, "alarm", "healthy")
    names = list(dict.fromkeys(["healthy", *decided]))
    height = {name: index for index, name in enumerate(names)}
    axis.step(run.t, [height[name] for name in decided], where="post", color="C3")
    axis.set_yticks(range(len(names)), [literal(name) for name in names])
    axis.set_ylim(-0.4, len(names) - 0.6)
    axis.set_ylabel("decision")

"""The plot of an assessment: the responses of the errors to d and to sensor noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uiokit.base.arrays import Array
from uiokit.plots.runs import literal
from uiokit.runtime.fields import FIELDS

if TYPE_CHECKING:
    from uiokit.verify.assessment import Assessment

_MOST_LINES = 8
#: How far below its peak a panel reaches; what lies further down is rounding, or harmless.
_DEPTH = 1e-8


def plot_responses(assessment: Assessment) -> Figure:
    """Draw a row of panels for each field, with a column for d and one for the sensors."""
    columns = {"sensor noise": (assessment.from_sensors, assessment.sensors)}
    if assessment.disturbances:
        columns = {"d": (assessment.from_disturbance, assessment.disturbances)} | columns
    figure, axes = plt.subplots(
        len(assessment.labels),
        len(columns),
        sharex=True,
        squeeze=False,
        layout="constrained",
        figsize=(9, 0.8 + 1.9 * len(assessment.labels)),
    )
    for column, (source, (responses, inputs)) in zip(axes.T, columns.items(), strict=True):
        of = literal(inputs[0]) if len(inputs) == 1 else f"all {len(inputs)} together"
        column[0].set_title(f"error per unit of {source} ({of})", fontsize=10)
        column[-1].set_xlabel("frequency (radians per unit of time)")
        for axis, (name, labels) in zip(column, assessment.labels.items(), strict=True):
            magnitudes = np.linalg.norm(responses[name], axis=1)
            _panel(axis, assessment.frequencies, magnitudes, labels)
            if not magnitudes.any():
                axis.text(0.5, 0.5, f"free of {source}", ha="center", transform=axis.transAxes)
                axis.tick_params("y", which="both", left=False, labelleft=False)
                axis.grid(False, axis="y")
    for row, (name, labels) in zip(axes, assessment.labels.items(), strict=True):
        row[0].set_ylabel(FIELDS[name].title)
        if len(labels) <= _MOST_LINES:
            row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        else:
            row[0].set_ylabel(f"{FIELDS[name].title} ({len(labels)} rows)")
    figure.align_ylabels()
    return figure


def _panel(axis: Axes, frequencies: Array, magnitudes: Array, labels: tuple[str, ...]) -> None:
    peak = magnitudes.max(initial=0) or 1.0
    style = {"color": "C0", "alpha": 0.5, "linewidth": 0.8} if len(labels) > _MOST_LINES else {}
    for label, magnitude in zip(labels, magnitudes, strict=True):
        (line,) = axis.loglog(frequencies, magnitude.clip(peak * _DEPTH / 10), label=literal(label))
        line.set(**style)
    visible = magnitudes[magnitudes > peak * _DEPTH]
    axis.set_ylim(min(visible.min(initial=peak) / 2, peak / 30), 4 * peak)
    axis.grid(alpha=0.3)

"""The plot of a calibration: measured beside predicted outputs, and the innovations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uiokit.plots.runs import literal

if TYPE_CHECKING:
    from uiokit.design.plants.calibration import Calibration, Trace

#: The standard deviations that the band spans on each side.
_BAND = 2
#: A prediction this many times less sure than usual, as at the start, would hide all the others.
_UNSETTLED = 10


def plot_fit(calibration: Calibration) -> Figure:
    """Draw two panels for each sensor, in a column for each log; return the figure."""
    traces = calibration.traces
    sensors = len(calibration.whiteness)
    figure, axes = plt.subplots(
        2 * sensors,
        len(traces),
        sharex="col",
        sharey="row",
        squeeze=False,
        layout="constrained",
        height_ratios=[3, 2] * sensors,
        figsize=(min(6 + 2.5 * len(traces), 16), 0.8 + 2.8 * sensors),
    )
    for row, label in enumerate(calibration.whiteness):
        outputs, innovations = axes[2 * row : 2 * row + 2]
        for panels in zip(traces, outputs, innovations, strict=True):
            _sensor(row, *panels)
        outputs[0].set_ylabel(literal(label))
        innovations[0].set_ylabel("innovation")
    for column, axis in enumerate(axes[-1]):
        axis.set_xlabel("time" if len(traces) == 1 else f"time in log {column + 1}")
    for axis in axes[:2, -1]:
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    figure.align_ylabels()
    return figure


def _sensor(row: int, trace: Trace, outputs: Axes, innovations: Axes) -> None:
    # A slow sensor has gaps between all its readings, which would leave no line to draw.
    read = np.isfinite(trace.innovations[row])
    t = trace.t[read]
    y, error, std = (signal[row, read] for signal in (trace.y, trace.innovations, trace.std))
    settled = std <= _UNSETTLED * np.median(std) if read.any() else read[read]
    error = np.where(settled, error, np.nan)
    band = np.where(settled, _BAND * std, np.nan)
    outputs.plot(t, y, color="0.7", linewidth=2.5, label="measured")
    outputs.plot(t, y - error, linewidth=0.8, label="predicted one\nsample ahead")
    innovations.plot(t, error, linewidth=0.5, label="innovation")
    innovations.plot(t, band, "k--", linewidth=0.8, label=f"{_BAND} deviations")
    innovations.plot(t, -band, "k--", linewidth=0.8)
    outputs.grid(alpha=0.3)
    innovations.grid(alpha=0.3)

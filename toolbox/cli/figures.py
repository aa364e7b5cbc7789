"""The figures of the report, as SVG that takes its text colour from the page."""

import io
import re
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure

from uiokit.base.arrays import Array
from uiokit.cli.running import pyplot
from uiokit.cli.trial import Trial
from uiokit.design.geometry.invariants import invariant_zeros
from uiokit.design.plants.base import BasePlant
from uiokit.design.plants.plant import with_default_faults
from uiokit.runtime.estimator import Estimator
from uiokit.verify.plants import target_of

_INK = "#010203"
_STYLE = {
    **dict.fromkeys(("text.color", "axes.edgecolor", "axes.labelcolor", "grid.color"), _INK),
    **dict.fromkeys(("xtick.color", "ytick.color", "legend.edgecolor"), _INK),
    **dict.fromkeys(("figure.facecolor", "axes.facecolor"), "none"),
    "legend.frameon": False,
    "grid.linewidth": 0.4,
    "font.size": 9,
    "svg.fonttype": "none",
}
#: A root below this share of the largest is at the origin, and does not set the scale of the map.
_AT_ORIGIN = 1e-9
#: Roots whose magnitudes span more than this ratio get logarithmic axes.
_LINEAR_RATIO = 300
#: An error is drawn no smaller than this share of the state, since a logarithmic axis has no zero.
_ROUNDOFF = 1e-16


def svg(draw: Callable[..., Figure], *arguments: object) -> str:
    """Return the figure that a function draws; the same figure gives the same text."""
    plt = pyplot()
    text = io.StringIO()
    with plt.style.context(["default", {**_STYLE, "svg.hashsalt": draw.__name__}]):
        figure = draw(*arguments)
        try:
            nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            with warnings.catch_warnings():  # The browser draws the text, in fonts of its own.
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure.savefig(text, format="svg", metadata=nothing)
        finally:
            plt.close(figure)
    # Inside HTML it needs neither the XML prologue nor the namespaces, and its ids must be unique.
    start, rest = text.getvalue().partition("<svg ")[2].split(">", 1)
    rest = re.sub(r'<g id="\w+"', "<g", rest).replace(_INK, "currentColor")
    return f'<svg role="img" {re.sub(r"xmlns[^ ]*", "", start)}>{rest}'


def roots(plant: BasePlant, estimator: Estimator | None) -> dict[str, Array]:
    """Return the poles and zeros that there are to show."""
    found = {}
    ordinary = plant.ordinary
    if ordinary is not None:
        A, C = ordinary.A, ordinary.C
        found["poles of the plant"] = np.sort_complex(np.linalg.eigvals(A))
        found["zeros from d to y"] = invariant_zeros(A, ordinary.E, C, ordinary.Ey)
        if estimator is not None and "f" in estimator.labels:
            model = with_default_faults(ordinary).model
            B = np.hstack([model.F, model.E])
            D = np.hstack([model.Fy, model.Ey])
            found["zeros from f and d to y"] = invariant_zeros(A, B, C, D)
            del found["zeros from d to y"]
    if estimator is not None and estimator.steady is not None:
        found["poles of the estimator"] = estimator.steady.poles
    return found


def root_map(points: Mapping[str, Array], discrete: bool) -> Figure:
    """Draw poles and zeros with the stability boundary."""
    figure, axis = pyplot().subplots(figsize=(8, 4), layout="constrained")
    edge = {"color": "0.55", "linestyle": "--", "linewidth": 1, "label": "stability boundary"}
    if discrete:
        circle = np.exp(np.linspace(0, 2j * np.pi, 200))
        axis.plot(circle.real, circle.imag, **edge)
        axis.set_aspect("equal", adjustable="datalim")
    else:
        axis.axvline(0, **edge)
    for (label, values), style in zip(points.items(), ("C0x", "C1o", "C2+"), strict=False):
        if not len(values):
            label += " (none)"
        axis.plot(values.real, values.imag, style, fillstyle="none", ms=9, mew=1.6, label=label)
    magnitudes = np.abs(np.concatenate([*points.values()]))
    magnitudes = magnitudes[magnitudes > _AT_ORIGIN * magnitudes.max(initial=0)]
    if not discrete and magnitudes.size and magnitudes.max() > _LINEAR_RATIO * magnitudes.min():
        linear = 10 ** np.floor(np.log10(magnitudes.min()))
        axis.set_xscale("symlog", linthresh=linear)
        axis.set_yscale("symlog", linthresh=linear)
    axis.set(xlabel="real part", ylabel="imaginary part")
    axis.grid(alpha=0.3)
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def response(run: Trial) -> Figure:
    """Draw the estimates beside the truth, cutting off a first peak that would hide the rest."""
    figure = run.estimates.plot(run.truth)
    for axis in figure.axes:
        if axis.get_yscale() == "linear" and "true" in axis.get_legend_handles_labels()[1]:
            later = np.array(
                [np.asarray(line.get_ydata())[len(run.truth.t) // 20 :] for line in axis.lines[:2]]
            )
            low = np.nanmin(later)
            span = np.nanmax(later) - low
            if 0 < 10 * span < np.ptp(axis.get_ylim()):
                axis.set_ylim(low - span / 2, low + 3 * span / 2)
    return figure


def error(run: Trial, estimator: Estimator) -> Figure:
    """Draw the size of the state's error beside that of the unknown input."""
    truth = run.truth
    figure, axes = pyplot().subplots(
        1 + bool(len(truth.d)), sharex=True, squeeze=False, figsize=(8, 3.6), layout="constrained"
    )
    target = target_of(estimator)
    estimated = truth.x if target is None else target @ truth.x
    size = np.abs(run.estimates.x - estimated).max(axis=0)
    axes[0, 0].semilogy(truth.t, np.maximum(size, _ROUNDOFF * np.abs(truth.x).max(axis=0)))
    low, high = axes[0, 0].get_ylim()
    axes[0, 0].set_ylim(min(low, high / 200), high)  # so that there are decades to label
    axes[0, 0].set_ylabel("largest error\nof a state")
    if len(truth.d):
        axes[1, 0].plot(truth.t, truth.d.T)
        axes[1, 0].set_ylabel("unknown\ninputs")
    for axis in axes[:, 0]:
        axis.grid(alpha=0.3)
    axes[-1, 0].set_xlabel("time" if run.estimates.timed else "sample")
    figure.align_ylabels()
    return figure

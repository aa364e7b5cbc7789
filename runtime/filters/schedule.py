"""Freezing the steps of the covariance recursion. It needs NumPy alone, as a loaded filter does."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ..detection.detector import Detector
from ..model import Model
from ..recursion import Recursion
from .kalman import CovarianceRecursion, ErrorFactor, Update
from .layout import Gaussian
from .step import FilterStep, channels

if TYPE_CHECKING:
    from .estimators import SteadyFilter

#: An entry this small beside its scale is a rounding error.
_ROUNDING = 2e-15
#: A slow filter on fast samples has true gains, and errors, far below the plant's units. So the
#: scale of a gain is at most this many times the error that it corrects.
_MOST_SCALE = 1e6


def transient_steps(
    kalman: CovarianceRecursion, steady: "SteadyFilter", P0: Array, most: int
) -> tuple[list[FilterStep], bool]:
    """Return the steps from P0 until the steady filter takes over, and whether it does."""
    plant = steady.model, steady.noise
    limit = kalman.steady(kalman.matrix(*plant), steady.root)
    steps = []
    settled = 0
    for step, factor in frozen_steps(kalman, steady.model, P0, repeat(plant, most)):
        steps.append(step)
        # The steady threshold holds once the whole window has the steady dof.
        settled = settled + 1 if step.dof == steady.dof else 0
        if settled >= kalman.config.window - 1 and kalman.converged(factor, limit):
            return steps, True
    return steps, False


def frozen_steps(
    kalman: CovarianceRecursion, model: Model, P0: Array, plants: Iterable[tuple[Model, Gaussian]]
) -> Iterator[tuple[FilterStep, ErrorFactor]]:
    """Yield each step of a schedule, and the errors after it."""
    recent: deque[int] = deque(maxlen=kalman.config.window)
    for M, update in kalman.updates(P0, plants):
        recent.append(update.dof)
        yield freeze(kalman, model, M, update, sum(recent)), update.factor


def freeze(
    kalman: CovarianceRecursion, model: Model, M: Array, update: Update, dof: int
) -> FilterStep:
    """Write one update as a recursion; `dof` counts the whole window that ends with it."""
    config = kalman.config
    order = kalman.n_s
    p = len(model.outputs)
    # Each row below is a function of [s; y; u].
    rows = np.hstack([M[:, :order], np.zeros((len(M), p)), M[:, kalman.u_columns]])
    predicted = rows[kalman.n_y :]
    innovation = -rows[: kalman.n_y]
    innovation[:, order : order + p] = np.eye(p)[kalman.outputs]
    std = np.linalg.norm(update.factor.root, axis=1)
    scales = np.fmin(kalman.row_units, _MOST_SCALE * std)
    gain = _without_rounding(update.K, scales[:, None] / kalman.y_units)
    terms = np.abs(predicted) + np.abs(gain) @ np.abs(innovation)
    corrected = _without_rounding(predicted + gain @ innovation, terms)
    outputs, state = np.vsplit(corrected, [kalman.n_estimates])
    detector = None
    if config.thresholds is not None:
        projector = _without_rounding(update.projector, config.y[:, None] / config.y)
        outputs = np.insert(outputs, kalman.d_rows.start, projector @ innovation[kalman.tested], 0)
        detector = Detector(
            whitening=_fewest_rows(update, config.y),
            sizes=(max(update.dof, 1),),
            thresholds=config.thresholds[[dof]],
            window=config.window,
            persistence=config.persistence,
            settle=config.settle,
            latch=config.latch,
            gates_valid=config.settle > 0,
        )
    recursion = Recursion(
        A=state[:, :order],
        B=state[:, order:],
        C=outputs[:, :order],
        D=outputs[:, order:],
        from_x0=kalman.from_x0,
        from_w0=np.zeros_like(state[:, order:]),
        channels=channels(model, config),
    )
    return FilterStep(
        recursion=recursion,
        detector=detector,
        dof=update.dof,
        P=update.P,
        Pf=update.Pf,
        Pxf=update.Pxf,
        Pd=update.Pd if config.estimated else None,
    )


def _fewest_rows(update: Update, units: Array) -> Array:
    """Return the whitening with one row for each degree of freedom, or else one row of zeros."""
    scaled = np.vstack([update.whitening * units, np.zeros(len(units))])
    _, s, Vt = np.linalg.svd(scaled, full_matrices=False)
    return (s[:, None] * Vt / units)[: max(update.dof, 1)] * bool(update.dof)


def _without_rounding(matrix: Array, scale: Array) -> Array:
    """Put zeros for the entries that are rounding errors beside their scale."""
    return np.where(np.abs(matrix) > _ROUNDING * scale, matrix, 0.0)

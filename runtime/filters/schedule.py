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


def transient_steps(
    kalman: CovarianceRecursion, steady: "SteadyFilter", P0: Array, most: int
) -> tuple[list[FilterStep], bool]:
    """Return the steps from P0 until the steady filter takes over, and whether it does."""
    plant = steady.model, steady.noise
    goal = kalman.steady(kalman.matrix(*plant), steady.root)
    steps, settled = [], 0
    for step, factor in frozen_steps(kalman, steady.model, P0, repeat(plant, most)):
        steps.append(step)
        # The steady threshold holds once the whole window has the steady dof.
        settled = settled + 1 if step.dof == steady.dof else 0
        if settled >= kalman.config.window - 1 and kalman.converged(factor, goal):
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
    config, order, p = kalman.config, kalman.n_s, len(model.outputs)
    # Each row below is a function of [s; y; u].
    predicted = np.hstack([M[:, :order], np.zeros((len(M), p)), M[:, kalman.u_columns]])
    innovation = -predicted[: kalman.n_y]
    innovation[:, order : order + p] = np.eye(p)[kalman.outputs]
    # A slow filter on fast samples has true gains, and errors, far below the plant's units.
    errors = np.linalg.norm(update.factor.root, axis=1)
    gain = _tidy(update.K, np.fmin(kalman.row_units, 1e6 * errors)[:, None] / kalman.y_units)
    terms = np.abs(predicted[kalman.n_y :]) + np.abs(gain) @ np.abs(innovation)
    corrected = _tidy(predicted[kalman.n_y :] + gain @ innovation, terms)
    outputs, state, detector = (
        corrected[: kalman.n_estimates],
        corrected[kalman.n_estimates :],
        None,
    )
    if config.thresholds is not None:
        projector = _tidy(update.projector, config.y[:, None] / config.y)
        outputs = np.insert(outputs, kalman.d_rows.start, projector @ innovation[kalman.tested], 0)
        scaled = np.vstack([update.whitening * config.y, np.zeros(p)])
        _, s, Vt = np.linalg.svd(scaled, full_matrices=False)
        size = max(update.dof, 1)
        detector = Detector(
            whitening=(s[:, None] * Vt / config.y)[:size] * bool(update.dof),
            sizes=(size,),
            thresholds=config.thresholds[[dof]],
            window=config.window,
            persistence=config.persistence,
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
        recursion=recursion, detector=detector, dof=update.dof,
        P=update.P, Pf=update.Pf, Pxf=update.Pxf, Pd=update.Pd if config.estimated else None,
    )  # fmt: skip


def _tidy(matrix: Array, scale: Array) -> Array:
    """Put zeros for the entries that are rounding errors beside their scale."""
    return np.where(np.abs(matrix) > 2e-15 * scale, matrix, 0.0)

"""Regressions of a log on its own past, all from one triangular factor."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from ...base.arrays import Array
from ...base.factors import stacked

#: The windows that are factored at a time, which bounds the memory.
_BLOCK = 4096
#: Each signal counts as having noise of this share of its size, so that every regression is
#: regular even if the log has no noise or an input is constant.
RIDGE = 1e-7


def complete(signals: Array, lags: int) -> Array:
    """Return the samples that have no gap, and none among the `lags` samples before them."""
    gaps = np.append(0, np.cumsum(np.isnan(signals).any(axis=0)))
    return lags + np.flatnonzero(gaps[lags + 1 :] == gaps[: -lags - 1])


@dataclass(frozen=True)
class Windows:
    """The windows ``z[k], z[k-1], ..., z[k-lags]`` of a log z, at the samples k in `ends`.

    `factor` is (row, lag, signal). Its columns have the covariances of the windows' entries about
    their `mean`, so they stand for the log in any regression, however long that is.
    """

    factor: Array
    mean: Array
    ends: Array

    @classmethod
    def of(cls, signals: Array, lags: int) -> Self:
        """Factor the complete windows of signals that have unit size."""
        ends = complete(signals, lags)
        windows = sliding_window_view(signals.T, lags + 1, axis=0).transpose(0, 2, 1)[:, ::-1]
        width = (lags + 1) * len(signals)
        # A first column of ones takes the means out of the others.
        R = RIDGE * np.sqrt(len(ends)) * np.eye(1 + width)
        for first in range(0, len(ends), _BLOCK):
            block = windows[ends[first : first + _BLOCK] - lags].reshape(-1, width)
            R = stacked(R, np.column_stack([np.ones(len(block)), block]))
        factor = R[1:, 1:].reshape(width, lags + 1, -1) / np.sqrt(len(ends))
        return cls(factor, (R[0, 1:] / R[0, 0]).reshape(lags + 1, -1), ends)

    @property
    def lags(self) -> int:
        """The length of the past in each window."""
        return len(self.mean) - 1

    @property
    def now(self) -> Array:
        """The columns of z[k]."""
        return self.factor[:, 0]

    def past(self, lags: int | None = None, signals: Array | slice = slice(None)) -> Array:
        """Return the columns of some signals at k - 1, then at k - 2, and so on."""
        chosen = self.factor[:, 1:][:, :lags, signals]
        return chosen.reshape(len(chosen), -1)

    def evidence(self, target: Array, known: Array, added: Array) -> tuple[float, float]:
        """Return by how much `added` lowers the log-determinant of a regression's residuals.

        What chance would give is taken off. With it comes the p-value of Bartlett's test.
        """
        before = log_det(residual_root(target, known))
        after = log_det(residual_root(target, np.hstack([known, added])))
        spare = len(self.ends) - known.shape[1] - (added.shape[1] + target.shape[1] + 3) / 2
        dof = added.shape[1] * target.shape[1]
        gain = max(before - after, 0)
        return max(gain - dof / spare, 0), float(chdtrc(dof, spare * gain))


def residual_root(target: Array, regressors: Array) -> Array:
    """Return the triangular R for which R'R is the covariance that least squares leaves."""
    count = regressors.shape[1]
    return stacked(np.hstack([regressors, target]))[count:, count:]


def log_det(R: Array) -> float:
    """Return the logarithm of the determinant of R'R, for a triangular R."""
    return float(2 * np.log(np.abs(R.diagonal())).sum())


def best_horizon(windows: Windows, n_y: int, feedthrough: bool) -> int:
    """Return the lags of the ARX model of the first `n_y` signals that has the least AIC.

    The criterion has the correction for short logs of Hurvich and Tsai (1993).
    """
    samples = len(windows.ends)
    width = windows.now.shape[1]
    direct = windows.now[:, n_y : width if feedthrough else n_y]
    R = stacked(np.hstack([direct, windows.past(), windows.now[:, :n_y]]))
    criteria = []
    for lags in range(1, windows.lags + 1):
        used = direct.shape[1] + lags * width
        penalty = 2 * used * n_y / (samples - used - n_y - 1)
        criteria.append(log_det(stacked(R[used:, -n_y:])) + penalty)
    return 1 + int(np.argmin(criteria))

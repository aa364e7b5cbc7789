"""How far innovations are from white noise that is independent of the known inputs."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from ...base.arrays import Array
from ...design.plants.calibration import Calibration

_MOST_LAGS = 12
#: The lags from which a signal is predicted, for the scale of its noise.
_SCALE_LAGS = 4
#: This part of a signal's power always counts as noise, so that the scale is never zero.
_LEAST_NOISE = 1e-12
#: An innovation of this many times the median size, or five deviations, is no Gaussian noise.
_OUTLYING = 7.5


def whiteness_test(white: Array, y: Array, u: Array, outputs: Sequence[str]) -> Calibration:
    """Regress each sensor's innovations on their past and on past inputs.

    This is the test of Breusch and Godfrey, with the size of the effect beside its significance.
    """
    lags = min(_MOST_LAGS, white.shape[1] // 20)
    # An innovation is exactly zero only in a gap.
    own = np.array([_explained(row, row != 0, row[None], lags) for row in white])
    inputs = np.array([_explained(row, row != 0, u, lags) for row in white])
    _, statistic, dof = (own + inputs).sum(axis=0)
    return Calibration(
        samples=white.shape[1],
        whiteness=dict(zip(outputs, (1 - own[:, 0]).tolist(), strict=True)),
        from_inputs=dict(zip(outputs, inputs[:, 0].tolist(), strict=True)),
        p_value=float(chdtrc(max(dof, 1), statistic)),
        from_jumps=dict(zip(outputs, map(_share_of_jumps, white, y), strict=True)),
    )


def _share_of_jumps(white: Array, y: Array) -> float:
    """Return the share of the power in outliers at which y crosses half its range in one step."""
    present = white != 0
    if not present.any():
        return 0.0
    sizes = np.abs(white[present])
    values = y[present]
    steps = np.abs(np.diff(values, prepend=values[0]))
    jumps = (steps > np.ptp(values) / 2) & (sizes > _OUTLYING * np.median(sizes))
    return float(sizes[jumps] @ sizes[jumps] / (sizes @ sizes))


def innovation_rms(y: Array) -> float:
    """Return the rms of what a signal's recent past does not predict, as a scale for its noise."""
    steps = np.diff(y[~np.isnan(y)])
    lags = min(_SCALE_LAGS, len(steps) // 10)
    share, _, _ = _explained(steps, np.ones(len(steps), bool), steps[None], lags)
    return float(np.sqrt(np.mean(steps**2) * max(1 - share, _LEAST_NOISE)))


def _explained(signal: Array, present: Array, past: Array, lags: int) -> tuple[float, float, int]:
    """Return the share of a signal's power that other signals' past predicts, beyond chance.

    After it come the chi-square statistic and its degrees of freedom.
    """
    rows = present[lags:]
    target = signal[lags:][rows]
    regressors = sliding_window_view(past[:, :-1], lags, axis=1)[:, rows]
    regressors = regressors.transpose(1, 0, 2).reshape(len(target), len(past) * lags)
    scales = np.linalg.norm(regressors, axis=0)
    regressors = regressors[:, scales > 0] / scales[scales > 0]
    weights, _, rank, _ = np.linalg.lstsq(regressors, target)
    share = float(np.sum((regressors @ weights) ** 2) / (target @ target or 1.0))
    beyond = 1 - (1 - share) * len(target) / max(len(target) - rank, 1)
    return max(beyond, 0.0), share * len(target), int(rank)

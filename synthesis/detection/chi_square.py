"""The levels of sums of squares over a window, for a residual that need not be white."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv, chdtri

from ...base.arrays import Array
from ...runtime.detection.detector import Detector
from ...runtime.detection.thresholds import gaussian_tests, windowed
from .healthy import Healthy, Logged

#: With this many separate false alarms expected in a log, their count alone sets the levels.
_ENOUGH_ALARMS = 30
_BATCHES = 12
#: The fewest degrees of freedom that an estimate of a variance is taken to have.
FEWEST_DOF = 10


def chi_square_levels(
    healthy: Healthy, sizes: Sequence[int], noisy: Array, window: int, false_alarm: float
) -> tuple[Array, Array]:
    """Return the whitening and the levels at which any test is above with this probability.

    A log is fitted as Gaussian noise with its own correlation in time. Then its false alarms are
    counted, if there are enough. If not, the levels allow for the uncertainty of the fit.
    """
    lags = windowed(healthy.lags(window), window)
    whitening, levels = gaussian_tests(lags, sizes, noisy, false_alarm)
    if not isinstance(healthy, Logged):
        return whitening, levels
    tests = Detector(whitening=whitening, sizes=tuple(sizes), thresholds=levels, window=window)
    statistic = tests.start().advance(healthy.residual, 0)["statistic"][noisy, window - 1 :]
    ratios = (statistic / levels[noisy, None]).max(axis=0)
    counted = np.quantile(ratios, 1 - false_alarm)
    # False alarms come in bursts, and it is their number that tells how good the count is.
    above = np.flatnonzero(ratios > counted)
    if (np.diff(above) > window).sum() >= _ENOUGH_ALARMS:
        return whitening, counted * levels
    share = false_alarm / noisy.sum()
    energies, own = tests.energies(healthy.residual)[noisy], np.array(sizes)[noisy]
    levels[noisy] *= [_doubt(*test, share) for test in zip(energies, statistic, own, strict=True)]
    return whitening, levels * belied(ratios, false_alarm)


def belied(ratios: Array, false_alarm: float) -> float:
    """Return the factor that levels need if a log crosses them three times too often, or else 1.

    `ratios` has the largest statistic at each sample, over its level.
    """
    return max(1.0, float(np.quantile(ratios, max(1 - 3 * false_alarm, 0), method="higher")))


def _doubt(energy: Array, statistic: Array, rows: int, probability: float) -> float:
    """Return the factor on a level for a variance that is estimated: Fisher's F for chi-square.

    The degrees of freedom are those of chi-square variables with the same relative spread, which
    for the estimate is found from the means of batches.
    """
    means = np.array([batch.mean() for batch in np.array_split(energy, _BATCHES)])
    dof = max(2 * statistic.mean() ** 2 / (statistic.var() + 1e-12), 1.0)
    fitted = max(2 * _BATCHES * means.mean() ** 2 / (means.var(ddof=1) + 1e-12), FEWEST_DOF)
    # As for Hotelling's statistic, the covariances between the rows use some of them up.
    left = max(fitted - rows * (rows - 1), fitted / 2)
    part = betaincinv(left / 2, dof / 2, probability)
    return max(1.0, float(fitted * (1 / part - 1) / chdtri(dof, probability)))

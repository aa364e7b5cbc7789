"""How to judge an observer that is far faster than its plant.

It takes high derivatives of y. In the plant's own units the last digit of a y that has moved far
then shows in the estimates, whatever the gains are. An error of that size says nothing about the
design.
"""

import numpy as np

from ...base.arrays import Array
from ...base.frequencies import resolvents
from ...runtime.linear import LinearEstimator


def at_speeds(poles: Array, discrete: bool) -> Array:
    """Return values of s or ``z - 1`` outside the stable region, as fast as some stable poles."""
    speeds = np.abs(poles - discrete)
    return np.geomspace(speeds.min(), speeds.max(), 5) * np.exp(1.1j)


def peak_gains(observer: LinearEstimator) -> Array:
    """Return the largest gain from each sensor to each state's estimate at those speeds."""
    system, discrete = observer.recursion, bool(observer.dt)
    points, p = at_speeds(observer.poles, discrete) + discrete, len(observer.model.outputs)
    rows = system.rows["x"]
    paths = resolvents(system.A, system.C[rows], points) @ system.B[:, :p] + system.D[rows, :p]
    return np.abs(paths).max(axis=0)


def amplification(observer: LinearEstimator) -> float:
    """Return the largest of those gains, in the user's or in balanced units."""
    gains, units = peak_gains(observer), observer.model.units
    return float(max(gains.max(), (gains @ units["y"] / units["x"]).max()))

"""How to judge an observer that is far faster than its plant.

It takes high derivatives of y. In the plant's own units the last digit of a y that has moved far
then shows in the estimates, whatever the gains are. An error of that size says nothing about the
design.
"""

import numpy as np

from ...base.arrays import Array
from ...base.frequencies import frequency_grid, resolvents
from ...runtime.linear import LinearEstimator

#: The points lie on a ray at this angle, which is outside the stable region and clear of all poles.
_ANGLE = 1.1
_POINTS = 5


def points_in_band(poles: Array, discrete: bool) -> Array:
    """Return unstable values of s or z that span the natural frequencies of some stable poles."""
    natural = np.abs(poles - discrete) if len(poles) else np.ones(1)
    omega = frequency_grid(natural.min(), natural.max(), least=_POINTS)
    return omega * np.exp(1j * _ANGLE) + discrete


def peak_gains(observer: LinearEstimator) -> Array:
    """Return the largest gain from each sensor to each state's estimate at those points."""
    system = observer.recursion
    n_y = len(observer.model.outputs)
    rows = system.rows["x"]
    points = points_in_band(observer.poles, bool(observer.dt))
    from_state = resolvents(system.A, system.C[rows], points)
    return np.abs(from_state @ system.B[:, :n_y] + system.D[rows, :n_y]).max(axis=0)


def largest_gain(observer: LinearEstimator) -> float:
    """Return the largest of those gains, in the user's or in balanced units."""
    gains = peak_gains(observer)
    units = observer.model.units
    # An observer of a target has a row for each combination of states.
    x_units = np.abs(getattr(observer, "target", np.eye(len(gains)))) @ units["x"]
    balanced = gains @ units["y"] / np.where(x_units, x_units, 1)
    return float(max(gains.max(initial=0), balanced.max(initial=0)))

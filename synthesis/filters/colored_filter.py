"""`colored_filter`: the state filter for unknown inputs and coloured measurement noise."""

from __future__ import annotations

from typing import Unpack, overload

from numpy.typing import ArrayLike

from ...base.arrays import choice
from ...design.descriptor.plant import DescriptorPlant
from ...design.plants.base import BasePlant
from ...design.plants.plant import Plant
from ...design.plants.varying import TimeVaryingPlant
from ...runtime.estimator import Estimator
from ...runtime.filters.estimators import Filter, ScheduledFilter, SteadyFilter, TransientFilter
from ...runtime.filters.layout import VARIANTS, Variant
from ..check import STANDALONE, Context
from ..detection.healthy import Log
from ..detection.spec import DetectorSpec, FaultSize
from ..presenting import presenting
from .gating import FilterOptions, gated
from .gaussian import gaussian_filter


@overload
def colored_filter(
    plant: Plant, *, P0: None = None, variant: Variant = ..., **test: Unpack[FilterOptions]
) -> SteadyFilter: ...
@overload
def colored_filter(
    plant: Plant, *, P0: ArrayLike, variant: Variant = ..., **test: Unpack[FilterOptions]
) -> TransientFilter: ...
@overload
def colored_filter(
    plant: TimeVaryingPlant,
    *,
    P0: ArrayLike | None = None,
    variant: Variant = ...,
    **test: Unpack[FilterOptions],
) -> ScheduledFilter: ...
@overload
def colored_filter(
    plant: DescriptorPlant,
    *,
    P0: ArrayLike | None = None,
    variant: Variant = ...,
    **test: Unpack[FilterOptions],
) -> Estimator: ...
@presenting
def colored_filter(
    plant: BasePlant,
    *,
    P0: ArrayLike | None = None,
    variant: Variant = "optimal",
    false_alarm: float | None = None,
    threshold: float | None = None,
    window: int = 1,
    persistence: int = 1,
    settle: int | None = None,
    latch: bool = False,
    healthy: Log | None = None,
    fault_size: FaultSize | None = None,
    gate: float | None = None,
    _context: Context = STANDALONE,
) -> Filter:
    """Design the filter that estimates x and detects faults under coloured noise, whatever d does.

    Parameters
    ----------
    plant : Plant or TimeVaryingPlant
        A discrete plant with `ColoredNoise`. Its faults are detected, not estimated.
    P0 : array_like, optional
        The covariance of x[0], as for `umv_filter`.
    variant : {"optimal", "oddo"}
        The unbiased filter of least variance, or the paper's optimal disturbance decoupling
        observer, whose x does not use the latest residual. Both have the same test.
    false_alarm : float, optional
        The probability that a healthy sample is above the threshold; by default 0.01.
    threshold : float, optional
        The level of the statistic that counts as too large, in place of `false_alarm`.
    window : int
        The number of samples that the statistic sums.
    persistence : int
        The number of samples in a row above the threshold that make an alarm.
    settle : int, optional
        The samples at the start in which there is no alarm, and `valid` is False.
    latch : bool
        Keep the alarm on until the tracker's `reset_alarm` is called.
    healthy : tuple or Simulation, optional
        A log ``(y, u)`` of the healthy plant, to set the test in place of a noise model.
    fault_size : float, array_like or mapping, optional
        The smallest constant faults that matter. The test is then a CUSUM.
    gate : float, optional
        Leave out a reading whose innovation is beyond so many standard deviations, and mark it in
        `rejected`. After 10 in a row the sensor is believed again, so a lasting step is followed.

    Returns
    -------
    Filter
        A `SteadyFilter`; with P0 a `TransientFilter`, whose `steady` is that; for a time-varying
        plant a `ScheduledFilter`.

    Raises
    ------
    NoEstimatorError
        If no filter exists, or if a test is asked for and no degree of freedom is left.

    See Also
    --------
    umv_filter : For white noise.
    ColoredNoise : States how the noise is correlated.

    References
    ----------
    Sawada and Tanikawa, "An improved recursive algorithm of optimal filter for discrete-time
    linear systems subject to colored observation noise".

    Examples
    --------
    >>> import uiokit as uk
    >>> steady = uk.colored_filter(uk.examples.sawada())
    >>> steady.P.diagonal().round(5), steady.dof
    (array([0.00253, 0.00257, 0.00124]), 1)
    """
    choice("variant", variant, VARIANTS)
    test = DetectorSpec.of(
        false_alarm=false_alarm,
        threshold=threshold,
        window=window,
        persistence=persistence,
        settle=settle,
        latch=latch,
        healthy=healthy,
        fault_size=fault_size,
    )
    return gated(gaussian_filter("colored_filter", plant, P0, variant, test, _context), gate)

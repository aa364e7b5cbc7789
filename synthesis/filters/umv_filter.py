"""`umv_filter`: the unbiased minimum-variance filter of the state and the faults."""

from __future__ import annotations

from typing import Unpack, overload

from numpy.typing import ArrayLike

from ...design.descriptor.plant import DescriptorPlant
from ...design.plants.base import BasePlant
from ...design.plants.plant import Plant
from ...design.plants.varying import TimeVaryingPlant
from ...runtime.estimator import Estimator
from ...runtime.filters.estimators import Filter, ScheduledFilter, SteadyFilter, TransientFilter
from ..check import STANDALONE, Context
from ..detection.healthy import Log
from ..detection.spec import DetectorSpec, FaultSize
from ..presenting import presenting
from .gating import FilterOptions, gated
from .gaussian import gaussian_filter


@overload
def umv_filter(plant: Plant, *, P0: None = None, **test: Unpack[FilterOptions]) -> SteadyFilter: ...
@overload
def umv_filter(
    plant: Plant, *, P0: ArrayLike, **test: Unpack[FilterOptions]
) -> TransientFilter: ...
@overload
def umv_filter(
    plant: TimeVaryingPlant, *, P0: ArrayLike | None = None, **test: Unpack[FilterOptions]
) -> ScheduledFilter: ...
@overload
def umv_filter(
    plant: DescriptorPlant, *, P0: ArrayLike | None = None, **test: Unpack[FilterOptions]
) -> Estimator: ...
@presenting
def umv_filter(
    plant: BasePlant,
    *,
    P0: ArrayLike | None = None,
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
    """Design the filter that estimates x, f and d with the least variance, whatever d and f do.

    With no f and no d it is the Kalman filter. Its chi-square test asks whether f is zero.

    Parameters
    ----------
    plant : Plant or TimeVaryingPlant
        A discrete plant with `WhiteNoise`. Fy may have any rank.
    P0 : array_like, optional
        The covariance of x[0] about the x0 given to `run`, before y[0] is seen. A number or a
        flat list stands for the diagonal. Without it a constant plant gets its steady filter,
        and a time-varying one starts from the steady covariance of its first step.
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
        plant a `ScheduledFilter`. It gives f one sample late, unless y[k] alone determines f[k],
        and likewise the disturbances that the outputs determine, which ``labels["d"]`` lists.

    Raises
    ------
    NoEstimatorError
        If no filter exists, or if a test is asked for and no degree of freedom is left.

    See Also
    --------
    colored_filter : For noise that is correlated in time.
    disturbance_observer : Less variance, given a model of d.
    ellipsoid_observer : For noise of which only bounds are known.

    References
    ----------
    Khémiri, Ben Hmida, Ragot and Gossa, "Novel optimal recursive filter for state and fault
    estimation of linear stochastic systems with unknown disturbances".

    Examples
    --------
    >>> import uiokit as uk
    >>> steady = uk.umv_filter(uk.examples.khemiri())
    >>> (steady.Pf.diagonal() ** 0.5).round(3)
    array([0.399, 0.151])
    """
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
    return gated(gaussian_filter("umv_filter", plant, P0, "optimal", test, _context), gate)

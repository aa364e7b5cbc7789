"""`disturbance_observer`: the observer of the state and of disturbances that follow a model."""

from __future__ import annotations

from typing import Any, cast

from numpy.typing import ArrayLike

from ...base.arrays import count
from ...base.errors import InputError
from ...design.nonlinear.regions import Ranges
from ...design.nonlinear.slopes import is_local
from ...design.plants.change import PlantChange, extended
from ...design.plants.plant import Plant, require_lti
from ...runtime.disturbance import DisturbanceObserver
from ..check import STANDALONE, Context
from ..detection.healthy import Log
from ..detection.linear import tested_disturbance_observer
from ..detection.spec import DetectorSpec, FaultSize
from ..filters.gating import gated
from ..formulas import has_symbols
from ..gains.poles import PoleSpec
from ..presenting import presenting
from ..uio.uio import Expressions
from .bandwidth import checked_bandwidth
from .extended import Problem
from .mapping import Design, certifier, mapped_back, model_orders, with_prior
from .tuning import by_bandwidth, by_poles, untuned

#: The most numbers that the shift registers of a lag may hold; the recursion is a dense matrix.
_MOST_HELD = 3000


@presenting
def disturbance_observer(
    plant: Plant,
    poles: Expressions | None = None,
    *,
    bandwidth: float | None = None,
    lag: int = 0,
    P0: ArrayLike | None = None,
    region: Ranges = None,
    decay: float | None = None,
    radius: float | None = None,
    center: float = 0.0,
    damping: float | None = None,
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
) -> DisturbanceObserver:
    """Design an observer of the state, the disturbances and the faults, from a model of them.

    This is the extended-state, proportional-integral or augmented Kalman observer. It has no
    lasting error while d follows the plant's `disturbance_model`, a constant by default, and it
    follows any other d up to its bandwidth. In return it amplifies noise far less than `uio`.

    With no tuning it is optimal for the plant's `WhiteNoise` and the models' sizes. Where those are
    not stated it takes a bandwidth from the plant's own speed, and shows which.

    Parameters
    ----------
    plant : Plant, NonlinearPlant or TimeVaryingPlant
        The last two must be discrete, and take no poles or lag. In a
        `Plant`, a signal whose model is ``arbitrary()`` is decoupled exactly, and is not estimated.
    poles : array_like, optional
        The poles of the error: one for each state of the plant and of the models.
    bandwidth : float, optional
        In radians per unit of time. Slower modes are moved to ``-bandwidth`` and faster ones stay.
        Where that would take far more gain than following d needs, the slow modes stay too.
    lag : int
        The number of later samples that each estimate waits for, and gains accuracy from. It needs
        a discrete plant, and `bandwidth` or no tuning.
    P0 : array_like, optional
        The covariance of x0, as for `umv_filter`; d and f start with the `rms` of their models.
        It needs a discrete plant with `WhiteNoise`, and no lag. By default x0 counts as settled.
    region : mapping, optional
        For a nonlinear plant, the ranges of states and inputs in which it works, as for `check`.
        Its centre is where `bandwidth` holds, and is the default x0.
    decay, radius, center, damping : float, optional
        A region for the poles, as for `uio`.
    false_alarm : float, optional
        The probability of an alarm at a healthy sample; by default 0.01. The test needs a discrete
        plant with `WhiteNoise`, `healthy` or `threshold`. It asks whether the log follows the
        model, so a modelled fault trips it only until f has followed.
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
    DisturbanceObserver
        If the plant, the poles or the bandwidth have parameters, it is a `SymbolicObserver`, whose
        ``subs`` gives the numeric one. For a plant that is nonlinear or varies in time, or has
        delays and a `gate` or sensors of different ages, it may be an `ExtendedKalmanFilter`.

    Raises
    ------
    NoEstimatorError
        If the outputs cannot tell the modelled signals from each other or from the state.
    IllConditionedError
        If an observer exists, but floating point cannot deliver it.

    See Also
    --------
    uio : Exact for any d, with no model of it.
    umv_filter : Unbiased for any d, with the least variance.
    calibrate : Fits the noise and the model of d to a log.
    DisturbanceModel : States how d moves.

    Examples
    --------
    >>> import uiokit as uk
    >>> mass = uk.Plant([[0, 1], [0, 0]], [0, 1], [1, 0], E=[0, 1])
    >>> uk.disturbance_observer(mass, bandwidth=10).gains["L"].ravel().round(6)
    array([  30.,  300., 1000.])
    """
    pole_region: dict[str, Any] = {
        "decay": decay,
        "radius": radius,
        "center": center,
        "damping": damping,
    }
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
    requests = {"poles": poles, "decay": decay, "radius": radius, "damping": damping}
    asked = [name for name, value in requests.items() if value is not None]
    if is_local(plant) or (isinstance(plant, Plant) and plant.delays):
        from .extended_filter import extended_observer

        unusable = [*asked, *["lag"] * bool(lag), *["center"] * bool(center)]
        return cast(
            Any, gated(extended_observer(plant, P0, bandwidth, region, test, unusable), gate)
        )
    require_lti(plant, "disturbance_observer")
    if region is not None:
        raise InputError("region is for a NonlinearPlant; this observer holds everywhere.")
    if bandwidth is not None and asked:
        raise InputError(f"Give either bandwidth or {' and '.join(asked)}, not both.")
    if plant.parameters or has_symbols(poles) or has_symbols(bandwidth):
        from .symbolic import symbolic_observer

        found = symbolic_observer(
            plant,
            poles,
            bandwidth,
            _context,
            lag=lag,
            P0=P0 is not None,
            gate=gate is not None,
            **pole_region,
            **{"a test": test.asked},
        )
        return cast(DisturbanceObserver, found)
    spec = PoleSpec.of(plant.dt, poles, **pole_region)
    omega = None if bandwidth is None else checked_bandwidth(bandwidth, plant.dt)
    verdict = _context.check(plant)["disturbance_observer"].require()
    spec.allow(verdict["zeros"].numbers["zeros"], verdict)
    change = extended(plant)
    _check_lag(count("lag", lag, 0), change, asked)
    has_threshold = change.plant.noise or healthy is not None or threshold is not None
    if test.asked and not (plant.dt and has_threshold):
        raise InputError(
            "A test needs a discrete plant, with noise=WhiteNoise(...) or with a log as healthy, "
            "or a threshold. calibrate() fits the noise to a log."
        )
    filter_test = test if change.plant.noise else DetectorSpec.of()
    certify = certifier(change, _context.certifier(plant))
    problem = Problem(change.plant, verdict, model_orders(change), filter_test, certify)
    design = _tuned(problem, spec, asked, omega, late=bool(lag))
    observer = with_prior(mapped_back(change, design, lag), plant, P0)
    observer = tested_disturbance_observer(observer, test, white=not (asked or design.smoother))
    return gated(observer, gate)


def _tuned(
    problem: Problem, spec: PoleSpec, asked: list[str], omega: float | None, late: bool
) -> Design:
    """Tune by the arguments that `asked` names, or else by a bandwidth, or else by the noise."""
    if asked:
        return Design(by_poles(problem, spec), f"by {', '.join(asked)}")
    if omega is None:
        return untuned(problem, late)
    return by_bandwidth(problem, omega, late)


def _check_lag(lag: int, change: PlantChange, asked: list[str]) -> None:
    if lag and not change.plant.dt:
        raise InputError("lag counts samples, so it needs a discrete plant: plant.sample(dt).")
    if lag and asked:
        raise InputError(
            f"lag must know how far to trust the model, which {' and '.join(asked)} cannot say. "
            "Give bandwidth instead, or no tuning."
        )
    width = sum(map(len, change.readout.values())) + len(change.plant.outputs)
    if lag * width > _MOST_HELD:
        raise InputError(
            f"lag = {lag} is too long: this plant allows {_MOST_HELD // width}. For a recorded log "
            "use smooth(), which has no limit."
        )

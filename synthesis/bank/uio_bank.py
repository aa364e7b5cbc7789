"""`uio_bank`: observers that each ignore some faults, to tell which fault is present."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, positive, real
from ...base.errors import InputError
from ...design.conditions.uio_bank import takes_kalman_members, typical
from ...design.descriptor.plant import DescriptorPlant
from ...design.nonlinear.slopes import with_any_faults
from ...design.plants.base import BasePlant, require_plant
from ...design.plants.plant import Plant, require_lti, with_default_faults
from ...design.plants.stepwise import each_step
from ...design.signatures import ignoring, points_of
from ...design.verdicts.verdict import Verdict
from ...runtime.bank.estimators import EllipsoidBank, ObserverBank
from ...runtime.bank.kalman import KalmanBank
from ...runtime.detection.thresholds import Thresholds, samples_in
from ...runtime.observer import Observer
from ..check import STANDALONE, Context
from ..detection.healthy import Log, period_of
from ..detection.limits import z_score_for
from ..detection.spec import DetectorSpec, FaultSize, flag
from ..detection.tuned import healthy_of, tested_bank, tuning_for
from ..ellipsoid.bank import ellipsoid_bank
from ..gains.acceptance import observer_leak
from ..gains.poles import PoleSpec, checked_poles
from ..presenting import presenting
from .kalman import kalman_bank
from .members import Member
from .schemes import Plan, Scheme, check_shown, hidden_at, plan
from .soonest import rough_noise, soonest

#: The slack for rounding is at least this many times the members' leak.
_LEAK_MARGIN = 100
#: The slack for faults that show only through sampling is this many times their peak gain.
_SPILL_MARGIN = 4


class _Logic(TypedDict, total=False):
    """The options that both kinds of bank take."""

    scheme: Scheme | None
    simultaneous: int | None
    signatures: ArrayLike | None
    persistence: int


# The plant's noise decides between these, which a type checker cannot see.
@overload
def uio_bank(  # type: ignore[overload-overlap]
    plant: Plant | DescriptorPlant,
    poles: ArrayLike | None = None,
    *,
    decay: float | None = None,
    radius: float | None = None,
    center: float = 0.0,
    damping: float | None = None,
    least_order: bool = False,
    frequencies: ArrayLike | None = None,
    fault_size: FaultSize | None = None,
    false_alarm: float | None = None,
    healthy: Log | None = None,
    threshold: ArrayLike | None = None,
    window: int = 1,
    settle: float | None = None,
    latch: bool = False,
    most_likely: bool = False,
    P0: None = None,
    **logic: Unpack[_Logic],
) -> ObserverBank: ...
@overload
def uio_bank(  # type: ignore[overload-overlap]
    plant: BasePlant, *, P0: ArrayLike, gamma: ArrayLike | None = None, **logic: Unpack[_Logic]
) -> EllipsoidBank: ...
@overload
def uio_bank(
    plant: BasePlant,
    *,
    P0: ArrayLike | None = None,
    false_alarm: float | None = None,
    threshold: ArrayLike | None = None,
    window: int = 1,
    settle: int | None = None,
    latch: bool = False,
    most_likely: bool = False,
    **logic: Unpack[_Logic],
) -> KalmanBank: ...
@presenting
def uio_bank(
    plant: BasePlant,
    poles: ArrayLike | None = None,
    *,
    decay: float | None = None,
    radius: float | None = None,
    center: float = 0.0,
    damping: float | None = None,
    least_order: bool = False,
    frequencies: ArrayLike | None = None,
    fault_size: FaultSize | None = None,
    scheme: Scheme | None = None,
    simultaneous: int | None = None,
    signatures: ArrayLike | None = None,
    false_alarm: float | None = None,
    healthy: Log | None = None,
    threshold: ArrayLike | None = None,
    window: int = 1,
    persistence: int = 1,
    settle: float | None = None,
    latch: bool = False,
    most_likely: bool = False,
    P0: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    _context: Context = STANDALONE,
) -> ObserverBank | EllipsoidBank | KalmanBank:
    """Design a bank of observers that tells which fault is present, whatever d does.

    Each member ignores d and some faults. Its statistic is a sum of squares, weighted by the
    inverse covariance of its residual if there is a noise model or a healthy log; with `fault_size`
    it is a CUSUM. With no noise model, log or `threshold`, the data are taken as free of noise.

    Parameters
    ----------
    plant : Plant, NonlinearPlant or TimeVaryingPlant
        If it has no faults, each actuator gets one. The last two must be discrete, with
        `WhiteNoise` for a bank of extended Kalman filters, or with `BoundedNoise` and P0.
    poles : float or array_like, optional
        One value for all poles, or a list from whose front each member takes as many as it needs.
    decay, radius, center, damping : float, optional
        A region for the poles, as for `uio`.
    least_order : bool
        Give each member a single residual, of the least order that has its signature.
    frequencies : float or array_like, optional
        Where each fault of a signature must show, in radians per unit of time; 0 for constants.
    fault_size : float, array_like or mapping, optional
        The smallest constant faults that matter: one size, or one for each fault. The poles and a
        CUSUM are chosen to find them soonest. It needs a noise model or log, and a discrete plant.
        A continuous one is sampled at the period of ``healthy=(y, u, t)``.
    scheme : {"generalized", "dedicated"}, optional
        Each member ignores `simultaneous` faults (the default), or each sees just one.
    simultaneous : int, optional
        The most faults that a decision names at once: 1, or all for the dedicated scheme.
    signatures : array_like, optional
        In place of `scheme`, a row for each member as `signatures` gives them.
    false_alarm : float, optional
        The probability that any member is over its threshold at a healthy sample; 0.01 by default.
        It needs `WhiteNoise`, `ColoredNoise` or `healthy`. With `BoundedNoise` it is zero.
    healthy : tuple or Simulation, optional
        A log ``(y, u)`` or ``(y, u, t)`` of the healthy plant, to take the place of a noise model.
    threshold : float or array_like, optional
        The level of the statistic, for all members or for each.
    window : int
        The number of samples that a statistic sums.
    persistence : int
        How many samples in a row a member must be over its threshold to fire.
    settle : float, optional
        The samples at the start in which no member fires; a time for a continuous plant. By
        default, as many as it takes to bound the transient from any initial state.
    latch : bool
        Keep a member firing until the tracker's `reset_alarm` is called.
    most_likely : bool
        Name the most likely fault where only some of its members fire, not "unknown pattern".
    P0 : array_like, optional
        For a discrete plant with `BoundedNoise`, make each member an `ellipsoid_observer`. For
        extended Kalman filters, the covariance of x0.
    gamma : float or array_like, optional
        With P0 and a nonlinear plant, as for `ellipsoid_observer`.

    Returns
    -------
    ObserverBank, EllipsoidBank or KalmanBank

    Raises
    ------
    NoEstimatorError
        If a signature cannot be had; it names the faults.
    InputError
        If faults of `fault_size` cannot be found; it names the sizes that can.
    IllConditionedError
        If a bank exists, but floating point cannot deliver it.

    See Also
    --------
    uio : One observer, whose test detects a fault but does not name it.
    cascade_estimator : Estimates the sizes of faults.
    signatures : Which faults can be told apart.

    References
    ----------
    Gaddouna, Maquin and Ragot, "Fault detection observers for systems with unknown inputs".

    Examples
    --------
    >>> import numpy as np, uiokit as uk
    >>> plant = uk.examples.gaddouna().with_faults(actuators=True)
    >>> k = np.arange(150)
    >>> log = uk.simulate(plant, d=np.sin(k), f=[k >= 100, 0 * k])
    >>> uk.uio_bank(plant).run(log.y, log.u).decision[[99, 120]].tolist()
    ['healthy', 'u1 fault']
    """
    if fault_size is not None and isinstance(plant, Plant) and not plant.dt:
        if signatures is None:
            _context.check(plant)["uio_bank"].require()
        plant, poles, settle = _as_logged(plant, healthy, poles, radius, settle)
    verdict = _verdict(plant, P0, gamma, _context)
    kalman = takes_kalman_members(plant)
    whole = with_any_faults(plant) if kalman else each_step(plant, with_default_faults)
    plant = typical(whole)
    planned = plan(plant, verdict, scheme, simultaneous, signatures)
    linear_only = {
        "poles": poles is not None,
        "decay": decay is not None,
        "radius": radius is not None,
        "damping": damping is not None,
        "frequencies": frequencies is not None,
        "fault_size": fault_size is not None,
        "healthy": healthy is not None,
        "center": bool(center),
        "least_order": least_order,
    }
    if P0 is not None and not kalman:
        _refuse(
            "With P0 the members are ellipsoid observers",
            **linear_only,
            false_alarm=false_alarm is not None,
            threshold=threshold is not None,
            settle=settle is not None,
            window=window != 1,
            latch=latch,
            most_likely=most_likely,
        )
        return ellipsoid_bank(whole, planned, P0, gamma, persistence, _context)
    spec = DetectorSpec.of(
        false_alarm=false_alarm,
        threshold=threshold,
        window=window,
        persistence=persistence,
        settle=settle,
        latch=latch,
        healthy=healthy,
        fault_size=fault_size,
        dt=plant.dt,
    )
    if kalman:
        _refuse("The members are extended Kalman filters", **linear_only, gamma=gamma is not None)
        return kalman_bank(whole, planned, P0, spec, flag("most_likely", most_likely))
    asked = PoleSpec.of(plant.dt, poles, decay, radius, center, damping)
    if poles is not None:
        # The members take poles from the front, so the order of the list must be kept.
        asked = replace(asked, poles=np.ravel(np.asarray(poles, complex)))
    tuning = tuning_for(plant, spec, len(planned.signatures))
    omega = real("frequencies", () if frequencies is None else frequencies).ravel()
    check_shown(plant, verdict, planned, omega)
    least_order = flag("least_order", least_order)
    wanted = _members(plant, planned, omega, least_order, lasting=fault_size is not None)
    if fault_size is None:
        members = tuple(member.default(asked) for member in wanted)
    else:
        members = _soonest(plant, planned, wanted, asked, spec, tuning)
    noise_free = plant.noise is None and healthy is None
    tuning = _allowing_for_leaks(tuning, planned, members, noise_free)
    bank = ObserverBank(
        method="uio_bank",
        model=plant.model,
        members=members,
        signatures=planned.signatures,
        simultaneous=planned.simultaneous,
        most_likely=flag("most_likely", most_likely),
        fallbacks=tuple(
            f"member {number}, {fallback}"
            for number, member in enumerate(members, 1)
            for fallback in member.fallbacks
        ),
        tuning=tuning,
        detector=tuning.detector(members) if plant.dt else None,
    )
    return tested_bank(bank, spec)


def _verdict(
    plant: BasePlant, P0: ArrayLike | None, gamma: ArrayLike | None, context: Context
) -> Verdict:
    """Return the verdict, unless the plant lacks something or calls for a P0 that is not given."""
    if isinstance(plant, Plant):
        require_lti(plant, "uio_bank")
    verdict = context.check(require_plant(plant, "uio_bank"))["uio_bank"]
    if verdict.needs:
        verdict.require()
    if takes_kalman_members(plant):
        return verdict
    if P0 is None and (gamma is not None or not isinstance(plant, Plant)):
        raise InputError(
            "With gamma, or on a plant that is nonlinear or varies in time, the members are "
            "ellipsoid observers: pass P0."
        )
    return verdict


def _refuse(why: str, **given: bool) -> None:
    """Refuse the first option that was given, of those that only linear members take."""
    for name, is_given in given.items():
        if is_given:
            raise InputError(f"{why}; drop {name}.")


def _as_logged(
    plant: Plant,
    log: Log | None,
    poles: ArrayLike | None,
    radius: float | None,
    settle: float | None,
) -> tuple[Plant, ArrayLike | None, float | None]:
    """Sample a continuous plant, its poles and its start-up at the period of the healthy log."""
    period = period_of(log, plant.model)
    if period is None or radius is not None:
        other = "pass healthy=(y, u, t) with even times" if period is None else "drop radius"
        raise InputError(
            "With fault_size the test adds up samples, so it needs their period: design for "
            f"plant.sample(dt), or {other}."
        )
    if poles is not None:
        checked_poles("poles", poles, discrete=False)
        poles = np.exp(period * np.ravel(np.asarray(poles, complex)))
    if settle:
        settle = samples_in(positive("settle", settle), period)
    return plant.sample(period), poles, settle


def _members(
    plant: Plant, planned: Plan, frequencies: Array, least_order: bool, lasting: bool
) -> list[Member]:
    """State what each member must show; with `lasting`, also constant faults if it can."""
    shows_constants = np.zeros(len(planned.exact), bool)
    if lasting and least_order:
        shows_constants = hidden_at(plant, planned, 1.0).sum(axis=1) == 0
    members = []
    for j, exact in enumerate(planned.exact):
        omega = np.union1d(frequencies, [0.0] if shows_constants[j] else [])
        seen = planned.signatures[j, exact == 1] == 1
        points = points_of(omega, plant.dt)
        members.append(Member(ignoring(plant, exact), seen, points, least_order))
    return members


def _soonest(
    plant: Plant,
    planned: Plan,
    wanted: list[Member],
    asked: PoleSpec,
    spec: DetectorSpec,
    tuning: Thresholds,
) -> tuple[Observer, ...]:
    """Design the members that find the faults of ``spec.fault_size`` soonest."""
    fault_sizes = spec.fault_sizes(plant.faults)
    z_score = z_score_for(spec.rate / planned.signatures.sum())
    noise = rough_noise(plant, spec.healthy)
    healthy = partial(healthy_of, tuning=tuning, log=spec.healthy)
    shown_sizes = [fault_sizes[exact == 1] for exact in planned.exact]
    return tuple(soonest(wanted, asked, noise, healthy, shown_sizes, z_score))


def _allowing_for_leaks(
    tuning: Thresholds, planned: Plan, members: tuple[Observer, ...], noise_free: bool
) -> Thresholds:
    """Add slack for what the members should ignore, but let through a little."""
    leak = max(observer_leak(member) for member in members)
    tuning = replace(tuning, rounding=max(tuning.rounding, _LEAK_MARGIN * leak))
    if noise_free and (planned.signatures != planned.exact).any():
        return replace(tuning, spill=_spill(planned, members))
    return tuning


def _spill(planned: Plan, members: tuple[Observer, ...]) -> Array:
    """Return the residual that a member's faint faults can cause, per unit of each y and u."""
    rows = []
    for member, signature, exact in zip(members, planned.signatures, planned.exact, strict=True):
        units = member.model.units
        faint = signature[exact == 1] == 0
        peak_gains = np.linalg.norm(member.fault_path.gains(), axis=1).max(axis=0) * units["f"]
        per_output = _SPILL_MARGIN * peak_gains[faint].sum() / units["y"]
        rows.append(np.append(per_output, np.zeros_like(units["u"])))
    return np.array(rows)

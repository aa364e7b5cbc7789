"""`nonlinear_uio`: an observer for a nonlinear plant, with a proof over a region."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...base.arrays import Array, positive
from ...design.conditions.nonlinear_uio import METHOD
from ...design.geometry.structure import stability_margin
from ...design.nonlinear.decoupling import residual_rows
from ...design.nonlinear.frozen import jacobians_in
from ...design.nonlinear.regions import Ranges
from ...design.plants.base import require_plant
from ...design.plants.nonlinear import NonlinearPlant
from ...design.plants.ranges import at_nominal
from ...design.verdicts.judge import judge
from ...runtime.nonlinear.observer import NonlinearObserver
from ...runtime.observer import Observer
from ..detection.healthy import Log
from ..detection.spec import DetectorSpec, FaultSize
from ..detection.tuned import tested_nonlinear_uio, tuning_for
from ..late import with_delays
from ..search import Fallback
from .lmi import Solution
from .posing import Posing
from .verdict import Proof, examine

#: A gain is moderate if the error moves at most this many times as fast as the plant can.
_MODERATE = 10
#: The default bandwidth of d, as a multiple of the decay.
_BANDWIDTH = 5
#: Half the decay is worth having if it brings the gain down by this factor.
_WORTHWHILE = 1.5
#: The points of the region among which the slowest linear residual is sought.
_POINTS = 24


@at_nominal
def nonlinear_uio(
    plant: NonlinearPlant,
    *,
    region: Ranges = None,
    decay: float | None = None,
    bandwidth: float | None = None,
    false_alarm: float | None = None,
    threshold: float | None = None,
    window: int = 1,
    persistence: int = 1,
    settle: float | None = None,
    latch: bool = False,
    healthy: Log | None = None,
    fault_size: FaultSize | None = None,
) -> NonlinearObserver:
    """Design an observer for a nonlinear plant, whose error is proved to decay whatever d does.

    The observer is ``z' = P g(xhat, u) + K (y - C xhat)`` with ``xhat = z - E y``. The Jacobian of
    g is enclosed over the region by interval arithmetic, and a linear matrix inequality gives gains
    and one Lyapunov function for all of it. Of such gains it takes those that pass the least noise.

    Parameters
    ----------
    plant : NonlinearPlant
        Continuous or discrete, given as SymPy expressions, with at most 16 states.
    region : mapping, optional
        ``(low, high)`` for states, inputs or linear forms of them, such as ``{h1 - h2: (0.1, 1)}``.
        A key may be a label, and an end infinite. A term of bounded slope, like sin, needs none.
    decay : float, optional
        The error falls at least like ``exp(-decay t)``; t counts samples if the period is not
        stated. By default it is about half the plant's own rate, or less to keep the gain moderate.
    bandwidth : float, optional
        That of the first-order lag on the estimate of d; by default five times the decay.
    false_alarm : float, optional
        The probability that a healthy sample is above the threshold; by default 0.01.
    threshold : float, optional
        The level of the statistic that counts as too large, in place of `false_alarm`.
    window : int
        The number of samples that the statistic sums.
    persistence : int
        The number of samples in a row above the threshold that make an alarm.
    settle : float, optional
        The samples at the start in which there is no alarm, and `valid` is False; a time for a
        continuous plant.
    latch : bool
        Keep the alarm on until the tracker's `reset_alarm` is called.
    healthy : tuple or Simulation, optional
        A log ``(y, u)`` of the healthy plant, to set the test in place of a noise model.
    fault_size : float, array_like or mapping, optional
        The smallest constant faults that matter. The test is then a CUSUM, for the plant as
        linearised where the residual is slowest. It needs a discrete plant.

    Returns
    -------
    NonlinearObserver
        Its estimates have x, d, residual, statistic, threshold, alarm and valid, which is False
        where the estimate or the inputs are outside the region, and while the test starts up.

    Raises
    ------
    NoEstimatorError
        If a range is lacking; if none exists, so that its ``verdict.exists`` is False; or if the
        LMI found none, so that it is None.

    See Also
    --------
    uio : For a linear plant, such as `NonlinearPlant.linearize` gives.
    ellipsoid_observer : Bounds on the state of a discrete nonlinear plant.

    Examples
    --------
    >>> import sympy, uiokit as uk
    >>> x, v = sympy.symbols("x v")
    >>> duffing = uk.NonlinearPlant([v, -x**3 - v], None, [1, 0], dt=0, states=[x, v])
    >>> observer = uk.nonlinear_uio(duffing, region={x: (-2, 2)}, decay=3)
    >>> uk.certify(observer, duffing).ok
    True
    """
    if require_plant(plant, "nonlinear_uio").delays:
        return cast(NonlinearObserver, with_delays(nonlinear_uio, **locals()))
    decay = None if decay is None else positive("decay", decay)
    bandwidth = None if bandwidth is None else positive("bandwidth", bandwidth)
    matrices = judge(plant, METHOD)
    if matrices.needs:
        matrices.require()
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
    tuning = replace(tuning_for(plant.linear, spec, 1), brief=False)
    verdict, proof = examine(plant, matrices, region, decay)
    verdict.require()
    assert proof is not None
    posing = proof.posing
    model = plant.model
    solution = posing.solver.minimize_h2_bound(proof.solution)
    if decay is None:
        solution = _moderated(posing, solution)
        decay = posing.decay(solution.decay_rate)
    bandwidth = bandwidth or _BANDWIDTH * decay
    gains: dict[str, Any] = posing.gains(solution)
    T, kept = residual_rows(model, verdict["rank"].facts)
    gains |= {"T": T, "P": np.eye(len(model.A)) + gains["E"] @ model.C}
    residuals = tuple(model.outputs[i] for i in kept)
    observer = NonlinearObserver(
        method="nonlinear_uio",
        model=model,
        fallbacks=(str(Fallback.SLOWER_DECAY),) if proof.slowed else (),
        detector=None,
        period=None,
        **gains,
        residuals=residuals,
        dynamics=plant.dynamics,
        region=proof.region,
        decay=decay,
        slopes=np.vstack([proof.polytope.centre[None], proof.polytope.spans]),
        bandwidth=bandwidth,
        speed=max(posing.error_rate(solution), bandwidth * bool(model.disturbances)),
        tuning=tuning,
        frozen=_frozen(plant, proof, gains, residuals),
    )
    return tested_nonlinear_uio(observer, spec)


def _moderated(posing: Posing, solution: Solution) -> Solution:
    """Halve the decay for as long as the gain is immoderate and that brings it down."""
    while posing.error_rate(solution) > _MODERATE * posing.plant_rate():
        halved = solution._replace(decay_rate=solution.decay_rate / 2)
        slower = posing.solver.minimize_h2_bound(halved)
        if posing.error_rate(slower) > posing.error_rate(solution) / _WORTHWHILE:
            break
        solution = slower
    return solution


def _frozen(
    plant: NonlinearPlant, proof: Proof, gains: dict[str, Array], residuals: tuple[str, ...]
) -> Observer:
    """Return the linear residual at the point where it forgets noise most slowly."""
    model = plant.model
    P, K, E, T = (gains[name] for name in "PKET")

    def linearised(A: Array) -> Observer:
        N = P @ A - K @ model.C
        return Observer(
            method="nonlinear_uio",
            model=replace(model, A=A),
            N=N,
            L=K - N @ E,
            G=P @ model.B,
            E=E[:0],
            M=P[:0],
            W=T @ (np.eye(len(model.C)) + model.C @ E),
            V=T @ model.C,
            P=P,
            target=P[:0],
            estimated=(),
            residuals=residuals,
        )

    def margin(observer: Observer) -> float:
        return float(stability_margin(observer.poles, bool(plant.dt)).min())

    jacobians = [A for _, A in jacobians_in(plant, proof.region, _POINTS)]
    return min(map(linearised, jacobians or [proof.polytope.centre]), key=margin)

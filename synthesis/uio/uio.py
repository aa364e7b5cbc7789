"""`uio`: the unknown input observer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import real
from ...base.errors import InputError, warn
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant, require_lti
from ...runtime.observer import Observer
from ..check import STANDALONE, Context
from ..detection.healthy import Log
from ..detection.linear import tested_uio
from ..detection.spec import DetectorSpec, FaultSize
from ..formulas import has_symbols
from ..gains.poles import PoleSpec
from ..presenting import presenting
from .full_order import free_matrix
from .request import Request, Target

#: Numbers, or SymPy expressions.
Expressions = ArrayLike | Sequence[Any]
#: A singular value of the residual's map, in balanced units, below which a direction is lost.
_RANK_TOLERANCE = 1e-9


@presenting
def uio(
    plant: Plant,
    poles: Expressions | None = None,
    *,
    decay: float | None = None,
    free: Expressions | None = None,
    reduced: bool = False,
    target: Target | None = None,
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
    _context: Context = STANDALONE,
) -> Observer:
    """Design an observer whose error does not depend on the unknown input.

    The observer is ``z' = N z + L (y - D u) + G u``, ``xhat = z - E (y - D u)``. With no unknown
    input it is a Luenberger observer.

    Parameters
    ----------
    plant : Plant
        Continuous or discrete.
    poles : array_like, optional
        The poles of N: just the free ones, or all with the plant's zeros, which are fixed. With
        none, the gain comes from a Riccati equation, weighted by the plant's `WhiteNoise` if it
        has any.
    decay : float, optional
        The least rate at which the error dies out: every pole has a real part below ``-decay``,
        or a magnitude below ``exp(-decay * dt)``. With ``dt=True`` the rate is per sample.
    free : array_like, optional
        The matrix Y, states by outputs, in ``observer.E = -E (CE)^+ + Y (I - CE (CE)^+)``.
    reduced : bool
        Do not track what the outputs give directly. Then ``xhat = M z - E (y - D u)``, and the
        gain does not weigh the noise.
    target : array_like or list of str, optional
        Estimate only ``target @ x``, or only these states. That can be possible when the whole
        state is out of reach; the verdict's notes say what can be had.
    radius, center : float, optional
        In place of `poles`, a disk on the real axis that must hold them all.
    damping : float, optional
        In place of `poles`, their least damping ratio; it combines with `decay` and the disk.
    false_alarm : float, optional
        Test the residual, with this probability of an alarm at a healthy sample. This or any of the
        next seven adds the test, on a discrete plant with Gaussian noise, `healthy` or `threshold`.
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

    Returns
    -------
    Observer or SymbolicObserver
        The gains are formulas if the plant or the poles have parameters. A type checker cannot
        tell that, and always sees an Observer, with ``subs``, ``when`` and ``parameters``. Where
        floating point cannot deliver the design asked for, its ``fallbacks`` say what was changed.

    Raises
    ------
    NoEstimatorError
        If no such observer exists.
    IllConditionedError
        If one exists, but floating point cannot deliver it.

    Warns
    -----
    UserWarning
        If `free` blinds the residual, if only a reduced observer, which has none, can be had, or
        if the gain has to ignore the plant's noise.

    See Also
    --------
    disturbance_observer : Estimates d too, and is quieter where d moves slowly.
    delayed_uio : Where d takes more than one sample to reach the outputs.
    uio_bank : Tells which fault occurred.
    check : Which methods exist for a plant, and why not.

    References
    ----------
    Gaddouna, Maquin and Ragot, "Fault detection observers for systems with unknown inputs".

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant([[0, 1], [-2, -1]], [0, 1], [[1, 0], [0, 1]], E=[0, 1])
    >>> uk.uio(plant, poles=[-3, -4]).poles.real.round(9)
    array([-4., -3.])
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
    if require_lti(plant, "uio").parameters or has_symbols(poles) or has_symbols(free):
        from .symbolic_uio import symbolic_uio

        if test.asked:
            raise InputError("A test needs numbers; give the parameters values with subs() first.")
        region = {"decay": decay, "radius": radius, "center": center, "damping": damping}
        found = symbolic_uio(
            plant, poles, free=free, reduced=reduced, target=target, context=_context, **region
        )
        return cast(Observer, found)
    spec = PoleSpec.of(plant.dt, poles, decay, radius, center, damping)
    verdict = _context.check(plant)["uio"]
    if target is None:
        spec.allow(verdict.require()["zeros"].numbers["zeros"], verdict)
    if free is not None and (target is not None or reduced):
        raise InputError("free belongs to the full-order observer; drop reduced and target.")
    Y = None if free is None else free_matrix(real("free", free), plant)
    request = Request(plant, verdict, spec, Y, target, reduced, _context)
    observer = request.design(request.advice)
    _warn_of_blindness(observer, request)
    if reduced and isinstance(plant.noise, WhiteNoise) and not spec.places_poles:
        warn(
            "With reduced=True the gain ignores the stated noise, and the sensors' noise reaches "
            "the estimate unfiltered. Leave reduced out for the gain that weighs it."
        )
    return tested_uio(observer, plant, test)


def _warn_of_blindness(observer: Observer, request: Request) -> None:
    """Warn if the plant has outputs to spare for a residual, and the observer wastes them."""
    if request.reduced or request.target is not None or request.context.on_trial:
        return
    sy = request.plant.model.units["y"]
    n_spare = len(sy) - request.verdict["rank"].facts.input_rank
    if n_spare and not observer.residuals:
        warn(
            "Floating point delivers this UIO only in reduced order, so it has no residual. "
            "Pass reduced=True to ask for that; uio_bank designs residuals."
        )
        return
    if request.free is None:
        return
    n_kept = np.linalg.matrix_rank(observer.W * sy / sy[:, None], tol=_RANK_TOLERANCE)
    if n_kept < n_spare:
        blind = "may be blind to some faults" if n_kept else "is blind to every fault"
        warn(
            f"With this free matrix the residual {blind}: it keeps {n_kept} of the {n_spare} "
            "directions that the unknown input leaves in y, since I + C E cancels the rest "
            "(Gaddouna's K1 must not be 0). To detect faults, change free or leave it out."
        )

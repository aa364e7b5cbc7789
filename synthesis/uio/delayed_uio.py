"""`delayed_uio`: the state and the unknown input, as few samples late as possible."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array
from ...base.system import System
from ...design.geometry.quotient import quotient
from ...design.geometry.structure import FloatStructure
from ...design.geometry.subspaces import orthonormal
from ...design.plants.plant import Plant, require_lti
from ...runtime.delayed import DelayedObserver
from ..check import STANDALONE, Context
from ..detection.healthy import Log
from ..detection.linear import tested_uio
from ..detection.spec import DetectorSpec, FaultSize
from ..gains.acceptance import leak
from ..gains.poles import PoleSpec
from ..presenting import presenting
from ..search import attempts, best
from .reduced_order import on_quotient
from .window import solve_window


@presenting
def delayed_uio(
    plant: Plant,
    poles: ArrayLike | None = None,
    *,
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
    _context: Context = STANDALONE,
) -> DelayedObserver:
    """Design an observer that gives the state and the unknown input some samples late.

    It exists where the zeros are stable and y determines d, even if the rank condition of `uio`
    fails. Where that condition holds the state is not late, and this is the way to get d.

    Parameters
    ----------
    plant : Plant
        A discrete plant.
    poles, decay, radius, center, damping : optional
        As for `uio`. They apply to the part of the state that d cannot reach; the rest is
        solved for from the latest samples.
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
    DelayedObserver
        Its ``delay`` is that of the state, and ``delays["d"]`` that of the unknown input. If the
        columns of ``[E; Ey]`` are dependent, d is the least one that has the same effect.

    Raises
    ------
    NoEstimatorError
        If no such observer exists.
    IllConditionedError
        If one exists, but floating point cannot deliver it.

    See Also
    --------
    uio : The state without delay, where d reaches the outputs at once.
    disturbance_observer : No delay and less noise, given a model of d.
    assess : How much noise reaches the estimates.

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant([[1, 0.1], [0, 1]], None, [1, 0], E=[0, 0.1], dt=0.1)
    >>> dict(uk.delayed_uio(plant).delays)
    {'x': 1, 'd': 2}
    """
    model = require_lti(plant, "delayed_uio").model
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
    verdict = _context.check(plant)["delayed_uio"].require()
    spec = PoleSpec.of(plant.dt, poles, decay, radius, center, damping)
    spec.allow(verdict["zeros"].numbers["zeros"], verdict)
    system = model.system("d")
    structure = FloatStructure(system)
    part = quotient(system, True, "all")
    n, m, q = len(model.states), len(model.inputs), len(model.disturbances)
    effective = _effective_inputs(system, structure)
    delays = verdict["invertible"].numbers
    solve = partial(solve_window, system, model.system("u"), part, structure)
    state = solve(delays["state_delay"], np.eye(n, n + q))
    unknown = solve(delays["input_delay"], np.pad(effective, ((0, 0), (n, 0))))

    def candidates(plant: Plant, spec: PoleSpec) -> Iterator[DelayedObserver]:
        for core in on_quotient(plant, part, spec):
            yield DelayedObserver(
                method="delayed_uio",
                model=model,
                core=core,
                state=state,
                unknown=unknown,
                fallbacks=core.fallbacks,
            )

    first, *later = (attempt.candidates(candidates) for attempt in attempts(plant, spec))
    wanted = {"x": np.eye(n, n + m + q), "d": np.pad(effective, ((0, 0), (n + m, 0)))}
    defect = partial(leak, wanted=wanted)
    chosen = best(
        first, defect, verdict.title, spec.advice, *later, certify=_context.certifier(plant)
    )
    return tested_uio(chosen, plant, test)


def _effective_inputs(system: System, structure: FloatStructure) -> Array:
    """Return the projector that takes d to the least input with the same effect."""
    if structure.input_rank == structure.inputs:
        return np.eye(structure.inputs)
    _, E, _, Ey = structure.units.scaled(system)
    rows = np.linalg.svd(np.vstack([E / structure.units.rate, Ey]))[2][: structure.input_rank]
    basis = orthonormal((rows / structure.units.u).T)
    return basis @ basis.T

"""`cascade_estimator`: the state, the unknown input and the faults of an over-sensed plant."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, positive
from ...base.display import number
from ...base.errors import IllConditionedError, InputError
from ...design.conditions.cascade_estimator import INSTEAD, too_large
from ...design.plants.plant import Plant, require_lti, with_default_faults
from ...design.verdicts.verdict import Verdict
from ...runtime.cascade import CascadeEstimator
from ..check import STANDALONE, Context
from ..gains.acceptance import LEAK_LIMIT, leak
from ..gains.lmi import filter_gain, spectral_radius
from ..gains.poles import PoleSpec
from ..presenting import presenting
from ..search import Fallback, first_gain, record
from .stages import Stages

#: The first radius that is tried lies this far along the way from the floor to 1.
_FIRST = 0.01
#: The frequency of a constant; not exactly 1, where the plant may have a pole.
_AT_REST = 1 + 1e-20j
#: A radius this near to the floor, relatively, is the floor itself.
_AT_FLOOR = 1e-12
#: The bisection for the least radius stops at this share of the distance to 1, or at this width.
_RELATIVE_WIDTH = 0.05
_LEAST_WIDTH = 1e-6
#: A trial halves the distance from the first radius to 1 this many times, and then gives up.
_TRIAL_HALVINGS = (0, 3, 8)


@presenting
def cascade_estimator(
    plant: Plant,
    *,
    radius: float | None = None,
    poles: ArrayLike | None = None,
    _context: Context = STANDALONE,
) -> CascadeEstimator:
    """Design an estimator of the state, the unknown input and the faults.

    A filter estimates d from the outputs that no fault can reach. The faults and the state are
    then solved for over the shortest window that determines them. Once the transient has passed,
    only changes of d cause errors.

    Parameters
    ----------
    plant : Plant
        A discrete plant with more outputs than faults. If it has no F, each actuator has a fault.
    radius : float, optional
        The poles of the disturbance filter lie within it. It must be below 1, and above the floor
        that the verdict names. By default it is nearly the smallest that can be had.
    poles : array_like, optional
        The poles of A11, one for each state outside S*. By default they are the zeros of the
        disturbance subsystem and poles well inside the radius, which lets the LMI reach the floor.

    Returns
    -------
    CascadeEstimator
        With the gain ``K1``, the ``radius``, and the ``delays`` of x and f.

    Raises
    ------
    NoEstimatorError
        If no such estimator exists, or none has this radius.
    IllConditionedError
        If one exists, but floating point cannot deliver it.
    InputError
        If the LMI is too large: the states outside S* and the unknown inputs number more than 40.

    See Also
    --------
    disturbance_observer : Estimates unknown inputs by a model of how they move.
    uio_bank : Detects and isolates faults.
    decompose : The change of coordinates on which the cascade rests.

    References
    ----------
    Yang, Barboni, Rezaee, Serrani and Parisini, "Joint state, disturbance and fault estimation
    for weakly output redundant discrete-time linear systems".

    Examples
    --------
    >>> import uiokit as uk
    >>> estimator = uk.cascade_estimator(uk.examples.yang())
    >>> round(estimator.radius, 3), estimator.delays["f"]
    (0.986, 1)
    """
    model = with_default_faults(require_lti(plant, "cascade_estimator")).model
    if radius is not None:
        radius = positive("radius", radius)
    if radius and radius >= 1:
        raise InputError(f"radius is {radius:g}, but must be below 1 to make the filter stable.")
    verdict = _context.check(plant)["cascade_estimator"].require()
    zeros = verdict["disturbance_zeros"].numbers["zeros"]
    floor = _floor(verdict, radius, zeros, "is a zero of the disturbance subsystem")
    reason = too_large(plant)
    if reason:
        raise InputError(reason)
    stages = Stages(model, verdict["invertible"].numbers["fault_delay"])
    if poles is None:
        return _fastest(stages, floor, radius, _context.on_trial)
    return _with_poles(stages, PoleSpec.of(plant.dt, poles), radius, verdict)


def _fastest(
    stages: Stages, floor: float, radius: float | None, on_trial: bool
) -> CascadeEstimator:
    """Design with the friend that lets the LMI reach its floor."""

    def draft(radius: float) -> CascadeEstimator | None:
        margin = min((radius - floor) / 2, 1 - radius)
        drafts = (stages.cascade(K, radius) for K in stages.fastest(radius - margin))
        return next(filter(_is_sound, drafts), None)

    found = _solved(draft(radius), radius) if radius else None
    if found:
        return found
    # A draft needs no solver, so drafts find where the search with one should start.
    first = floor + _FIRST * (1 - floor)
    start = None
    if not on_trial or any(draft(1 - (1 - first) / 2**k) for k in _TRIAL_HALVINGS):
        start = _least(draft, floor, first)
    if start is None:
        raise IllConditionedError(
            "A cascade estimator exists, but floating point cannot deliver it: its gains amplify "
            "rounding too much. Sample more slowly, or measure nearer to where the faults act."
        )
    found = _least(lambda r: _solved(draft(r), r), start.radius, start.radius)
    if found is None:
        raise IllConditionedError(
            "A cascade estimator exists, but no solution of its LMI stands a recheck in floating "
            f"point. {INSTEAD}"
        )
    if radius and radius < found.radius:
        raise IllConditionedError(
            f"A cascade estimator with radius = {radius} exists, but floating point cannot deliver "
            f"it. Leave radius out to get {number(found.radius)}."
        )
    if radius:
        return replace(found, radius=radius)
    if found.radius > first:
        return record(found, Fallback.LARGER_RADIUS)
    return found


def _floor(verdict: Verdict, radius: float | None, fixed: Array, cause: str) -> float:
    """Return the radius that poles which K1 cannot move impose; refuse if that is too much."""
    floor = float(np.abs(fixed).max(initial=0))
    if floor > (radius or 1) * (1 - _AT_FLOOR):
        asked = f"radius = {radius}" if radius else "every radius"
        verdict.refuse(
            f"The LMI is infeasible for {asked}: the "
            f"radius must be above {number(floor)}, because "
            f"{number(fixed[np.abs(fixed).argmax()])} {cause}, and no K1 makes the error fall "
            "faster than that."
        )
    return floor


def _with_poles(
    stages: Stages, spec: PoleSpec, radius: float | None, verdict: Verdict
) -> CascadeEstimator:
    """Design for given poles of A11; the LMI may then stop short of its floor."""
    K = first_gain(spec, stages.A11, stages.C11, stages.part.units.rate)
    if K is None:
        raise IllConditionedError("No gain was found that gives A11 these poles. Leave poles out.")
    draft = stages.cascade(K, 1.0)
    A11, E1, M1 = _filter(draft)
    floor = max(
        _floor(verdict, radius, np.linalg.eigvals(X), f"is a pole of {name} with these poles")
        for name, X in (("A11", A11), ("(I - E1 M1) A11", A11 - E1 @ M1 @ A11))
    )
    found = _solved(draft, radius) if radius else None
    if found:
        return found
    found = _least(lambda r: _solved(draft, r), radius or floor, None)
    if radius or found is None:
        reach = f"reaches about {number(found.radius)}" if found else "yields no gain that works"
        verdict.refuse(
            f"With these poles of A11 the LMI {reach}, though the plant allows a radius just above "
            f"{number(verdict['disturbance_zeros'].numbers['floor'])}. Leave poles out."
        )
    return found


def _least(
    attempt: Callable[[float], CascadeEstimator | None], low: float, first: float | None
) -> CascadeEstimator | None:
    """Return the result for the first radius, or else for nearly the least one that has any."""
    found = attempt(first) if first else None
    if found:
        return found
    low = first or low
    high = 1.0
    while high - low > max(_RELATIVE_WIDTH * (1 - high), _LEAST_WIDTH):
        middle = (low + high) / 2
        result = attempt(middle)
        if result:
            found = result
            high = middle
        else:
            low = middle
    return found


def _filter(draft: CascadeEstimator) -> tuple[Array, Array, Array]:
    """Return A11, E1 and M1, as the LMI needs them."""
    n = len(draft.P1)
    return draft.core.N[:n, :n], draft.Ed[:n], draft.J @ draft.core.V[:, :n]


def _solved(draft: CascadeEstimator | None, radius: float) -> CascadeEstimator | None:
    """Give a draft its K1 from the LMI (14); return it only if it then works."""
    if draft is None:
        return None
    A11, E1, M1 = _filter(draft)
    # The LMI is posed for the unknown input in units that give E1 columns of length 1.
    sd = np.linalg.norm(E1, axis=0)[:, None]
    with suppress(np.linalg.LinAlgError):
        K1, P1, P2 = filter_gain(A11, E1 / sd.T, sd * M1, radius)
        found = replace(draft, K1=K1 * sd.T / sd, P1=P1, P2=P2 * (sd * sd.T), radius=radius)
        return found if _is_sound(found) else None
    return None


def _is_sound(found: CascadeEstimator) -> bool:
    """Tell whether an estimator is stable, and exact for any u and f and for a constant d."""
    if spectral_radius(found.recursion.A) >= 1:
        return False
    model = found.model
    n, m, q = len(model.states), len(model.inputs), len(model.disturbances)
    x, _, d, f = np.vsplit(np.eye(n + m + q + len(model.faults)), np.cumsum([n, m, q]))
    undisturbed = replace(found, model=replace(model, E=0 * model.E))
    moving = leak(undisturbed, {"x": x, "d": 0 * d, "f": f}, range(len(f)))
    steady = leak(found, {"x": x, "d": d, "f": f}, range(len(f)), np.array([_AT_REST]))
    return max(moving, steady) < LEAK_LIMIT

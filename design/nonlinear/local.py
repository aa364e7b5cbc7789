"""The verdict on an extended Kalman filter: that of the linear plants near some points."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.scaling import equilibrate
from ..conditions.disturbance_observer import METHOD
from ..plants.base import BasePlant
from ..plants.change import extended
from ..plants.plant import Plant
from ..verdicts.judge import judge
from ..verdicts.verdict import Caution, Condition, Verdict
from .regions import Ranges, region_of
from .slopes import Local, frozen, locals_of, steps_of

#: The most steps of a motion along which observability is tested.
_MOTION = 60
#: A singular value of the equilibrated observability matrix below this share is rounding.
_RANK_TOLERANCE = 1e-8


def local_verdict(plant: BasePlant, ranges: Ranges) -> tuple[Verdict, list[Local]]:
    """Return the verdict, and the points that a design may be tuned at, the best first.

    A region must be detectable at each point tried; without one, a single point will do.
    """
    refusal = partial(Verdict, method=METHOD.name, title=METHOD.title, exists=False)
    needs = _needs(plant)
    if needs:
        return refusal(needs=needs), []
    first = steps_of(plant)[0]
    region = None if ranges is None else region_of(ranges, first.states + first.inputs)
    tried = [(local, judge(local.plant, METHOD)) for local in locals_of(plant, region)]
    if not tried:
        return refusal(needs="a region in which the equations have finite values and slopes"), []
    good = [(local, verdict) for local, verdict in tried if verdict]
    bad = [(local, verdict) for local, verdict in tried if not verdict]
    points = [local for local, _ in good or bad]
    if not good and _observable_in_motion(plant, points):
        return _if_excited(points[0]), points
    local, verdict = bad[0] if not good or (bad and region) else good[0]
    notes = [*verdict.notes]
    if verdict:
        notes += _limits(len(tried), bad, region is None and not isinstance(first, Plant))
    conditions = tuple(_located(condition, local) for condition in verdict.conditions)
    return replace(verdict, conditions=conditions, _notes=lambda _: notes), points


def _needs(plant: BasePlant) -> str | None:
    if not plant.dt:
        return 'a discrete plant, such as plant.sample(dt, "zoh")'
    if plant.parameters:
        return "values for the parameters of a nonlinear plant, from subs()"
    return None


def _if_excited(local: Local) -> Verdict:
    text = (
        f"Frozen at a point, such as {local.where}, the plant hides some motion. The estimates "
        "improve only while the inputs or the matrices vary."
    )
    caution = Caution("but only while the plant is excited", text)
    moving = Condition(name="motion", statement="it is observable along a motion", holds=True)
    return Verdict(
        method=METHOD.name,
        title=METHOD.title,
        exists=True,
        conditions=(moving,),
        _caution=lambda _: caution,
    )


def _limits(tried: int, lost: list[tuple[Local, Verdict]], anywhere: bool) -> list[str]:
    """Say what a "yes" rests on."""
    scope = (
        f"This is an extended Kalman filter. The verdict is local, from {tried} points, and no "
        "proof that it converges."
    )
    if lost:
        return [scope, f"Observability is lost at {lost[0][0].where}."]
    return [scope, "To judge it where the plant works, pass region."] if anywhere else [scope]


def _located(condition: Condition, local: Local) -> Condition:
    numbers = {**condition.numbers, "point": local.values}
    return replace(condition, numbers=numbers, detail=f"{condition.detail} (at {local.where})")


def _observable_in_motion(plant: BasePlant, points: list[Local]) -> bool:
    """Tell whether ``[C0; C1 A0; C2 A1 A0; ...]`` has full rank while u jumps about."""
    steps = steps_of(plant)
    first = points[0].plant
    x, u = np.split(points[0].point, [len(first.states)])
    other = points[min(1, len(points) - 1)].point[len(x) :]
    rng = np.random.default_rng(0)
    rows = []
    transition = np.eye(len(extended(first).plant.states))
    for k in range(min(_MOTION, plant.horizon or _MOTION)):
        step = steps[k % len(steps)]
        applied = u + rng.uniform(size=len(u)) * (other - u)
        linear = frozen(step, np.append(x, applied))
        if linear is None:
            break
        model = extended(linear).plant.model
        if model.disturbances:
            return False
        rows.append(model.C @ transition)
        transition = model.A @ transition
        if not isinstance(step, Plant):
            unknown = np.zeros(len(step.disturbances)), np.zeros(len(step.faults))
            x = step.functions.transition(x, applied, *unknown)[0]
    if not rows or not np.isfinite(rows).all():
        return False
    observability = np.vstack(rows)
    row_units, column_scales = equilibrate(observability)
    scaled = observability * column_scales / row_units
    return bool(np.linalg.matrix_rank(scaled, rtol=_RANK_TOLERANCE) == len(transition))

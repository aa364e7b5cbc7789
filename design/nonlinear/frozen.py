"""The zeros of a nonlinear plant with its Jacobian frozen at points of a region.

Each is a pole of the error at that point whatever the gains, so no proof promises a faster decay.
"""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.display import number
from ...runtime.functions.region import Region
from ...runtime.functions.tape import Tape
from ..conditions.common import ZEROS
from ..geometry.structure import FloatStructure
from ..plants.nonlinear import NonlinearPlant
from ..verdicts.evaluate import Evaluator, unreached
from ..verdicts.verdict import Condition
from .regions import points_in

STATEMENT = "the zeros are stable at each point tried"
#: An entry below this part of its largest value, such as cos(pi / 2), is no coupling.
_ROUNDING = 1e-14


def jacobians_in(plant: NonlinearPlant, region: Region, count: int) -> list[tuple[Array, Array]]:
    """Return some points of the region, each with the Jacobian there; no Jacobian is repeated."""
    dynamics = plant.dynamics
    n = len(plant.states)
    assert isinstance(dynamics.jacobian, Tape)
    points = np.array([*points_in(region, count)])
    gradients = np.reshape(
        [dynamics.jacobian.at(point[: n + dynamics.inputs].tolist()) for point in points],
        (count, -1, n),
    )
    finite = np.isfinite(gradients).all(axis=(1, 2))
    points = points[finite]
    jacobians = dynamics.sums @ gradients[finite]
    jacobians[np.abs(jacobians) < _ROUNDING * np.abs(jacobians).max(axis=0, initial=0)] = 0
    firsts = np.sort(np.unique(jacobians, axis=0, return_index=True)[1])
    return [*zip(points[firsts], jacobians[firsts], strict=True)]


def frozen_zeros(plant: NonlinearPlant, region: Region, count: int) -> Condition:
    """Return the condition on the zeros at the worst of some points, which its numbers hold."""
    model = plant.model
    tried = jacobians_in(plant, region, count)
    if not tried:
        return replace(unreached(ZEROS), statement=STATEMENT)
    structures = (FloatStructure(model.system("d")._replace(A=A)) for _, A in tried)
    margins = [structure.stability(bool(plant.dt))[0] for structure in structures]
    point, A = tried[int(np.argmin(margins))]
    condition = Evaluator(plant.linear.replace(A=A)).condition(ZEROS)
    values = dict(zip(model.states + model.inputs, point.tolist(), strict=True))
    where = ", ".join(f"{name} = {number(value, 4)}" for name, value in values.items())
    detail = f"{condition.detail} (at {where})" if len(condition.numbers["zeros"]) else "no zeros"
    witness = condition.witness
    if witness:
        witness = replace(witness, text=f"At {where}: {witness.text}")
    return replace(
        condition,
        statement=STATEMENT,
        numbers={**condition.numbers, "point": values},
        detail=detail,
        witness=witness,
    )

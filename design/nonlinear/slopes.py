"""The linear plants that hold near some points, of a plant that is nonlinear or varies in time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.display import number
from ...runtime.filters.extended import LinearStep
from ...runtime.functions.region import Region
from ..plants.base import BasePlant
from ..plants.nonlinear import NonlinearPlant
from ..plants.plant import Plant, plant_like
from ..plants.varying import TimeVaryingPlant
from .regions import points_in

#: How many points of a region, or steps of a horizon, are tried.
_POINTS = 24
#: With no region, the sizes of the states and inputs at the points that are tried.
_TYPICAL_SIZES = (1, 1, 10, 10, 100, 1000)
#: A smaller slope, such as that of a reaction near absolute zero, is none in any units.
_NO_SLOPE = 1e-50


class Local(NamedTuple):
    """A point ``[x; u]``, at which d and f are zero, and the linear plant that holds near it."""

    point: Array
    values: dict[str, float]
    plant: Plant

    @property
    def where(self) -> str:
        """The point in words."""
        return ", ".join(f"{name} = {number(value, 4)}" for name, value in self.values.items())


def is_local(plant: BasePlant) -> bool:
    """Tell whether a plant is of a kind for which the disturbance observer is this filter."""
    return isinstance(plant, NonlinearPlant | TimeVaryingPlant)


def steps_of(plant: Any) -> tuple[Any, ...]:
    """Return the whole plant at each step, and not only its linear part."""
    return tuple(vars(plant).get("_given", [plant]))


def functions_of(step: Any) -> Any:
    """Return the equations of one step, as a filter keeps them."""
    return LinearStep.of(step.model) if isinstance(step, Plant) else step.functions


def with_any_faults(plant: Any) -> Any:
    """Return the plant with a fault on every actuator, unless it has faults of its own."""
    first = steps_of(plant)[0]
    return plant.with_faults(actuators=True) if first.inputs and not first.faults else plant


def frozen(step: Any, point: Array, along_u: bool = False) -> Plant | None:
    """Return the slopes of one step at ``[x; u]`` if they are finite; those along u if asked."""
    if isinstance(step, Plant):
        return step.replace(point=None)
    n = len(step.states)
    q = len(step.disturbances)
    arguments = point[:n], point[n:], np.zeros(q), np.zeros(len(step.faults))
    functions = step.functions_at((), along_u=True) if along_u else step.functions
    with np.errstate(all="ignore"):
        found = *functions.transition(*arguments), *functions.measurement(*arguments)
    if not all(np.isfinite(part).all() for part in found):
        return None
    edges = np.cumsum([n, len(step.inputs) * along_u, q])
    of_state, of_sensors = (slopes * (np.abs(slopes) > _NO_SLOPE) for slopes in found[1::2])
    A, B, E, F = np.hsplit(of_state, edges)
    C, D, Ey, Fy = np.hsplit(of_sensors, edges)
    if not along_u:
        B = np.zeros((n, len(step.inputs)))
        D = step.model.D
    return plant_like(step, A=A, B=B, C=C, D=D, E=E, Ey=Ey, F=F, Fy=Fy)


def locals_of(plant: BasePlant, region: Region | None = None) -> Iterator[Local]:
    """Yield the plant near each point tried at which it is finite; a region's centre is first."""
    steps = steps_of(plant)
    names = steps[0].states + steps[0].inputs
    if region is None:
        rng = np.random.default_rng(0)
        points = [size * rng.uniform(0.1, 1, len(names)) for size in _TYPICAL_SIZES]
    else:
        points = [*points_in(region, _POINTS)]
    trials = _POINTS if plant.horizon else len(points)
    for i, k in enumerate(np.linspace(0, len(steps) - 1, trials).astype(int).tolist()):
        point = points[i % len(points)]
        values: dict[str, float] = {"step": k} if plant.horizon else {}
        if not isinstance(steps[k], Plant):
            values |= dict(zip(names, point.tolist(), strict=True))
        linear = frozen(steps[k], point)
        if linear is not None:
            yield Local(point, values, linear)

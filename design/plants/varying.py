"""A discrete plant whose matrices change from step to step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ...base.arrays import count
from ...base.display import Block
from ...base.errors import InputError
from ...runtime.functions.dynamics import same_dynamics
from ...runtime.model import GROUPS, POINT_GROUPS, describe_time
from .base import BasePlant
from .nonlinear import NonlinearPlant
from .plant import Plant, require_lti
from .point import Values
from .roles import Chosen


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TimeVaryingPlant(BasePlant):
    """A discrete plant with its own matrices and noise at each step k.

    ``plant[k]`` is the `Plant` whose C, D, Ey and Fy give y[k], and whose A, B, E and F lead from
    x[k] to x[k+1]; of a nonlinear step it is the linear part. The labels and the time base are
    those of ``plant[0]``.

    Parameters
    ----------
    steps : sequence of Plant or of NonlinearPlant, or callable
        The plant at each step, or a function from k to it. Nonlinear steps share their g and h,
        and may differ in all their matrices; a number that varies within g is one more input.
    horizon : int, optional
        The number of steps; a function needs it.

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.TimeVaryingPlant(lambda k: uk.Plant(0.5 + k / 10, 1, 1, dt=1), horizon=4)
    >>> len(plant), plant[2].A.item()
    (4, 0.7)
    """

    steps: tuple[Plant, ...]

    def __init__(
        self,
        steps: Sequence[Plant | NonlinearPlant] | Callable[[int], Plant | NonlinearPlant],
        horizon: int | None = None,
    ) -> None:
        plants = _listed(steps, horizon)
        for k, step in enumerate(plants):
            if isinstance(step, NonlinearPlant) and step.lacks:
                raise InputError(
                    f"Step {k} needs {step.lacks}. Or keep one NonlinearPlant, and make what "
                    "varies one more input."
                )
        linear = [step.linear if isinstance(step, NonlinearPlant) else step for step in plants]
        for k, plant in enumerate(linear):
            check_step(require_lti(linear[0], "Step 0"), plant, k)
            if not same_dynamics(plants[0].dynamics, plants[k].dynamics):
                raise InputError(
                    f"Step {k} has another g or h than step 0. All steps need the same expressions "
                    "or the very same functions; make what varies within them one more input."
                )
        self.__dict__.update(steps=tuple(linear), dynamics=plants[0].dynamics, _given=tuple(plants))

    def __getitem__(self, k: int) -> Plant:
        return self.steps[k]

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.steps)

    def with_faults(self, actuators: Chosen = (), sensors: Chosen = ()) -> TimeVaryingPlant:
        """Add one additive fault for each chosen actuator and sensor, at every step.

        Parameters
        ----------
        actuators, sensors : list of str or int, or True
            As for `Plant.with_faults`.

        Returns
        -------
        TimeVaryingPlant
        """
        return self._each(lambda step: step.with_faults(actuators, sensors))

    def _each(self, change: Callable[[Plant], Plant]) -> TimeVaryingPlant:
        return TimeVaryingPlant([*map(change, self.__dict__["_given"])])

    def about(
        self, x: Values = None, u: Values = None, y: Values = None, d: Values = None
    ) -> TimeVaryingPlant:
        """Return the plant with one operating point for all steps, so that signals are absolute.

        Parameters
        ----------
        x, u, y, d : array_like or mapping, optional
            As for `Plant.about`; by default y is what the sensors of step 0 read there.

        Returns
        -------
        TimeVaryingPlant
        """
        if self.dynamics:
            raise InputError("A nonlinear plant is in absolute signals already; it takes no point.")
        point = self[0].about(x, u, y, d).point
        return TimeVaryingPlant([step.replace(point=point) for step in self.steps])

    def _blocks(self) -> Iterator[Block]:
        yield f"Time-varying plant of {len(self)} steps, {describe_time(self.dt)}. At k = 0:"
        yield from list(self.__dict__["_given"][0]._blocks())[1:]


def _listed(
    steps: Sequence[Plant | NonlinearPlant] | Callable[[int], Plant | NonlinearPlant],
    horizon: int | None,
) -> list[Plant | NonlinearPlant]:
    """Return the plant of each step up to the horizon."""
    if callable(steps):
        if horizon is None:
            raise InputError("A plant given as a function of k needs horizon, its step count.")
        return [steps(k) for k in range(count("horizon", horizon))]
    if not isinstance(steps, Sequence) or not steps:
        raise InputError("steps must be a list of plants, or a function from k to a plant.")
    if horizon is None:
        return list(steps)
    length = count("horizon", horizon)
    if len(steps) < length:
        raise InputError(f"horizon is {horizon}, but there are only {len(steps)} steps.")
    return list(steps[:length])


def check_step(first: Plant, plant: Plant, k: int) -> Plant:
    """Return the plant of step k if it has the sizes, time base and kind of noise of the first."""
    require_lti(plant, f"Step {k}")
    if not plant.dt or plant.dt != first.dt:
        raise InputError(f"Step {k} has dt = {plant.dt}; all steps need the same dt, not 0.")
    if plant.parameters:
        raise InputError(f"Step {k} has parameters; give them values with subs().")
    if type(plant.noise) is not type(first.noise):
        raise InputError(f"Step {k} has another kind of noise than step 0.")
    if _point(plant) != _point(first):
        raise InputError(f"Step {k} has another operating point than step 0; all need the same.")
    if plant.delays != first.delays:
        raise InputError(f"Step {k} has other delays than step 0; all need the same.")
    for group in GROUPS:
        found = len(getattr(plant, group))
        expected = len(getattr(first, group))
        if found != expected:
            raise InputError(f"Step {k} has {found} {group}, but step 0 has {expected}.")
    return plant


def _point(plant: Plant) -> list[list[float]]:
    return [getattr(plant.point, name).tolist() for name in POINT_GROUPS if plant.point]

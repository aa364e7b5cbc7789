"""`simulate`: the response of a plant to given inputs, with its noise drawn from a seed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, choice, count, labelled, real, sample, signal, times, vector
from ..base.display import Block, Displayed, Table
from ..base.errors import InputError
from ..design.plants import exosystem
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.described import LinearPlant
from ..design.plants.noise import Source
from ..design.plants.plant import with_default_faults
from ..design.plants.ranges import at_nominal
from ..runtime.estimator import Estimator
from ..runtime.fields import Estimate
from ..runtime.model import GROUPS, POINT_GROUPS, OperatingPoint
from ..runtime.tracker import Tracker
from ..runtime.turns import periods_of, wrapped
from . import (
    descriptor,  # noqa: F401  (it registers a motion)
    integration,  # noqa: F401  (it registers a motion)
)
from .late_motion import LateMotion
from .motion import Draw, Motion, motion_of

#: A function from the time, the outputs and the estimates at a sample to its known inputs.
Controller: TypeAlias = Callable[[float, Array, Estimate], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """The signals of a simulated plant, each as (signal, time).

    Attributes
    ----------
    t : ndarray
        The sample times, or the sample numbers if the period is not stated.
    x, y, u, d, f : ndarray
        State, output, known input, unknown input and fault.
    labels : mapping
        The labels of the rows of each signal.
    """

    t: Array
    x: Array
    y: Array
    u: Array
    d: Array
    f: Array
    labels: Mapping[str, tuple[str, ...]]

    def _blocks(self) -> Iterator[Block]:
        yield f"Simulation of {len(self.t)} samples"
        yield Table(("signal", "rows"), [(k, ", ".join(v)) for k, v in self.labels.items() if v])


@at_nominal
def simulate(
    plant: BasePlant,
    u: ArrayLike | None = None,
    *,
    d: ArrayLike | None = None,
    f: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
    t: ArrayLike | None = None,
    samples: int | None = None,
    draw: Draw = "uniform",
    estimator: Estimator | Tracker | None = None,
    controller: Controller | None = None,
) -> Simulation:
    """Simulate a plant, drawing its noise if it has any.

    Parameters
    ----------
    plant : Plant, TimeVaryingPlant, NonlinearPlant or DescriptorPlant
        The plant. If it has an operating point, all signals are absolute, and those that are left
        out rest at the point. An output that wraps is given within half a period of its value at
        rest, while x keeps its turns.
    u, d, f : array_like, optional
        The known input, unknown input and fault as (signal, time); zero if left out, and
        constant if a number. A continuous plant holds them between samples. If the plant has no
        faults of its own, f acts on its actuators. A d or f that is left out is drawn from the
        plant's `disturbance_model`, where that states a size.
    x0 : array_like, optional
        The first state; zero if left out.
    seed : int or numpy.random.Generator, optional
        The source of the noise.
    t : array_like, optional
        The sample times, which a continuous plant needs. They may be uneven.
    samples : int, optional
        The number of samples, if no signal gives it.
    draw : {"uniform", "corners"}
        How `BoundedNoise` is drawn: anywhere within its bounds, or always at one of them.
    estimator : Estimator or Tracker, optional
        What estimates the plant in a closed loop. Pass ``estimator.start(x0)`` to tell it x0.
    controller : callable, optional
        ``controller(t, y, estimate)`` returns the known inputs at each sample. Any `u` is added.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import uiokit as uk
    >>> uk.simulate(uk.Plant(0.5, 1, 2, dt=True), [1, 1, 1]).y
    array([[0., 2., 3.]])
    """
    faulty = f is not None and (labelled(f) or real("f", f).size)
    if faulty and isinstance(plant, LinearPlant):
        plant = with_default_faults(plant)
    outline = require_plant(plant, "simulate").outline
    model = outline.model
    labels = {letter: getattr(model, group) for group, letter in GROUPS.items()}
    point = model.point or OperatingPoint(**{k: np.zeros(len(labels[k])) for k in POINT_GROUPS})
    if t is not None:
        t = times(t, np.size(t)).copy()
    given = {"u": u, "d": d, "f": f}
    length = _length(plant.horizon, {**given, "t": t}, labels, samples)
    u = _signal("u", u, model.inputs, point.u, length)
    d = _signal("d", d, model.disturbances, point.d, length)
    f = _signal("f", f, model.faults, np.zeros(len(model.faults)), length)
    t = _times(t, model.dt, length)
    x0 = point.x if x0 is None else sample("x0", x0, model.states)
    source = _source(seed, draw)
    if outline.steps[0].disturbance_model:
        drawn_d, drawn_f = np.split(exosystem.draw(outline.steps[0], t, source.rng), [len(d)])
        if given["d"] is None:
            d += drawn_d
        if given["f"] is None:
            f += drawn_f
    x0_deviation = x0 - point.x
    d_deviation = d - point.d[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        motion = (LateMotion if plant.delays else motion_of)(plant, t, source)
        if controller is None and estimator is None:
            x, y = motion.run(x0_deviation, u - point.u[:, None], d_deviation, f)
        else:
            added = 0 * u if given["u"] is None else u
            loop = _Loop(motion, point, estimator, controller)
            x, y, u = loop.run(x0_deviation, added, d_deviation, f)
    finite = np.isfinite(x).all(axis=0) & np.isfinite(y).all(axis=0)
    if not finite.all():
        raise _diverged(int(finite.argmin()))
    y = wrapped(y, periods_of(model))
    return Simulation(t, x + point.x[:, None], y + point.y[:, None], u, d, f, labels)


def _times(t: ArrayLike | None, dt: float | bool, length: int) -> Array:
    if t is not None:
        return times(t, length)
    if not dt:
        raise InputError("A continuous plant needs the sample times: pass t, or sample the plant.")
    return np.arange(length) * float(dt)


def _source(seed: int | np.random.Generator | None, draw: Draw) -> Source:
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed: {error}.") from None
    return Source(rng, corners=choice("draw", draw, get_args(Draw)) == "corners")


def _signal(
    name: str, value: ArrayLike | None, labels: Sequence[str], rest: Array, length: int
) -> Array:
    if value is None:
        return np.repeat(rest[:, None], length, axis=1)
    if np.isscalar(value):
        return np.full((len(labels), length), real(name, value))
    return signal(name, value, labels, length).copy()


def _diverged(k: int) -> InputError:
    return InputError(f"The plant's state stops being finite at sample {k}.")


class _Loop:
    """A plant whose input a controller chooses from the estimates."""

    def __init__(
        self,
        motion: Motion,
        point: OperatingPoint,
        estimator: Estimator | Tracker | None,
        controller: Controller | None,
    ) -> None:
        if not isinstance(estimator, Estimator | Tracker) or not callable(controller):
            raise InputError(
                "A closed loop needs both estimator, which is an estimator or its tracker, and "
                "controller, a function of (t, y, estimate) that returns u."
            )
        if estimator.feedthrough or any(step.D.any() for step in motion.plant.steps):
            raise InputError(
                "This loop is algebraic: u acts directly on y or on the estimates from which it "
                "is chosen. Model the actuator as a state, so that D is zero."
            )
        self._motion = motion
        self._point = point
        self._controller = controller
        self._tracker = estimator.start() if isinstance(estimator, Estimator) else estimator

    def run(self, x: Array, added: Array, d: Array, f: Array) -> tuple[Array, Array, Array]:
        """Return the deviations of x and y, and the absolute u."""
        motion = self._motion
        point = self._point
        periods = periods_of(motion.plant.outline.model)
        rows = []
        for k, time in enumerate(motion.t.tolist()):
            y = motion.output(k, x, 0 * point.u, d[:, k], f[:, k])
            if not np.isfinite(y).all():
                raise _diverged(k)
            y = wrapped(y, periods)
            estimate = self._tracker.correct(y + point.y, t=time)
            chosen = self._controller(time, y + point.y, estimate)
            u = added[:, k] + vector(f"At sample {k}, the controller's u", chosen, len(added))
            self._tracker.predict(u)
            rows.append((x, y, u))
            if k + 1 < len(motion.t):
                x = motion.advance(k, x, u - point.u, d[:, k], f[:, k])
        x, y, u = map(np.transpose, zip(*rows, strict=True))
        return x, y, u


def _length(
    horizon: int | None,
    signals: Mapping[str, ArrayLike | None],
    labels: Mapping[str, Sequence[str]],
    samples: int | None,
) -> int:
    if samples is None:
        found = _first_length(signals, labels) or horizon
    else:
        found = count("samples", samples)
    if found is None:
        raise InputError("Give u, d, f or t over time, or the number of samples.")
    if horizon is not None and found > horizon:
        raise InputError(f"There are {found} samples, but the plant has only {horizon} steps.")
    return found


def _first_length(
    signals: Mapping[str, ArrayLike | None], labels: Mapping[str, Sequence[str]]
) -> int | None:
    """Return the number of samples of the first signal that is given over time."""
    for name, value in signals.items():
        if value is None:
            continue
        if labelled(value):
            array = signal(name, value, labels[name])
        else:
            array = real(name, value, finite=False)
        if array.ndim and array.shape[-1]:
            return array.shape[-1]
    return None

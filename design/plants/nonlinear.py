"""A plant whose state equation is nonlinear."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, choice, positive, quoted, vector
from ...base.display import Block, Matrix, number
from ...base.errors import InputError
from ...runtime.functions.dynamics import Dynamics
from ...runtime.model import GROUPS, describe_time
from . import equations as written
from .base import BasePlant
from .entries import Entries, entries
from .equations import Equations, is_function
from .linearization import input_direction, jacobians
from .noise import Noise
from .plant import Labels, Plant
from .roles import Chosen, pick

_LINEAR = ("C", "D", "E", "Ey", "F", "Fy", "noise", "outputs", "disturbances", "faults")
#: A point is at rest if each state moves by less than this part of the terms that move it.
_AT_REST = 1e-4


@dataclass(frozen=True, eq=False, repr=False, init=False)
class NonlinearPlant(BasePlant):
    """A plant with a nonlinear state equation and linear sensors.

    Its equations are, with x' for dx/dt or for x[k+1]::

        x' = g(x, u) + h(u) + E d + F f + w
        y  = C x + D u + Ey d + Fy f + v

    A measured signal that the dynamics depend on, such as a vehicle's speed, is one more input.

    Parameters
    ----------
    g : list of SymPy expressions, or callable
        One expression for each state, in the states and inputs; or a function ``g(x)`` or
        ``g(x, u)`` of arrays.
    h : list of SymPy expressions, callable, array_like or None
        The same in u alone; or a matrix B for ``B u``; or None.
    C, D, E, Ey, F, Fy, noise
        As for `Plant`, in numbers.
    jacobian : callable, optional
        For a function g, its Jacobian along x, with the same arguments. By default it is found by
        differences.
    dt : float or True
        0 for continuous time, the sample period, or True (the default) for an unstated period.
    states, inputs : list of sympy.Symbol or of str
        The symbols that the expressions use, in order, which also serve as labels. A function of u
        needs the labels of the inputs, or their number.
    outputs, disturbances, faults : list of str, optional
        Labels.

    Attributes
    ----------
    linear : Plant
        The matrices, labels and noise, with A = 0.

    Examples
    --------
    >>> import sympy, uiokit as uk
    >>> level, flow = sympy.symbols("level flow")
    >>> tank = uk.NonlinearPlant([flow - sympy.sqrt(level)], None, [1], dt=0,
    ...                          states=[level], inputs=[flow])
    >>> tank.linearize(4, 2).A
    array([[-0.25]])
    >>> tank.sample(0.5).advance([4], [3])
    array([4.5])
    """

    linear: Plant
    dynamics: Dynamics

    def __init__(
        self,
        g: Any,
        h: Any,
        C: Entries,
        D: Entries = None,
        *,
        E: Entries = None,
        Ey: Entries = None,
        F: Entries = None,
        Fy: Entries = None,
        jacobian: Callable[..., ArrayLike] | None = None,
        dt: float | bool = True,
        noise: Noise | None = None,
        states: Any = None,
        inputs: Any = None,
        outputs: Labels = None,
        disturbances: Labels = None,
        faults: Labels = None,
    ) -> None:
        states, inputs = written.listed("states", states), written.listed("inputs", inputs)
        given = {name: value for name, value in locals().items() if name != "self"}
        if is_function(g):
            n = np.atleast_2d(entries("C", C)).shape[1]
            dynamics, B = written.from_functions(g, jacobian, h, n, inputs)
        elif jacobian is not None:
            raise InputError("The Jacobian of expressions is derived from them; drop jacobian.")
        else:
            dynamics, B = written.from_expressions(g, h, states, inputs)
        passed = {name: given[name] for name in ("E", "Ey", "F", "Fy", "dt", "noise", *GROUPS)}
        for name, names in (("states", states), ("inputs", inputs)):
            passed[name] = names and [getattr(item, "name", item) for item in names]
        linear = Plant(np.zeros((len(dynamics.sums),) * 2), B, C, D, **passed)
        if linear.parameters:
            names = quoted([*map(str, linear.parameters)])
            raise InputError(f"The matrices and noise must be numbers, but have {names}.")
        self.__dict__.update(linear=linear, dynamics=dynamics, _given=given)

    @property
    def steps(self) -> tuple[Plant]:
        """The linear part, which is the same at every step."""
        return (self.linear,)

    @property
    def arguments(self) -> Mapping[str, Any]:
        """The keywords with which the constructor makes this plant again."""
        return dict(self.__dict__["_given"])

    @cached_property
    def equations(self) -> Equations | None:
        """``g + h`` in SymPy with its states and inputs; None if either is a Python function."""
        g, h, states, inputs = (self.arguments[name] for name in ("g", "h", "states", "inputs"))
        if is_function(g) or is_function(h):
            return None
        return written.whole(g, h, self.linear.B, states, inputs)

    def advance(self, x: ArrayLike, u: ArrayLike = ()) -> Array:
        """Return ``g(x, u) + h(u)``: the next state, or dx/dt, with no d, fault or noise.

        Parameters
        ----------
        x, u : array_like
            The state and the known input.

        Returns
        -------
        ndarray
            NaN where g or h is not defined.
        """
        B = self.linear.B
        x, u = vector("x", x, len(B), finite=False), vector("u", u, B.shape[1], finite=False)
        return self.dynamics.at(x, u) + B @ u

    def replace(self, **changes: Any) -> "NonlinearPlant":
        """Return a copy with some of the constructor's arguments changed.

        Parameters
        ----------
        **changes
            New values.

        Returns
        -------
        NonlinearPlant
        """
        if unknown := sorted(set(changes) - set(self.arguments)):
            raise InputError(f"A nonlinear plant has no {quoted(unknown)}.")
        matrices = {name: changes[name] for name in _LINEAR if name in changes and name != "D"}
        kept = _linear_arguments(self.linear.replace(**matrices, D=None))
        del kept["D"]
        return NonlinearPlant(**{**self.arguments, **changes, **kept})

    def with_faults(self, actuators: Chosen = (), sensors: Chosen = ()) -> "NonlinearPlant":
        """Add one additive fault for each chosen actuator and sensor.

        If an input enters linearly, its fault is in its own unit. If it enters otherwise but always
        moves the state in one direction, its fault is what is added to the first equation it is in.

        Parameters
        ----------
        actuators, sensors : list of str or int, or True
            Inputs and outputs by label or index; True takes them all.

        Returns
        -------
        NonlinearPlant
            The new faults follow any that the plant has, labelled like "pump fault".
        """
        faulty = self.linear.with_faults(actuators, sensors)
        F = faulty.F.copy()
        chosen = pick("actuators", actuators, faulty.inputs)
        for column, j in enumerate(chosen, len(self.linear.faults)):
            if self.dynamics.inputs or self.dynamics.h:
                F[:, column] = input_direction(self.equations, j, faulty.inputs[j])
        return NonlinearPlant(**{**self.arguments, **_linear_arguments(faulty), "F": F})

    def sample(self, dt: float, method: Literal["euler"] = "euler") -> "NonlinearPlant":
        """Turn a continuous plant into a discrete one.

        Parameters
        ----------
        dt : float
            The sample period, which must be short beside the plant's fastest motion.
        method : {"euler"}
            ``x + dt (g + h)``: approximate, but d and f still enter through constant matrices.

        Returns
        -------
        NonlinearPlant
            Its noise is scaled as by `Plant.sample`, and does not cover the method's error.
        """
        linear = self.linear.sample(dt, choice("method", method, ("euler",)))
        dt, given = positive("dt", dt), self.arguments
        stepped: dict[str, Any]
        if self.equations is None:
            labels = {"states": linear.states, "inputs": linear.inputs}
            stepped = {"g": _EulerStep(self, dt), "h": None, "jacobian": None, **labels}
        else:
            rates = written.expressions_of("g", given["g"], len(linear.states))
            stepped = {"g": [x + dt * rate for x, rate in zip(given["states"], rates, strict=True)]}
            if written.has_symbols(given["h"]):
                stepped["h"] = [dt * h for h in written.expressions_of("h", given["h"], len(rates))]
            elif given["h"] is not None:
                stepped["h"] = linear.B
        return NonlinearPlant(**{**given, **_linear_arguments(linear), **stepped, "dt": dt})

    def linearize(
        self, x: ArrayLike, u: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> Plant:
        """Return the linear plant that holds near an operating point.

        Parameters
        ----------
        x, u, d : array_like
            The state, known input and unknown input there; u and d are zero if left out.

        Returns
        -------
        Plant
            It has that point, as from `Plant.about`, so its signals are absolute.

        Warns
        -----
        UserWarning
            If the point is no equilibrium. The linear plant rests there all the same, so it leaves
            out the drift that the warning states.
        """
        linear = self.linear
        x = vector("x", x, len(linear.states))
        u, d = (
            np.zeros(len(names)) if value is None else vector(name, value, len(names))
            for name, value, names in (("u", u, linear.inputs), ("d", d, linear.disturbances))
        )
        A, B = jacobians(self.equations, self.advance, x, u)
        drift = self.advance(x, u) + linear.E @ d - (x if self.dt else 0)
        if not (smooth := np.isfinite(np.column_stack([A, B, drift])).all(axis=1)).all():
            raise InputError(
                f"The equation of {linear.states[smooth.argmin()]!r} has no finite value or slope "
                "at this point. Choose one away from its poles, roots and jumps."
            )
        motion = A - np.eye(len(A)) if self.dt else A
        terms = np.abs(np.hstack([motion, B, linear.E])) @ np.abs(np.concatenate([x, u, d]))
        if (moving := np.abs(drift) > _AT_REST * terms + 1e-14 * np.abs(x)).any():
            rates = (
                f"{linear.states[i]!r} by {number(drift[i], 3)}" for i in np.flatnonzero(moving)
            )
            warnings.warn(
                f"This point is no equilibrium: in one {'sample' if self.dt else 'unit of time'} "
                f"the plant moves {', '.join(rates)}. The linear plant leaves that drift out.",
                stacklevel=2,
            )
        y = linear.C @ x + linear.D @ u + linear.Ey @ d
        return linear.replace(A=A, B=B).about(x=x, u=u, y=y, d=d)

    def _blocks(self) -> Iterator[Block]:
        yield f"Nonlinear plant, {describe_time(self.dt)}"
        for name, used in (("g", True), ("h", self.dynamics.h)):
            if is_function(self.arguments[name]):
                yield f"{name}: a Python function"
            elif used:
                yield Matrix(name, np.array(self.arguments[name], object).reshape(-1, 1))
        for block in list(self.linear._blocks())[1:]:
            if not isinstance(block, Matrix) or block.name != "A":
                yield block


@dataclass(frozen=True)
class _EulerStep:
    """One step of a continuous plant that has Python functions."""

    plant: NonlinearPlant
    dt: float

    def __call__(self, x: Array, u: Array) -> Array:
        return x + self.dt * self.plant.advance(x, u)


def _linear_arguments(linear: Plant) -> dict[str, Any]:
    found = {name: getattr(linear, name) for name in _LINEAR}
    # A D of zeros must not fix the number of inputs.
    return found | {"D": linear.D if (linear.entries["D"] != 0).any() else None}

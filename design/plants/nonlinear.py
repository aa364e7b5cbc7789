"""A plant whose state equation is nonlinear."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, choice, quoted, real, vector
from ...base.display import Block, Matrix, number
from ...base.errors import InputError, warn
from ...runtime.functions.dynamics import Dynamics
from ...runtime.model import AXES, describe_time
from . import equations as written
from .base import mass_matrix_notes
from .described import DescribedPlant, keywords
from .description import Description
from .entries import Entries, entries
from .equations import Equations, is_function
from .linearization import input_direction, jacobians
from .noise import Noise
from .plant import Labels, Plant, plant_like
from .sampling import euler_step, sample_period
from .shapes import input_matrices, output_matrix

#: The arguments from which the nonlinear part is compiled; they are kept as they were written.
_FORMULAS = ("g", "h", "jacobian", "states", "inputs")
#: A point is at rest if each state moves by less than this part of the terms that move it.
_AT_REST = 1e-4
#: A drift of this part of a state is the rounding error of subtracting the state.
_STATE_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False, repr=False, init=False)
class NonlinearPlant(DescribedPlant):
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

    dynamics: Dynamics

    _noun: ClassVar[str] = "nonlinear plant"
    _unsupported: ClassVar[tuple[str, ...]] = ("point", "disturbance_model")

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
        self._define(keywords(locals()))

    @cached_property
    def linear(self) -> Plant:
        """The terms other than g and h as a `Plant`, with the labels and noise; its A is zero."""
        n = len(self.states)
        return plant_like(self, A=np.zeros((n, n)), **self.entries)

    @property
    def steps(self) -> tuple[Plant]:
        """The linear part, which is the same at every step."""
        return (self.linear,)

    @property
    def arguments(self) -> Mapping[str, Any]:
        """The keywords with which the constructor makes this plant again."""
        stated = ("dt", "noise", "outputs", "disturbances", "faults")
        return self._equation_arguments() | {name: getattr(self, name) for name in stated}

    @cached_property
    def equations(self) -> Equations | None:
        """``g + h`` in SymPy with its states and inputs; None if either is a Python function."""
        given = self.arguments
        g, h = given["g"], given["h"]
        if is_function(g) or is_function(h):
            return None
        return written.whole(g, h, self.linear.B, given["states"], given["inputs"])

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
        x = vector("x", x, len(B), finite=False)
        u = vector("u", u, B.shape[1], finite=False)
        return self.dynamics.at(x, u) + B @ u

    def sample(self, dt: float, method: Literal["euler"] = "euler") -> NonlinearPlant:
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
        choice("method", method, ("euler",))
        period = sample_period(self, dt)
        changes = euler_step(self, period)
        B = changes.pop("B")
        if self.equations is None:
            step = _EulerStep(self, period)
            labels = {"states": self.states, "inputs": self.inputs}
            return self.replace(**changes, **labels, g=step, h=None, jacobian=None)
        given = self.arguments
        n = len(self.states)
        rates = written.expressions_of("g", given["g"], n)
        changes["g"] = [x + period * rate for x, rate in zip(given["states"], rates, strict=True)]
        if written.has_symbols(given["h"]):
            changes["h"] = [period * h for h in written.expressions_of("h", given["h"], n)]
        elif given["h"] is not None:
            changes["h"] = real("h", B)
        return self.replace(**changes)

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
        x = vector("x", x, len(self.states))
        u = _vector_or_zeros("u", u, len(self.inputs))
        d = _vector_or_zeros("d", d, len(self.disturbances))
        A, B = jacobians(self.equations, self.advance, x, u)
        drift = self.advance(x, u) + linear.E @ d
        if self.dt:
            drift = drift - x
        finite = np.isfinite(np.column_stack([A, B, drift])).all(axis=1)
        if not finite.all():
            raise InputError(
                f"The equation of {self.states[finite.argmin()]!r} has no finite value or slope "
                "at this point. Choose one away from its poles, roots and jumps."
            )
        rates = A - np.eye(len(A)) if self.dt else A
        terms = np.abs(np.hstack([rates, B, linear.E])) @ np.abs(np.concatenate([x, u, d]))
        moving = np.flatnonzero(np.abs(drift) > _AT_REST * terms + _STATE_ROUNDING * np.abs(x))
        if moving.size:
            moves = ", ".join(f"{self.states[i]!r} by {number(drift[i], 3)}" for i in moving)
            warn(
                f"This point is no equilibrium: in one {'sample' if self.dt else 'unit of time'} "
                f"the plant moves {moves}. The linear plant leaves that drift out."
            )
        y = linear.C @ x + linear.D @ u + linear.Ey @ d
        return linear.replace(A=A, B=B).about(x=x, u=u, y=y, d=d)

    @staticmethod
    def _blank() -> NonlinearPlant:
        return object.__new__(NonlinearPlant)

    def _define(self, given: Mapping[str, Any], before: Description | None = None) -> None:
        formulas = {name: given[name] for name in _FORMULAS}
        labels = {}
        for group in ("states", "inputs"):
            signals = written.listed(group, given[group])
            formulas[group] = signals
            labels[group] = signals and [getattr(signal, "name", signal) for signal in signals]
        dynamics, B = _compiled(**formulas, C=given["C"])
        self.__dict__.update(dynamics=dynamics, _formulas=formulas)
        super()._define({**given, **labels, "B": B}, before)
        if self.parameters:
            names = quoted([str(symbol) for symbol in self.parameters])
            raise InputError(f"The matrices and noise must be numbers, but have {names}.")

    def _full_size(self, given: Mapping[str, Any]) -> dict[str, Array]:
        n = len(self.dynamics.sums)
        C = output_matrix(given["C"], n, "g")
        matrices = {"C": C, **input_matrices(given, n, len(C), "g")}
        return {name: matrices[name] for name in AXES if name != "A"}

    def _equation_arguments(self) -> dict[str, Any]:
        matrices: dict[str, Any] = dict(self.entries)
        del matrices["B"]  # it comes from h
        if not (matrices["D"] != 0).any():
            matrices["D"] = None  # zeros must not fix the number of inputs
        return self.__dict__["_formulas"] | matrices

    def _input_directions(self, chosen: list[int]) -> Array:
        directions = self.linear.B[:, chosen]
        if self.dynamics.inputs or self.dynamics.h:
            for column, j in enumerate(chosen):
                directions[:, column] = input_direction(self.equations, j, self.inputs[j])
        return directions

    def _blocks(self) -> Iterator[Block]:
        yield f"Nonlinear plant, {describe_time(self.dt)}"
        for name, used in (("g", True), ("h", self.dynamics.h)):
            if is_function(self.arguments[name]):
                yield f"{name}: a Python function"
            elif used:
                yield Matrix(name, np.array(self.arguments[name], object).reshape(-1, 1))
        yield from super()._blocks()
        yield from mass_matrix_notes(self)


@dataclass(frozen=True)
class _EulerStep:
    """One step of a continuous plant that has Python functions."""

    plant: NonlinearPlant
    dt: float

    def __call__(self, x: Array, u: Array) -> Array:
        return x + self.dt * self.plant.advance(x, u)


def _compiled(
    g: Any, h: Any, jacobian: Any, states: Any, inputs: Any, C: Entries
) -> tuple[Dynamics, Array]:
    """Return the nonlinear part, and the matrix B of an h that is linear."""
    if is_function(g):
        n = np.atleast_2d(entries("C", C)).shape[1]
        return written.from_functions(g, jacobian, h, n, inputs)
    if jacobian is not None:
        raise InputError("The Jacobian of expressions is derived from them; drop jacobian.")
    return written.from_expressions(g, h, states, inputs)


def _vector_or_zeros(name: str, value: ArrayLike | None, size: int) -> Array:
    return np.zeros(size) if value is None else vector(name, value, size)

"""A plant whose equations are nonlinear."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, choice, quoted, real, vector
from ...base.display import Block, Matrix, number
from ...base.errors import InputError, warn
from ...runtime.functions.dynamics import Dynamics
from ...runtime.functions.state_space import StateSpaceFunctions
from ...runtime.model import AXES, describe_time
from .base import Presentation, mass_matrix_notes
from .calibration import Calibration
from .delays import Delays
from .described import DescribedPlant, keywords
from .description import Description
from .disturbances import DisturbanceModel
from .entries import Entries
from .equations import Equations, is_function
from .exosystem import Models
from .formulas import PythonFunctions
from .integration import integrated
from .linearization import input_direction
from .noise import Noise
from .plant import Labels, Plant, plant_like
from .roles import Chosen, pick
from .sampling import euler_step, sample_period
from .shapes import input_matrices, output_matrix, signal_counts
from .wraps import Wraps
from .written import Written

if TYPE_CHECKING:
    from ..verdicts.rules import Method

#: The methods that linearise a plant as they run, and so take every form of it.
_LINEARISING = ("disturbance_observer", "uio_bank")
#: The steps whose linearisations give the Jacobian of an integrated plant that is not at rest.
_FINE_SUBSTEPS = 256
#: A point is at rest if each state moves by less than this part of the terms that move it.
_AT_REST = 1e-4
#: A drift of this part of a state is the rounding error of subtracting the state.
_STATE_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False, repr=False, init=False)
class NonlinearPlant(DescribedPlant):
    """A plant with nonlinear equations.

    Its equations are, with x' for dx/dt or for x[k+1]::

        x' = g(x, u, d, f) + h(u) + E d + F f + w
        y  = C x + D u + Ey d + Fy f + v,  or  C(x, u, d, f) + D u + Ey d + Fy f + v

    A measured signal that the dynamics depend on, such as a vehicle's speed, is one more input.

    Parameters
    ----------
    g : list of SymPy expressions, or callable
        One expression for each state, in which any symbol that is no signal is a parameter; or a
        function ``g(x)`` or ``g(x, u)`` of arrays.
    h : list of SymPy expressions, callable, array_like or None
        The same in u alone; or a matrix B for ``B u``; or None.
    C : array_like, or list of SymPy expressions
        A matrix; or, if a signal appears in it, one expression for each sensor.
    D, E, Ey, F, Fy, noise, disturbance_model, delays, wraps
        As for `Plant`.
    jacobian : callable, optional
        For a function g, its Jacobian along x, with the same arguments. By default it is found by
        differences.
    dt : float or True
        0 for continuous time, the sample period, or True (the default) for an unstated period.
    states, inputs : list of sympy.Symbol or of str
        The symbols that the expressions use, in order, which also serve as labels. A function of u
        needs the labels of the inputs, or their number.
    outputs : list of str, optional
        Labels.
    disturbances, faults : list of sympy.Symbol or of str, optional
        Labels, which are also the names of their symbols in the expressions.
    substeps : int, optional
        Says that the equations give dx/dt although dt is a period, as after ``sample(dt, "zoh")``.

    Attributes
    ----------
    calibration : optional
        As for `Plant`.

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
    calibration: Calibration | None = None

    _noun: ClassVar[str] = "nonlinear plant"
    _unsupported: ClassVar[tuple[str, ...]] = ("point",)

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
        disturbances: Any = None,
        faults: Any = None,
        disturbance_model: Models | None = None,
        substeps: int | None = None,
        delays: Delays | None = None,
        wraps: Wraps | None = None,
    ) -> None:
        self._define(keywords(locals()))

    @property
    def written(self) -> Written:
        """The equations as the user wrote them."""
        return self.__dict__["_written"]

    @property
    def substeps(self) -> int | None:
        """The steps in which an estimator integrates over a sample, if the plant is integrated."""
        return self.written.given["substeps"]

    @property
    def disturbance_model(self) -> dict[str, DisturbanceModel] | None:
        """The stated models by the label of their disturbance or fault, or None."""
        return dict(self.description.disturbance_model) or None

    @cached_property
    def linear(self) -> Plant:
        """The linear terms as a `Plant` with a zero A, and all else that the plant states.

        If the plant `lacks` something, they are only those that were given as matrices.
        """
        n = len(self.states)
        return plant_like(self, A=np.zeros((n, n)), **self.written.linear_terms(self.entries))

    @property
    def lacks(self) -> str | None:
        """What keeps it from being ``g(x, u) + h(u)`` and matrices of numbers, if anything."""
        if self.parameters:
            return f"values for the parameters {quoted([*map(str, self.parameters)])}, from subs()"
        return self.written.lacks

    @property
    def advice(self) -> str:
        """What to do where only a `Plant` will serve."""
        return "disturbance_observer takes this one, and linearize(x, u) gives a Plant."

    @cached_property
    def functions(self) -> StateSpaceFunctions:
        """The equations and their Jacobians, as an estimator evaluates them."""
        return self.nominal.functions_at(())

    def functions_at(self, values: ArrayLike, along_u: bool = False) -> StateSpaceFunctions:
        """Return `functions` for values of the `parameters`, which stay inputs of its tapes.

        With `along_u` the inputs count as unknown, so that the Jacobians are along them too.
        """
        if self.parameters and not np.size(values):
            raise InputError(f"This needs {self.lacks}.")
        known = 0 if along_u else len(self.inputs)
        if self.written.formulas:
            parts: Any = self.written.formulas.plus(self.entries).tapes(self.parameters, along_u)
        else:
            parts = PythonFunctions(self.dynamics, self.model, along_u).parts()
        return StateSpaceFunctions(
            states=len(self.states),
            inputs=known,
            unknowns=len(self.inputs + self.disturbances + self.faults) - known,
            outputs=len(self.outputs),
            **dict(zip(("state", "state_slopes", "sensor_slopes"), parts, strict=True)),
            substeps=self.substeps or 0,
            period=float(self.dt or 1),
            parameters=vector("The parameters", values, len(self.parameters)),
        )

    def presented_to(self, method: Method) -> Presentation:
        """Tell a method that cannot take these equations what they lack, and what works."""
        needs = self.lacks
        if not needs or (method.name in _LINEARISING and not self.parameters):
            return Presentation(self, method)
        if not self.parameters:
            needs += "; disturbance_observer takes this plant, and linearize() gives a linear one"
        return Presentation(self, replace(method, needs=lambda plant: method.needs(plant) or needs))

    @property
    def steps(self) -> tuple[Plant]:
        """The linear part, which is the same at every step."""
        return (self.linear,)

    @property
    def arguments(self) -> Mapping[str, Any]:
        """The keywords with which the constructor makes this plant again."""
        stated = ("dt", "noise", "outputs", "disturbances", "faults", "disturbance_model")
        given = {name: getattr(self, name) for name in (*stated, "delays", "wraps")}
        return self._equation_arguments() | given

    @cached_property
    def equations(self) -> Equations | None:
        """``g + h`` in SymPy with its states and inputs; None if either is a Python function."""
        return self.written.equations(self.entries["B"])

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
        if self.ranges:
            return self.nominal.advance(x, u)
        x = vector("x", x, len(self.states), finite=False)
        u = vector("u", u, len(self.inputs), finite=False)
        if not self.lacks:
            return self.dynamics.at(x, u) + self.linear.B @ u
        rate = self.functions.right_side(np.append(u, np.zeros(self.functions.unknowns)))
        return integrated(rate, x, self.dt, np.abs(x)) if self.substeps else rate(x)

    def sample(
        self, dt: float, method: Literal["euler", "zoh"] = "euler", *, substeps: int | None = None
    ) -> NonlinearPlant:
        """Turn a continuous plant into a discrete one.

        Parameters
        ----------
        dt : float
            The sample period.
        method : {"euler", "zoh"}
            "euler" is ``x + dt x'``. It needs a period that is short beside the plant's fastest
            motion, but d and f still enter through constant matrices. "zoh" holds u, d and f and
            integrates, stiff plants included.
        substeps : int, optional
            For "zoh", the steps of order 4 that an estimator takes in each sample. The default
            of one is exact for linear equations; `simulate` warns if it is too few.

        Returns
        -------
        NonlinearPlant
            Its noise is scaled as by `Plant.sample` for "euler", or exactly for "zoh" if the
            state's Jacobian is constant. It does not cover the method's error.
        """
        choice("method", method, ("euler", "zoh"))
        period = sample_period(self, dt)
        changes = euler_step(self, period)
        B = changes.pop("B")
        if method == "zoh":
            substeps = 1 if substeps is None else substeps
            if self.ranges and self.noise:
                return self._hold(period, substeps=substeps)
            noise = changes["noise"]
            A = self.written.constant_jacobian() if noise and not self.parameters else None
            if A is not None:
                noise = self.noise.sampled(real("A", A), period)
            return self.replace(dt=period, noise=noise, substeps=substeps)
        if substeps is not None:
            raise InputError("substeps is for method='zoh'; Euler's method takes one step.")
        if self.written.formulas:
            return self.replace(**changes, **self.written.euler_step(period, B))
        labels = {"states": self.states, "inputs": self.inputs}
        return self.replace(**changes, **labels, g=_EulerStep(self, period), h=None, jacobian=None)

    def about(self, x: Any = None, u: Any = None, y: Any = None, d: Any = None) -> NoReturn:
        """Refuse an operating point, since the signals of a nonlinear plant are absolute.

        Parameters
        ----------
        x, u, y, d
            As for `Plant.about`.
        """
        raise InputError(
            "A NonlinearPlant has no operating point, since its equations are in absolute signals. "
            "linearize(x, u, d) gives the linear plant about one."
        )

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
            It has that point, as from `Plant.about`, so its signals are absolute. Parameters with
            ranges have their nominal values.

        Warns
        -----
        UserWarning
            If the point is no equilibrium. The linear plant rests there all the same, so it leaves
            out the drift that the warning states.
        """
        if self.ranges:
            return self.nominal.linearize(x, u, d)
        x = vector("x", x, len(self.states))
        u = _vector_or_zeros("u", u, len(self.inputs))
        d = _vector_or_zeros("d", d, len(self.disturbances))
        f = np.zeros(len(self.faults))
        every_slope = self.functions_at((), along_u=True)
        if self.substeps:
            every_slope = replace(every_slope, substeps=_FINE_SUBSTEPS)
        drift, on_state = every_slope.transition(x, u, d, f)
        y, on_output = every_slope.measurement(x, u, d, f)
        edges = np.cumsum([len(x), len(u), len(d)])
        A, B, E, F = np.hsplit(on_state, edges)
        C, D, Ey, Fy = np.hsplit(on_output, edges)
        if self.dt:
            drift = drift - x
        finite = np.isfinite(np.block([[on_state, drift[:, None]], [on_output, y[:, None]]])).all(1)
        if not finite.all():
            raise InputError(
                f"The equation of {(self.states + self.outputs)[finite.argmin()]!r} has no finite "
                "value or slope at this point. Choose one away from its poles, roots and jumps."
            )
        rates = A - np.eye(len(A)) if self.dt else A
        terms = np.abs(np.hstack([rates, B, E])) @ np.abs(np.concatenate([x, u, d]))
        moving = np.flatnonzero(np.abs(drift) > _AT_REST * terms + _STATE_ROUNDING * np.abs(x))
        if moving.size:
            moves = ", ".join(f"{self.states[i]!r} by {number(drift[i], 3)}" for i in moving)
            warn(
                f"This point is no equilibrium: in one {'sample' if self.dt else 'unit of time'} "
                f"the plant moves {moves}. The linear plant leaves that drift out."
            )
        linear = plant_like(self, A=A, B=B, C=C, D=D, E=E, Ey=Ey, F=F, Fy=Fy)
        return linear.about(x=x, u=u, y=y, d=d)

    @staticmethod
    def _blank() -> NonlinearPlant:
        return object.__new__(NonlinearPlant)

    def _define(self, given: Mapping[str, Any], before: Description | None = None) -> None:
        written = Written(given, before)
        self.__dict__["_written"] = written
        super()._define({**given, **written.stated()}, before)
        if self.substeps and (self.dt is True or not self.dt):
            raise InputError("substeps needs dt, the period over which the plant is integrated.")
        written.sized(signal_counts(self.entries))
        parameters = sorted({*self.parameters, *written.parameters}, key=str)
        written.check_names(parameters)
        self.__dict__["_parameters"] = tuple(parameters)
        self.__dict__["dynamics"] = written.dynamics(self.advance, bool(self.lacks))

    def _continuous_time(self) -> dict[str, Any]:
        return {"dt": 0, "substeps": None}

    def _full_size(self, given: Mapping[str, Any]) -> dict[str, Array]:
        n = self.written.size
        C = output_matrix(given["C"], n, "g")
        matrices = {"C": C, **input_matrices(given, n, len(C), "g")}
        return {name: matrices[name] for name in AXES if name != "A"}

    def _substituted(self, rule: Mapping[Any, Any]) -> dict[str, Any]:
        changes = super()._substituted(rule)
        B = changes.pop("B")
        return changes | self.written.substituted(rule, B)

    def with_faults(self, actuators: Chosen = (), sensors: Chosen = ()) -> Self:  # noqa: D102
        plant = super().with_faults(actuators, sensors)
        if not self._faults_join_inputs:
            return plant
        from sympy import Symbol

        inputs = self.written.signals["inputs"] or []
        chosen = [inputs[j] for j in pick("actuators", actuators, self.inputs)]
        pairs = zip(chosen, plant.faults[len(self.faults) :], strict=False)
        rule = {u: u + Symbol(fault) for u, fault in pairs if isinstance(u, Symbol)}
        return plant.replace(**plant.written.substituted(rule, plant.entries["B"]))

    @property
    def _faults_join_inputs(self) -> bool:
        """Whether an actuator's fault is added to its input within the expressions."""
        return bool(self.written.formulas and (self.lacks or self.written.has_matrices_within))

    def _equation_arguments(self) -> dict[str, Any]:
        matrices: dict[str, Any] = dict(self.entries)
        del matrices["B"]  # it comes from h
        if not (matrices["D"] != 0).any():
            matrices["D"] = None  # zeros must not fix the number of inputs
        return matrices | self.written.given

    def _input_directions(self, chosen: list[int]) -> Array:
        directions = self.entries["B"][:, chosen]
        if (self.dynamics.inputs or self.dynamics.h) and not self._faults_join_inputs:
            for column, j in enumerate(chosen):
                directions[:, column] = input_direction(self.equations, j, self.inputs[j])
        return directions

    def _blocks(self) -> Iterator[Block]:
        yield f"Nonlinear plant, {describe_time(self.dt)}"
        if self.substeps:
            yield f"the equations give dx/dt, integrated between samples; substeps: {self.substeps}"
        for name, part in self.written.given.items():
            if name in ("g", "h") and is_function(part):
                yield f"{name}: a Python function"
            elif name in self.written.expressions:
                yield Matrix(name, np.array(part, object).reshape(-1, 1))
        yield from super()._blocks()
        yield from mass_matrix_notes(self)
        if self.calibration:
            yield from self.calibration._blocks()


@dataclass(frozen=True)
class _EulerStep:
    """One step of a continuous plant that has Python functions."""

    plant: NonlinearPlant
    dt: float

    def __call__(self, x: Array, u: Array) -> Array:
        return x + self.dt * self.plant.advance(x, u)


def _vector_or_zeros(name: str, value: ArrayLike | None, size: int) -> Array:
    return np.zeros(size) if value is None else vector(name, value, size)

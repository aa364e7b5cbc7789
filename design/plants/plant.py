"""The linear plant with known inputs, unknown inputs and faults."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar

from ...base.arrays import Array, quoted
from ...base.display import Block
from ...base.errors import InputError
from ...runtime.model import AXES, GROUPS, Model, OperatingPoint, describe_time
from .base import mass_matrix_notes, not_a_plant
from .calibration import Calibration
from .delays import Delays
from .described import DescribedPlant, LinearPlant, keywords
from .entries import Entries
from .exosystem import Models
from .noise import Noise
from .roles import Chosen, with_roles
from .sampling import sample_period, sampled
from .shapes import full_size
from .wraps import Wraps

_Linear = TypeVar("_Linear", bound=LinearPlant)
Labels: TypeAlias = Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plant(LinearPlant):
    """A linear plant with unknown inputs d and faults f.

    Its equations are, with x' for dx/dt or for x[k+1]::

        x' = A x + B u + E d + F f + w
        y  = C x + D u + Ey d + Fy f + v

    Parameters
    ----------
    A, B, C, D, E, Ey, F, Fy : array_like
        Entries are numbers, fractions or SymPy expressions. A matrix that is left out is zero,
        and B may be None. A flat list is a column for B, E and F, and a row for C.
    dt : float or True
        0 for continuous time, the sample period, or True for an unstated period.
    noise : WhiteNoise, ColoredNoise or BoundedNoise, optional
        The model of w and v.
    disturbance_model : DisturbanceModel, list or mapping, optional
        How d moves: one model for all disturbances, one for each, or some by the label of a
        disturbance or fault. A signal with no model is taken as constant.
    delays : mapping, optional
        By label, the time that an input takes to act, or the age of an output when it arrives: a
        number or an expression in parameters, in samples if dt is True.
    wraps : mapping, optional
        By label, the period of an output that wraps, as an encoder's 2 pi, or of a state that no
        sensor reads and whose whole turns do not matter.
    point : optional
        The operating point of another plant; `about` is the way to state one.
    states, inputs, outputs, disturbances, faults : list of str, optional
        Labels; by default x1, u1, y1, d1, f1 and so on.

    Attributes
    ----------
    A, B, C, D, E, Ey, F, Fy : ndarray or sympy.ImmutableMatrix
        Read-only float arrays, or SymPy matrices if the plant has parameters.
    parameters : tuple of sympy.Symbol
        The free symbols, sorted by name.
    point : optional
        The operating point, with the arrays x, u, y and d.
    calibration : optional
        For the result of `calibrate`, how well it fits the log.

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant([[0, 1], [-2, -1]], [0, 1], [[1, 0], [0, 1]], E=[0, 1])
    >>> plant.E.shape, plant.disturbances
    ((2, 1), ('d1',))
    """

    calibration: Calibration | None = None

    def __init__(
        self,
        A: Entries,
        B: Entries,
        C: Entries,
        D: Entries = None,
        *,
        E: Entries = None,
        Ey: Entries = None,
        F: Entries = None,
        Fy: Entries = None,
        dt: float | bool = 0,
        noise: Noise | None = None,
        disturbance_model: Models | None = None,
        point: OperatingPoint | None = None,
        states: Labels = None,
        inputs: Labels = None,
        outputs: Labels = None,
        disturbances: Labels = None,
        faults: Labels = None,
        delays: Delays | None = None,
        wraps: Wraps | None = None,
    ) -> None:
        self._define(keywords(locals()))

    @property
    def steps(self) -> tuple[Plant]:
        """The plant itself, which is the same at every step."""
        return (self,)

    @property
    def numeric_lti(self) -> Plant | None:
        """The plant itself, unless it has parameters."""
        return None if self.parameters else self

    @property
    def ordinary(self) -> Plant:
        """The plant itself."""
        return self

    @cached_property
    def model(self) -> Model:
        """The plant in floating point, as estimators keep it; it must have no parameters."""
        if self.ranges:
            return self.nominal.model
        if self.parameters:
            names = [str(symbol) for symbol in self.parameters]
            raise InputError(
                f"This needs numbers, but the plant has the parameters {quoted(names)}. "
                f"Give them values with plant.subs({names[0]}=...)."
            )
        parts = {name: getattr(self, name) for name in (*AXES, *GROUPS)}
        return Model(dt=self.dt, point=self.point, wraps=tuple(self.wraps.items()), **parts)

    @classmethod
    def from_statespace(
        cls, sys: Any, disturbances: Chosen = (), faults: Chosen = (), *, noise: Noise | None = None
    ) -> Plant:
        """Make a plant from a system of python-control or SciPy, sorting its inputs by their role.

        Parameters
        ----------
        sys : control.StateSpace, control.TransferFunction, scipy.signal.lti or dlti
            The system, whose labels and time base carry over. A transfer function gets a minimal
            realisation, whose states have no physical meaning.
        disturbances, faults : list of str or int
            The inputs that are unknown and that are faults, by label or index.
        noise : WhiteNoise, ColoredNoise or BoundedNoise, optional
            The noise model.

        Returns
        -------
        Plant
        """
        from ...interop.systems import plant_arguments

        whole = cls(**plant_arguments(sys), noise=noise)
        return with_roles(whole, disturbances, faults)

    def sample(self, dt: float, method: Literal["zoh", "euler"] = "zoh") -> Plant:
        """Turn a continuous plant into a discrete one.

        Parameters
        ----------
        dt : float
            The sample period.
        method : {"zoh", "euler"}
            "zoh" is exact if u, d and f are constant between samples; parameters need ranges.
            "euler" is ``I + dt A``: approximate, but it keeps the plant's structure and formulas.

        Returns
        -------
        Plant
            Noise intensities become covariances per sample, and bounds stay true bounds.
        """
        if self.ranges and method == "zoh":
            return self._hold(sample_period(self, dt))
        return self.replace(**sampled(self, dt, method))

    @staticmethod
    def _blank() -> Plant:
        return object.__new__(Plant)

    def _full_size(self, given: Mapping[str, Any]) -> dict[str, Array]:
        return full_size(given)

    def _blocks(self) -> Iterator[Block]:
        yield f"Plant, {describe_time(self.dt)}"
        yield from super()._blocks()
        if self.calibration:
            yield from self.calibration._blocks()
        yield from mass_matrix_notes(self)


def plant_like(source: DescribedPlant, **arguments: Any) -> Plant:
    """Return a `Plant` with these matrices, which states all else as `source` does.

    Arguments other than matrices change what is stated, as in `replace`.
    """
    plant = Plant._blank()
    plant._define(arguments, source.description)
    plant._remember(source.ranges, {})
    return plant


def with_default_faults(plant: _Linear) -> _Linear:
    """Return the plant with a fault on every actuator, unless it has faults of its own."""
    if plant.inputs and not plant.faults:
        return plant.with_faults(actuators=True)
    return plant


def require_lti(plant: object, method: str) -> Plant:
    """Return `plant` if it is a `Plant`, and otherwise say that `method` needs one."""
    if not isinstance(plant, Plant):
        raise not_a_plant(plant, method)
    return plant

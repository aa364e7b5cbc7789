"""All of a nonlinear plant's equations in all of its signals, and the functions made of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...runtime.functions.dynamics import Dynamics
from ...runtime.functions.tape import Tape
from ...runtime.model import INPUTS, Model
from .linearization import differences

#: The matrices by which each group of signals enters the state and the sensors.
MATRICES = {
    "states": ("A", "C"),
    **dict(zip(("inputs", "disturbances", "faults"), INPUTS.values(), strict=True)),
}


class Formulas(NamedTuple):
    """One SymPy expression for each state and each sensor, and the symbols of each group."""

    right: tuple[Any, ...]
    sensors: tuple[Any, ...]
    signals: Mapping[str, tuple[Any, ...]]

    def plus(self, matrices: Mapping[str, Array]) -> "Formulas":
        """Add the terms that are given as matrices."""
        import sympy

        sides = [list(self.right), list(self.sensors)]
        for group, names in MATRICES.items():
            for side, name in zip(sides, names, strict=True):
                for i, row in enumerate(matrices.get(name, ())):
                    terms = zip(row.tolist(), self.signals[group], strict=True)
                    side[i] += sympy.Add(*(gain * signal for gain, signal in terms if gain != 0))
        return Formulas(tuple(sides[0]), tuple(sides[1]), self.signals)

    def gains(self, side: Sequence[Any], group: str) -> Array | None:
        """Return the constant matrix by which a group of signals enters, if there is one."""
        import sympy

        from .slopes import breaks, slope

        chosen = self.signals[group]
        every = {signal for signals in self.signals.values() for signal in signals}
        found = np.zeros((len(side), len(chosen)), object)
        for i, j in np.ndindex(found.shape):
            gain = sympy.expand(slope(side[i], chosen[j]))
            if gain.free_symbols & every or breaks(side[i], chosen[j]) != 0:
                return None
            found[i, j] = gain
        return found

    def separated(self) -> dict[str, Array] | str:
        """Return the matrices of d, f and the sensors, or else what the plant lacks for them."""
        found = {}
        for group, (on_state, on_output) in MATRICES.items():
            found[on_output] = self.gains(self.sensors, group)
            if group in ("disturbances", "faults"):
                found[on_state] = self.gains(self.right, group)
        matrices = {name: matrix for name, matrix in found.items() if matrix is not None}
        at_zero = {signal: 0 for signals in self.signals.values() for signal in signals}
        if found.keys() - matrices.keys() - {"E", "F"}:
            return "linear sensors"
        if any(not sensor.subs(at_zero).is_zero for sensor in self.sensors):
            return "linear sensors, with no constant term"
        if len(matrices) < len(found):
            return "disturbances and faults that enter through constant matrices E and F"
        return matrices

    def tapes(self, parameters: tuple[Any, ...], along_u: bool) -> tuple[Tape, Tape, Tape]:
        """Return the three tapes of `StateSpaceFunctions`, with slopes along u if asked."""
        x, u, d, f = (self.signals[group] for group in MATRICES)
        symbols = (*x, *u, *d, *f, *parameters)
        along = x + u + d + f if along_u else x + d + f
        return (
            _with_slopes("g", self.right, (), symbols),
            _with_slopes("g", self.right, along, symbols),
            _with_slopes("C", self.sensors, along, symbols),
        )


@lru_cache(maxsize=48)
def _with_slopes(
    name: str, side: tuple[Any, ...], along: tuple[Any, ...], symbols: tuple[Any, ...]
) -> Tape:
    import sympy

    from .slopes import slope
    from .tapes import tape

    real = {symbol: sympy.Dummy(real=True) for symbol in symbols}
    values = [formula.xreplace(real) for formula in side]
    slopes = [sympy.S(slope(value, real[signal])) for value in values for signal in along]
    return tape(name, values + slopes, [*real.values()])


@dataclass(frozen=True)
class PythonFunctions:
    """Stands in for the tapes of a plant whose g or h is a Python function."""

    dynamics: Dynamics
    model: Model
    along_u: bool

    def parts(self) -> tuple[Callable[[Sequence[float]], Any], ...]:
        """Return the three parts of `StateSpaceFunctions`."""
        return self._state, self._state_slopes, self._sensor_slopes

    def _state(self, point: Sequence[float]) -> Array:
        m = self.model
        x, u, unknown = np.split(np.array(point), np.cumsum(m.B.shape))
        return self.dynamics.at(x, u) + m.B @ u + np.hstack([m.E, m.F]) @ unknown

    def _state_slopes(self, point: Sequence[float]) -> Array:
        m = self.model
        x, u, _ = np.split(np.array(point), np.cumsum(m.B.shape))
        if self.along_u:
            A, B = differences(self.dynamics.at, x, u)
            return np.append(self._state(point), np.hstack([A, B + m.B, m.E, m.F]))
        if callable(self.dynamics.jacobian):
            A = np.reshape(self.dynamics.jacobian(np.r_[x, u[: self.dynamics.inputs]]), m.A.shape)
        else:
            A, _ = differences(self.dynamics.at, x, u)
        return np.append(self._state(point), np.hstack([A, m.E, m.F]))

    def _sensor_slopes(self, point: Sequence[float]) -> Array:
        m = self.model
        gains = np.hstack([m.C, m.D, m.Ey, m.Fy])
        return np.append(gains @ point, gains if self.along_u else np.hstack([m.C, m.Ey, m.Fy]))

"""A nonlinear plant's equations and their Jacobians, as a filter needs them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, count, positive, shaped
from ...base.errors import InputError
from ..storage import Stored
from .tape import Tape

Formulas: TypeAlias = Tape | Callable[[Sequence[float]], Sequence[float]]

#: The powers in the series of each phi function, which reach rounding below this norm.
_POWERS = 16
_SERIES_NORM = 0.5
#: The most halvings of a step. They bound the work, and cover rates of 1e18 in one sample.
_MOST_HALVINGS = 60
#: Row k has the series of ``phi_k(z) = sum z^j / (j + k)!``; phi_0 lacks its 1, to keep its digits.
_SERIES = np.array([[1 / math.factorial(j + k) for j in range(_POWERS)] for k in range(5)])
_SERIES[0, 0] = 0
#: ``2^k phi_k(2 z) = (phi_0(z) - 1) phi_k(z) + _DOUBLING[k] @ phi(z)`` (Skaflestad, Wright 2009).
_DOUBLING = 2 * np.eye(5)
_DOUBLING[2:, 1:4] += np.array([[1, 0, 0], [1 / 2, 1, 0], [1 / 6, 1 / 2, 1]])
_HALVED = 0.5 ** np.arange(5)[:, None]
#: The weights of the two remainders in the terms of phi_3 and of phi_4.
_WEIGHTS = np.array([[16.0, -2.0], [-48.0, 12.0]])
_identity = cache(np.eye)


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpaceFunctions(Stored, kind="state_space_functions", since=3):
    """``x' = g(x, u, d, f)`` and ``y = c(x, u, d, f)``, with their Jacobians along ``[x; d; f]``.

    All formulas read x, u, d, f and the parameters, in that order. What is not defined at a point
    is not finite there. Python functions in place of tapes cannot be saved.

    Attributes
    ----------
    states, inputs, unknowns, outputs : int
        The numbers of x, of u, of d and f together, and of y.
    state, state_slopes, sensor_slopes : Tape
        g; g followed by its Jacobian row by row; and c followed by its Jacobian.
    substeps, period
        g is dx/dt, and is integrated over the period in so many steps. With none, g is x[k+1].
        Their lengths grow as 1, 3, 5, ..., since a stiff state moves fastest just after u jumps.
    parameters : ndarray
        Their values. A copy by `dataclasses.replace` with other values shares the tapes.
    """

    states: int
    inputs: int
    unknowns: int
    outputs: int
    state: Formulas
    state_slopes: Formulas
    sensor_slopes: Formulas
    substeps: int = 0
    period: float = 1.0
    parameters: Array = field(default_factory=lambda: np.zeros(0))

    def _validate(self) -> None:
        n = count("states", self.states)
        width = n + count("unknowns", self.unknowns, 0)
        known = count("inputs", self.inputs, 0) + len(shaped("parameters", self.parameters, None))
        count("substeps", self.substeps, 0)
        positive("period", self.period)
        p = count("outputs", self.outputs)
        sizes = {"state": n, "state_slopes": n * (1 + width), "sensor_slopes": p * (1 + width)}
        for name, size in sizes.items():
            part = getattr(self, name)
            if not callable(part) and (part.variables, len(part.results)) != (width + known, size):
                raise InputError(f"{name} is not a function that fits {n} states.")

    def measurement(
        self, x: ArrayLike, u: ArrayLike = (), d: ArrayLike = (), f: ArrayLike = ()
    ) -> tuple[Array, Array]:
        """Return y and its Jacobian along ``[x; d; f]``."""
        return _with_slopes(self.sensor_slopes, self._point(x, u, d, f), self.outputs)

    def transition(
        self, x: ArrayLike, u: ArrayLike = (), d: ArrayLike = (), f: ArrayLike = ()
    ) -> tuple[Array, Array]:
        """Return the next state (dx/dt of a continuous plant) and its Jacobian along ``[x; d; f]``.

        The Jacobian of an integration is that of the equations linearised at each substep's start.
        """
        n = self.states
        point = self._point(x, u, d, f)
        if not self.substeps:
            return _with_slopes(self.state_slopes, point, n)
        with np.errstate(all="ignore"):
            first = self.period / self.substeps**2
            state, jacobian = self._substep(np.array(point[:n]), point[n:], first)
            for j in range(1, self.substeps):
                state, latest = self._substep(state, point[n:], (2 * j + 1) * first)
                jacobian = latest[:, :n] @ jacobian
                jacobian[:, n:] += latest[:, n:]
        return state, jacobian

    def right_side(self, held: Array) -> Callable[[Array], Array]:
        """Return g as a function of x, for u, d and f in one vector."""
        rest = self._point(held)
        return lambda x: _at(self.state, x.tolist() + rest)

    def _point(self, *signals: ArrayLike) -> list[float]:
        return np.concatenate((*signals, self.parameters)).tolist()

    def _substep(self, x: Array, held: list[float], h: float) -> tuple[Array, Array]:
        """Take a step of exprb43 (Hochbruck, Ostermann and Schweitzer 2009).

        This exponential Rosenbrock method has order 4, and is exact for any linear plant.
        """
        n = self.states
        rate, slopes = _with_slopes(self.state_slopes, x.tolist() + held, n)
        J = slopes[:, :n]

        def remainder(move: Array) -> Array:
            return _at(self.state, (x + move).tolist() + held) - rate - J.dot(move)

        half = _phi_functions(J * (h / 2))
        phi = _doubled(half)
        hold = h * phi[1]
        middle = remainder(half[1].dot(rate) * (h / 2))
        end = remainder(hold.dot(rate + middle))
        third, fourth = _WEIGHTS.dot([middle, end])
        correction = phi[3].dot(third) + phi[4].dot(fourth)
        jacobian = hold.dot(slopes)
        jacobian[:, :n] = phi[0] + _identity(n)
        return x + (hold.dot(rate) + h * correction), jacobian


def _at(part: Formulas, point: list[float]) -> Array:
    return np.array(part.at(point) if isinstance(part, Tape) else part(point))


def _with_slopes(part: Formulas, point: list[float], rows: int) -> tuple[Array, Array]:
    found = _at(part, point)
    return found[:rows], found[rows:].reshape(rows, -1)


def _phi_functions(Z: Array) -> Array:
    """Return ``exp(Z) - I`` and phi_1 to phi_4 of Z, by the series of a fraction of Z."""
    n = len(Z)
    _, exponent = math.frexp(np.abs(Z).sum() / _SERIES_NORM)
    halvings = min(max(exponent, 0), _MOST_HALVINGS)
    power = Z * 0.5**halvings if halvings else Z
    powers = np.empty((_POWERS * n, n))
    powers[:n] = _identity(n)
    filled = n
    while filled < len(powers):
        powers[:filled].dot(power, out=powers[filled : 2 * filled])
        power = power.dot(power)
        filled *= 2
    phi = _SERIES.dot(powers.reshape(_POWERS, -1)).reshape(-1, n, n)
    for _ in range(halvings):
        phi = _doubled(phi)
    return phi


def _doubled(phi: Array) -> Array:
    products = (phi[0] @ phi).reshape(len(phi), -1)
    return (_HALVED * (products + _DOUBLING.dot(phi.reshape(len(phi), -1)))).reshape(phi.shape)

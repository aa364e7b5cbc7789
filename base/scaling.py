"""Units for the states, inputs and outputs that do not depend on the user's.

Every nonzero entry m of the scaled system matrix costs ``m^2 / 2 - log|m|``. The sum is convex in
the logarithms of the units, so all ways to write one plant lead to the same scaled entries. Large
entries cost much and small ones little: a true but tiny coupling cannot drag the rest with it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import Array, frozen
from .system import System

_MOST_STEPS = 200
#: Logarithms are cut off here, so that their exponentials can be squared without overflow.
_LARGEST_LOG = 300.0
#: The iteration ends when no entry would change by more than this part.
_CONVERGED = 1e-3
#: The least curvature of an entry's cost, which bounds Newton's step for a tiny entry.
_LEAST_CURVATURE = 1e-3
#: Draws the rate towards 1 where no diagonal entry of A fixes it.
_RATE_PENALTY = 1e-3
#: Added to the Hessian's diagonal, since scaling all units alike changes no entry.
_RIDGE = 1e-10
#: The largest change of a logarithm in a line search's first trial, and its further trials.
_FIRST_CHANGE = 4
_MOST_TRIALS = 12
#: A is taken for that of a sampled plant if its diagonal is typically this near to 1.
_NEAR_IDENTITY = 0.25
#: A plant is sampled fast if it moves by less than this in a sample.
_FAST = 0.01


class Scaling(NamedTuple):
    """New units: the user's x is ``x * new x``, and so on; `rate` is a typical entry of A."""

    x: Array
    u: Array
    y: Array
    rate: float

    def scaled(self, system: System) -> System:
        """Return the system in these units; time is not scaled."""
        x = self.x[:, None]
        y = self.y[:, None]
        A, B, C, D = system
        return System(A * self.x / x, B * self.u / x, C * self.x / y, D * self.u / y)


def balance(system: System) -> Scaling:
    """Return units in which the entries of ``[A / rate, B / rate; C, D]`` are near 1."""
    A, B, C, D = system
    return _balance(np.abs(np.block([[A, B], [C, D]]), dtype=float).tobytes(), len(A), *D.shape)


# A design balances the system that its verdict has just balanced.
@lru_cache(maxsize=2)
def _balance(entries: bytes, n: int, p: int, m: int) -> Scaling:
    """Minimize the cost by Newton's method, from the least-squares fit of the logarithms to 0."""
    problem = _Problem(np.frombuffer(entries).reshape(n + p, n + m), n)
    log_units = problem.newton_step(problem.logs, problem.present.astype(float), 0.0)
    scaled = problem.logs + problem.change(log_units)
    best = problem.cost(scaled, log_units[-1])
    for _ in range(_MOST_STEPS):
        squares = _squares(scaled) * problem.present
        slope = squares - problem.present
        curvature = 2 * squares + _LEAST_CURVATURE * problem.present
        step = problem.newton_step(slope, curvature, log_units[-1])
        change = problem.change(step)
        if np.abs(change).max(initial=0) < _CONVERGED:
            break
        length, cost = problem.line_search(scaled, log_units[-1], change, step[-1], best)
        if cost >= best:
            break
        log_units = log_units + length * step
        scaled = scaled + length * change
        best = cost
    units = np.exp(log_units.clip(-_LARGEST_LOG, _LARGEST_LOG))
    x, u, y, rate = np.split(units, [n, n + m, -1])
    return Scaling(frozen(x), frozen(u), frozen(y), rate.item())


def _squares(logs: Array) -> Array:
    return np.exp(2 * np.minimum(logs, _LARGEST_LOG))


class _Problem:
    """The cost of ``|[A, B; C, D]|`` in the logarithms of the units of x, u, y and of the rate."""

    def __init__(self, magnitudes: Array, n: int) -> None:
        n_rows, n_columns = magnitudes.shape
        p = n_rows - n
        n_unknowns = n_columns + p + 1
        self._n = n
        self.present = magnitudes > 0
        self.logs = np.log(magnitudes, out=np.zeros_like(magnitudes), where=self.present)
        # A column is multiplied by its unit. A row is divided by its own, and if of x by the rate.
        self._row_units = np.r_[:n, n_columns : n_columns + p]
        self._to_columns = np.eye(n_columns, n_unknowns)
        self._to_rows = np.zeros((n_rows, n_unknowns))
        self._to_rows[np.arange(n_rows), self._row_units] = 1
        self._to_rows[:n, -1] = 1
        self._penalty = 0.0 if np.diag(magnitudes)[:n].any() else _RATE_PENALTY

    def change(self, log_units: Array) -> Array:
        """Return what these units add to the logarithm of each entry."""
        return (self._to_columns @ log_units - (self._to_rows @ log_units)[:, None]) * self.present

    def cost(self, scaled: Array, log_rate: float) -> float:
        """Return the cost of entries with these logarithms."""
        return float((_squares(scaled) / 2 - scaled).sum() + self._penalty * log_rate**2 / 2)

    def newton_step(self, slope: Array, curvature: Array, log_rate: float) -> Array:
        """Return the step in the unknowns, from the two derivatives of each entry's cost."""
        n, to_rows, to_columns = self._n, self._to_rows, self._to_columns
        gradient = slope.sum(axis=0) @ to_columns - slope.sum(axis=1) @ to_rows
        gradient[-1] += self._penalty * log_rate
        # But for the rate, the Hessian is the Laplacian of the graph that links rows to columns.
        links = np.zeros((len(gradient), len(gradient)))
        links[self._row_units, : len(to_columns)] = curvature
        links += links.T
        hessian = np.diag(links.sum(axis=1)) - links
        of_rate = curvature[:n].sum(axis=1) @ to_rows[:n] - curvature[:n].sum(axis=0) @ to_columns
        hessian[-1] = of_rate
        hessian[:, -1] = of_rate
        hessian[-1, -1] += self._penalty
        hessian[np.diag_indices_from(hessian)] += _RIDGE * hessian.diagonal().max() + _RIDGE
        return -np.linalg.solve(hessian, gradient)

    def line_search(
        self, scaled: Array, log_rate: float, change: Array, rate_change: float, start: float
    ) -> tuple[float, float]:
        """Return a length for a step and the cost there, given the cost at its `start`.

        Far from the minimum, Newton's step is too short for large entries and too long for small.
        """

        def cost_at(length: float) -> float:
            return self.cost(scaled + length * change, log_rate + length * rate_change)

        length = min(1.0, _FIRST_CHANGE / np.abs(change).max())
        cost = cost_at(length)
        factor = 2.0 if cost < start else 0.5
        for _ in range(_MOST_TRIALS):
            trial = cost_at(factor * length)
            if trial >= cost:
                break
            length *= factor
            cost = trial
        return length, cost


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Return (rows, columns) such that the entries of ``matrix * columns / rows`` are near 1."""
    p, m = matrix.shape
    units = balance(System(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), matrix))
    return units.y[:, None], units.u


def centre(A: Array) -> float:
    """Return the multiple of the identity that would hide the scale of A, as in a sampled plant."""
    diagonal = np.diag(A)
    return 1.0 if len(A) and np.median(np.abs(diagonal - 1)) < _NEAR_IDENTITY else 0.0


def squared_motion(drift: Array) -> float:
    """Return the square of how far a sampled plant moves in a sample, from its ``A - I``."""
    # Products of entries (i, j) and (j, i) do not depend on the units.
    magnitudes = np.abs(drift)
    return float(np.sum(magnitudes * magnitudes.T, axis=1).max())


def first_order_terms(system: System) -> System:
    """Drop from ``A - I`` and B the entries of second order in the period, which sampling adds."""
    magnitudes = np.abs(system.A)
    A, B = (np.where(np.abs(M) > magnitudes @ np.abs(M), M, 0) for M in (system.A, system.B))
    return system._replace(A=A, B=B)


def balance_centred(system: System, rate: float = 1.0) -> Scaling:
    """Balance a system after taking away the `centre` of its A.

    Only the `first_order_terms` count, so that a plant sampled ever faster tends to the units of
    the continuous one. Integrators have no speed of their own, and are given `rate`.
    """
    if centre(system.A):
        system = system._replace(A=system.A - np.eye(len(system.A)))
        if squared_motion(system.A) < _FAST**2:
            system = first_order_terms(system)
    found = balance(system._replace(A=system.A / rate, B=system.B / rate))
    return found._replace(rate=found.rate * rate)

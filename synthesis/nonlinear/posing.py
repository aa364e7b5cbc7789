"""From a plant and an enclosure of its Jacobian to the LMI in balanced units, and back."""

import math

import numpy as np

from ...base.arrays import Array
from ...base.scaling import balance
from ...base.system import System
from ...design.nonlinear.polytope import Polytope
from ...design.plants.nonlinear import NonlinearPlant
from ...design.verdicts.verdict import Facts
from .lmi import Problem, Solution
from .solver import Solver

#: A discrete Lyapunov function is taken to lose at most this part in a step, so its rate is finite.
_ALMOST_ALL = 1 - 1e-16
#: Smaller singular values of the balanced C, beside its largest, are rounding errors.
_RANK_TOLERANCE = 1e-10
#: The noise of a sensor changes its unit by at most this factor, which keeps the LMI well scaled.
_MOST_NOISE_RATIO = 100


class Posing:
    """One enclosure as a problem whose entries, and whose unit of time, are near 1.

    Attributes
    ----------
    rate : float
        A typical rate of the plant, per unit of time.
    """

    def __init__(
        self, plant: NonlinearPlant, polytope: Polytope, projector: Array, facts: Facts
    ) -> None:
        model = plant.model
        self._dt = float(plant.dt)
        centre = polytope.centre - projector if plant.dt else polytope.centre
        magnitudes = np.abs(centre) + np.abs(polytope.spans).sum(axis=0)
        units = balance(System(magnitudes, model.E, model.C, model.Ey))
        self._x_units = units.x[:, None]
        self._y_units = _by_noise(plant, units.y)
        self._d_units = units.u[:, None]
        self._rate_unit = units.rate
        self.rate = units.rate / (self._dt or 1)

        C = model.C * units.x / self._y_units[:, None]
        Ey = model.Ey * units.u / self._y_units[:, None]
        E = model.E * units.u / self._x_units / units.rate
        similarity = units.x / self._x_units / units.rate
        # d reaches the error unless [E K] markov = [0, -E].
        markov = np.block([[Ey, C @ E], [np.zeros_like(Ey), -Ey]])
        rank = facts.direct_rank + facts.shown_rank
        U, singular_values, Vt = np.linalg.svd(markov)
        pseudoinverse = Vt[:rank].T / singular_values[:rank] @ U[:, :rank].T
        self._d_readout = pseudoinverse[E.shape[1] :]
        self.problem = Problem(
            polytope=Polytope(centre * similarity, polytope.spans * similarity),
            C=C,
            fixed=-E @ self._d_readout,
            free=U[:, rank:].T,
            h=units.rate if plant.dt else 0.0,
        )
        self.solver = Solver(self.problem)

    def lyapunov_rate(self, decay: float) -> float:
        """Return the LMI's decay rate, that of ``e' X e``, for the user's decay of the error."""
        if self._dt:
            return -math.expm1(-2 * decay * self._dt) / self._rate_unit
        return 2 * decay / self._rate_unit

    def decay(self, decay_rate: float) -> float:
        """Return the user's decay of the error for a decay rate of the LMI."""
        if self._dt:
            return -math.log1p(-min(decay_rate * self._rate_unit, _ALMOST_ALL)) / (2 * self._dt)
        return decay_rate * self._rate_unit / 2

    def error_rate(self, solution: Solution) -> float:
        """Return a bound on the rate at which the error can move."""
        centre, spans = self.problem.closed_loop(solution.gains)
        terms = solution.R @ np.vstack([centre[None], spans]) @ np.linalg.inv(solution.R)
        return self.rate * np.linalg.norm(terms, 2, axis=(1, 2)).sum()

    def plant_rate(self) -> float:
        """Return a bound on the eigenvalues of the plant's Jacobian."""
        centre, spans = self.problem.polytope
        magnitudes = np.abs(centre) + np.abs(spans).sum(axis=0)
        return self.rate * max(np.abs(np.linalg.eigvals(magnitudes)).max(), 1)

    def gains(self, solution: Solution) -> dict[str, Array]:
        """Return the fields of the observer that follow from a solution, in the user's units."""
        E, K = (self._x_units * part / self._y_units for part in np.hsplit(solution.gains, 2))
        K = self._rate_unit * K
        if self._dt:
            K = K + E
        from_next_y, from_y = (
            self._d_units * part / self._y_units for part in np.hsplit(self._d_readout, 2)
        )
        C_inverse = np.linalg.pinv(self.problem.C, _RANK_TOLERANCE)
        return {
            "E": E,
            "K": K,
            "H": np.hstack([from_next_y / self._rate_unit, -from_y]),
            "metric": solution.R / self._x_units.T,
            "lift": self._x_units * C_inverse / self._y_units,
        }


def _by_noise(plant: NonlinearPlant, units: Array) -> Array:
    """Return units in which all sensors are equally noisy, if their noise is known."""
    noise_sizes = plant.noise and plant.noise.sensor_scales()
    if noise_sizes is None or not noise_sizes.all():
        return units
    log_ratios = np.log(noise_sizes / units)
    return units * np.exp((log_ratios - log_ratios.min()).clip(max=math.log(_MOST_NOISE_RATIO)))

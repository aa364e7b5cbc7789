"""The noise and disturbance models that a fit chooses from, and their parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.factors import block_diagonal
from ...design.plants.change import extended
from ...design.plants.disturbances import DisturbanceModel
from ...design.plants.exosystem import exosystem, models_of
from ...design.plants.noise import WhiteNoise
from ...design.plants.plant import Plant
from .likelihood import Candidate, Log

#: The samples over which the effect of a state on the outputs gives its unit.
_HORIZON = 30
#: The deviation of a first state that is not known, in multiples of the outputs' whole range.
_UNKNOWN = 1e3
#: An arbitrary disturbance is white noise with this many times that variance.
_ARBITRARY = 1e-2
#: The least and the greatest logarithm of a variance, and the greatest of a corner per sample.
_LEAST, _MOST, _FASTEST = -30.0, 20.0, 2.0


class Parameters(NamedTuple):
    """The logarithms of the variances of v, of w and of what drives each d, in scaled units.

    One entry of R or Q serves all sensors or states. `corner` has the logarithm of each free
    disturbance's corner frequency per sample, and is empty if they are random walks.
    """

    R: Array
    Q: Array
    drive: Array
    corner: Array

    @property
    def flat(self) -> Array:
        """All in one vector."""
        return np.concatenate(self)

    def like(self, flat: Array) -> "Parameters":
        """Return a vector in the parts that these parameters have."""
        return Parameters(*np.split(flat, np.cumsum([len(part) for part in self[:-1]])))

    def bounds(self, samples: int) -> tuple[Array, Array]:
        """Return the limits of the vector; a corner cannot be slower than the log is long."""
        corner = np.arange(len(self.flat)) >= len(self.flat) - len(self.corner)
        return np.where(corner, -np.log(samples), _LEAST), np.where(corner, _FASTEST, _MOST)


@dataclass(frozen=True)
class Family:
    """A plant with no faults, in the state ``[x; b]`` where b is that of the models of d.

    Each output is in units of its noise, and each state in units that move the outputs by as much.

    Attributes
    ----------
    unit : Candidate
        The model in which each variance that is to be fitted is 1.
    sized, free : list of int
        The disturbances whose size is fitted, and those that have no stated model at all.
    owners : ndarray
        For each state, the disturbance that it belongs to, or -1.
    readout : ndarray
        The map from the scaled state to d.
    """

    plant: Plant
    unit: Candidate
    sx: Array
    sy: Array
    sized: list[int]
    free: list[int]
    owners: Array
    readout: Array

    @classmethod
    def of(cls, plant: Plant, sy: Array, reach: float) -> "Family":
        """Set up the family for outputs with this noise, which range over `reach` times as much."""
        given, stated, (p, n) = models_of(plant), plant.disturbance_model or {}, plant.C.shape
        sized = [j for j, model in enumerate(given) if model.order and model.Q is None]
        white = DisturbanceModel(0, 1, 1, dt=True)
        models = [
            _with_size(m, 1.0) if j in sized else m if m.order else white
            for j, m in enumerate(given)
        ]
        modelled = plant.replace(disturbance_model=models or None)
        _, Cb, Qb, _, owners = exosystem(modelled)
        owners = np.append([-1] * n, owners)
        augmented = extended(modelled).plant
        A = augmented.A
        C = augmented.C / sy[:, None]
        sx = _state_units(A, C)
        Q, R = np.diag(sx[:n] ** 2), np.eye(p)
        if plant.noise:
            Q, R = plant.noise.Q, plant.noise.R / np.outer(sy, sy)
        Q = block_diagonal([Q, Qb]) / np.outer(sx, sx)
        for j, model in enumerate(given):
            own = np.ix_(owners == j, owners == j)
            if model.Q is None:
                Q[own] *= (1 if model.order else _ARBITRARY * reach**2) / Q[own].max()
        free = [j for j, label in enumerate(plant.disturbances) if label not in stated]
        readout = np.pad(Cb, ((0, 0), (n, 0))) * sx
        unit = Candidate(A * sx / sx[:, None], C * sx, Q, R)
        return cls(plant, unit, sx, sy, sized, free, owners, readout)

    def log(self, y: Array, u: Array, x0: Array | None, reach: float) -> Log:
        """Return deviations from the operating point in the family's units."""
        plant, added = self.plant, len(self.sx) - len(self.plant.A)
        return Log(
            y=(y - plant.D @ u) / self.sy[:, None],
            push=np.pad(plant.B @ u, ((0, added), (0, 0))) / self.sx[:, None],
            first=np.zeros(0) if x0 is None else x0 / self.sx[: len(x0)],
            vague=_UNKNOWN * reach,
        )

    def candidate(self, parameters: Parameters) -> Candidate:
        """Return the model that has these parameters."""
        A, C, Q, R = self.unit
        A, gain = A.copy(), np.ones(len(A))
        if not self.plant.noise:
            R = R * np.exp(parameters.R)
            gain[self.owners < 0] = np.exp(parameters.Q / 2)
        for j, drive in zip(self.sized, parameters.drive, strict=True):
            gain[self.owners == j] = np.exp(drive / 2)
        for j, corner in zip(self.free, parameters.corner, strict=False):
            A[self.owners == j, self.owners == j] = np.exp(-np.exp(corner))
        return Candidate(A, C, Q * np.outer(gain, gain), R)

    def statement(self, parameters: Parameters) -> tuple[WhiteNoise, dict[str, DisturbanceModel]]:
        """Return the noise and the fitted models of d, in the user's units."""
        plant, n, fitted = self.plant, len(self.plant.A), self.candidate(parameters)
        Q, given = fitted.Q * np.outer(self.sx, self.sx), models_of(plant)
        corners, models = dict(zip(self.free, np.exp(parameters.corner), strict=False)), {}
        for j in self.sized:
            label, variance = plant.disturbances[j], Q.diagonal()[self.owners == j].sum()
            if j in corners:
                rms = float(np.sqrt(variance / -np.expm1(-2 * corners[j])))
                models[label] = DisturbanceModel.low_pass(corners[j] / plant.dt, rms=rms)
            else:
                unit = plant.replace(disturbance_model={label: _with_size(given[j], 1.0)})
                joint = exosystem(unit)
                size = np.sqrt(variance / joint.Q.diagonal()[joint.owners == j].sum())
                models[label] = _with_size(given[j], float(size))
        return plant.noise or WhiteNoise(Q[:n, :n], fitted.R * np.outer(self.sy, self.sy)), models


def _with_size(model: DisturbanceModel, size: float) -> DisturbanceModel:
    """Return a model that states no noise with some, in proportion to `size`."""
    if model.kind == "linear":
        return DisturbanceModel(**model.arguments, Q=size**2)
    name = "rms" if model.kind == "low_pass" else "drift"
    return getattr(DisturbanceModel, model.kind)(**model.arguments, **{name: size})


def _state_units(A: Array, C: Array) -> Array:
    """Return the size of each state that moves the outputs by about 1 over the next samples."""
    step, rows, power = A / max(np.abs(np.linalg.eigvals(A)).max(), 1.0), C, np.zeros(len(A))
    samples = max(_HORIZON, 2 * len(A))
    for _ in range(samples):
        rows, power = rows @ step, power + (rows**2).sum(axis=0) / samples
    # A state that no sensor sees keeps the user's unit.
    return np.where(power > 0, power, 1.0) ** -0.5

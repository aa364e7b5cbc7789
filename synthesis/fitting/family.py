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
_DIFFUSE = 1e3
#: An arbitrary disturbance is white noise with this many times that variance.
_ARBITRARY = 1e-2
#: The least and the greatest logarithm of a variance, and the greatest of a corner per sample.
_LEAST = -30.0
_MOST = 20.0
_FASTEST = 2.0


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
    def of(cls, plant: Plant, sy: Array, span: float) -> "Family":
        """Set up the family for outputs with this noise, which range over `span` times as much."""
        n_y, n = plant.C.shape
        given = models_of(plant)
        sized = [j for j, model in enumerate(given) if model.order and model.Q is None]
        stated = plant.disturbance_model or {}
        free = [j for j, label in enumerate(plant.disturbances) if label not in stated]
        modelled = plant.replace(disturbance_model=[*map(_with_noise, given)] or None)
        _, Cb, Qb, _, owners = exosystem(modelled)
        owners = np.append([-1] * n, owners)
        augmented = extended(modelled).plant
        A = augmented.A
        C = augmented.C / sy[:, None]
        sx = _state_units(A, C)
        if plant.noise:
            Q = plant.noise.Q
            R = plant.noise.R / np.outer(sy, sy)
        else:
            Q = np.diag(sx[:n] ** 2)
            R = np.eye(n_y)
        Q = block_diagonal([Q, Qb]) / np.outer(sx, sx)
        for j, model in enumerate(given):
            if model.Q is None:
                own = np.ix_(owners == j, owners == j)
                variance = 1 if model.order else _ARBITRARY * span**2
                Q[own] *= variance / Q[own].max()
        readout = np.pad(Cb, ((0, 0), (n, 0))) * sx
        unit = Candidate(A * sx / sx[:, None], C * sx, Q, R)
        return cls(plant, unit, sx, sy, sized, free, owners, readout)

    def log(self, y: Array, u: Array, x0: Array | None, span: float) -> Log:
        """Return deviations from the operating point in the family's units."""
        plant = self.plant
        added = len(self.sx) - len(plant.A)
        return Log(
            y=(y - plant.D @ u) / self.sy[:, None],
            Bu=np.pad(plant.B @ u, ((0, added), (0, 0))) / self.sx[:, None],
            x0=np.zeros(0) if x0 is None else x0 / self.sx[: len(x0)],
            diffuse_std=_DIFFUSE * span,
        )

    def candidate(self, parameters: Parameters) -> Candidate:
        """Return the model that has these parameters."""
        A, C, Q, R = self.unit
        A = A.copy()
        gain = np.ones(len(A))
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
        plant = self.plant
        fitted = self.candidate(parameters)
        Q = fitted.Q * np.outer(self.sx, self.sx)
        corners = dict(zip(self.free, np.exp(parameters.corner), strict=False))
        models = {}
        for j in self.sized:
            variance = Q.diagonal()[self.owners == j].sum()
            models[plant.disturbances[j]] = self._fitted_model(j, variance, corners.get(j))
        if plant.noise:
            return plant.noise, models
        n = len(plant.A)
        return WhiteNoise(Q[:n, :n], fitted.R * np.outer(self.sy, self.sy)), models

    def _fitted_model(self, j: int, variance: float, corner: float | None) -> DisturbanceModel:
        """Return the model of disturbance j whose states are driven with this total variance."""
        plant = self.plant
        if corner is not None:
            rms = float(np.sqrt(variance / -np.expm1(-2 * corner)))
            return DisturbanceModel.low_pass(corner / plant.dt, rms=rms)
        given = models_of(plant)[j]
        unit = {plant.disturbances[j]: _with_size(given, 1.0)}
        joint = exosystem(plant.replace(disturbance_model=unit))
        size = np.sqrt(variance / joint.Q.diagonal()[joint.owners == j].sum())
        return _with_size(given, float(size))


def _with_noise(model: DisturbanceModel) -> DisturbanceModel:
    """Return a model with its own noise, or else unit noise; an arbitrary signal becomes white."""
    if not model.order:
        return DisturbanceModel(0, 1, 1, dt=True)
    return _with_size(model, 1.0) if model.Q is None else model


def _with_size(model: DisturbanceModel, size: float) -> DisturbanceModel:
    """Return a model that states no noise with some, in proportion to `size`."""
    if model.kind == "linear":
        return DisturbanceModel(**model.arguments, Q=size**2)
    name = "rms" if model.kind == "low_pass" else "drift"
    return getattr(DisturbanceModel, model.kind)(**model.arguments, **{name: size})


def _state_units(A: Array, C: Array) -> Array:
    """Return the size of each state that moves the outputs by about 1 over the next samples."""
    step = A / max(np.abs(np.linalg.eigvals(A)).max(), 1.0)
    samples = max(_HORIZON, 2 * len(A))
    rows = C
    power = np.zeros(len(A))
    for _ in range(samples):
        power += (rows**2).sum(axis=0) / samples
        rows = rows @ step
    # A state that no sensor sees keeps the user's unit.
    return np.where(power > 0, power, 1.0) ** -0.5

"""A change of plant with a map back.

A problem that the methods do not take as it stands is often an ordinary one for another plant.
Verdicts and gains are found for that plant, and the map back gives an estimator that takes the
user's signals and puts out the user's estimates, under their labels.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from ...base.arrays import Array, real
from ...base.factors import block_diagonal
from ...runtime.linear import LinearEstimator
from ...runtime.mapped import MappedEstimator
from ...runtime.model import GROUPS
from ...runtime.recursion import Channel
from .base import BasePlant
from .entries import entries, expressions
from .exosystem import dynamics, exosystem, models_of
from .noise import WhiteNoise
from .plant import Plant

Mapped = TypeVar("Mapped", bound=MappedEstimator)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantChange:
    """A plant to design for in place of the user's.

    Attributes
    ----------
    original : BasePlant
        The user's plant.
    plant : Plant
        The changed one.
    samples, start : ndarray
        Its ``[y; u]`` from the user's, and its first state from the user's x0.
    readout : mapping
        For each of the user's "x", "d" and "f" that is estimated, the map from its state.
    labels : mapping
        The labels of such a map's rows, where they are not all of the user's.
    """

    original: BasePlant
    plant: Plant
    samples: Array
    start: Array
    readout: Mapping[str, Array]
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def back(self, inner: LinearEstimator, kind: type[Mapped], **fields: Any) -> Mapped:
        """Return an estimator of the changed plant's state as one for the user's plant.

        `fields` are any further ones of `kind`, or replace those that are derived here.
        """
        model = self.original.model
        groups = {letter: group for group, letter in GROUPS.items()}
        channels = [
            Channel(name, self.labels.get(name, getattr(model, groups[name])), inner.delay)
            for name in self.readout
        ]
        derived: dict[str, Any] = {
            "method": inner.method,
            "model": model,
            "inner": inner,
            "detector": inner.detector,
            "samples": real("samples", self.samples),
            "initial": real("start", self.start),
            "readout": real("readout", np.vstack([*self.readout.values()])),
            "channels": tuple(channels),
        }
        return kind(**derived | fields)


def with_states(
    plant: Plant, labels: Sequence[str], A: Array, on_state: Array, on_output: Array
) -> PlantChange:
    """Append states ``b' = A b`` that add ``on_state b`` to x' and ``on_output b`` to y.

    The changed plant works on deviations. It has no noise model; the caller knows what drives b.
    """
    given = plant.entries
    n = len(plant.states)
    added = len(labels)

    def padded(matrix: Array) -> Array:
        return np.vstack([matrix, np.zeros((added, matrix.shape[1]), int)])

    changed = plant.replace(
        A=np.hstack([padded(given["A"]), np.vstack([on_state, A])]),
        C=np.hstack([given["C"], on_output]),
        **{name: padded(given[name]) for name in "BEF"},
        noise=None,
        point=None,
        states=distinct(plant.states, labels, "'"),
    )
    return PlantChange(
        original=plant,
        plant=changed,
        samples=np.eye(len(plant.outputs) + len(plant.inputs)),
        start=np.eye(n + added, n),
        readout={"x": np.eye(n, n + added, dtype=int)},
    )


def extended(plant: Plant) -> PlantChange:
    """Append the states of the models of d and f; the arbitrary signals stay unknown inputs.

    If the plant has `WhiteNoise` and no parameters, so has the changed one, with the models' drift.
    """
    n = len(plant.states)
    orders = [model.order for model in models_of(plant)]
    arbitrary = np.equal(orders, 0)
    merged = as_unknown(plant.replace(point=None), np.ones(len(plant.faults), bool))
    given = merged.entries
    A, C = dynamics(plant)
    rest = merged.replace(
        E=given["E"][:, arbitrary],
        Ey=given["Ey"][:, arbitrary],
        disturbances=list(compress(merged.disturbances, arbitrary)),
        disturbance_model=None,
    )
    labels = [
        f"{label} state {i + 1}" if i else label
        for label, order in zip(merged.disturbances, orders, strict=True)
        for i in range(order)
    ]
    change = with_states(rest, labels, A, _product(given["E"], C), _product(given["Ey"], C))
    changed = change.plant
    if isinstance(plant.noise, WhiteNoise) and not plant.parameters:
        Q = block_diagonal([plant.noise.Q, exosystem(plant).Q])
        changed = changed.replace(noise=WhiteNoise(Q, plant.noise.R))
    readout = dict(change.readout)
    estimated = {}
    rows = np.split(np.arange(len(orders)), [len(plant.disturbances)])
    for name, group, indices in zip("df", (plant.disturbances, plant.faults), rows, strict=True):
        modelled = indices[~arbitrary[indices]]
        if modelled.size:
            readout[name] = np.hstack([np.zeros((len(modelled), n), int), C[modelled]])
            estimated[name] = tuple(compress(group, ~arbitrary[indices]))
    return replace(change, original=plant, plant=changed, readout=readout, labels=estimated)


def _product(left: Array, right: Array) -> Array:
    """Multiply entries, exactly if either side is exact."""
    if object in (left.dtype, right.dtype) and left.size and right.size:
        return entries("The extended plant", expressions(left) @ expressions(right))
    return left @ right


def as_unknown(plant: Plant, moved: Array) -> Plant:
    """Return the plant with the faults that `moved` marks among the unknown inputs."""
    given = plant.entries
    return plant.replace(
        E=np.hstack([given["E"], given["F"][:, moved]]),
        Ey=np.hstack([given["Ey"], given["Fy"][:, moved]]),
        F=given["F"][:, ~moved],
        Fy=given["Fy"][:, ~moved],
        disturbances=distinct(plant.disturbances, compress(plant.faults, moved), " fault"),
        faults=list(compress(plant.faults, ~moved)),
    )


def distinct(labels: Sequence[str], added: Iterable[str], suffix: str) -> list[str]:
    """Return both lists of labels as one, with a suffix on each added label that is taken."""
    joined = list(labels)
    for label in added:
        while label in joined:
            label += suffix
        joined.append(label)
    return joined

"""A descriptor plant as an ordinary one: embedded with all its states, or reduced to some."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from ...base.arrays import Array, quoted, real
from ...base.errors import InputError
from ..plants.change import distinct
from ..plants.noise import WhiteNoise
from ..plants.plant import Plant, plant_like
from .elimination import Eliminator, eliminator
from .pencil import Weierstrass, embedding, weierstrass

if TYPE_CHECKING:
    from .plant import DescriptorPlant


class Forms:
    """The forms of one descriptor plant, each worked out when it is first read."""

    def __init__(self, plant: DescriptorPlant) -> None:
        self._plant = plant

    def _field(self) -> Eliminator:
        return eliminator([*self._plant.entries.values()], len(self._plant.states))

    @cached_property
    def invertible(self) -> bool:
        """Whether M is invertible, for all values of any parameters."""
        field = self._field()
        M = field.convert(self._plant.entries["M"])
        return field.solve(M, M[:, :0]) is not None and not field.generic

    @cached_property
    def weierstrass(self) -> Weierstrass | None:
        """The split into a slow and an algebraic part, or None if the pencil is not regular."""
        return weierstrass(self._field(), self._plant.entries)

    @cached_property
    def embedded(self) -> Plant:
        """The ordinary plant with the same states and the same observers."""
        if self._plant.parameters:
            raise InputError(f"This needs numbers. {self._plant.advice}")
        return _embedded(self._plant, self._field())

    @cached_property
    def nominal(self) -> Plant:
        """The embedding cut down to the user's signals, for its labels, sizes and point.

        Its D is all that u adds to y at once, so that ``y - D u`` does not jump with u.
        """
        plant = self._plant
        embedded = self.embedded
        D = plant.D
        if self.weierstrass is not None:
            D = by_input(plant, self.weierstrass.J[0])[0]
        return plant_like(
            plant,
            A=embedded.A,
            B=embedded.B,
            C=plant.C,
            D=D,
            E=embedded.E[:, : len(plant.disturbances)],
            Ey=plant.Ey,
            F=embedded.F,
            Fy=plant.Fy,
            noise=None,
        )


def by_input(plant: DescriptorPlant, matrix: Array) -> list[Array]:
    """Split the columns of a matrix into those of u, d, f and w."""
    counts = len(plant.inputs), len(plant.disturbances), len(plant.faults)
    return np.split(matrix, np.cumsum(counts), axis=1)


def _embedded(plant: DescriptorPlant, field: Eliminator) -> Plant:
    """Return the plant with its open derivatives as unknown inputs, and its constraints as sensors.

    The faults are left out if one would be differentiated. White noise serves to weigh the gains.
    """
    given = plant.entries
    n = len(plant.states)
    form = embedding(field, given, bool(plant.dt))
    rates, free, algebraic, constraints = map(field.entries, form)
    B, E, F, W = by_input(plant, rates[:, n:])
    D, Ey, Fy, Wy = by_input(plant, algebraic[:, n:])
    constraint_labels = [f"constraint {i + 1}" for i in range(len(algebraic))]
    free_labels = [f"{plant.states[i]}'" for i in (free == 1).argmax(axis=0)]
    faults = {}
    _, _, faults_in_constraints, _ = by_input(plant, constraints[:, n:])
    if not (faults_in_constraints != 0).any():
        faults = {"F": F, "Fy": np.vstack([given["Fy"], Fy])}
    noise = None
    if isinstance(plant.noise, WhiteNoise):
        W, Wy = real("M", W), real("M", Wy)
        Q, R = plant.noise.Q, plant.noise.R
        noise = WhiteNoise(W @ Q @ W.T, block_diag(R, Wy @ Q @ Wy.T))
    return plant_like(
        plant,
        A=rates[:, :n],
        B=B,
        C=np.vstack([given["C"], algebraic[:, :n]]),
        D=np.vstack([given["D"], D]),
        E=np.hstack([E, free]),
        Ey=np.pad(np.vstack([given["Ey"], Ey]), ((0, 0), (0, len(free_labels)))),
        **faults,
        outputs=distinct(plant.inputs + plant.outputs, constraint_labels, "'")[len(plant.inputs) :],
        disturbances=distinct(plant.disturbances, free_labels, "'"),
        noise=noise,
        disturbance_model=None,
        point=None,
    )


def unreducible(plant: DescriptorPlant, form: Weierstrass | None) -> str | None:
    """Say what a plant needs, if no ordinary one has the same inputs and outputs."""
    if form is None:
        return "a regular pencil: a square s M - A that is not singular for every s"
    if not form.kept:
        return "a plant with a dynamic state, and all of this one's are algebraic"
    late = reached_by(plant, plant.outputs, form.J[1:], "udf")
    if late:
        return f"outputs that follow no {improper_term(plant)} of an input, unlike {late}"
    noisy = reached_by(plant, plant.outputs, form.J, "w")
    if noisy:
        return f"algebraic equations free of noise, which here reaches {noisy} directly"
    return None


def improper_term(plant: DescriptorPlant) -> str:
    """Name what a proper system does not take of its input."""
    return "future sample" if plant.dt else "derivative"


def reached_by(
    plant: DescriptorPlant, labels: tuple[str, ...], gains: list[Array], inputs: str
) -> str:
    """List the rows that some of "u", "d", "f" and "w" reach through any of some gains."""
    reached = np.zeros(len(labels), bool)
    noisy = plant.noise.noisy_equations() if plant.noise else []
    for gain in gains:
        parts = dict(zip("udfw", by_input(plant, gain != 0), strict=True))
        parts["w"] = parts["w"][:, noisy]
        reached |= np.hstack([parts[name] for name in inputs]).any(axis=1)
    return quoted([labels[i] for i in np.flatnonzero(reached)]) if reached.any() else ""


def reduced(plant: DescriptorPlant, form: Weierstrass) -> Plant:
    """Return the slow part of a plant for which `unreducible` finds no fault."""
    B, E, F, W = by_input(plant, form.B)
    D, Ey, Fy, _ = by_input(plant, form.J[0])
    matrices = {"A": form.A, "B": B, "C": form.C, "D": D, "E": E, "Ey": Ey, "F": F, "Fy": Fy}
    states = [_slow_label(plant, form, i) for i in form.kept]
    noise = plant.noise and plant.noise.through(W)
    slow = plant_like(plant, **matrices, states=states, noise=noise, point=None)
    point = plant.point
    if point is None:
        return slow
    return slow.about(point.x[form.kept], point.u, point.y, point.d)


def _slow_label(plant: DescriptorPlant, form: Weierstrass, index: int) -> str:
    """Return a state's label, marked as slow if the inputs also add to the state directly."""
    label = plant.states[index]
    direct = reached_by(plant, (label,), [H[[index]] for H in form.H], "udfw")
    return f"slow {label}" if direct else label


def sampled(plant: DescriptorPlant, form: Weierstrass, slow: Plant) -> dict[str, Any]:
    """Return the changes that put a sampled slow part above the algebraic equations."""
    K, L, H, Phi = (real("M", M) for M in (form.K, form.L, form.H[0], slow.A))
    # K is the identity in the rows that are not kept, so K x = K H e solves for them.
    direct = by_input(plant, -K @ H)
    return {
        "M": np.vstack([L, 0 * K]),
        "A": np.vstack([Phi @ L, K]),
        **{name: np.vstack([getattr(slow, name), direct[i]]) for i, name in enumerate("BEF")},
        "noise": slow.noise and slow.noise.through(np.eye(len(plant.states), len(L))),
        "dt": slow.dt,
    }

"""A plant's system pencil in balanced units, and which faults show at one frequency."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...base.arrays import Array
from ...base.scaling import Scaling, balance, centre, first_order_terms, squared_motion
from ...runtime.model import Model
from .rank import NORM_NOISE, SURELY_NONZERO, balanced, perturbed_copies

#: A value counts if it is this many times what the copies change. Next to a repeated pole they
#: change it by all its size, whether it is rounding or not.
CLEAR = 100.0
#: The terms of first order stand out in a sampled plant that moves by less than this in a sample.
_SLOW = 0.5
#: The real and imaginary parts of unit vectors span the directions with singular values above this.
_SPANNED = 1e-6
#: Keeps a column of zeros from dividing zero by zero.
_TINY = 1e-300


def signal_to_noise(values: Array, floor: float = 0.0) -> Array:
    """Return the size of each column of (point, copy, row, column), over what the copies change."""
    size = np.abs(values[:, 0]).max(axis=1, initial=0)
    noise = np.abs(values[:, 1:] - values[:, :1]).max(axis=(1, 2), initial=0)
    return size / (noise + NORM_NOISE * size + floor + _TINY)


def aligned(rows: Array) -> Array:
    """Turn the orthonormal rows of each copy, within their span, towards those of the first."""
    return rows[0] @ rows.conj().mT @ rows


class Pencil(NamedTuple):
    """``[A, F E B; C, Fy Ey D]`` with its perturbed copies, for the variable `lam`.

    `basis` has a column for each state that is kept, in the balanced units of all states.
    """

    stack: Array
    norm: float
    units: Scaling
    centre: float
    basis: Array

    @classmethod
    def of(cls, model: Model) -> Self:
        """Balance a plant; one that was sampled, as its continuous original would be.

        The small terms with which sampling fills A and B would else make a sample the unit of
        time, and a relation of a high degree would be lost in rounding.
        """
        system = model.system("fdu")
        n = len(system.A)
        identity = np.eye(n)
        shifted = system._replace(A=system.A - identity)
        if not (model.dt and centre(system.A)) or squared_motion(shifted.A) > _SLOW**2:
            return cls(*balanced(system), identity)
        units = balance(first_order_terms(shifted))
        A, B, C, D = units.scaled(shifted)
        whole = np.block([[A / units.rate, B / units.rate], [C, D]])
        norm = float(np.linalg.norm(whole, 2)) or 1.0
        stack = perturbed_copies(whole, norm)
        # Taking the identity away leaves the rounding errors of the diagonal behind.
        diagonal = perturbed_copies(np.zeros((1, n)), n**0.5)[: len(stack), 0]
        stack[:, range(n), range(n)] += diagonal / units.rate / 10
        return cls(stack, norm, units, 1.0, identity)

    @property
    def order(self) -> int:
        """The number of states."""
        return self.basis.shape[1]

    def lam(self, points: Array) -> Array:
        """Return values of s or z in balanced time; under fast sampling, the delta operator."""
        return (points - self.centre) / self.units.rate

    def rank(self, singular: Array) -> int:
        """Count the singular values that stand clear of what the copies change.

        The subspace that goes with a value just above rounding is all noise, so that counts as 0.
        """
        noise = np.abs(singular[1:] - singular[0]).max(axis=0) + NORM_NOISE * self.norm
        clear = singular[0] > np.minimum(CLEAR * noise, SURELY_NONZERO * self.norm)
        return int(np.logical_and.accumulate(clear).sum())

    def driven_at(self, points: Array) -> Self:
        """Remove the modes at these values of s or z that no input drives, by Hautus's test."""
        n = self.order
        stack = self.stack
        for lam in self.lam(points):
            U, s, _ = np.linalg.svd(stack[:, :n] - lam * np.eye(n, stack.shape[2]))
            n_undriven = n - self.rank(s)
            if not n_undriven:
                continue
            undriven = U[..., -n_undriven:]
            U, s, _ = np.linalg.svd(np.concatenate([undriven.real, undriven.imag], axis=2))
            kept = aligned(U[..., (s[0] > _SPANNED).sum() :].mT)
            stack = np.concatenate([kept @ stack[:, :n], stack[:, n:]], axis=1)
            stack = np.concatenate([stack[..., :n] @ kept.mT, stack[..., n:]], axis=2)
            return self._replace(stack=stack, basis=self.basis @ kept[0].T).driven_at(points)
        return self

    def outside(self, point: complex, inputs: Sequence[int]) -> tuple[Array, float]:
        """Project all inputs off the range of the pencil with some of them, as s tends to `point`.

        At a zero of the pencil the limit is more than the range there: a combination of columns
        that vanishes is divided by ``s - point``, since only an unstable filter could undo that.
        Also returns the largest singular value that was taken for zero.
        """
        n = self.order
        columns = self.stack[:, :, [*range(n), *(n + i for i in inputs)]]
        width = columns.shape[2]
        derivative = np.zeros(columns.shape)
        derivative[:, :n, :n] = -np.eye(n)
        value = columns + self.lam(np.array(point)) * derivative
        dropped = 0.0
        for _ in range(n + 1):
            U, s, Vh = np.linalg.svd(value)
            rank = self.rank(s)
            if rank == width:
                break
            dropped = max(dropped, s[0, rank:].max(initial=0))
            kept, vanishing = np.split(Vh.conj().mT, [rank], axis=2)
            divided = derivative @ vanishing
            value = np.concatenate([value @ kept, divided], axis=2)
            derivative = np.concatenate([derivative @ kept, np.zeros_like(divided)], axis=2)
        return aligned(U[..., width:].conj().mT) @ self.stack[:, :, n:], dropped

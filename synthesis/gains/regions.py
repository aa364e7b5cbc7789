"""Convex regions of the complex plane that a linear matrix inequality can describe."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array


@dataclass(frozen=True)
class Region:
    """The points z at which ``L + z M + conj(z) M'`` is negative definite for each piece (L, M).

    These are the regions of Chilali and Gahinet. Each piece is scaled so that its largest
    eigenvalue is minus the distance from z to its edge.
    """

    pieces: tuple[tuple[Array, Array], ...]

    @classmethod
    def disk(cls, center: float, radius: float) -> "Region":
        """Return a disk on the real axis."""
        L = -np.array([[radius, center], [center, radius]], float)
        M = np.eye(2, k=1)
        return cls(((L, M),))

    @classmethod
    def left_of(cls, edge: float) -> "Region":
        """Return a half-plane."""
        return cls(((np.array([[-edge]], float), np.array([[0.5]])),))

    @classmethod
    def cone(cls, apex: float, through: complex) -> "Region":
        """Return the sector about the real axis that has a point of the upper half on its edge."""
        ray = (through - apex) / abs(through - apex)
        sine = math.copysign(ray.imag, -ray.real)
        cosine = abs(ray.real)
        L = -apex * sine * np.eye(2)
        M = np.array([[sine, cosine], [-cosine, sine]]) / 2
        return cls(((L, M),))

    def __and__(self, other: "Region") -> "Region":
        return Region(self.pieces + other.pieces)

    def depth(self, points: ArrayLike) -> Array:
        """Return how far inside each point is; negative means outside."""
        z = np.asarray(points, complex)[:, None, None]
        largest = [np.linalg.eigvalsh(L + z * M + z.conj() * M.T)[:, -1] for L, M in self.pieces]
        return -np.max(largest, axis=0)

    def span(self) -> tuple[float, float]:
        """Return the ends of the region on the real axis; the first may be minus infinity."""
        low, high = -math.inf, math.inf
        for L, M in self.pieces:
            eigenvalues, axes = np.linalg.eigh(M + M.T)
            ends = -np.diag(axes.T @ L @ axes) / eigenvalues
            low = ends[eigenvalues < 0].max(initial=low)
            high = ends[eigenvalues > 0].min(initial=high)
        return low, high

    def seen_from(self, origin: float, unit: float, margin: float) -> "Region":
        """Return the region for ``(z - origin) / unit``, less a margin in those units."""
        moved = (((L + origin * (M + M.T)) / unit, M) for L, M in self.pieces)
        return Region(tuple((L + margin * np.eye(len(L)), M) for L, M in moved))

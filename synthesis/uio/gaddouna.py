"""The equations of Gaddouna, Maquin and Ragot, for floats and for formulas alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array


class Decoupling(NamedTuple):
    """How the unknown input reaches the outputs.

    The paper has no feedthrough Ey. Then D is the plant's E, Dy is zero and Gamma is the identity.
    """

    D: Array  # spans the effect on the state of the unknown inputs that Ey does not show
    Dy: Array  # plant.E Ey^+, which gives the effect of the others from y
    Gamma: Array  # rows that annihilate Ey
    H: Array  # (C D)^+, with H Ey = 0
    S: Array  # rows that span I - C D (C D)^+, with S Ey = 0


def observer_gains(
    ABC: tuple[Array, Array, Array],
    decoupling: Decoupling,
    Y: Array,
    K0: Array,
    times: Callable[[Array, Array], Array] = np.matmul,
) -> tuple[Array, Array, Array, Array, Array]:
    """Return P, N, L, G and E that solve (4a) to (4d), with `times` as the matrix product.

    Y is the free matrix of (10), and K0 any output injection with ``K0 Ey = 0``. Adding
    ``K1 Gamma`` to K0 takes ``K1 Gamma C`` from N, which is how the caller meets (4e): N stable.
    """
    A, B, C = ABC
    D, Dy, _, H, S = decoupling
    E = times(Y, S) - times(D, H)  # (10) and (12), which solve (4d): P D = 0
    P = np.eye(len(A), dtype=A.dtype) + times(E, C)  # (4a)
    K = times(P, Dy) + K0  # K = L + N E turns (4b), L C = P A - N P, into the next two lines
    N = times(P, A) - times(K, C)  # (4b)
    L = K - times(N, E)  # (4b)
    G = times(P, B)  # (4c)
    return P, N, L, G, E

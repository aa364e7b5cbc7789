"""The part of a plant that the unknown input cannot reach, once outputs are injected."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import schur

from ...base.arrays import Array
from ...base.scaling import Scaling
from ...base.system import System
from .rank import CLOSE, NORM_NOISE, split
from .structure import FloatStructure, stability_margin
from .subspaces import complement

#: The rows of P carry the errors of a whole staircase, so their rank is judged this much wider.
_STAIRCASE_GROWTH = CLOSE**1.5
#: A row lies in a span if no more than this part of it is outside.
_IN_SPAN = 1e-8


class Quotient(NamedTuple):
    """A system with no unknown input, in the state ``z = P x``.

    With y and u as in the plant but for D u, ``z' = A z + L y + P B u`` and ``H y = C z``. P, L
    and H are in the user's units; in the balanced `units`, P and H have orthonormal rows.
    """

    P: Array
    A: Array
    L: Array
    H: Array
    C: Array
    units: Scaling


def quotient(system: System, discrete: bool, zeros: Literal["all", "stable", "none"]) -> Quotient:
    """Factor out what the input of `system` can reach, keeping some of the zeros as fixed modes.

    Keeping none gives the quotient by S*, which is observable. Keeping all gives that by W*.
    Keeping the stable ones gives the largest part of the state that any observer can track.
    """
    dual = FloatStructure(system.dual)
    x, y, d, rate = dual.units
    units = Scaling(1 / x, rate / d, rate / y, rate)
    A, _, C, Ey = units.scaled(system)
    G = dual.friend.T * units.y / units.x[:, None]
    injected = A + G @ C
    # V* and R* of the dual system annihilate W* and S*.
    outside_wstar = dual.vstar.T * units.x
    outside_sstar = dual.rstar.T * units.x
    P = outside_wstar if zeros == "all" else outside_sstar
    if zeros == "stable" and len(outside_wstar) > len(outside_sstar):
        fixed = complement(outside_wstar @ outside_sstar.T).T @ outside_wstar
        floor = max(dual.zero_noise(discrete), NORM_NOISE * units.rate)

        def is_stable(real: float, imaginary: float) -> bool:
            return bool(stability_margin(np.array(real + 1j * imaginary), discrete) > floor)

        _, Z, n_stable = schur((fixed @ injected @ fixed.T).T, sort=is_stable)
        P = np.vstack([outside_sstar, Z[:, :n_stable].T @ fixed])
    U, _, _ = np.linalg.svd(np.hstack([C @ complement(P.T), Ey]))
    H = U[:, dual.step(None).rank :].T
    return Quotient(
        P=P / units.x,
        A=P @ injected @ P.T,
        L=-P @ G / units.y,
        H=H / units.y,
        C=H @ C @ P.T,
        units=units,
    )


def estimable(system: System, part: Quotient) -> Array:
    """Return rows that span all that can be estimated: the tracked part and the clean outputs.

    They are orthonormal in the quotient's balanced units.
    """
    _, _, C, Ey = part.units.scaled(system)
    U, _, _, direct, _ = split(Ey, float(np.linalg.norm(np.hstack([C, Ey]))))
    known = np.vstack([part.P * part.units.x, U[:, direct:].T @ C])
    _, _, V, rank, _ = split(known, _STAIRCASE_GROWTH * (1 + float(np.linalg.norm(C))))
    return V[:, :rank].T / part.units.x


def within(target: Array, rows: Array, units: Scaling) -> Array:
    """Tell for each row of `target` whether it lies in the span of a result of `estimable`."""
    wanted = target * units.x
    known = rows * units.x
    outside = np.linalg.norm(wanted - wanted @ known.T @ known, axis=1)
    return outside <= _IN_SPAN * np.linalg.norm(wanted, axis=1)

"""What the user asks of an observer's poles, and the output injections that deliver it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..design.balancing import centre
from ..design.rank import Judge, twins
from ..design.staircase import unobservable
from ..design.structure import stability_margin
from ..design.verdict import Verdict
from ..runtime.arrays import Array, positive
from ..runtime.display import number, numbers
from ..runtime.errors import InputError
from .placement import POLE_TOLERANCE, placements, pole_error
from .riccati import Weights, riccati_gains

#: How near a listed pole must be to a fixed one to stand for it: the digits that reports print.
_SAME_POLE = 1e-3


@dataclass(frozen=True)
class Spectrum:
    """A checked request: exact poles, a least rate of decay, or just stability."""

    dt: float | bool
    poles: Array | None = None
    decay: float = 0.0

    @classmethod
    def of(
        cls,
        dt: float | bool,
        poles: Any = None,
        decay: Any = None,
        radius: Any = None,
        center: Any = 0.0,
        damping: Any = None,
    ) -> "Spectrum":
        """Check the arguments of a synthesis function."""
        if poles is not None and decay is not None:
            raise InputError("Give either poles or decay, not both.")
        rate = 0.0 if decay is None else positive("decay", decay)
        return cls(dt, None if poles is None else checked_poles("poles", poles, bool(dt)), rate)

    def slack(self, poles: Array) -> Array:
        """Return how far inside the allowed region each pole is."""
        if self.dt:
            return math.exp(-self.decay * self.dt) - np.abs(poles)
        return -self.decay - poles.real

    def allow(self, fixed: Array, verdict: Verdict) -> None:
        """Refuse if a pole that no gain can move is outside the allowed region."""
        if len(fixed) and self.decay and self.slack(fixed).min() <= 0:
            worst = fixed[self.slack(fixed).argmin()]
            limit = -math.log(abs(worst)) / self.dt if self.dt else -worst.real
            verdict.refuse(
                f"No {verdict.title} has decay = {self.decay:g}: the zero at {number(worst)} is a "
                f"fixed pole. Ask for a decay below {limit:.4g}."
            )

    def gains(
        self, A: Array, C: Array, rate: float, noise: Weights | None = None
    ) -> Iterator[Array]:
        """Yield each gain K that is found to give ``A - K C`` the poles asked for, best first.

        The pair must be detectable and in balanced units, where `rate` is a typical entry of A.
        """
        discrete = bool(self.dt)
        if self.poles is None:
            per_step = self.decay * (self.dt or 1)
            for K in riccati_gains(A, C, discrete, rate, per_step, noise):
                if np.isfinite(K).all() and (self.slack(np.linalg.eigvals(A - K @ C)) > 0).all():
                    yield K
            return
        seen, fixed = split_fixed(A, C, rate)
        free = free_poles(self.poles, fixed, len(A), discrete)
        inner, shown = seen.T @ A @ seen, C @ seen
        for K in placements(inner, shown, free):
            if np.isfinite(K).all():
                whole = pole_error(A - seen @ K @ C, np.concatenate([free, fixed]), discrete)
                if whole < POLE_TOLERANCE:
                    yield seen @ K

    @property
    def advice(self) -> str:
        """What to change if no gain is found."""
        if self.poles is not None:
            return "Choose poles nearer to the plant's own, or leave them out and give decay."
        return "Ask for a smaller decay." if self.decay else "Add a sensor or reduce the model."


def split_fixed(A: Array, C: Array, rate: float) -> tuple[Array, Array]:
    """Return a basis of the observable part of a balanced pair, and the poles of the rest."""
    shift = centre(A) * np.eye(len(A))
    pair = np.vstack([(A - shift) / rate, C])
    judge = Judge(max(float(np.linalg.norm(pair)), 1.0))
    stack = twins(pair, judge.norm)
    hidden = unobservable(stack[:, : len(A)], stack[:, len(A) :], judge)[0][0]
    seen = np.linalg.qr(hidden, mode="complete")[0][:, hidden.shape[1] :]
    return seen, np.sort_complex(np.linalg.eigvals(hidden.T @ A @ hidden))


def checked_poles(name: str, given: Any, discrete: bool) -> Array:
    """Return stable poles whose complex members come in exactly conjugate pairs."""
    try:
        values = np.asarray(given)
        if values.dtype.kind in "USb" or any(isinstance(v, str) for v in values.flat):
            raise TypeError
        poles = np.atleast_1d(values.astype(complex).squeeze())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None
    if poles.ndim > 1 or not np.isfinite(poles).all():
        raise InputError(f"{name} must be a flat list of finite numbers, with no NaN.")
    if (unstable := poles[stability_margin(poles, discrete) <= 0]).size:
        region = "inside the unit circle" if discrete else "in the open left half-plane"
        raise InputError(
            f"{name} has the unstable {numbers(unstable)}; in "
            f"{'discrete' if discrete else 'continuous'} time poles must lie {region}."
        )
    poles = np.where(np.abs(poles.imag) <= 1e-12 * np.abs(poles), poles.real, poles)
    upper, lower = poles[poles.imag > 0], poles[poles.imag < 0]
    gaps = np.abs(upper[:, None] - lower.conj()) / np.abs(lower)
    rows, columns = linear_sum_assignment(gaps)
    paired = gaps[rows, columns] < 1e-9
    if lonely := [*np.delete(upper, rows[paired]), *np.delete(lower, columns[paired])]:
        raise InputError(f"{name} has {numbers(lonely)} unpaired; add the complex conjugate.")
    return np.concatenate([poles[poles.imag == 0], upper, upper.conj()])


def free_poles(poles: Array, fixed: Array, order: int, discrete: bool) -> Array:
    """Return the poles to place, from a list of just those or of all."""
    movable = order - len(fixed)
    if len(poles) == movable:
        return poles
    if not len(fixed):
        raise InputError(f"poles has {len(poles)} entries, but the observer has {order} poles.")
    rule = (
        f"{len(fixed)} of the observer's {order} poles cannot be moved from the zeros "
        f"{numbers(fixed, 6)}. List the {movable} free poles, or all {order} with the fixed ones."
    )
    if len(poles) != order:
        raise InputError(f"poles has {len(poles)} entries. {rule}")
    gaps = np.abs(fixed[:, None] - poles) / (1 if discrete else np.abs(poles))
    rows, columns = linear_sum_assignment(gaps)
    free = np.delete(poles, columns)
    if gaps[rows, columns].max() > _SAME_POLE or (free.imag > 0).sum() != (free.imag < 0).sum():
        raise InputError(f"poles leaves out a fixed pole. {rule}")
    return free

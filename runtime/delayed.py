"""The delayed observer: an observer for part of the state, and a few samples of look-ahead."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, shaped
from ..base.errors import InputError
from .linear import LinearEstimator
from .observer import Observer
from .recursion import Channel, Recursion
from .storage import Stored


@dataclass(frozen=True, eq=False, kw_only=True)
class Lookahead(Stored, kind="lookahead"):
    """A signal at time k as ``M s[k] + sum(taps[i] @ w[k + i])``, with ``w = [y; u]``."""

    M: Array
    taps: Array

    @property
    def delay(self) -> int:
        """How many samples after k the last one arrives."""
        return len(self.taps) - 1

    def gains(self, letter: str) -> dict[str, Array]:
        """Return the matrices as Mx, Jx0, Jx1, ... for the letter x."""
        return {f"M{letter}": self.M} | {f"J{letter}{i}": tap for i, tap in enumerate(self.taps)}

    def _validate(self) -> None:
        rows = len(shaped("M", self.M, None, None))
        if not len(shaped("taps", self.taps, None, rows, None)):
            raise InputError("taps is empty.")


def with_lookahead(
    system: Recursion, name: str, labels: tuple[str, ...], signal: Lookahead
) -> Recursion:
    """Put a late signal first among the outputs; shift registers hold its partial sums."""
    order = len(system.A)
    size, used = signal.M.shape
    held = size * signal.delay
    # Row block i is the partial sum that has taken taps 0 to i; the last block is the output.
    sums = np.zeros((held + size, order + held))
    sums[:size, :used] = signal.M
    sums[size:, order:] = np.eye(held)
    taps = signal.taps.reshape(held + size, -1)

    def wider(matrix: Array) -> Array:
        return np.pad(matrix, ((0, 0), (0, held)))

    return Recursion(
        A=np.vstack([wider(system.A), sums[:held]]),
        B=np.vstack([system.B, taps[:held]]),
        C=np.vstack([sums[held:], wider(system.C)]),
        D=np.vstack([taps[held:], system.D]),
        from_x0=wider(system.from_x0.T).T,
        from_w0=wider(system.from_w0.T).T,
        channels=(Channel(name, labels, signal.delay), *system.channels),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayedObserver(LinearEstimator, kind="delayed_observer"):
    """An observer that gives the state and the unknown input a fixed number of samples late.

    Attributes
    ----------
    core : Observer
        Tracks the part ``z = P x`` of the state that the unknown input cannot reach.
    state, unknown : Lookahead
        x[k] and d[k] from z[k] and the samples from k on.
    """

    core: Observer
    state: Lookahead
    unknown: Lookahead

    @property
    def gains(self) -> Mapping[str, Array]:
        """N, L and G of the core; Mx, Jx0, ... for the state and Md, Jd0, ... for d."""
        gains = {name: self.core.gains[name] for name in "NLG"}
        return gains | self.state.gains("x") | self.unknown.gains("d")

    def _assemble(self) -> Recursion:
        system = self.core.recursion
        if self.model.disturbances:
            system = with_lookahead(system, "d", self.model.disturbances, self.unknown)
        return with_lookahead(system, "x", self.model.states, self.state)

"""The nonlinear part of a plant, ``g(x, u) + h(u)``, and its linearisation with a bounded error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, count, real, shaped, vector
from ...base.errors import InputError
from ..storage import Stored
from .tape import Tape

#: The relative step of central differences, the cube root of the machine precision.
_STEP = 6e-6
_COMMUTATIVE = "add", "multiply", "min", "max"
_NONE = np.zeros(0)

Part: TypeAlias = Tape | Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics(Stored, kind="dynamics"):
    """``g(x, u) + h(u)``, each part a `Tape` or a Python function.

    Attributes
    ----------
    g, jacobian
        The terms of g, and their gradients along x row by row, from x followed by u. A Python
        function has one term for each state, and may have no Jacobian.
    sums : ndarray
        States by terms: the zeros and ones that add the terms up to g.
    h
        None if the known input enters through g and the model's B alone.
    inputs : int
        How many inputs g reads: all of them, or none.
    """

    g: Part
    jacobian: Part | None
    sums: Array
    h: Part | None
    inputs: int = field(default=0, metadata={"since": 2})

    def _validate(self) -> None:
        n, terms = shaped("sums", self.sums, None, None).shape
        variables = n + count("inputs", self.inputs, 0)
        for name, size in (("g", terms), ("jacobian", terms * n), ("h", n)):
            part = getattr(self, name)
            if isinstance(part, Tape):
                fits = len(part.results) == size and (name == "h" or part.variables == variables)
            else:
                fits = callable(part) or (part is None and name != "g")
            if not fits:
                raise InputError(f"{name} is not a function that fits {n} states.")

    @cached_property
    def rows(self) -> Array:
        """The state to whose equation each term belongs."""
        return self.sums.argmax(axis=0)

    def at(self, x: Array, u: Array, optional: Array | None = None) -> Array:
        """Return ``g(x, u) + h(u)``; an undefined term spoils it, unless marked as `optional`."""
        n, terms = self.sums.shape
        values = _at("g(x)", self.g, self._point(x, u), terms)
        if optional is not None:
            values = np.where(optional & ~np.isfinite(values), 0.0, values)
        g = np.bincount(self.rows, values, n)
        return g if self.h is None else g + _at("h(u)", self.h, u, n)

    def input_term(self, u: Array) -> tuple[Array, Array]:
        """Return h(u), and a bound on its rounding error."""
        n = len(self.sums)
        if self.h is None:
            return np.zeros(n), np.zeros(n)
        return _evaluate("h(u)", self.h, u, n)

    def linearised(
        self, x: Array, half_widths: Array, gamma: Array | None, u: Array = _NONE
    ) -> tuple[Array, Array, Array]:
        """Return (c, A, error): ``|g(x + e) - c - A e| <= error`` for ``|e| <= half_widths``."""
        point = self._point(x, u)
        if gamma is None and isinstance(self.g, Tape) and isinstance(self.jacobian, Tape):
            centre, A, error = _over_box(self.g, self.jacobian, point, half_widths)
            return self.sums @ centre, self.sums @ A, self.sums @ error
        centre, rounding = self.value(point)
        A, A_error = self._jacobian_at(point, half_widths, centre)
        return centre, A, rounding + A_error @ half_widths + gamma * half_widths.max()  # (52)

    def _point(self, x: Array, u: Array) -> Array:
        return np.concatenate([x, u]) if self.inputs else x

    def value(self, point: Array) -> tuple[Array, Array]:
        """Return g at x followed by the inputs that it reads, and a bound on its rounding error."""
        middle, radius = _evaluate("g(x)", self.g, point, self.sums.shape[1])
        return self.sums @ middle, self.sums @ radius

    def _jacobian_at(self, point: Array, half_widths: Array, centre: Array) -> tuple[Array, Array]:
        """Return the Jacobian at a point, and how far off it may be."""
        n = len(half_widths)
        if self.jacobian is not None:
            A, radius = _evaluate("jacobian(x)", self.jacobian, point, n * self.sums.shape[1])
            return self.sums @ A.reshape(-1, n), self.sums @ radius.reshape(-1, n)
        steps = _STEP * (np.abs(point[:n]) + half_widths)
        steps[steps == 0] = _STEP
        forward = self._differences(point, steps, centre)
        backward = self._differences(point, -steps, centre)
        return (forward + backward) / 2, np.abs(forward - backward)

    def _differences(self, point: Array, steps: Array, centre: Array) -> Array:
        """Return the difference quotients of g over one step along each state."""
        moves = steps[:, None] * np.eye(len(steps), len(point))
        return np.transpose([self.value(point + move)[0] - centre for move in moves]) / steps


def same_dynamics(ours: Dynamics | None, theirs: Dynamics | None) -> bool:
    """Tell whether two nonlinear parts have the same terms, or both are absent."""
    if ours is None or theirs is None:
        return ours is theirs
    return _terms(ours) == _terms(theirs)


def _terms(dynamics: Dynamics) -> object:
    """Return g, with the terms of each state in a fixed order, and h."""
    g, h = (_keys(part) if isinstance(part, Tape) else part for part in (dynamics.g, dynamics.h))
    if isinstance(g, list):
        return [sorted(compress(g, row)) for row in dynamics.sums], h
    return g, h


def _keys(tape: Tape) -> list[int]:
    """Hash each result, whatever the order of sums and products, and however numbers were typed.

    A plant file has 3/10 where its plant had 0.3, and SymPy sorts and simplifies those differently.
    """
    slots: list[tuple[str, tuple[Any, ...]]] = [("x", (i,)) for i in range(tape.variables)]
    slots += [("number", (f"{middle:.13g}",)) for middle in tape.constants.mean(axis=1)]
    for instruction in tape.instructions:
        step = str(instruction[0])
        operands = [slots[int(i)] for i in instruction[1:]]
        if step not in _COMMUTATIVE:
            slots.append((step, tuple(map(hash, operands))))
            continue
        kept = [slot for slot in operands if (step, slot) != ("multiply", ("number", ("1",)))]
        flat = [key for slot in kept for key in (slot[1] if slot[0] == step else [hash(slot)])]
        slots.append(kept[0] if len(kept) == 1 else (step, tuple(sorted(flat))))
    return [hash(slots[i]) for i in tape.results]


def _at(name: str, part: Part, point: Array, size: int) -> Array:
    if isinstance(part, Tape):
        return np.array(part.at(point.tolist()))
    found = real(name, part(point.copy()), finite=False)
    square = found.ndim == 2 and len(found) == len(found.T)
    return vector(name, found.ravel() if square else found, size, finite=False)


def _evaluate(name: str, part: Part, point: Array, size: int) -> tuple[Array, Array]:
    if isinstance(part, Tape):
        return part.enclose(point)
    return _at(name, part, point, size), np.zeros(size)


def _over_box(
    g: Tape, jacobian: Tape, point: Array, half_widths: Array
) -> tuple[Array, Array, Array]:
    """Linearise each term by the mean value theorem, with gradients that hold over the whole box.

    Where that is worse than the term's use_range range, as near a root or a jump, the range serves.
    """
    box = np.concatenate([half_widths, np.zeros(len(point) - len(half_widths))])
    centre, error = g.enclose(point)
    A, A_radius = (part.reshape(-1, len(half_widths)) for part in jacobian.enclose(point, box))
    error = error + A_radius @ half_widths
    middle, radius = g.enclose(point, box)
    use_range = ~(error <= radius) & ~(np.isfinite(error) & ~np.isfinite(radius))
    return (
        np.where(use_range, middle, centre),
        np.where(use_range[:, None], 0.0, A),
        np.where(use_range, radius, error),
    )

"""Formulas kept as data: their values, and their ranges over a box by interval arithmetic."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import CodeType, FunctionType
from typing import TypeAlias

import numpy as np

from ...base.arrays import Array, choice, count, shaped
from ...base.errors import InputError
from ..storage import Stored

Interval: TypeAlias = tuple[float, float]

_EMPTY = math.nan, math.nan
_ALL = -math.inf, math.inf
# Each result moves outwards by 8 units of rounding; the C library's functions err by one or two.
_SHRUNK = 1 - 2.0**-50
_GROWN = 1 + 2.0**-50
#: The relative error allowed for in reducing an angle by whole periods.
_PHASE_ROUNDING = 1e-14


def _rising(
    function: Callable[[float], float], least: float = -math.inf, most: float = math.inf
) -> Callable[[Interval], Interval]:
    """Extend a function that rises on its domain. No true state lies outside that domain."""

    def extended(a: Interval) -> Interval:
        if a[1] < least or a[0] > most:
            return _EMPTY
        return function(max(a[0], least)), function(min(a[1], most))

    return extended


def _multiply(a: Interval, b: Interval) -> Interval:
    products = [s * t if s and t else 0.0 for s in a for t in b]
    return min(products), max(products)


def _reciprocal(a: Interval) -> Interval:
    if a[0] < 0 < a[1] or a[0] == a[1] == 0:
        return _ALL
    low = 1 / a[1] if a[1] else -math.inf
    high = 1 / a[0] if a[0] else math.inf
    return low, high


def _magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _passes(a: Interval, phase: float, period: float) -> bool:
    """Tell whether the interval may hold ``phase`` plus a whole number of periods."""
    slack = _PHASE_ROUNDING * (1 + max(-a[0], a[1]))
    return (phase - a[0] + slack) % period <= a[1] - a[0] + 2 * slack


def _wave(function: Callable[[float], float], crest: float) -> Callable[[Interval], Interval]:
    def extended(a: Interval) -> Interval:
        if not a[1] - a[0] < math.tau:
            return -1.0, 1.0
        ends = function(a[0]), function(a[1])
        low = -1.0 if _passes(a, crest + math.pi, math.tau) else min(ends)
        high = 1.0 if _passes(a, crest, math.tau) else max(ends)
        return low, high

    return extended


def _tangent(a: Interval) -> Interval:
    smooth = a[1] - a[0] < math.pi and not _passes(a, math.pi / 2, math.pi)
    return (math.tan(a[0]), math.tan(a[1])) if smooth else _ALL


def _angle(b: Interval, a: Interval) -> Interval:
    """Enclose ``atan2(b, a)``. Away from its cut, it is extreme at corners of the box."""
    if a[0] <= 0 and b[0] <= 0 <= b[1]:
        return -math.pi, math.pi
    corners = [math.atan2(s, t) for s in b for t in a]
    return min(corners), max(corners)


def _select(test: Interval, yes: Interval, no: Interval) -> Interval:
    """Take `yes` where the test is at least zero. A branch not taken may be undefined."""
    ends: list[float] = []
    if test[1] >= 0 and yes[0] <= yes[1]:
        ends += yes
    if test[0] < 0 and no[0] <= no[1]:
        ends += no
    return (min(ends), max(ends)) if ends else _EMPTY


def _sign(a: float) -> float:
    """Return 1 or -1; a zero or NaN stays as it is."""
    return math.copysign(1.0, a) if abs(a) > 0 else a


def _select_number(test: float, yes: float, no: float) -> float:
    if math.isnan(test):
        return test
    return yes if test >= 0 else no


#: What an instruction can do. The names are those in estimator files.
OPERATIONS: dict[str, Callable[..., Interval]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "multiply": _multiply,
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "reciprocal": _reciprocal,
    "abs": _magnitude,
    "square": lambda a: _multiply(_magnitude(a), _magnitude(a)),
    "sqrt": _rising(math.sqrt, 0.0),
    "exp": _rising(np.exp),
    "log": _rising(np.log, 0.0),
    "sinh": _rising(np.sinh),
    "cosh": lambda a: _rising(np.cosh)(_magnitude(a)),
    "tanh": _rising(math.tanh),
    "asin": _rising(math.asin, -1.0, 1.0),
    "atan": _rising(math.atan),
    "atan2": _angle,
    "asinh": _rising(math.asinh),
    "atanh": _rising(np.atanh, -1.0, 1.0),
    "sign": _rising(np.sign),
    "sin": _wave(math.sin, math.pi / 2),
    "cos": _wave(math.cos, 0.0),
    "tan": _tangent,
    "impulse": lambda a: (0.0, math.inf if a[0] <= 0 <= a[1] else 0.0),
    "select": _select,
}
_ARITY = {"add": 2, "multiply": 2, "min": 2, "max": 2, "atan2": 2, "select": 3}
#: The operations that came with version 3 of the estimator file.
_SINCE_3 = "atan2", "asinh", "atanh"
#: The operations on numbers that neither `math` nor NumPy has in this form.
_ON_NUMBERS: dict[str, Callable[..., float]] = {
    "min": lambda a, b: a if a < b or a != a else b,
    "max": lambda a, b: a if a > b or a != a else b,
    "reciprocal": lambda a: 1 / a if a else math.copysign(math.inf, a),
    "abs": abs,
    "sign": _sign,
    "atan2": lambda b, a: math.atan2(b + 0.0, a),  # the sum turns -0 into 0
    "impulse": lambda a: 0.0 if a else math.inf,
    "select": _select_number,
}
#: Arithmetic is written out, since a call would cost more than it does.
_INLINE = {"add": "{0} + {1}", "multiply": "{0} * {1}", "square": "{0} * {0}"}
_CALLED = [name for name in OPERATIONS if name not in _INLINE]
#: `math` is quicker, but raises an error where NumPy, like C, gives NaN or infinity.
_BY_MATH = {name: _ON_NUMBERS.get(name) or getattr(math, name) for name in _CALLED}
_BY_NUMPY = {name: _ON_NUMBERS.get(name) or getattr(np, name) for name in _CALLED}


def _look_up(x: float, starts: list[float], segments: list[list[float]]) -> float:
    start, value, slope = segments[bisect_right(starts, x)]
    return value + slope * (x - start)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tape(Stored, kind="tape"):
    """Formulas as a list of instructions over numbered slots.

    The slots hold the variables, then the `constants` (each as two bounds), then the result of
    each instruction: the name of an operation followed by the slots of its arguments.

    The operation "table" takes a slot and the number of one of the `tables`, which has a row for
    each segment: its start, its value there and its slope. It has no interval form.
    """

    variables: int
    constants: Array
    instructions: tuple[tuple[str | int, ...], ...]
    results: tuple[int, ...]
    tables: tuple[Array, ...] = field(default=(), metadata={"since": 3})

    def _validate(self) -> None:
        filled = count("variables", self.variables, 0)
        filled += len(shaped("constants", self.constants, None, 2))
        for segments in self.tables:
            count("A table's length", len(shaped("A table", segments, None, 3)))
        for name, *slots in self.instructions:
            if name == "table" and count("A table", slots.pop(), 0) >= len(self.tables):
                raise InputError("An instruction reads a table that is not there.")
            arity = _ARITY.get(str(choice("An operation", name, [*OPERATIONS, "table"])), 1)
            if len(slots) != arity or any(count("A slot", slot, 0) >= filled for slot in slots):
                raise InputError(f"The instruction {name!r} has the wrong arguments.")
            filled += 1
            if name in _SINCE_3:
                object.__setattr__(self, "_since", 3)
        if any(count("A slot", slot, 0) >= filled for slot in self.results):
            raise InputError("A formula's result is in no slot.")

    @cached_property
    def _constants(self) -> list[Interval]:
        return [(low, high) for low, high in self.constants.tolist()]

    @cached_property
    def numbers(self) -> list[float]:
        """The constants as single numbers."""
        return [(low + high) / 2 for low, high in self._constants]

    @cached_property
    def steps(self) -> list[tuple[str, tuple[int, ...]]]:
        """The instructions, each as its operation and the slots of its arguments."""
        return [(str(name), tuple(map(int, places))) for name, *places in self.instructions]

    def at(self, point: Sequence[float]) -> list[float]:
        """Return the results at a point; one that is not defined there is not finite."""
        try:
            return self._functions[0](*point)
        except (ValueError, OverflowError):
            with np.errstate(all="ignore"):
                return self._functions[1](*point)

    @cached_property
    def _functions(self) -> list[Callable[..., list[float]]]:
        """The tape as a Python function, by `math` and by NumPy.

        Its source holds only the numbers of slots and the names of our own operations.
        """
        data: dict[str, object] = {"__builtins__": {}, "table": _look_up}
        data |= {f"s{i}": number for i, number in enumerate(self.numbers, self.variables)}
        for i, segments in enumerate(self.tables):
            data[f"t{i}"] = segments[1:, 0].tolist(), segments.tolist()
        lines = [f"def at({', '.join(f's{i}' for i in range(self.variables))}):"]
        for i, (name, places) in enumerate(self.steps, self.variables + len(self.numbers)):
            slots = [f"s{place}" for place in places]
            if name == "table":
                slots[1] = f"*t{places[1]}"
            form = _INLINE.get(name, f"{name}({', '.join(slots)})")
            lines.append(f" s{i} = {form.format(*slots)}")
        lines.append(f" return [{', '.join(f's{int(place)}' for place in self.results)}]")
        module = compile("\n".join(lines), "<tape>", "exec")
        code = next(part for part in module.co_consts if isinstance(part, CodeType))
        return [FunctionType(code, data | operations) for operations in (_BY_MATH, _BY_NUMPY)]

    def __getstate__(self) -> dict[str, object]:
        names = ["_since", *(part.name for part in fields(self))]
        return {name: getattr(self, name) for name in names}

    def ranges(self, box: Sequence[Interval]) -> list[Interval]:
        """Return an interval for each result over a box of variables; NaN if defined nowhere."""
        if self.tables:
            raise InputError("A tape with tables has no interval form.")
        slots = [*box, *self._constants]
        with np.errstate(all="ignore"):
            for name, places in self.steps:
                arguments = [slots[place] for place in places]
                first = arguments[0]
                last = first if name == "select" else arguments[-1]
                defined = first[0] <= first[1] and last[0] <= last[1]
                low, high = OPERATIONS[name](*arguments) if defined else _EMPTY
                low *= _SHRUNK if low > 0 else _GROWN
                high *= _GROWN if high > 0 else _SHRUNK
                slots.append((low, high))
        return [slots[place] for place in self.results]

    def enclose(self, centre: Array, radius: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the middle and radius of a box that holds the results over a box of variables.

        A result that is unbounded there, or defined nowhere, has a radius that is not finite.
        """
        box = [*zip((centre - radius).tolist(), (centre + radius).tolist(), strict=True)]
        lower, upper = np.reshape(self.ranges(box), (-1, 2)).T
        with np.errstate(all="ignore"):
            middle = (lower + upper) / 2
            return middle, np.maximum(upper - middle, middle - lower) * _GROWN

"""The range of one expression over a box, by interval arithmetic with subdivision."""

import heapq
import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import sympy

from ...runtime.functions.tape import Interval, Tape
from ..plants.slopes import Break, breaks, slope
from ..plants.tapes import tape

#: Subdivision ends once a bound is within this part of the range from a value that is attained.
_SLACK = 0.002
_MOST_SPLITS = 120
#: A period is lengthened by this part, so that rounding leaves no gap in it.
_PERIOD_MARGIN = 1e-12
#: Where the tail of an endless range may begin.
_EDGES = [10.0**power for power in range(-3, 7)]

_Box = tuple[Interval, ...]


def bounds(formula: Any, ranges: Mapping[Any, Interval]) -> Interval:
    """Return an interval that holds all values; it is infinite if none could be proved."""
    symbols = sorted(formula.free_symbols, key=sympy.default_sort_key)
    box = tuple(_one_period(formula, symbol, ranges[symbol]) for symbol in symbols)
    parts = _separate(formula)
    if len(parts) > 1:
        # Parts with no variable in common are bounded on their own, which loses nothing.
        names = [sympy.Dummy() for _ in parts]
        return _on_box(formula.func(*names), names, tuple(bounds(part, ranges) for part in parts))
    if len(box) != 1 or math.isfinite(box[0][1] - box[0][0]):
        return _on_box(formula, symbols, box)
    if formula.is_rational_function():
        return _of_rational_function(formula, symbols[0], box[0])
    low, high = _on_box(formula, symbols, box)
    if math.isfinite(high - low) or formula.has(Break, sympy.Piecewise):
        return low, high
    with suppress(NotImplementedError):  # SymPy may find no limit
        return _with_tails(formula, symbols[0], box[0])
    return low, high


def _one_period(formula: Any, x: Any, interval: Interval) -> Interval:
    """Cut the range of an angle to one period, which subdivision can then cover."""
    waves = [wave for wave in formula.atoms(sympy.sin, sympy.cos, sympy.tan) if wave.has(x)]
    parts = [wave.args[0].as_independent(x, as_Add=True)[1].as_coeff_Mul() for wave in waves]
    others = formula.xreplace({wave: sympy.Dummy() for wave in waves})
    if others.has(x) or any(rest != x for _, rest in parts):
        return interval
    rates = [abs(sympy.Rational(rate)) for rate, _ in parts]
    period = math.tau / float(sympy.gcd(rates)) * (1 + _PERIOD_MARGIN)
    return (-period / 2, period / 2) if interval[1] - interval[0] > period else interval


def _separate(formula: Any) -> list[Any]:
    """Group the terms of a sum or the factors of a product, so that no two share a variable."""
    groups: list[Any] = []
    for part in formula.args if formula.is_Add or formula.is_Mul else ():
        joined = [group for group in groups if group.free_symbols & part.free_symbols]
        groups = [group for group in groups if not group.free_symbols & part.free_symbols]
        groups.append(formula.func(part, *joined))
    return groups


def _on_box(formula: Any, symbols: list[Any], box: _Box) -> Interval:
    program = tape("The Jacobian of g", [formula], symbols)
    # Interval arithmetic is exact in a variable that occurs once, so only the others are split.
    occurrences = Counter(part for part in sympy.preorder_traversal(formula) if part.is_Symbol)
    repeated = [i for i, symbol in enumerate(symbols) if occurrences[symbol] > 1]
    search = _BranchAndBound(program, box, repeated)
    return -search.maximum(-1), search.maximum(1)


def _of_rational_function(formula: Any, x: Any, interval: Interval) -> Interval:
    """Bound a ratio of polynomials over an endless range, taking 1 / x far from zero."""
    low, high = interval
    edge = max([1.0, *(abs(end) for end in interval if math.isfinite(end))])
    parts = [_on_box(formula, [x], ((max(low, -edge), min(high, edge)),))]
    far = sympy.factor(sympy.nsimplify(formula, rational=True).xreplace({x: 1 / x}))
    tails = ((low, (-1 / edge, 0.0)), (high, (0.0, 1 / edge)))
    parts += [_on_box(far, [x], (tail,)) for end, tail in tails if math.isinf(end)]
    return min(part[0] for part in parts), max(part[1] for part in parts)


def _with_tails(formula: Any, x: Any, interval: Interval) -> Interval:
    """Bound a function like ``x exp(-x^2)``, which far out moves one way towards a limit."""
    derivative = sympy.factor(slope(formula, x))
    jumps = breaks(formula, x)
    ends = list(interval)
    values = []
    for side, sign in enumerate((-1, 1)):
        if math.isfinite(interval[side]):
            continue
        edge = _monotonic_from(derivative, jumps, x, sign)
        if edge is None:
            return -math.inf, math.inf
        limit = sympy.limit(sympy.nsimplify(formula, rational=True), x, sign * sympy.oo)
        if not (limit.is_comparable and limit.is_finite):
            return -math.inf, math.inf
        ends[side] = sign * max(edge, sign * interval[1 - side])
        values.append(float(limit))
    values += _on_box(formula, [x], ((ends[0], ends[1]),))
    return min(values), max(values)


def _monotonic_from(derivative: Any, jumps: Any, x: Any, sign: int) -> float | None:
    """Return a size of x beyond which, on one side, a function is continuous and monotonic."""
    for edge in _EDGES:
        tail = (edge, math.inf) if sign > 0 else (-math.inf, -edge)
        low, high = _on_box(derivative, [x], (tail,))
        if (low >= 0 or high <= 0) and _on_box(jumps, [x], (tail,))[1] == 0:
            return edge
    return None


class _BranchAndBound:
    """Branch and bound: the box with the worst bound is halved where that helps most."""

    def __init__(self, program: Tape, box: _Box, repeated: list[int]) -> None:
        self._program = program
        self._box = box
        self._repeated = repeated
        self._attained: list[float] = []

    def maximum(self, sign: int) -> float:
        """Return an upper bound on the expression times the sign."""
        boxes = [(-self._bound(self._box, sign), 0, self._box)]
        for split in range(1, _MOST_SPLITS if self._repeated else 0):
            negated, _, box = boxes[0]
            bound = -negated
            self._attained += filter(math.isfinite, self._program.at([*map(_middle, box)]))
            values = [sign * value for value in self._attained] or [math.nan]
            if bound - max(values) <= _SLACK * (max(values) - min(values)):
                break
            options = (self._halves(box, i, sign) for i in self._repeated)
            first, second = min(options, key=lambda option: option[0])[1:]
            heapq.heapreplace(boxes, (-first[0], -2 * split, first[1]))
            heapq.heappush(boxes, (-second[0], -2 * split - 1, second[1]))
        return -boxes[0][0]

    def _bound(self, box: _Box, sign: int) -> float:
        low, high = self._program.ranges(box)[0]
        if not low <= high:  # one is NaN
            return math.inf
        return high if sign > 0 else -low

    def _halves(self, box: _Box, i: int, sign: int) -> tuple[Any, ...]:
        """Return how little a split along variable i helps, and each half with its bound."""
        low, high = box[i]
        middle = _middle(box[i])
        halves = [(*box[:i], part, *box[i + 1 :]) for part in ((low, middle), (middle, high))]
        found = [self._bound(half, sign) for half in halves]
        whole = self._box[i][1] - self._box[i][0]
        share = (high - low) / whole if 0 < whole < math.inf else float(math.isinf(high - low))
        return (sum(found), min(found), -share), *zip(found, halves, strict=True)


def _middle(interval: Interval) -> float:
    low, high = interval
    if not math.isinf(high - low):
        return (low + high) / 2
    if low < 0 < high:
        return 0.0
    return 2 * low + 1 if math.isinf(high) else 2 * high - 1

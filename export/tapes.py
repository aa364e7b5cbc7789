"""A tape as straight-line C, over numbers or over intervals."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Precision
from ..runtime.functions.tape import Tape
from .text import literal, rounded

#: The operations on numbers that are not a function of <math.h> by the same name. NaN spreads.
_FORMS = {
    "add": "{0} + {1}",
    "multiply": "{0} * {1}",
    "min": "{0} < {1} ? {0} : {0} >= {1} ? {1} : {0} + {1}",
    "max": "{0} > {1} ? {0} : {0} <= {1} ? {1} : {0} + {1}",
    "reciprocal": "1 / {0}",
    "abs": "fabs{f}({0})",
    "atan2": "atan2{f}(fabs{f}({0}) > 0 ? {0} : fabs{f}({0}), {1})",
    "square": "{0} * {0}",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}",
    "select": "{0} >= 0 ? {1} : {0} < 0 ? {2} : {0}",
}


class Code(NamedTuple):
    """The body of a C function from ``in[]`` to ``out[]``, to be formatted with its ``name``."""

    lines: list[str]
    operations: set[str]


def code_of(tape: Tape, dtype: Precision, *, intervals: bool) -> Code:
    """Write each instruction as one statement; intervals call the functions of intervals.j2."""
    f = "f" if dtype == "float32" else ""
    kind = "interval" if intervals else "real"
    slots = [f"in[{i}]" for i in range(tape.variables)]
    if intervals:
        slots += [f"{{name}}_span({low}, {high})" for low, high in _outwards(tape, dtype)]
    else:
        slots += map(literal, rounded("A number in g or h", tape.numbers, dtype))
    lines = ["(void)in;"]
    for step, (operation, places) in enumerate(tape.steps):
        arguments = [slots[place] for place in places if operation != "table"]
        if operation == "table":
            search, value = _look_up(tape.tables[places[1]], slots[places[0]], step, dtype)
            lines += search
        elif intervals:
            value = f"{{name}}_over_{operation}({', '.join(arguments)})"
        else:
            value = _FORMS.get(operation, operation + "{f}({0})").format(*arguments, f=f)
        lines.append(f"const {{name}}_{kind} s{step} = {value};")
        slots.append(f"s{step}")
    lines += [f"out[{i}] = {slots[place]};" for i, place in enumerate(tape.results)]
    return Code(lines, {operation for operation, _ in tape.steps})


def _look_up(segments: Array, x: str, step: int, dtype: Precision) -> tuple[list[str], str]:
    """Return a bisection of fixed length for a table's segment, and the value on that segment."""
    table = f"t{step}"
    row = f"i{step}"
    size = len(segments)
    lines = [f"static const {{name}}_real {table}[{size}][3] = {{{{"]
    for segment in rounded("A number in a table", segments, dtype):
        lines.append("    {{" + ", ".join(map(literal, segment)) + "}},")
    lines += ["}};", f"int {row} = 0;"]
    while size > 1:
        half = size // 2
        lines.append(f"{row} += {x} >= {table}[{row} + {half}][0] ? {half} : 0;")
        size -= half
    return lines, f"{table}[{row}][1] + {table}[{row}][2] * ({x} - {table}[{row}][0])"


def _outwards(tape: Tape, dtype: Precision) -> list[tuple[str, str]]:
    """Return the bounds of each constant, rounded away from each other."""
    exact = tape.constants
    near = rounded("A number in g or h", exact, dtype)
    inside = (near - exact) * [1, -1] > 0
    away = np.nextafter(near, np.array([-np.inf, np.inf], dtype))
    return [(literal(low), literal(high)) for low, high in np.where(inside, away, near)]

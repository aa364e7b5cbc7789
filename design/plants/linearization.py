"""How a nonlinear state equation answers small changes of the state and the inputs."""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .equations import Equations

#: The relative step of central differences, the cube root of the machine precision.
_STEP = 6e-6


def differences(advance: Callable[[Array, Array], Array], x: Array, u: Array) -> list[Array]:
    """Return A and B by central differences."""
    point = np.concatenate([x, u])
    n = len(x)
    columns = []
    for step in np.diag(_STEP * np.where(point, np.abs(point), 1.0)):
        forward = advance(*np.split(point + step, [n]))
        backward = advance(*np.split(point - step, [n]))
        columns.append((forward - backward) / (2 * step.sum()))
    return np.hsplit(np.transpose(columns), [n])


def input_direction(equations: Equations | None, index: int, label: str) -> Array:
    """Return the constant direction in which an input moves the state, as a column of F."""
    advice = "give the plant an F with the directions of its faults"
    if equations is None:
        raise InputError(f"A Python function does not show how {label!r} acts; {advice}.")
    import sympy

    from .slopes import slope

    u = equations.inputs[index]
    column = [slope(right, u) for right in equations.right]
    if not all(entry.is_number for entry in column):
        first = next(entry for entry in column if entry != 0)
        column = [sympy.cancel(entry / first) for entry in column]
    if not all(entry.is_number for entry in column) or not any(entry != 0 for entry in column):
        raise InputError(
            f"{label!r} does not move the state in one constant direction, so its fault is not "
            f"additive. Choose other actuators, or {advice}."
        )
    return np.array(column, float)

"""The state equation of a nonlinear plant, from what the user wrote to what is evaluated."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, count, vector
from ...base.errors import InputError
from ...runtime.functions.dynamics import Dynamics
from ...runtime.model import GROUPS, labels
from .entries import entries


class Equations(NamedTuple):
    """All of ``g(x, u) + h(u)`` as one SymPy expression for each state, and the symbols."""

    right: tuple[Any, ...]
    states: tuple[Any, ...]
    inputs: tuple[Any, ...]


@dataclass(frozen=True)
class _Joined:
    """A user's function of x and u, as one of x followed by u."""

    function: Callable[[Array, Array], ArrayLike]
    states: int

    def __call__(self, point: Array) -> ArrayLike:
        return self.function(point[: self.states], point[self.states :])


def is_function(part: Any) -> bool:
    """Tell a Python function from a SymPy expression, which can be called too."""
    return callable(part) and not hasattr(part, "free_symbols")


def listed(name: str, signals: Any) -> list[Any] | None:
    """Return symbols or labels as a list; a number stands for that many default labels."""
    if isinstance(signals, Integral):
        return [f"{GROUPS[name]}{i + 1}" for i in range(count(name, signals, 0))]
    if signals is None:
        return None
    if isinstance(signals, str) or not np.iterable(signals):
        return [signals]
    return list(signals)


def from_functions(
    g: Any, jacobian: Any, h: Any, n: int, inputs: list[Any] | None
) -> tuple[Dynamics, Array]:
    """Return the nonlinear part and the matrix B, for a g that is a Python function."""
    B, h = input_map(h, inputs, n)
    if not _needs_two(g):
        return Dynamics(g=g, jacobian=jacobian, sums=np.eye(n), h=h), B
    if inputs is None:
        raise InputError("A function g(x, u) needs inputs=, the inputs' labels or their number.")
    g = _Joined(g, n)
    jacobian = jacobian and _Joined(jacobian, n)
    return Dynamics(g=g, jacobian=jacobian, sums=np.eye(n), h=h, inputs=len(inputs)), B


def from_expressions(
    g: tuple[Any, ...], h: Any, x: tuple[Any, ...], inputs: list[Any] | None
) -> Dynamics:
    """Return the nonlinear part, for a g of SymPy expressions in the states x and the inputs."""
    from .tapes import terms_and_gradients

    u = symbols_of("inputs", inputs) if free_symbols(g) - {*x} else ()
    terms, gradients, sums = terms_and_gradients(g, x, u)
    _, h = input_map(h, inputs, len(x))
    return Dynamics(g=terms, jacobian=gradients, sums=sums, h=h, inputs=len(u))


def free_symbols(part: Any) -> set[Any]:
    """Return the symbols in a list or matrix."""
    found = np.array(part, object).flat
    return {symbol for entry in found for symbol in getattr(entry, "free_symbols", ())}


def expressions_of(name: str, given: Any, n: int) -> tuple[Any, ...]:
    """Return one SymPy expression for each state."""
    import sympy

    from .slopes import plain

    found = np.array(given, object).ravel().tolist()
    if len(found) != n:
        raise InputError(f"{name} has {len(found)} entries, but there are {n} states.")
    formulas = []
    for entry in found:
        if isinstance(entry, sympy.Expr):
            formulas.append(plain(entry))
        else:
            formulas.append(sympy.Float(vector(name, entry, 1).item()))
    return tuple(formulas)


def _needs_two(function: Callable[..., ArrayLike]) -> bool:
    """Tell whether a function cannot be called with x alone."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # a built-in function with no signature
        return False
    return False


def _are_symbols(signals: list[Any] | None) -> bool:
    return bool(signals) and all(getattr(item, "is_Symbol", False) for item in signals or ())


def symbols_of(name: str, signals: list[Any] | None) -> tuple[Any, ...]:
    """Return the signals of a group, which must be symbols."""
    if signals is None or not _are_symbols(signals):
        raise InputError(f"Expressions need their SymPy symbols in order: pass {name}=[...].")
    labels(name, map(str, signals))
    return tuple(signals)


def input_map(h: Any, inputs: list[Any] | None, n: int) -> tuple[Any, Any]:
    """Return the matrix B and the nonlinear part of h."""
    if is_function(h):
        if inputs is None:
            raise InputError("A function h needs inputs=, the inputs' labels or their number.")
        return np.zeros((n, len(inputs))), h
    if h is None:
        return np.zeros((n, len(inputs or ()))), None
    if not free_symbols(h):
        return entries("h", h), None
    from .tapes import tape

    symbols = symbols_of("inputs", inputs)
    return np.zeros((n, len(symbols))), tape("h", expressions_of("h", h, n), symbols)

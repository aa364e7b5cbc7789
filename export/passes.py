"""Compile the pass of a Kalman filter over a log, which a fit repeats for many candidates."""

import ctypes
import math
import sys
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..runtime.functions.state_space import StateSpaceFunctions
from ..runtime.functions.tape import Tape
from .compiler import MOST_STACK, arguments, compiler, load
from .tapes import code_of
from .text import render

#: The terms in the series of the exponential that reach rounding at a norm of 1/2.
_TERMS = 17
#: The members of a problem that the C code reads.
_TABLES = (
    *("A", "B", "C", "D", "sqrt_Q", "R", "x0", "sqrt_P0", "parameters"),
    *("late", "shares", "ages", "periods", "y", "u"),
)


def compile_pass(functions: StateSpaceFunctions | None, **sizes: float) -> Callable[..., bool]:
    """Return the kernel of `synthesis.fitting.passes` in C, or raise `InputError` with the cause.

    It serves all values of the parameters, the matrices and the noises.
    """
    command = compiler()
    tapes: dict[str, Any] = {}
    if functions:
        tapes = {"g_slopes": functions.state_slopes, "c_slopes": functions.sensor_slopes}
        tapes["g"] = functions.state
    if not all(isinstance(tape, Tape) for tape in tapes.values()):
        raise InputError("C code needs the plant as SymPy expressions, not as Python functions.")
    size = sizes["size"] + sizes["p"]
    if 8 * (20 if functions else 7) * size**2 > MOST_STACK:
        raise InputError("A filter of this size needs more stack than a thread is sure to have.")
    source = render(
        "passes.c.j2",
        "pass",
        "float64",
        program={"unrolled": False},
        tables=_TABLES,
        functions=functions,
        n=functions.states if functions else 0,
        codes={name: code_of(tape, "float64", intervals=False) for name, tape in tapes.items()},
        series=np.array([1 / math.factorial(j) for j in range(_TERMS)]),
        **sizes,
    )
    return partial(_call, _library(source, tuple(command)))


@lru_cache(maxsize=64)
def _library(source: str, command: tuple[str, ...]) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(prefix="uiokit-", ignore_cleanup_errors=True) as folder:
        Path(folder, "driver.c").write_text(source, encoding="ascii")
        library = load(*arguments(Path(folder), sys.platform))
    library.run.argtypes = [*3 * [ctypes.c_void_p], ctypes.c_size_t]
    library.run.restype = ctypes.c_bool
    return library


def _call(library: ctypes.CDLL, problem: Any, e: Array, std: Array) -> bool:
    tables = [np.ascontiguousarray(getattr(problem, name), float) for name in _TABLES]
    addresses = (ctypes.c_void_p * len(tables))(*[table.ctypes.data for table in tables])
    return bool(library.run(addresses, e.ctypes.data, std.ctypes.data, len(problem.y)))

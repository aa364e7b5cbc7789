"""The sizes of a plant's matrices: flat lists and missing ones filled in, and misfits named."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...runtime.model import AXES, INPUTS
from .entries import entries


def full_size(given: Mapping[str, Any]) -> dict[str, Array]:
    """Return all eight matrices at full size, or name the one that does not fit."""
    A = _required("A", given["A"])
    n = len(A)
    A = _fitted("A", A, (n, n), "be square", "state")
    C = output_matrix(given["C"], n, "A")
    matrices = {"A": A, "C": C, **input_matrices(given, n, len(C))}
    return {name: matrices[name] for name in AXES}


def output_matrix(given: Any, n: int, source: str) -> Array:
    """Return C for n states, whose number comes from what `source` names."""
    C = _required("C", given)
    return _fitted("C", C, (len(C), n), f"match {source}", "output")


def input_matrices(
    given: Mapping[str, Any], n: int, p: int, source: str = "A", row: str = "state"
) -> dict[str, Array]:
    """Return the matrices of u, d and f for n equations and p outputs.

    `source` and `row` are the words for what sets n, and for what it counts.
    """
    matrices = {}
    for state_name, output_name in INPUTS.values():
        on_state = _optional(state_name, given.get(state_name))
        on_output = _optional(output_name, given.get(output_name))
        if _is_plain_zero(on_output):
            on_output = np.zeros(0)
        # With one state, a plain 0 is a matrix of the right size: an input that does nothing.
        if _is_plain_zero(on_state) and (n > 1 or on_output.size > p):
            on_state = np.zeros(0)
        on_state = _as_matrix(on_state, n)
        on_output = _as_matrix(on_output, p)
        width = next((M.shape[1] for M in (on_state, on_output) if M.size), 0)
        matrices[state_name] = _fitted(state_name, on_state, (n, width), f"match {source}", row)
        reason = f"match C and {state_name}"
        matrices[output_name] = _fitted(output_name, on_output, (p, width), reason, "output")
    return matrices


def signal_counts(matrices: Mapping[str, Array]) -> dict[str, int]:
    """Return the number of signals in each group, and of the equations."""
    return {
        "equations": len(matrices["B"]),
        "states": matrices["C"].shape[1],
        "inputs": matrices["B"].shape[1],
        "outputs": len(matrices["C"]),
        "disturbances": matrices["E"].shape[1],
        "faults": matrices["F"].shape[1],
    }


def _optional(name: str, value: Any) -> Array:
    return np.zeros(0) if value is None else entries(name, value)


def _required(name: str, value: Any) -> Array:
    matrix = _optional(name, value)
    if not matrix.size:
        raise InputError(f"{name} is empty; a plant needs at least one state and one output.")
    return np.atleast_2d(matrix)


def _is_plain_zero(value: Array) -> bool:
    return value.ndim == 0 and bool(value == 0)


def _as_matrix(value: Array, rows: int) -> Array:
    """Read a flat list as a column, unless there is only one row."""
    if not value.size or value.ndim >= 2:
        return value
    return value.reshape((1, -1) if rows == 1 else (-1, 1))


def _fitted(name: str, matrix: Array, shape: tuple[int, int], reason: str, row: str) -> Array:
    if not matrix.size:
        return np.zeros(shape)
    if matrix.shape != shape:
        column = AXES[name][1].removesuffix("s")
        raise InputError(
            f"{name} has shape {matrix.shape}, but to {reason} it must have shape {shape}: "
            f"a row for each {row} and a column for each {column}."
        )
    return matrix

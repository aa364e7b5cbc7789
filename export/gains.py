"""Gains alone: a C header, a MATLAB script, or a .mat file."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Precision
from ..base.errors import InputError, warn
from ..runtime.estimator import Estimator
from ..runtime.realisation import MATRICES
from .program import timing
from .text import MARK, identifiers, render, rounded

#: The bytes of free text at the start of a .mat file.
_MAT_HEADER = 116
_KEYWORDS = (
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor"
    "|persistent|return|spmd|switch|try|while"
)


class Tables(NamedTuple):
    """The matrices of an estimator and the labels of its signals, by the ends of their names."""

    matrices: dict[str, Array]
    labels: dict[str, tuple[str, ...]]
    delays: list[int]
    Ts: float


def tables(estimator: Estimator, dtype: Precision) -> Tables:
    """Collect the gains and, where there is one, the system; of a filter, the steady ones."""
    estimator = estimator.steady or estimator
    if not estimator.gains or getattr(estimator, "schedule", None):
        raise InputError(f"This {estimator.method} has no constant gains; to_c exports it whole.")
    if getattr(estimator, "gate", None):
        warn("The gains alone leave no reading out. to_c exports the gate too.")
    model = estimator.model
    matrices = {}
    labels = {"inputs": model.outputs + model.inputs}
    delays = []
    if hasattr(estimator, "recursion"):
        system = estimator.recursion
        matrices = {key: getattr(system, key) for key in MATRICES}
        matrices["Dy"], matrices["Du"] = np.split(system.D, [len(model.outputs)], axis=1)
        rows = [(c, label) for c in system.channels for label in c.labels]
        labels["outputs"] = tuple(f"{channel.name}[{label}]" for channel, label in rows)
        delays = [channel.delay for channel, _ in rows]
    matrices |= _offsets(estimator)
    # A filter's gains are the system itself.
    own = {key: gain for key, gain in estimator.gains.items() if gain is not matrices.get(key)}
    names = identifiers(own, [*matrices, "inputs", "outputs", "delays", "Ts"])
    matrices |= zip(names, own.values(), strict=True)
    matrices = {key: rounded(key, np.atleast_2d(M), dtype) for key, M in matrices.items()}
    # To MATLAB, a period of -1 is one that is not stated.
    Ts = -1.0 if estimator.dt is True else float(estimator.dt)
    return Tables(matrices, labels, delays, Ts)


def _offsets(estimator: Estimator) -> dict[str, Array]:
    """Return any operating point as columns: that of x0, of [y; u] and of the system's outputs."""
    offsets = estimator.offsets
    if not offsets:
        return {}
    columns = {"offset_x0": offsets["x0"], "offset_inputs": offsets["w"]}
    channels = estimator.recursion.channels if hasattr(estimator, "recursion") else ()
    parts = [offsets.get(c.name, np.zeros(len(c.labels))) for c in channels if c.labels]
    if parts:
        columns["offset_outputs"] = np.concatenate(parts)
    return {name: column[:, None] for name, column in columns.items()}


def check_script_name(file: Path) -> None:
    """Refuse a name by which MATLAB could not run a script."""
    if not re.fullmatch(f"(?!({_KEYWORDS})$)[A-Za-z][A-Za-z0-9_]{{0,62}}", file.stem):
        (legal,) = identifiers([file.stem])
        if not legal[0].isalpha() or legal == file.stem:
            legal = f"gains_{legal}"
        raise InputError(
            f"MATLAB cannot run a script named {file.name!r}: its name must be a letter and then "
            f"letters, digits and underscores, 63 at most, and no keyword. Use '{legal}.m'."
        )


def _filled(template: str) -> Callable[[Estimator, str, Precision], bytes]:
    def fill(estimator: Estimator, name: str, dtype: Precision) -> bytes:
        values = {**tables(estimator, dtype)._asdict(), **timing(estimator.dt, dtype)}
        return render(template, name, dtype, estimator=estimator, **values).encode("ascii")

    return fill


def _mat(estimator: Estimator, name: str, dtype: Precision) -> bytes:
    from scipy.io import savemat

    found = tables(estimator, dtype)
    # Simulink's State-Space blocks take doubles, which hold the rounded numbers exactly.
    variables: dict[str, Array | float] = {
        key: M.astype(float) for key, M in found.matrices.items()
    }
    variables |= {key: np.array(labels, object) for key, labels in found.labels.items()}
    variables["Ts"] = found.Ts
    if found.delays:
        variables["delays"] = np.array(found.delays, float)
    buffer = io.BytesIO()
    savemat(buffer, {f"{name}_{key}": value for key, value in variables.items()})
    # The header's text would hold the time of day, and no two files would be the same.
    title = f"MATLAB 5.0 MAT-file. {MARK}.".encode().ljust(_MAT_HEADER)
    return title + buffer.getvalue()[_MAT_HEADER:]


#: The writer for each suffix; it takes the estimator, the name and the precision.
FORMATS = {".h": _filled("gains.h.j2"), ".m": _filled("gains.m.j2"), ".mat": _mat}

"""The vectors of NAME_test.c: inputs that the plant could give, and what Python makes of them."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..base.arrays import Array
from ..runtime.estimator import Estimator
from ..runtime.lti import hold_matrices
from ..runtime.model import Model
from .program import Episode, Program
from .text import rounded

#: The inputs repeat with this period, so that a long run needs only a short table.
PERIOD = 8
#: Each run is checked at this many steps, and on both sides of this many changes of its alarm.
_CHECKS = 10
_CHANGES = 3


def periodic_response(
    model: Model, dt: float | bool, fault: int | None = None
) -> tuple[Array, Array]:
    """Return x[0] and one period of [y; u], driven by u and d, or else by one fault.

    A periodic motion stays bounded even if the plant is unstable.
    """
    A = model.A
    B = np.hstack([model.B, model.E, model.F])
    D = np.hstack([model.D, model.Ey, model.Fy])
    if not model.dt:
        A, hold, _ = hold_matrices(A, dt)
        B = hold @ B
    m = len(model.inputs)
    healthy = len(model.inputs) + len(model.disturbances)
    index = np.arange(B.shape[1])
    active = index < healthy if fault is None else index == healthy + fault
    x0 = np.zeros(len(A))
    w = np.zeros((len(D) + m, PERIOD))
    for harmonic in (1, 3):
        z = np.exp(2j * np.pi * harmonic / PERIOD)
        drive = active * np.exp(1j * harmonic * (index + 1) ** 2) / harmonic
        x = np.linalg.lstsq(z * np.eye(len(A)) - A, B @ drive)[0]
        amplitudes = np.append(model.C @ x + D @ drive, drive[:m])
        x0 = x0 + x.real
        w = w + np.outer(amplitudes, z ** np.arange(PERIOD)).real
    return x0, w


def pseudorandom(like: Array) -> Array:
    """Return irregular numbers, with rows of the sizes of those of `like`, and none of zeros."""
    scales = np.abs(like).max(axis=1, keepdims=True)
    return np.where(scales, scales, 1) * np.sin(np.arange(1, like.size + 1) ** 2).reshape(
        like.shape
    )


def round_to_float32(values: Array) -> Array:
    """Keep 24 bits at any exponent, so that Python and both precisions of C get equal inputs."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(fraction.astype(np.float32).astype(float), exponent)


def reference_run(estimator: Estimator, x0: Array | None, w: Array, steps: int) -> dict[str, Array]:
    """Return the fields as the Python steps give them, with the inputs going round w.

    The arguments and the fields are deviations from the operating point.
    """
    offsets = estimator.offsets
    x0 = None if x0 is None else _absolute(x0, offsets.get("x0"))
    w = _absolute(w.T, offsets.get("w")).T
    y, u = np.split(w[:, np.arange(steps) % w.shape[1]], [len(estimator.model.outputs)])
    fields = estimator.start(x0).feed(y, u, None)
    for key, delay in estimator.delays.items():
        if delay:  # A block need not blank what a run shifts out, but a step does.
            fields[key] = np.where(np.arange(steps) < delay, np.nan, fields[key])
    return fields | {key: fields[key] - offsets[key][:, None] for key in offsets if key in fields}


def _absolute(deviation: Array, offset: Array | None) -> Array:
    """Add an offset, first moving the deviation to where float32 can hold the sum."""
    if offset is None:
        return deviation
    held = round_to_float32(offset.astype(float))
    return round_to_float32(deviation + held) - held + offset


def flag_tolerance(close: Array, persistence: int) -> Array:
    """Return the error allowed in a flag: none, unless one of its comparisons was `close`."""
    padded = np.pad(close.reshape(-1, close.shape[-1]).any(axis=0), (persistence - 1, 0))
    return np.where(sliding_window_view(padded, persistence).any(axis=1), np.inf, 0.0)


def vectors(program: Program) -> dict[str, Array]:
    """Return the tables of the self-test."""
    tables: dict[str, list[ArrayLike]] = {}
    for episode in program.episodes():
        for key, rows in _rows(program, episode):
            tables.setdefault(key, []).extend(rows)
    result = {key: np.array(rows) for key, rows in tables.items()}
    if result:
        # An allowed error of -1 tells the C code to expect NaN or infinity.
        finite = np.isfinite(result["expected"])
        largest = np.finfo(program.dtype).max
        result["inputs"] = np.nan_to_num(result["inputs"], nan=float(largest))
        result["allowed"] = np.where(
            finite, np.minimum(np.nan_to_num(result["allowed"]), largest), -1
        )
        result["expected"] = np.where(finite, result["expected"], 0)
    return {key: rounded(f"The self-test's {key}", v, program.dtype) for key, v in result.items()}


def _rows(program: Program, episode: Episode) -> Iterator[tuple[str, Iterable[ArrayLike]]]:
    expected = dict(episode.expected)
    allowed = dict(episode.allowed)
    offsets = program.offsets
    for key in offsets.keys() & expected.keys():
        expected[key] = expected[key] + offsets[key][:, None]
        allowed[key] = allowed[key] + 2 * program.roundoff * np.abs(offsets[key])[:, None]
    length = len(expected["missing"])
    # The first steps show the start and the delays; then come both sides of a change of alarm.
    flags = np.atleast_2d(expected.get("fired", expected.get("alarm", expected["missing"])))
    changes = np.flatnonzero((flags[:, 1:] != flags[:, :-1]).any(axis=0))[:_CHANGES]
    logarithmic = np.geomspace(1, length, _CHECKS).round() - 1
    steps = np.unique([*logarithmic, *changes, *(changes + 1)]).astype(np.uint32)
    if program.decisions:
        expected["decision"] = np.array([*map(program.decisions.index, expected["decision"])])
    x0 = episode.x0
    if x0 is None:
        x0 = np.zeros(len(program.estimator.model.states))
    yield "runs", [np.array([episode.x0 is not None, episode.w.shape[1], len(steps)], np.uint32)]
    yield "x0", [_absolute(x0, offsets.get("x0"))]
    yield "inputs", _absolute(episode.w.T, offsets.get("w"))
    yield "steps", steps
    for key, fields in (("expected", expected), ("allowed", allowed)):
        parts = (np.broadcast_to(fields[f.name], (*f.shape, length)) for f in program.outputs)
        yield key, np.vstack([part[..., steps].reshape(-1, len(steps)) for part in parts]).T

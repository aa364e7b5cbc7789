"""A plant and a linear estimator in series, over frequency: what reaches the errors?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model import Model
from ..runtime.recursion import Recursion
from .certificate import Check
from .standard import Standard, stability

_POINTS = 12
_SOURCES = {"u": ("B", "D"), "d": ("E", "Ey"), "f": ("F", "Fy")}


class Response(NamedTuple):
    """The signals at one frequency, with a column for each input that drives the plant.

    `truth` has x, u, d and f. `estimate` has the estimator's outputs, moved back by their delays,
    and `terms` what they would be if nothing cancelled.
    """

    truth: dict[str, Array]
    estimate: dict[str, Array]
    terms: dict[str, Array]


def frequencies(A: Array, discrete: bool) -> Array:
    """Return values of s or z across the plant's range, just outside the stable region."""
    if discrete:
        return 1.03137 * np.exp(1j * np.geomspace(0.01, 3.0, _POINTS))
    speeds = np.abs(np.linalg.eigvals(A))
    moving = speeds[speeds > 1e-9 * np.sqrt(speeds.max() * np.abs(A).sum(axis=0).max())]
    slowest, fastest = (moving.min(), moving.max()) if moving.size else (1.0, 1.0)
    return np.geomspace(slowest, 3 * fastest, _POINTS) * np.exp(1.31j)


def responses(
    system: Recursion, model: Model, standard: Standard, source: str, points: Array | None = None
) -> Iterator[Response]:
    """Drive the plant by "u", "d" or "f", and the estimator, as rounded, by the plant."""
    A, B, C, D = map(standard.rounded, (system.A, system.B, system.C, system.D))
    push, direct = (getattr(model, name) for name in _SOURCES[source])
    width = push.shape[1]
    inputs = {
        name: np.eye(getattr(model, top).shape[1], width) * (name == source)
        for name, (top, _) in _SOURCES.items()
    }
    for point in frequencies(model.A, bool(model.dt)) if points is None else points:
        x = np.linalg.solve(point * np.eye(len(push)) - model.A, push)
        seen = np.vstack([model.C @ x + direct, inputs["u"]])
        path = C @ np.linalg.solve(point * np.eye(len(A)) - A, B)
        outputs, terms = (path + D) @ seen, (np.abs(path) + np.abs(D)) @ np.abs(seen)
        yield Response(
            {"x": x, **inputs},
            {c.name: outputs[system.rows[c.name]] * point**c.delay for c in system.channels},
            {name: terms[rows] for name, rows in system.rows.items()},
        )


def relative_error(
    response: Response, name: str, target: Array | None, columns: Sequence[int] | None = None
) -> float:
    """Return the worst error of one output, relative to the truth or, if that is 0, to the terms."""
    estimate = response.estimate[name]
    truth = response.truth.get(name, np.zeros_like(estimate))
    truth = truth if target is None else target @ truth
    errors, sizes, terms = (
        np.linalg.norm(values, axis=0) for values in (estimate - truth, truth, response.terms[name])
    )
    sizes = np.where(sizes > 1e-13 * terms, sizes, terms + 1e-6 * terms.max(initial=0))
    ratios = np.nan_to_num(errors / np.where(sizes, sizes, 1), nan=np.inf)
    return float((ratios if columns is None else ratios[list(columns)]).max(initial=0))


def linear_checks(
    system: Recursion, model: Model, standard: Standard, targets: Mapping[str, Array]
) -> list[Check]:
    """Check stability, and that no input reaches the error of any output of a recursion.

    `targets` has the matrix for each output that estimates a combination of its signal. Faults
    count as inputs if the recursion estimates them, though a residual may show them.
    """
    checks = [stability(standard.rounded(system.A), bool(model.dt))]
    sources = {"d": "leak", "u": "known input"} | ({"f": "fault"} if "f" in system.rows else {})
    finite = all(np.isfinite(standard.rounded(M)).all() for M in (system.B, system.C, system.D))
    for source, key in sources.items():
        names = [name for name in system.rows if (source, name) != ("f", "residual")]
        worst = np.inf
        if finite and checks[0].value < np.inf:
            worst = max(
                (
                    relative_error(response, name, targets.get(name))
                    for response in responses(system, model, standard, source)
                    for name in names
                ),
                default=0.0,
            )
        checks.append(Check(key, f"leak from {source} to the errors", worst, standard.tolerance))
    return checks

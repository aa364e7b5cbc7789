"""The last step of a linear design: try candidates, and hand back only one that works.

Design equations that hold to rounding are not enough, since large gains amplify what is left. So
the test is on behaviour, and in the user's units.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ..design.structure import stability_margin
from ..runtime.arrays import Array
from ..runtime.errors import IllConditionedError
from ..runtime.linear import LinearEstimator

#: The largest error that is accepted, relative to the signal that is estimated.
LEAK_LIMIT = 1e-7
#: A candidate this good ends the search.
_GOOD = 1e-10

Linear = TypeVar("Linear", bound=LinearEstimator)


def best(
    candidates: Iterable[Linear], defect: Callable[[Linear], float], title: str, advice: str
) -> Linear:
    """Return the first stable candidate with a negligible defect, or else the least bad.

    Raises `IllConditionedError` if none is within `LEAK_LIMIT`.
    """
    chosen, least = None, math.inf
    for candidate in candidates:
        if (stability_margin(candidate.poles, bool(candidate.dt)) > 0).all():
            size = defect(candidate)
            if size < least:
                chosen, least = candidate, size
            if size < _GOOD:
                break
    if chosen is None or least > LEAK_LIMIT:
        cause = "no gain gives it the poles that it needs"
        if chosen is not None:
            cause = f"its gains amplify rounding to {least:.1e} of the signals it estimates"
        raise IllConditionedError(
            f"A {title} exists, but floating point cannot deliver it: {cause}. {advice}"
        )
    return chosen


def leak(estimator: LinearEstimator, wanted: dict[str, Array], faults: Iterable[int] = ()) -> float:
    """Return the worst relative error of an estimator's outputs, driven by u, d and some faults.

    ``wanted[name]`` maps [x; u; d; the chosen faults] to what that output should be. An output
    that should be zero is measured against the terms that must cancel in it.
    """
    model, system, columns = estimator.model, estimator.recursion, list(faults)
    B = np.hstack([model.B, model.E, model.F[:, columns]])
    D = np.hstack([model.D, model.Ey, model.Fy[:, columns]])
    inputs, worst = np.eye(B.shape[1]), 0.0
    for s in _test_points(model.A, bool(model.dt)):
        x = np.linalg.solve(s * np.eye(len(B)) - model.A, B)
        w = np.vstack([model.C @ x + D, inputs[: len(model.inputs)]])
        response = system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B)
        outputs = (response + system.D) @ w
        terms = (np.abs(response) + np.abs(system.D)) @ np.abs(w)
        for name, rows in system.rows.items():
            if name in wanted:
                truth = wanted[name] @ np.vstack([x, inputs]) / s ** estimator.delays[name]
                worst = max(worst, _relative(outputs[rows] - truth, truth, terms[rows]))
    return worst


def _relative(error: Array, truth: Array, terms: Array) -> float:
    """Compare each input's error with its true response, or with the terms if it has none."""
    size, cancelled = np.linalg.norm(truth, axis=0), np.linalg.norm(terms, axis=0)
    silent = size <= 1e-13 * cancelled
    size = np.where(silent, cancelled + 1e-6 * cancelled.max(initial=0), size)
    return float((np.linalg.norm(error, axis=0) / np.where(size, size, 1)).max(initial=0))


def _test_points(A: Array, discrete: bool) -> Array:
    """Return points that span the plant's own frequencies and keep clear of its poles."""
    if discrete:
        return 1.0417 * np.exp(1j * np.array([0.013, 0.11, 0.7, 1.9, 3.1]))
    sizes = np.abs(np.linalg.eigvals(A))
    sizes = sizes[sizes > 1e-9 * np.linalg.norm(A, 1) ** 0.5 * sizes.max() ** 0.5]
    sizes = sizes if sizes.size else np.ones(1)
    return (0.2713 + 1j) * np.geomspace(sizes.min(), 3 * sizes.max(), 6)

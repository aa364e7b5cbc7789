"""The runs in the self-test of a Kalman kernel, and the errors that rounding may cause in them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..runtime.filters.extended import ExtendedKalmanFilter
from ..runtime.filters.gate import PATIENCE
from ..runtime.filters.late import LateTracker
from .detector import detector_errors
from .program import Episode
from .selftest import flag_tolerance, reference_run, round_to_float32

if TYPE_CHECKING:
    from .kalman import KalmanProgram

_STEPS = 20
#: The sizes of x and u that are tried in turn, until the plant's equations stay finite.
_SIZES = 0.1, 1.0, 0.01, 10.0, 100.0, 1e3, 1e4
#: A motion that grows more than this beside its start has run away.
_RUNAWAY = 1e6
#: The last readings are off by this many deviations of their noise, so that the tests fire.
_WILD = 100
#: The self-test allows for this many times what errors of rounding size did to Python's results.
_SAFETY = 20
_TWINS = 3


@contextmanager
def quietly() -> Iterator[None]:
    """Silence a filter that is run on samples of ours."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def episodes(program: KalmanProgram) -> Iterator[Episode]:
    """Yield a run from x0 with gaps and wild readings, and a short one with no x0."""
    with quietly():
        x0, w = _samples(program)
        runs = [_episode(program, x0, w), _episode(program, None, w[:, :2])]
    yield from runs


def arithmetic_error(program: KalmanProgram) -> dict[str, float]:
    """Return what errors of rounding size do to x, d and f in that run, beside their sizes."""
    with quietly():
        exact, moved = _moved(program.design, *_samples(program), program.roundoff / 4)
    sizes = {name: np.abs(exact[name]).max(axis=1, keepdims=True) for name in program.rows}
    # The deviation of an arbitrary signal is huge by design, and so is no size.
    for name in sizes if "P" in exact and not program.design.spent else ():
        # An estimate that the run barely moves from zero has the size of its last deviation.
        variances = exact["P" if name == "x" else f"P{name}"][..., -1].diagonal()
        sizes[name] = np.fmax(sizes[name], np.sqrt(variances)[:, None])
    return {key: float((moved[key] / np.where(s, s, np.inf)).max()) for key, s in sizes.items()}


def _samples(program: KalmanProgram) -> tuple[Array, Array]:
    design = program.design
    x0, w = _motion(design)
    deviations = np.sqrt(design.noises[0].R.diagonal())
    wild = 3 + PATIENCE * bool(design.gate)
    w[: len(deviations), -wild:] += _WILD * deviations[:, None]
    if program.skips:
        w[0, 2::5] = w[: len(deviations), 4::9] = np.nan
    return round_to_float32(x0), round_to_float32(w)


def _motion(design: ExtendedKalmanFilter) -> tuple[Array, Array]:
    """Return an x0, and the noisy [y; u] of a motion from it along which the plant is defined."""
    model = design.model
    rng = np.random.default_rng(0)
    steps = _STEPS + PATIENCE * bool(design.gate) + int(design.ages.max())
    steps = min(steps, design.horizon or steps)
    unknowns = np.zeros(len(model.disturbances)), np.zeros(len(model.faults))
    for size in np.tile(_SIZES, 4):
        x = x0 = design.x0 + size * rng.uniform(0.5, 1.5, len(design.x0))
        w = size * rng.uniform(0.5, 1.5, (sum(model.D.shape), steps))
        y, u = np.split(w, [len(model.outputs)])
        for k in range(steps):
            at = k if design.horizon else 0
            y[:, k], C = design.steps[at].measurement(x, u[:, k], *unknowns)
            y[:, k] += design.roots[at][1] @ rng.normal(size=len(y))
            x, A = design.steps[at].transition(x, u[:, k], *unknowns)
            finite = np.isfinite(np.concatenate([y[:, k], C, A], None)).all()
            if not (finite and np.abs(x).max() < _RUNAWAY * (1 + np.abs(x0).max())):
                break
        else:
            return x0, w
    raise InputError(
        "The self-test found no motion along which the plant's equations stay finite. Design with "
        "region, the ranges in which the plant works."
    )


class _Twin(LateTracker):
    """The filter with relative errors of some size in its state, its slopes and its covariance."""

    def __init__(
        self, design: ExtendedKalmanFilter, x0: Array | None, size: float, seed: int
    ) -> None:
        super().__init__(design, x0, "skip")
        self._size = size
        self._rng = np.random.default_rng(seed)

    def _rounded(self, values: Array) -> Array:
        return values * (1 + self._size * self._rng.uniform(-1, 1, values.shape))

    def _linearised(
        self, function: Callable[..., tuple[Array, Array]], state: Array, w: Array
    ) -> tuple[Array, Array] | None:
        deviations = np.linalg.norm(self._sqrt_P, axis=1, keepdims=True)
        errors = self._size * self._rng.uniform(-1, 1, self._sqrt_P.shape)
        self._sqrt_P = self._sqrt_P + deviations * errors
        found = super()._linearised(function, self._rounded(state), self._rounded(w))
        return found and (self._rounded(found[0]), self._rounded(found[1]))


def _moved(
    design: ExtendedKalmanFilter, x0: Array | None, w: Array, size: float
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the fields of a run, and the most that relative errors of this size moved them."""
    y, u = np.split(w, [len(design.model.outputs)])
    exact = design._tracker(x0, "skip").feed(y, u, None)
    twins = [_Twin(design, x0, size, seed).feed(y, u, None) for seed in range(_TWINS)]
    return exact, {
        name: np.nan_to_num([np.abs(twin[name] - 1.0 * values) for twin in twins]).max(axis=0)
        for name, values in exact.items()
    }


def _episode(program: KalmanProgram, x0: Array | None, w: Array) -> Episode:
    roundoff = program.roundoff
    expected = reference_run(program.estimator, x0, w, w.shape[1])
    exact, errors = _moved(program.design, x0, w, roundoff)
    allowed = {}
    for name in (field.name for field in program.outputs if field.kind == "real"):
        moved = errors[name]
        sizes = np.nan_to_num(np.abs(expected[name]))
        if name.startswith("P"):
            # A covariance may shrink by decades, and its error with it.
            sizes = _covariance_sizes(exact, name)
            relative = (moved / np.where(sizes, sizes, 1)).max()
            allowed[name] = (
                _SAFETY * (relative + roundoff) * _covariance_sizes(expected, name) + moved
            )
        else:
            largest = (moved + roundoff * sizes).max(axis=-1, keepdims=True)
            allowed[name] = _SAFETY * largest * np.ones(w.shape[1])
    readings = np.nan_to_num(np.abs(w[: len(exact["residual"])])).max(axis=1, keepdims=True)
    allowed["residual"] += _SAFETY * roundoff * readings
    allowed["valid"] = np.zeros(w.shape[1])
    if program.design.gate:
        allowed["rejected"] = errors["rejected"]
    if "whitening" in program.constants:
        complete = expected | {"residual": np.nan_to_num(expected["residual"])}
        allowed |= detector_errors(program.detectors, complete, allowed["residual"], roundoff)
    elif program.detectors:
        close = np.abs(expected["statistic"] - expected["threshold"]) < allowed["statistic"]
        close &= expected["statistic"] > 0
        allowed["threshold"] = roundoff * expected["threshold"]
        allowed["alarm"] = allowed["valid"] = flag_tolerance(np.logical_or.accumulate(close), 1)
    return Episode(x0, w, expected, allowed)


def _covariance_sizes(fields: dict[str, Array], name: str) -> Array:
    """Return the products of the deviations that the entries of a covariance pair."""
    pair = ("P", "Pf") if name == "Pxf" else (name, name)
    rows, columns = (np.sqrt(fields[key].diagonal().T) for key in pair)
    return rows[:, None] * columns

"""The fit of a plant's parameters together with its noise, in stages that forgive a rough start."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .family import Parameters
from .likelihood import Innovations
from .search import CORNER, CORNERS, MOST_SENSORS, MOST_VARIANCES, Slopes, maximise
from .trials import Point, Trials

#: The share of each log that is fitted first; the rest then tests that fit.
_SEEN = 0.75
#: The stages that choose the model use no more samples of a log than this.
_CHOOSING = 20_000
#: The logarithms of the variances from which a fit may start: of the sensors, and of the rest.
_SENSOR_NOISES = (-1.0, -6.0)
_DRIVES = (-12.0, -8.0, -4.0, 0.0, 4.0, 8.0, 12.0)
#: The most steps for the noise alone, and for everything.
_FEW_STEPS = 4
_MOST_STEPS = 60
#: A variance with less information than this for each log has fallen to nothing. One reading
#: that happens to be near an exact x0 gives half a unit, and can hold a sensor's variance down.
_FALLEN = 2.0
#: The logarithms by which it is then raised, on trial.
_RAISES = (3.0, 6.0, 9.0, 12.0, 16.0, 20.0)
#: The shares of its diffuse variance that are tried for the first d, and what one may cost.
_LEVELS = 10.0 ** -np.arange(16)
_LEVEL_LOSS = 1.0


class Optimum(NamedTuple):
    """A point, its innovations, and whether the search had settled there."""

    point: Point
    run: Innovations
    settled: bool


class Stage:
    """Fits to the first `lengths` samples of the logs; if `careful`, with two-sided slopes."""

    def __init__(self, trials: Trials, lengths: Sequence[int], careful: bool = False) -> None:
        self.trials = trials
        self._careful = careful
        self._lengths = lengths

    def run(self, *points: Point) -> list[Innovations]:
        """Return the innovations at each point."""
        return self.trials.run(points, self._lengths)

    def likeliest(self, points: Iterable[Point]) -> Point:
        """Return the point with the greatest likelihood."""
        points = list(points)
        costs = [run.nll for run in self.run(*points)]
        if min(costs) == math.inf:
            raise self.trials.undefined()
        return points[int(np.argmin(costs))]

    def sensitivities(
        self, point: Point, here: Innovations, first: int = 0, level: Array | None = None
    ) -> Array:
        """Return the slopes of `white` and `log_std` along the coordinates from `first` on.

        The axes are the coordinate, those two, the sensor and the sample.
        """
        box = self.trials.box
        step = self.trials.step
        ahead = np.full(len(point.flat), step)
        behind = -ahead
        ahead[: len(point.z)][point.z + step > box.high] = -step
        behind[: len(point.z)][point.z - step < box.low] = step
        slopes = self._differences(point, here, ahead, first, level)
        if not self._careful:
            return slopes
        # An extended filter jumps where its estimate crosses a corner of the equations, as of a
        # table. That would pass for a wealth of information, but shows on one side only.
        others = self._differences(point, here, behind, first, level)
        steep = information(slopes).diagonal() > information(others).diagonal()
        slopes[steep] = others[steep]
        return slopes

    def _differences(
        self, point: Point, here: Innovations, steps: Array, first: int, level: Array | None
    ) -> Array:
        points = [*map(point.like, point.flat + np.diag(steps)[first:])]
        slopes = np.zeros((len(points), 2, *here.white.shape))
        runs = self.trials.run(points, self._lengths, level) if points else []
        for slope, run, step in zip(slopes, runs, steps[first:], strict=True):
            if run.nll < math.inf:
                slope[0] = (run.white - here.white) / step
                slope[1] = (run.log_std - here.log_std) / step
        return slopes

    def fit(self, start: Point, most: int = _MOST_STEPS, noise_only: bool = False) -> Optimum:
        """Maximise the likelihood from a point."""
        box = self.trials.box
        first = len(start.z) if noise_only else 0
        low, high = start.noise.bounds(sum(self._lengths))
        bounds = np.append(box.low, low)[first:], np.append(box.high, high)[first:]
        run_at = lru_cache(maxsize=2)(lambda *flat: self.run(point_at(flat))[0])

        def point_at(flat: Sequence[float] | Array) -> Point:
            return start.like(np.append(start.z[:first], flat))

        @lru_cache(maxsize=1)
        def slopes_at(*flat: float) -> Slopes:
            here = run_at(*flat)
            slopes = self.sensitivities(point_at(flat), here, first)
            return here.nll, scores(slopes, here).sum(axis=1), information(slopes)

        def slopes(flat: Array, best: float) -> Slopes | None:
            nll = run_at(*flat).nll
            return slopes_at(*flat) if nll <= best and nll < math.inf else None

        flat = start.flat[first:].clip(*bounds)
        settled = True
        if len(flat):
            values = sum(self._lengths) * len(self.trials.plant.outputs)
            flat, settled = maximise(slopes, flat, bounds, most, values, walls=True)
        return Optimum(point_at(flat), run_at(*flat), settled)

    def polished(self, start: Point) -> Optimum:
        """Fit, and fit again if a variance that has fallen to nothing is better raised."""
        found = self.fit(start)
        point = found.point
        first = len(point.z)
        known = information(self.sensitivities(point, found.run, first)).diagonal()
        variances = known[: len(known) - len(point.noise.corner)]
        fallen = np.flatnonzero(variances < _FALLEN * len(self._lengths))
        axes = np.eye(len(point.flat))[first + fallen]
        raised = [point.like(point.flat + size * axis) for axis, size in product(axes, _RAISES)]
        costs = [run.nll for run in self.run(*raised)] if raised else [math.inf]
        if min(costs) > found.run.nll - 1:
            return found
        return self.fit(raised[int(np.argmin(costs))])

    def with_noise(self, z: Array) -> Point:
        """Return the noise that suits these values: a large one if they are far off."""
        family = self.trials.family
        p, n = family.plant.C.shape
        n_R = p if p <= MOST_SENSORS else 1
        n_Q = n if n + p <= MOST_VARIANCES else 1
        if family.plant.noise:
            n_R = n_Q = 0
        starts = {}
        for R, drive in product(_SENSOR_NOISES, _DRIVES):
            Q = np.full(n_Q, drive - 4)
            noise = Parameters(np.full(n_R, R), Q, np.full(len(family.sized), drive), np.zeros(0))
            starts[tuple(noise.flat)] = Point(z, noise)
        return self.fit(self.likeliest(starts.values()), _FEW_STEPS, noise_only=True).point

    def with_corners(self, walk: Optimum) -> Optimum:
        """Return low-pass models of d in place of random walks, if the evidence is clear."""
        free = self.trials.family.free
        if not free:
            return walk
        z, noise = walk.point
        starts = [
            Point(z, noise._replace(corner=np.full(len(free), corner), drive=noise.drive + more))
            for corner, more in product(CORNERS, (0, 2))
        ]
        low_pass = self.polished(self.likeliest(starts))
        return low_pass if low_pass.run.nll < walk.run.nll - CORNER * len(free) else walk

    def first_rms(self, point: Point) -> Array:
        """Return, for each unknown d, the largest rms at the start that the logs bear out."""
        family = self.trials.family
        added = family.owners >= 0
        levels = np.outer(_LEVELS, self.trials.diffuse[added])
        costs = np.array([self.trials.run([point], self._lengths, P)[0].nll for P in levels])
        level = levels[np.argmax(costs <= costs.min() + _LEVEL_LOSS)]
        return np.sqrt((family.readout / family.sx)[:, added] ** 2 @ level)


def scores(slopes: Array, here: Innovations) -> Array:
    """Return each sample's share of the gradient of `nll`."""
    return (slopes[:, 0] * here.white + slopes[:, 1]).sum(axis=1)


def information(slopes: Array) -> Array:
    """Return Fisher's information."""
    return np.tensordot(slopes, slopes, ((1, 2, 3), (1, 2, 3)))


def fit_jointly(trials: Trials) -> tuple[Stage, Optimum, Array]:
    """Return the last stage, its optimum, and each sensor's ratio for the data that were unused.

    That is the rms of the last quarter's whitened innovations, under the fit to the rest.
    """
    whole = [log.y.shape[1] for log in trials.logs]
    seen = [math.ceil(_SEEN * length) for length in whole]
    short = [min(length, _CHOOSING) for length in seen]
    stage = Stage(trials, short)
    z = trials.box.start
    if trials.plant.noise and len(z):
        # The stated noise does not forgive a rough model, whose fit then has many optima.
        rough = Stage(trials.renewed(forgiving=True), short)
        z = rough.fit(rough.with_noise(z)).point.z
    walk = stage.polished(stage.with_noise(z))
    point = stage.with_corners(walk).point
    if short != seen:
        point = Stage(trials, seen).polished(point).point
    last = Stage(trials, whole, careful=not trials.linear)
    (run,) = last.run(point)
    unused = np.concatenate([np.arange(n) >= k for n, k in zip(whole, seen, strict=True)])
    ratios = np.full(len(run.white), math.inf)
    if run.nll < math.inf:
        ratios = _rms(run.white[:, unused]) / _rms(run.white[:, ~unused])
    else:
        point = last.with_noise(point.z)
    return last, last.polished(point), ratios


def _rms(white: Array) -> Array:
    """Return that of each sensor outside its gaps, or NaN."""
    with np.errstate(invalid="ignore"):
        return np.sqrt((white**2).sum(axis=1) / np.count_nonzero(white, axis=1))

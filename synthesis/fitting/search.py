"""The search for the likeliest model, which takes a richer one only on clear evidence."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ...base.arrays import Array
from ...design.geometry.invariants import is_detectable
from ...design.plants.calibration import Calibration
from .family import Family, Parameters
from .likelihood import Innovations, Log, estimates, innovations

#: The most sensors, and the most sensors and states together, that each get their own variance.
_MOST_SENSORS, _MOST_VARIANCES = 16, 12
#: So few sensors get their own variances from the start.
_FEW_SENSORS = 3
#: With this share of the innovations explained by u, a much smaller estimate of d is preferred.
_WRONG_PLANT = 0.5
#: What a corner, and what a further variance, must add to the logarithm of the likelihood.
_CORNER, _VARIANCE = 5.0, 1.0
#: How many times larger a corner may make the estimate of d, and how many times larger or smaller
#: more variances may. Beyond that the richer model may be explaining errors of the plant's.
_GROWTH, _CHANGE = 2.5, 1.5
#: With this many white innovations the model is right, and its likelihood is believed outright.
_CONVINCING = 1000
#: The logarithms of the variances that drive d, from which a fit may start.
_DRIVES = (-12.0, -8.0, -4.0, 0.0, 4.0, 8.0)
#: The seconds of work for one climb, and the fewest and the most steps that it is given.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 1.2, 6, 40
_STEP = 1e-3


class Fit(NamedTuple):
    """A local optimum; `size` is the rms of its estimate of each disturbance."""

    parameters: Parameters
    cost: float
    size: Array
    report: Calibration


class Search:
    """Fits a family to a log. `judge` tests whitened innovations, and `tick` marks progress."""

    def __init__(
        self,
        family: Family,
        log: Log,
        judge: Callable[[Array], Calibration],
        tick: Callable[[], object],
    ) -> None:
        self._family, self._log, self._judge, self._tick = family, log, judge, tick
        # Starting points and sizes need no exact likelihood, so for them the gaps are bridged.
        self._bridged = log.bridged()

    def best(self) -> Fit | None:
        """Try random walks and low-pass signals, with a few variances and then with more."""
        if not (simple := self._simple()):
            return None
        believed = [
            simple[0],
            *(fit for fit in simple[1:] if _plausible(fit, simple[0], 0, _GROWTH)),
        ]
        tried, (p, n) = list(simple), self._family.plant.C.shape
        states = n if n + p <= _MOST_VARIANCES else 1
        bases = believed if states > 1 else [min(believed, key=_charged)]
        for base in [] if self._family.plant.noise or p > _MOST_SENSORS else list(bases):
            R, Q, drive, corner = base.parameters
            # A variance that has fallen to nothing has no slope, so Q starts higher.
            Q = np.maximum(Q, np.append(R, drive).max() - 6)
            freed = Parameters(np.resize(R, p), np.resize(Q, states), drive, corner)
            if len(freed.flat) > len(base.parameters.flat) and (rich := self._fit([freed])):
                tried.append(rich)
                believed += [rich] if _plausible(rich, base, 1 / _CHANGE, _CHANGE) else []
        chosen = min(believed, key=_charged)
        if max(chosen.report.from_inputs.values()) > _WRONG_PLANT:
            # Most of what is being explained is then the plant's error, and not d.
            modest = [fit for fit in tried if (_GROWTH * fit.size < chosen.size).any()]
            chosen = min(modest, key=_charged, default=chosen)
        return chosen

    def refined(self, found: Parameters) -> Fit | None:
        """Climb from what a part of the log gave, where d may have moved more or less."""
        others = (found._replace(drive=np.maximum(found.drive, drive)) for drive in _DRIVES)
        return self._fit([found, *(other for other in others if (other.drive > found.drive).any())])

    def _simple(self) -> list[Fit]:
        """Fit random walks and then low-pass signals, with one variance for all states."""
        family, p = self._family, len(self._family.sy)
        sensors, states = (0, 0) if family.plant.noise else (p if p <= _FEW_SENSORS else 1, 1)
        starts = [
            Parameters(*map(np.full, (sensors, states, len(family.sized), 0), (R, d - 4, d, 0.0)))
            for R, d in product((-1.0, -6.0), _DRIVES)
        ]
        walk = self._fit(starts) if is_detectable(family.unit.A, family.unit.C, dt=True) else None
        corners = [np.full(len(family.free), corner) for corner in (-5.0, -2.5, 0.0) if family.free]
        starts = [walk.parameters] if walk else starts
        low_pass = self._fit(start._replace(corner=c) for start in starts for c in corners)
        return [fit for fit in (walk, low_pass) if fit]

    def _fit(self, starts: Iterable[Parameters]) -> Fit | None:
        """Climb from the likeliest of some starting points."""
        costs: list[tuple[float, int, Parameters]] = []
        for start in starts:
            with suppress(np.linalg.LinAlgError):
                costs.append((self._run([start], self._bridged)[0].cost, len(costs), start))
        with suppress(np.linalg.LinAlgError):
            if costs:
                parameters, run = self._maximise(min(costs)[2])
                states = estimates(self._family.candidate(parameters), self._bridged)
                late = self._family.readout @ states[:, states.shape[1] // 10 :]
                size = np.sqrt(np.mean(late**2, axis=1))
                return Fit(parameters, run.cost, size, self._judge(run.white))
        return None

    def _run(self, points: Iterable[Parameters], log: Log) -> list[Innovations]:
        self._tick()
        return innovations([*map(self._family.candidate, points)], log)

    def _maximise(self, start: Parameters) -> tuple[Parameters, Innovations]:
        """Maximise the likelihood by Fisher's scoring within a trust region."""
        low, high = start.bounds(self._log.y.shape[1])
        steps = _STEP * np.eye(len(low) + 1, len(low), -1)

        @lru_cache(maxsize=3)
        def model(*flat: float) -> tuple[float, Array, Array]:
            try:
                here, *near = self._run(map(start.like, flat + steps), self._log)
            except np.linalg.LinAlgError:
                return math.inf, 0 * low, np.eye(len(low))
            slopes = np.array([np.append(r.white - here.white, r.logs - here.logs) for r in near])
            information = slopes @ slopes.T / _STEP**2
            rises = np.array([run.cost - here.cost for run in near]) / _STEP
            beyond = flat - np.clip(flat, low, high)
            return (
                here.cost + 50 * beyond @ beyond,
                rises - _STEP / 2 * information.diagonal() + 100 * beyond,
                information + np.diag(100.0 * (beyond != 0) + 1e-3),
            )

        costs = [math.inf]

        def stop_when_flat(intermediate_result: OptimizeResult) -> None:
            costs.append(intermediate_result.fun)
            if 0 < costs[-2] - costs[-1] < 0.02 + 1e-5 * self._log.y.size:
                raise StopIteration

        most = int(np.clip(_WORK / self._log.work(len(steps)), _FEWEST_STEPS, _MOST_STEPS))
        found = minimize(
            lambda flat: model(*flat)[0],
            start.flat,
            method="trust-exact",
            jac=lambda flat: model(*flat)[1],
            hess=lambda flat: model(*flat)[2],
            callback=stop_when_flat,
            options={"initial_trust_radius": 3, "max_trust_radius": 8, "maxiter": most},
        )
        parameters = start.like(found.x.clip(low, high))
        return parameters, self._run([parameters], self._log)[0]


def _charged(fit: Fit) -> float:
    corners, variances = len(fit.parameters.corner), sum(map(len, fit.parameters[:-1]))
    return fit.cost + _CORNER * corners + _VARIANCE * variances


def _plausible(rich: Fit, simple: Fit, least: float, most: float) -> bool:
    """Tell whether a richer model's likelihood can be believed."""
    if rich.report.p_value > 0.01 and rich.report.samples >= _CONVINCING:
        return True
    return bool(((least * simple.size <= rich.size) & (rich.size <= most * simple.size)).all())

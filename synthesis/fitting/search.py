"""The search for the likeliest model, which takes a richer one only on clear evidence."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ...base.arrays import Array
from ...design.geometry.invariants import is_detectable
from ...design.plants.calibration import Calibration
from .family import Family, Parameters
from .likelihood import Innovations, Log, estimates, innovations

#: The most sensors, and the most sensors and states together, that each get their own variance.
MOST_SENSORS = 16
MOST_VARIANCES = 12
#: So few sensors get their own variances from the start.
_FEW_SENSORS = 3
#: With this share of the innovations explained by u, a much smaller estimate of d is preferred.
_WRONG_PLANT = 0.5
#: What a corner, and what a further variance, must add to the logarithm of the likelihood.
CORNER = 5.0
_VARIANCE = 1.0
#: How many times larger a corner may make the estimate of d, and how many times larger or smaller
#: more variances may. Beyond that the richer model may be explaining errors of the plant's.
_GROWTH = 2.5
_CHANGE = 1.5
#: With this many white innovations the model is right, and its likelihood is believed outright.
_CONVINCING = 1000
#: Innovations count as white above this p-value.
_WHITE = 0.01
#: The logarithms from which a fit may start: of the variances that drive d, of the sensors'
#: variances, and of the corners.
_DRIVES = (-12.0, -8.0, -4.0, 0.0, 4.0, 8.0)
_SENSOR_NOISES = (-1.0, -6.0)
CORNERS = (-5.0, -2.5, 0.0)
#: A broadband d starts from this corner, and with the states' noise this much lower.
_BROADBAND = 1.0
_QUIET = 8.0
#: A fit that was not believed is a rival if it adds this to the log-likelihood, and is this white.
_RIVAL = 20.0
_NEARLY_WHITE = 0.95
#: The seconds of work for one maximisation, and the fewest and the most steps that it is given.
_WORK = 1.2
_FEWEST_STEPS = 6
_MOST_STEPS = 40
#: The step of the finite differences, in the logarithms.
_STEP = 1e-3
#: The curvature of the penalty outside the bounds.
_PENALTY = 100.0
#: Added to the information's diagonal, for a parameter that the log says nothing about.
RIDGE = 1e-3
#: A parameter this near to a wall is on it.
TOUCHING = 1e-3
#: So many steps refused in a row have shortened the step a thousandfold.
_STUCK = 5
#: The search ends on a step that gains less than this, and this much more for each value of y.
_FLAT = 0.02
_FLAT_PER_VALUE = 1e-5

#: Minus the logarithm of the likelihood, its gradient, and Fisher's information.
Slopes: TypeAlias = tuple[float, Array, Array]


class Fit(NamedTuple):
    """A local optimum; `size` is the rms of its estimate of each disturbance."""

    parameters: Parameters
    nll: float
    size: Array
    report: Calibration
    run: Innovations


class Search:
    """Fits a family to a log. `judge` tests whitened innovations, and `tick` marks progress."""

    def __init__(
        self,
        family: Family,
        log: Log,
        judge: Callable[[Array], Calibration],
        tick: Callable[[], object],
    ) -> None:
        self._family = family
        self._log = log
        self._judge = judge
        self._tick = tick
        # Starting points and sizes need no exact likelihood, so for them the gaps are bridged.
        self._bridged = log.bridged()

    def best(self) -> Fit | None:
        """Try random walks and low-pass signals, with a few variances and then with more."""
        tried = self._simple()
        if not tried:
            return None
        simplest, *others = tried
        believed = [simplest, *(fit for fit in others if _plausible(fit, simplest, 0, _GROWTH))]
        for base, rich in self._richer(believed):
            tried.append(rich)
            if _plausible(rich, base, 1 / _CHANGE, _CHANGE):
                believed.append(rich)
        chosen = min(believed, key=_penalized_nll)
        if max(chosen.report.from_inputs.values()) > _WRONG_PLANT:
            # Most of what is being explained is then the plant's error, and not d.
            modest = [fit for fit in tried if (_GROWTH * fit.size < chosen.size).any()]
            chosen = min(modest, key=_penalized_nll, default=chosen)
        ambiguous = any(_rivals(fit, chosen) for fit in tried)
        return chosen._replace(report=replace(chosen.report, ambiguous=ambiguous))

    def _richer(self, bases: list[Fit]) -> list[tuple[Fit, Fit]]:
        """Refit with a variance for each sensor, and for each state if few; pair old with new."""
        n_y, n = self._family.plant.C.shape
        if self._family.plant.noise or n_y > MOST_SENSORS:
            return []
        n_Q = n if n + n_y <= MOST_VARIANCES else 1
        if n_Q == 1:
            bases = [min(bases, key=_penalized_nll)]
        pairs = []
        for base in bases:
            R, Q, drive, corner = base.parameters
            # A variance that has fallen to nothing has no slope, so Q starts higher.
            Q = np.maximum(Q, np.append(R, drive).max() - 6)
            start = Parameters(np.resize(R, n_y), np.resize(Q, n_Q), drive, corner)
            if len(start.flat) <= len(base.parameters.flat):
                continue
            rich = self._fit([start])
            if rich:
                pairs.append((base, rich))
        return pairs

    def refined(self, found: Parameters) -> Fit | None:
        """Maximise from what a part of the log gave, where d may have moved more or less."""
        starts = [found]
        for drive in _DRIVES:
            if (drive > found.drive).any():
                starts.append(found._replace(drive=np.maximum(found.drive, drive)))
        return self._fit(starts)

    def _simple(self) -> list[Fit]:
        """Fit random walks and then low-pass signals, with one variance for all states."""
        family = self._family
        starts = [self._start(R, drive) for R, drive in product(_SENSOR_NOISES, _DRIVES)]
        fits = []
        if is_detectable(family.unit.A, family.unit.C, dt=True):
            walk = self._fit(starts)
            if walk:
                fits.append(walk)
                starts = [walk.parameters]
        if family.free:
            corners = [np.full(len(family.free), corner) for corner in CORNERS]
            low_pass = self._fit(start._replace(corner=c) for start, c in product(starts, corners))
            if low_pass:
                fits.append(low_pass)
        return fits + self._broadband(fits)

    def _broadband(self, others: list[Fit]) -> list[Fit]:
        """Fit from a nearly white d and quiet sensors; keep that if it is a better optimum.

        From a slow d, the search ends where the sensors' noise stands for a broadband one.
        """
        if not (others and self._family.sized):
            return []
        corner = np.full(len(self._family.free), _BROADBAND)
        starts = (self._start(min(_SENSOR_NOISES), drive) for drive in _DRIVES)
        fit = self._fit(start._replace(Q=start.Q - _QUIET, corner=corner) for start in starts)
        return [fit] if fit and all(fit.nll < other.nll - CORNER for other in others) else []

    def _start(self, R: float, drive: float) -> Parameters:
        """Return random walks with these logarithms of variances, and less noise on the states."""
        family = self._family
        n_R = len(family.sy) if len(family.sy) <= _FEW_SENSORS else 1
        n_Q = 1
        if family.plant.noise:
            n_R = n_Q = 0
        return Parameters(
            R=np.full(n_R, R),
            Q=np.full(n_Q, drive - 4),
            drive=np.full(len(family.sized), drive),
            corner=np.zeros(0),
        )

    def _fit(self, starts: Iterable[Parameters]) -> Fit | None:
        """Maximise from the likeliest of some starting points; None if no filter can be found."""
        scored = []
        for start in starts:
            with suppress(np.linalg.LinAlgError):
                scored.append((self._run([start], self._bridged)[0].nll, start))
        if not scored:
            return None
        _, likeliest = min(scored, key=lambda pair: pair[0])
        try:
            parameters, run = self._maximise(likeliest)
            states = estimates(self._family.candidate(parameters), self._bridged)
            report = self._judge(run.white)
        except np.linalg.LinAlgError:
            return None
        settled = self._family.readout @ states[:, states.shape[1] // 10 :]
        return Fit(parameters, run.nll, np.sqrt(np.mean(settled**2, axis=1)), report, run)

    def _run(self, points: Iterable[Parameters], log: Log) -> list[Innovations]:
        self._tick()
        return innovations([*map(self._family.candidate, points)], log)

    def _maximise(self, start: Parameters) -> tuple[Parameters, Innovations]:
        """Return the nearest optimum, and its innovations."""
        low, high = start.bounds(self._log.y.shape[1])
        steps = _STEP * np.eye(len(low) + 1, len(low), -1)

        def slopes(flat: Array, _: float) -> Slopes | None:
            try:
                here, *near = self._run(map(start.like, flat + steps), self._log)
            except np.linalg.LinAlgError:
                return None
            return here.nll, *_derivatives(here, near)

        most = int(np.clip(_WORK / self._log.work(len(steps)), _FEWEST_STEPS, _MOST_STEPS))
        flat, _ = maximise(slopes, start.flat, (low, high), most, self._log.y.size)
        parameters = start.like(flat)
        return parameters, self._run([parameters], self._log)[0]


def maximise(
    slopes: Callable[[Array, float], Slopes | None],
    start: Array,
    bounds: tuple[Array, Array],
    most: int,
    values: int,
    walls: bool = False,
) -> tuple[Array, bool]:
    """Maximise the likelihood of so many values of y by Fisher's scoring within a trust region.

    `slopes` takes a point and the cost to beat, and may return None if it is no better. Beyond
    `walls` nothing is evaluated. Returns the point, and whether it settled in `most` steps.
    """
    costs = [math.inf]

    @lru_cache(maxsize=3)
    def model(*point: float) -> Slopes:
        flat = np.array(point)
        inside = flat.clip(*bounds)
        beyond = flat - inside
        found = slopes(inside if walls else flat, costs[-1])
        if found is None:
            return math.inf, 0 * flat, np.eye(len(flat))
        nll, gradient, information = found
        if walls:
            # What presses on a wall stays there, and the rest is fitted without it.
            room = np.where(gradient > 0, inside - bounds[0], bounds[1] - inside)
            free = room > TOUCHING
            gradient = gradient * free
            information = information * np.outer(free, free)
            return nll, gradient, information + np.diag(_PENALTY * ~free + RIDGE)
        return (
            nll + _PENALTY / 2 * beyond @ beyond,
            gradient + _PENALTY * beyond,
            information + np.diag(_PENALTY * (beyond != 0) + RIDGE),
        )

    def stop_when_flat(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if 0 < costs[-2] - costs[-1] < _FLAT + _FLAT_PER_VALUE * values:
            raise StopIteration
        if walls and len(costs) > _STUCK and costs[-1] == costs[-1 - _STUCK]:
            raise StopIteration
        if walls and (intermediate_result.x != intermediate_result.x.clip(*bounds)).any():
            crossed.append(True)
            raise StopIteration

    flat = start
    while True:
        crossed: list[bool] = []
        found = minimize(
            lambda flat: model(*flat)[0],
            flat,
            method="trust-exact",
            jac=lambda flat: model(*flat)[1],
            hess=lambda flat: model(*flat)[2],
            callback=stop_when_flat,
            options={"initial_trust_radius": 3, "max_trust_radius": 8, "maxiter": most},
        )
        flat = found.x.clip(*bounds)
        most -= found.nit
        # After a step across a wall, the search goes on from the wall.
        if not crossed or most <= 0:
            return flat, most > 0


def _derivatives(here: Innovations, near: list[Innovations]) -> tuple[Array, Array]:
    """Return the gradient of `nll` and Fisher's information, from a step in each parameter."""
    changes = np.array(
        [np.append(run.white - here.white, run.log_std - here.log_std) for run in near]
    )
    information = changes @ changes.T / _STEP**2
    forward = np.array([run.nll - here.nll for run in near]) / _STEP
    # A forward difference is too large by half a step times the curvature.
    return forward - _STEP / 2 * information.diagonal(), information


def _penalized_nll(fit: Fit) -> float:
    """Return the negative log-likelihood, with a penalty for each parameter."""
    R, Q, drive, corner = fit.parameters
    return fit.nll + CORNER * len(corner) + _VARIANCE * (len(R) + len(Q) + len(drive))


def _rivals(fit: Fit, chosen: Fit) -> bool:
    """Tell whether a fit with a much larger d is nearly white, and far likelier."""
    white = min(fit.report.whiteness.values()) > _NEARLY_WHITE
    likelier = _penalized_nll(fit) < _penalized_nll(chosen) - _RIVAL
    return bool(white and likelier and (fit.size > _GROWTH * chosen.size).any())


def _plausible(rich: Fit, simple: Fit, least: float, most: float) -> bool:
    """Tell whether a richer model's likelihood can be believed."""
    if rich.report.p_value > _WHITE and rich.report.samples >= _CONVINCING:
        return True
    return bool(((least * simple.size <= rich.size) & (rich.size <= most * simple.size)).all())

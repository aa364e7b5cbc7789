"""From values of a plant's parameters and of its noise to the innovations on some logs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, quoted
from ...base.errors import InputError, UiokitError
from ...base.factors import block_diagonal
from ...design.nonlinear.slopes import frozen
from ...design.plants.disturbances import DisturbanceModel
from ...design.plants.entries import substitution, symbols
from ...design.plants.exosystem import exosystem, models_of
from ...design.plants.plant import Plant
from ...design.plants.prompt import Prompt, prompt
from ...runtime.turns import periods_of
from .family import Family, Parameters
from .likelihood import Innovations
from .passes import Candidate, Engine, Linear, Nonlinear, Record
from .recordings import Recording
from .whiteness import innovation_rms

#: A step of 1 in the search changes a parameter by a quarter, or by half of a narrow range.
_PER_E_FOLD = 4.0
_PER_RANGE = 2.0
#: Below this part of its range, a parameter that may be zero is searched evenly, not by factors.
_EVEN = 0.01
#: The deviation of a first state that is not known, in multiples of the outputs' whole range.
#: An extended filter must not stray far from where it was linearised.
_DIFFUSE = 100.0
_DIFFUSE_EXTENDED = 1.0
#: The step of the finite differences; a short one seldom straddles a corner of the equations.
_STEP = 1e-4
_STEP_EXTENDED = 1e-6
#: A step is at least this times the ratio of y to its noise, to stand clear of y's rounding.
_CLEAR = 1e-12
#: The steps of Gauss and Newton towards a state that gives the first readings.
_FIRST_STEPS = 8


class Box:
    """The ranges in the coordinates of the search, ``z = gain asinh(value / knee)``."""

    def __init__(self, ranges: dict[Any, tuple[float, float, float]]) -> None:
        self.symbols = list(ranges)
        self.names = [str(symbol) for symbol in self.symbols]
        self._spans = np.array([*ranges.values()], float).reshape(-1, 3).T
        low, nominal, high = self._spans
        width = high - low
        knee = np.where(nominal, np.maximum(np.abs(nominal), _EVEN * width), width / _PER_E_FOLD)
        self._knee = np.where(low * high > 0, _EVEN * np.minimum(abs(low), abs(high)), knee)
        z = np.arcsinh(self._spans / self._knee)
        self._gain = np.maximum(_PER_E_FOLD, _PER_RANGE / (z[2] - z[0]))
        self.low, self.start, self.high = self._gain * z

    def values(self, z: Array) -> Array:
        """Return the parameters at a point, or at the nearest within the ranges."""
        values = self._knee * np.sinh(z.clip(self.low, self.high) / self._gain)
        return values.clip(self._spans[0], self._spans[2])

    def slopes(self, z: Array) -> Array:
        """Return the change of each parameter with its coordinate."""
        return self._knee * np.cosh(z / self._gain) / self._gain


class Point(NamedTuple):
    """The coordinates of the plant's parameters, and those of the noise and the model of d."""

    z: Array
    noise: Parameters

    @property
    def flat(self) -> Array:
        """All in one vector."""
        return np.append(self.z, self.noise.flat)

    def like(self, flat: Array) -> "Point":
        """Return a vector in the parts that this point has."""
        return Point(flat[: len(self.z)], self.noise.like(flat[len(self.z) :]))


class _Unit(NamedTuple):
    """The plant at some values: a `Prompt` or its functions, and what else may hold parameters."""

    equations: Any
    noise: Any
    models: Any
    delays: Any


class Trials:
    """A plant with ranges, and the logs that it is tried on. `tick` marks progress.

    With `forgiving`, the noise is fitted even if the plant states it.
    """

    def __init__(
        self,
        plant: Any,
        logs: list[Recording],
        P0: Array | None,
        engine: Engine,
        tick: Callable[[], object],
        forgiving: bool = False,
    ) -> None:
        self.plant = plant
        self.logs = logs
        self.box = Box(plant.ranges)
        self._P0 = P0
        self._engine = engine
        self._tick = tick
        self.linear = isinstance(plant, Plant)
        nominal = plant.nominal
        self._periods = periods_of(nominal.model)
        self._unit = lru_cache(maxsize=2 * len(self.box.names) + 2)(self._unit_at)
        self._starts = [self._first_state(nominal, log) for log in logs]
        self.readings = [_continuous(log.y, self._periods) for log in logs]
        y = np.hstack(self.readings)
        sy = np.array([innovation_rms(row) for row in y])
        level = nominal.point.y[:, None] if self.linear and nominal.point else 0
        sizes = np.abs(y - (level if self.linear else np.nanmean(y, axis=1, keepdims=True)))
        span = max(float(np.nanmax(sizes / sy[:, None])), 1.0)
        self.family = Family.of(self._local(nominal, forgiving), sy, span)
        diffuse, step = (_DIFFUSE, _STEP) if self.linear else (_DIFFUSE_EXTENDED, _STEP_EXTENDED)
        self.diffuse = (diffuse * span * self.family.sx) ** 2
        self.step = max(step, _CLEAR * float(np.nanmax(np.abs(y) / sy[:, None])))
        if not self.linear:
            self._functions = plant.functions_at([plant.ranges[p][1] for p in plant.parameters])
        # Every candidate must be judged on the same readings, however late it takes them to be.
        corners = (self._unit(*z).delays for z in (self.box.low, self.box.high))
        lags = np.max([self._lags(delays)[: len(y)] for delays in corners], axis=0)
        self._passed_over = np.where(lags, lags + 1, 0)[:, None]

    def renewed(self, forgiving: bool) -> "Trials":
        """Return the same trials, with the stated noise set aside or not."""
        return Trials(self.plant, self.logs, self._P0, self._engine, self._tick, forgiving)

    def run(
        self, points: Sequence[Point], lengths: Sequence[int], level: Array | None = None
    ) -> list[Innovations]:
        """Filter so many samples of each log, and join them; `nll` is infinite on a failure.

        `level` is the first variance of the models of d that state none.
        """
        self._tick()
        found = []
        for log, x0, length in zip(self.logs, self._starts, lengths, strict=True):
            log = log.first(length)
            log = log._replace(y=np.where(np.arange(length) < self._passed_over, np.nan, log.y))
            runs = []
            # Only a linear plant's record depends on its parameters.
            for _, alike in groupby(points, lambda point: self.linear and tuple(point.z)):
                runs.append(self._passes(list(alike), log, x0, level))
            found.append(np.concatenate(runs, axis=1))
        e, std = np.concatenate(found, axis=-1)
        white = np.where(np.isnan(e), 0, e / std)
        log_std = np.where(np.isnan(e), 0, np.log(std))
        nll = (white**2 / 2 + log_std).sum(axis=(1, 2))
        return [*map(Innovations, white, log_std, nll.tolist())]

    def _passes(self, points: list[Point], log: Recording, x0: Array, level: Array | None) -> Array:
        """Return e and std for points that share a record."""
        try:
            pairs = [self._candidate(point, log, x0, level) for point in points]
        except (UiokitError, np.linalg.LinAlgError):
            failed = np.ones((len(points), *log.y.shape))
            return np.array([0 * failed, np.inf * failed])
        return np.array(self._engine.run([candidate for candidate, _ in pairs], pairs[0][1]))

    def _candidate(
        self, point: Point, log: Recording, x0: Array, level: Array | None
    ) -> tuple[Candidate, Record]:
        unit = self._unit(*point.z)
        n = len(x0)
        noise, Ab, Cb, Qb, Pb = self._noises(point.noise, unit, level)
        P0 = self._P0
        if P0 is None:
            P0 = np.diag(self.diffuse[:n] * (log.x0 is None))
        lags = self._lags(unit.delays)
        equations: Linear | Nonlinear
        if self.linear:
            plant = unit.equations.plant
            equations, y, u = _in_deviations(plant, unit.equations, log, Ab, Cb)
            x0 = x0 - plant.point.x if plant.point else x0
            lags = lags[: len(y)]
        else:
            Cb = np.pad(Cb, ((0, unit.equations.unknowns - len(Cb)), (0, 0)))
            equations = Nonlinear(unit.equations, Ab, Cb)
            y = log.y
            u = np.vstack([log.u, log.d])
        Q = block_diagonal([noise.Q, Qb])
        candidate = Candidate(equations, Q, noise.R, x0, block_diagonal([P0, Pb]), lags)
        return candidate, Record(y, u, self._periods)

    def _noises(self, parameters: Parameters, unit: _Unit, level: Array | None) -> tuple[Any, ...]:
        """Return the noise of the plant, and A, C, Q and P0 of the models of d."""
        family = self.family
        local = family.plant
        n = len(local.states)
        noise, models = family.statement(parameters)
        for j, model in enumerate(models_of(local)):
            label = local.disturbances[j]
            if not model.order:
                variance = (family.unit.Q.diagonal() * family.sx**2)[family.owners == j]
                models[label] = DisturbanceModel(0, 1, variance, dt=True)
            elif label not in models:
                models[label] = unit.models[label]
        A, C, Q, P0, _ = exosystem(local.replace(disturbance_model=models or None))
        unstated = np.where(P0.diagonal(), 0, self.diffuse[n:] if level is None else level)
        return unit.noise if local.noise else noise, A, C, Q, P0 + np.diag(unstated)

    def _unit_at(self, *z: float) -> _Unit:
        plant = self.plant
        values = dict(zip(self.box.symbols, self.box.values(np.array(z)).tolist(), strict=True))
        if self.linear:
            unit = plant.subs(values) if values else plant
            late = {label: time for label, time in unit.delays.items() if label in unit.inputs}
            seen = prompt(unit.replace(delays=late), "calibrate")
            return _Unit(seen, unit.noise, unit.disturbance_model, unit.delays)
        stated = plant.description.substituted(substitution(plant.parameters, values))
        if "noise" in plant.held and symbols(plant.held["noise"].entries.values()):
            stated["noise"] = plant.subs(values).noise
        numbers = np.array([values[symbol] for symbol in plant.parameters], float)
        functions = replace(self._functions, parameters=numbers)
        return _Unit(functions, stated["noise"], stated["disturbance_model"], stated["delays"])

    def _lags(self, delays: dict[str, Any]) -> Array:
        plant = self.plant
        times = [np.asarray(delays.get(label, 0)).item() for label in plant.outputs + plant.inputs]
        return np.array(times, float) / plant.dt

    def _first_state(self, nominal: Any, log: Recording) -> Array:
        """Return x0 if it is given, and else a state that the first readings allow."""
        x = np.zeros(len(nominal.states))
        if log.x0 is not None:
            return log.x0
        if self.linear:
            return nominal.point.x if nominal.point else x
        first = log.y[np.arange(len(log.y)), np.argmax(~np.isnan(log.y), axis=1)]
        unknown = np.zeros(nominal.functions.unknowns)
        for _ in range(_FIRST_STEPS):
            y, slopes = nominal.functions.measurement(x, log.u[:, 0], unknown)
            if np.isfinite(y).all() and np.isfinite(slopes).all():
                x = x + np.linalg.lstsq(slopes[:, : len(x)], np.nan_to_num(first - y))[0]
        return x

    def _local(self, nominal: Any, forgiving: bool) -> Plant:
        """Return the linear plant at the start, with only the unknown signals that need a model."""
        log = self.logs[0]
        local = frozen(nominal, np.append(self._starts[0], log.u[:, 0]))
        if local is None:
            raise self.undefined()
        local = local.replace(F=None, Fy=None, delays=None, wraps=None)
        if len(log.d):
            local = local.replace(E=None, Ey=None, disturbance_model=None)
        return local.replace(noise=None) if forgiving else local

    def undefined(self) -> InputError:
        """Return the error for a start from which no filter gets through the log."""
        x0 = ", ".join(f"{value:g}" for value in self._starts[0])
        causes = "Give an x0 and a P0 near the first state, and keep the equations finite there"
        if self.box.names:
            causes += f"; or choose other nominal values of {quoted(self.box.names)}"
        return InputError(
            f"The model cannot be evaluated at the start of the fit: from x0 = [{x0}], its "
            f"equations have no finite value or slope, or its filter diverges. {causes}."
        )


def _in_deviations(
    plant: Plant, seen: Prompt, log: Recording, Ab: Array, Cb: Array
) -> tuple[Linear, Array, Array]:
    """Return a prompt plant with the models of d appended, and its y and u about its point."""
    taps = zip(seen.inputs, seen.lags, strict=True)
    samples = log.y.shape[1]
    point = plant.point
    rest = point.u if point else np.zeros(len(seen.inputs))
    rows = [np.pad(log.u[j] - rest[j], (lag, 0))[:samples] for j, lag in taps]
    y = log.y - point.y[:, None] if point else log.y
    d = log.d - point.d[: len(log.d), None] if point else log.d
    B = np.hstack([plant.B, plant.E[:, : len(d)]])
    D = np.hstack([plant.D, plant.Ey[:, : len(d)]])
    A = block_diagonal([plant.A, Ab])
    A[: len(B), len(B) :] = plant.E[:, : len(Cb)] @ Cb
    C = np.hstack([plant.C, plant.Ey[:, : len(Cb)] @ Cb])
    return Linear(A, np.pad(B, ((0, len(Ab)), (0, 0))), C, D), y, np.vstack([*rows, d])


def _continuous(y: Array, periods: Array) -> Array:
    """Return the readings with the turns of those that wrap put back."""
    y = y.copy()
    for row, period in zip(y, periods, strict=True):
        if period:
            row[~np.isnan(row)] = np.unwrap(row[~np.isnan(row)], period=period)
    return y

"""The certificates of the filters under Gaussian noise.

Plant and filter are put in series in the coordinates ``e = s - from_x0 @ x``, where s is the
filter's state. Neither x nor u may then reach e or the errors, and what the noise leaves in the
errors must have the covariances that the filter reports.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.factors import DIVERGED, narrow, root
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.noise import ColoredNoise, WhiteNoise
from ..design.plants.plant import Plant, require_lti
from ..runtime.filters.estimators import Filter, ScheduledFilter, SteadyFilter, TransientFilter
from ..runtime.filters.step import FilterStep
from ..runtime.model import Model
from .certificate import Check
from .response import linear_checks
from .standard import Standard, checks_of

#: The most steps of a transient that are checked.
_TRANSIENT = 200
_STATEMENTS = {
    "known input": "leak from x and u to the errors",
    "leak": "leak from d to the errors",
    "fault": "leak from f to the errors",
    "covariance": "error of the reported covariances",
    "chi-square": "distance of the whitened residual from unit variance",
}
#: The most doublings of a steady covariance, and the powers of A at which they stop: if all of it
#: dies out, or if the filter's part alone does.
_MOST_DOUBLINGS = 64
_DIED_OUT = 1e-100
_FILTER_DIED_OUT = 1e-9
#: A standard deviation counts as at least this part of the terms that cancel in it.
_LEAST_SHARE = 1e-3
#: Stands for a scale of zero.
_TINY = 1e-300


@checks_of.register
def _steady(steady: SteadyFilter, plant: BasePlant, standard: Standard) -> list[Check]:
    plant = _fitting(steady, require_lti(plant, "The certificate of a steady filter"))
    checks = linear_checks(steady.recursion, plant.model, standard, targets(steady))
    if not isinstance(plant.noise, WhiteNoise | ColoredNoise):
        return checks
    found = {"covariance": np.inf}
    if steady.detector:
        found["chi-square"] = np.inf
    if checks[0].ok and checks[1].value < np.inf:
        series = _Series(steady, steady.frozen_step, plant, standard)
        # The second of two steps has the x of the step before, which a late f is paired with.
        *_, found = _noise_errors([series] * 2, series.steady_root(), plant.model)
    return checks + _checks(found, standard)


@checks_of.register
def _transient(transient: TransientFilter, plant: BasePlant, standard: Standard) -> list[Check]:
    plant = require_lti(plant, "The certificate of a filter for a constant plant")
    schedule = replace(transient.schedule(_TRANSIENT), limit=transient.steady)
    return _scheduled(schedule, plant, standard)


@checks_of.register
def _scheduled(schedule: ScheduledFilter, plant: BasePlant, standard: Standard) -> list[Check]:
    steps = schedule.steps
    if require_plant(plant, "This certificate").horizon is None:
        plants: Sequence[Plant] = [require_lti(plant, "This certificate")] * len(steps)
    else:
        plants = plant.steps
    if len(plants) < len(steps):
        raise InputError(f"The schedule has {len(steps)} steps; the plant has only {len(plants)}.")
    model = _fitting(schedule, plants[0]).model
    series = [_Series(schedule, step, plants[k], standard, not k) for k, step in enumerate(steps)]
    found = [*_input_errors(series, model)]
    if isinstance(plant.noise, WhiteNoise | ColoredNoise):
        start = steps[0].recursion.from_x0 @ root(schedule.P0)
        start = np.pad(start, ((0, series[0].n_noise_states), (0, 0)))
        found += _noise_errors(series, start, model)
    worst: dict[str, float] = {}
    for errors in found:
        for name, error in errors.items():
            worst[name] = max(worst.get(name, 0.0), float(np.nan_to_num(error, nan=np.inf)))
    checks = _checks(worst, standard)
    if schedule.steady is None:
        return checks
    merged = {check.name: check for check in _steady(schedule.steady, plants[-1], standard)}
    for check in checks:
        merged[check.name] = max(merged.get(check.name, check), check, key=lambda c: c.value)
    return [*merged.values()]


def targets(design: Filter) -> dict[str, Array]:
    """Return the matrix that picks the disturbances which a filter puts out."""
    return {"d": np.eye(len(design.recipe.d))[list(design.recipe.estimated)]}


def _checks(errors: dict[str, float], standard: Standard) -> list[Check]:
    return [Check(name, _STATEMENTS[name], e, standard.tolerance) for name, e in errors.items()]


def _fitting(design: Filter, plant: Plant) -> Plant:
    """Return the plant, if it has the faults and disturbances that the filter estimates."""
    n_f = len(design.labels.get("f", ()))
    if n_f and n_f != len(plant.faults):
        raise InputError(f"The filter estimates {n_f} faults; the plant has {len(plant.faults)}.")
    n_d = len(design.model.disturbances)
    if "d" in design.labels and n_d != len(plant.disturbances):
        raise InputError(
            f"The filter is for {n_d} disturbances; the plant has {len(plant.disturbances)}."
        )
    return plant


class _Series:
    """One step of plant and filter. Its rows are the errors that it puts out, then the next e."""

    def __init__(
        self,
        design: Filter,
        step: FilterStep,
        plant: Plant,
        standard: Standard,
        first: bool = False,
    ) -> None:
        system = step.recursion
        model = plant.model
        p, n = model.C.shape
        self.step = step
        self.plant = plant
        self.first = first
        self.standard = standard
        self.n_errors = len(system.C)
        self.rows = system.rows
        self.delayed = {channel.name for channel in system.channels if channel.delay}
        self.targets = targets(design) | {"f": np.eye(len(model.faults))}
        self.n_noise_states = len(plant.noise.S) if isinstance(plant.noise, ColoredNoise) else 0
        self.of_e = standard.rounded(np.vstack([system.C, system.A]))
        of_w = standard.rounded(np.vstack([system.D, system.B]))
        self.of_y, of_u = np.hsplit(of_w, [p])
        self.of_next = -np.pad(system.from_x0, ((self.n_errors, 0), (0, 0)))
        both = np.hstack([self.of_y, self.of_next])
        self.of_inputs = {
            "x": self.of_e @ system.from_x0
            + both @ np.vstack([model.C, model.A])
            - np.eye(len(of_w), n),
            "u": of_u + both @ np.vstack([model.D, model.B]),
            "d": both @ np.vstack([model.Ey, model.E]),
            "f": both @ np.vstack([model.Fy, model.F]),
        }
        for name in (self.rows.keys() & "fd") - self.delayed:
            self.of_inputs[name][self.rows[name]] -= self.targets[name]

    def noise_maps(self) -> tuple[Array, Array]:
        """Return the maps from [e; the noise's state] and from unit white noise, with its rows."""
        noise = self.plant.noise
        w = self.of_next @ root(noise.Q)
        v = root(noise.R)
        if not self.n_noise_states:
            return self.of_e, np.hstack([w, self.of_y @ v])
        of_colour = np.vstack([self.of_y @ noise.D, noise.S])
        of_e, w = (np.pad(M, ((0, self.n_noise_states), (0, 0))) for M in (self.of_e, w))
        return np.hstack([of_e, of_colour]), np.hstack([w, of_colour @ v * (not self.first)])

    def sensor_noise(self) -> Array:
        """Return the standard deviation of the noise that is new in each output."""
        noise = self.plant.noise
        C = self.plant.C
        R = noise.D @ noise.R @ noise.D.T if self.n_noise_states else noise.R
        return np.sqrt(np.abs(np.diag(R + C @ noise.Q @ C.T)))

    def steady_root(self) -> Array:
        """Return a root of the steady covariance of [e; the noise's state], by doubling."""
        A, sqrt_P = (M[self.n_errors :] for M in self.noise_maps())
        order = len(A)
        negligible = _DIED_OUT
        # A noise that never settles cancels in the errors, so only the filter is waited for.
        if self.n_noise_states and np.abs(np.linalg.eigvals(self.plant.noise.S)).max() >= 1:
            order -= self.n_noise_states
            negligible = _FILTER_DIED_OUT
        for _ in range(_MOST_DOUBLINGS):
            sqrt_P = narrow(np.hstack([sqrt_P, A @ sqrt_P]))
            A = A @ A
            if not negligible < np.abs(A[:order, :order]).max() < DIVERGED:
                break
        return sqrt_P


def _input_errors(series: Sequence[_Series], model: Model) -> Iterator[dict[str, float]]:
    """Yield each step's largest error from inputs of unit size up to then, in balanced units."""
    largest = {
        name: np.abs([getattr(link.plant, name) for link in series]).max(axis=0)
        for name in ("A", "B", "C", "D", "E", "Ey", "F", "Fy")
    }
    units = replace(model, **largest).units
    sources = {"known input": "xu", "leak": "d"}
    if "f" in series[0].rows:
        sources["fault"] = "f"
    for name, signals in sources.items():
        for error in _errors_from(signals, series, units):
            yield {name: error}


def _errors_from(
    signals: str, series: Sequence[_Series], units: Mapping[str, Array]
) -> Iterator[float]:
    """Yield each step's largest error from the signals with these letters."""
    rows = series[0].rows
    of_rows = {"x": units["x"], "residual": units["y"]}
    of_rows |= {name: series[0].targets[name] @ units[name] for name in rows.keys() & "fd"}
    error_units = np.concatenate([of_rows[name] for name in rows])
    # What the inputs of the last step have left in e, and a root of what all earlier ones have.
    newest = np.zeros((series[0].of_e.shape[1], 0))
    older = newest
    for link in series:
        fresh = np.hstack([link.of_inputs[signal] * units[signal] for signal in signals])
        carried = link.of_e @ older
        previous = link.of_e @ newest
        if signals in link.delayed and not link.first:
            previous[rows[signals]] -= link.targets[signals] * units[signals]
        errors = np.hstack([carried, previous, fresh])[: link.n_errors] / error_units[:, None]
        if signals == "f" and "residual" in rows:
            errors[rows["residual"]] = 0
        if link.first:
            for name in link.delayed:
                errors[rows[name]] = 0
        older = narrow(np.hstack([carried, previous])[link.n_errors :])
        newest = fresh[link.n_errors :]
        yield np.linalg.norm(errors, axis=1).max()


def _noise_errors(
    series: Sequence[_Series], sqrt_P: Array, model: Model
) -> Iterator[dict[str, float]]:
    """Yield how far each step's covariances and whitening are from the true ones."""
    n = len(model.states)
    units = model.units
    x_before = np.zeros((n, sqrt_P.shape[1]))
    for link in series:
        step = link.step
        of_state, fresh = link.noise_maps()
        errors = np.hstack([of_state @ sqrt_P, fresh])
        prior_std = np.linalg.norm(sqrt_P, axis=1)
        terms = np.abs(of_state) @ prior_std + np.abs(fresh).sum(axis=1)
        terms[:n] += step.recursion.from_x0.T @ prior_std[: len(step.recursion.A)]
        terms[:n] += _LEAST_SHARE * units["x"] * (link.sensor_noise() / units["y"]).min()
        x_before = np.pad(x_before, ((0, 0), (0, fresh.shape[1])))
        found = {"covariance": max(_covariance_errors(link, errors, x_before, terms, units))}
        if step.detector is not None:
            white = link.standard.rounded(step.detector.whitening) @ errors[link.rows["residual"]]
            expected = np.eye(len(white)) * bool(step.dof)
            found["chi-square"] = np.abs(white @ white.T - expected).max()
        joint = narrow(np.vstack([errors[:n], errors[link.n_errors :]]))
        x_before, sqrt_P = np.vsplit(joint, [n])
        yield found


def _covariance_errors(
    link: _Series, errors: Array, x_before: Array, terms: Array, units: Mapping[str, Array]
) -> Iterator[float]:
    """Yield the mismatch of each covariance that a step reports, from a root of the true ones."""
    step = link.step
    n = len(x_before)
    yield _mismatch(errors[:n], step.P, terms[:n], units["x"])
    not_yet = link.delayed if link.first else set()
    if len(step.Pf) and "f" not in not_yet:
        rows = link.rows.get("f", slice(0))
        x = x_before if "f" in link.delayed else errors[:n]
        yield _mismatch(
            np.vstack([x, errors[rows]]),
            np.block([[x @ x.T, step.Pxf], [step.Pxf.T, step.Pf]]),
            np.append(terms[:n], terms[rows]),
            np.append(units["x"], units["f"]),
        )
    if step.Pd is not None and "d" not in not_yet:
        rows = link.rows["d"]
        yield _mismatch(errors[rows], step.Pd, terms[rows], link.targets["d"] @ units["d"])


def _mismatch(sqrt_P: Array, reported: Array, terms: Array, units: Array) -> float:
    """Return the largest error of a covariance, relative to the standard deviations.

    One that is zero is judged beside the terms that cancel in it, and beside the others.
    """
    std = np.linalg.norm(sqrt_P, axis=1) + _LEAST_SHARE * terms
    std = std + _LEAST_SHARE * units * (std / units).max()
    scale = np.outer(std, std)
    return float((np.abs(sqrt_P @ sqrt_P.T - reported) / np.where(scale, scale, _TINY)).max())

"""The traits of a plant or a log. Each says how it changes a case, and what that does to a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import uiokit as uk
from conformance.case import (
    FAULT_START,
    SAMPLES,
    SETTLED,
    Case,
    Design,
    assert_same,
    during,
    errors,
)
from conformance.methods import METHODS

POINT = {"x": np.arange(6) + 20.0, "u": [3.0, -4.0], "y": np.arange(5) - 50.0, "d": [9.0]}
Y_GAP = 30
U_GAP = 45


def without_a_trait(twin):
    return twin


def d_does_not_reach_the_error(case, twin):
    # On a nonlinear plant, what noise does and how wide a set is depend on where d has taken x.
    linear = not isinstance(case.design.plant, uk.NonlinearPlant)
    logs = [case.design.simulate(d=size, noisy=linear) for size in (0.0, 1000.0)]
    runs = [case.design.estimator.run(log.y, log.u) for log in logs]
    if runs[1].upper is not None:
        inside = (runs[1].lower <= logs[1].x) & (logs[1].x <= runs[1].upper)
        assert inside[:, :FAULT_START].all()
        if not linear:
            return
    quiet, disturbed = (during(error, SETTLED) for error in map(errors, runs, logs))
    assert quiet
    for name in quiet:
        assert_allclose(disturbed[name], quiet[name], atol=1e-6, err_msg=name)


def about_a_point(twin):
    plant = twin.design.plant.about(**POINT)
    moved = {name: getattr(twin.log, name) + np.c_[values] for name, values in POINT.items()}
    return Case(replace(twin.design, plant=plant), replace(twin.log, **moved))


def signals_shift_and_nothing_else(case, twin):
    expected = twin.estimates.present()
    for signal, names in {"x": ("x", "lower", "upper"), "d": ("d", "d_lower", "d_upper")}.items():
        for name in expected.keys() & names:
            expected[name] = expected[name] + np.c_[POINT[signal]]
    assert_same(case.estimates.present(), expected, 1e-7)


def with_an_algebraic_state(twin):
    """One more state, which is half the first, and through which the sensors read the first."""
    plant = twin.design.plant
    if isinstance(plant, uk.NonlinearPlant):
        descriptor = plant.replace(M=np.diag([1, 1, 1, 1, 1, 0]))
    else:
        M = block_diag(getattr(plant, "M", np.eye(6)), 0)
        A = block_diag(plant.A, -2)
        A[6, 0] = 1
        C = np.c_[np.zeros(5), plant.C[:, 1:], 2 * plant.C[:, 0]]
        B, E, F = (np.pad(matrix, ((0, 1), (0, 0))) for matrix in (plant.B, plant.E, plant.F))
        noise = twin.design.method.noise(np.diag(M))
        descriptor = uk.DescriptorPlant(M, A, B, C, E=E, F=F, dt=plant.dt, noise=noise)
        descriptor = descriptor.replace(faults=plant.faults)
    design = replace(twin.design, plant=descriptor)
    return Case(design, design.simulate())


def both_settle_on_the_same(case, twin):
    """The two have other gains, so they agree only without noise, and once they have settled."""
    log = twin.design.simulate(noisy=False)
    found, expected = (each.design.estimator.run(log.y, log.u).present() for each in (case, twin))
    if "x" in expected:
        expected["x"] = np.vstack([expected["x"], expected["x"][0] / 2])
    names = expected.keys() & {"x", "d", "f", "alarm", "decision", "valid"}
    assert names <= found.keys(), f"{names - found.keys()} is lacking"
    found, expected = ({name: fields[name] for name in names} for fields in (found, expected))
    assert_same(during(found, SETTLED), during(expected, SETTLED), 1e-7)
    for name in names & {"alarm", "decision"}:
        assert found[name][-1] == expected[name][-1], name


def with_feedthrough(twin):
    D = np.random.default_rng(2).normal(size=(5, 2))
    design = replace(twin.design, plant=twin.design.plant.replace(D=D))
    return Case(design, replace(twin.log, y=twin.log.y + D @ twin.log.u))


def nothing_changes(case, twin):
    assert_same(case.estimates.present(), twin.estimates.present(), 1e-7)


def with_late_inputs(twin):
    plant = twin.design.plant
    delays = {label: late * plant.dt for late, label in enumerate(plant.inputs, 1)}
    design = replace(twin.design, plant=plant.replace(delays=delays))
    return Case(design, design.simulate())


def as_if_the_log_were_shifted(case, twin):
    u = [np.append(np.zeros(late), row[:-late]) for late, row in enumerate(case.log.u, 1)]
    expected = twin.design.estimator.run(case.log.y, u, case.x0)
    assert_same(case.estimates.present(), expected.present(), 1e-7)


def with_a_range(twin):
    """The first sensor's gain is a parameter, whose nominal value is the twin's."""
    plant = twin.design.plant
    gains = np.c_[[sympy.Symbol("gain"), 1, 1, 1, 1]]
    ranged = plant.replace(C=gains * plant.entries["C"]).with_ranges({"gain": (0.5, 1, 3)})
    design = replace(twin.design, plant=ranged)
    return Case(design, design.simulate())


def it_is_the_nominal_plant_and_says_so(case, twin):
    nothing_changes(case, twin)
    assert "nominal values of 'gain' alone" in " ".join(str(case.design.estimator).split())


def with_a_sensor_that_wraps(twin):
    """Each negative reading comes back a period higher. The plant is stable, so turns matter."""
    period = 8 * np.abs(twin.log.y[2]).max()
    y = twin.log.y.copy()
    y[2] %= period
    assert np.ptp(y[2]) > period / 2
    design = replace(twin.design, plant=twin.design.plant.replace(wraps={"y3": period}))
    return Case(design, replace(twin.log, y=y))


class FrameCase(Case):
    """The log as one DataFrame, with its columns in another order and one to spare."""

    def columns(self):
        return {"spare": np.ones(SAMPLES), **dict(reversed(super().columns().items()))}

    def block(self, part=slice(None)):
        return pd.DataFrame(self.columns(), pd.Index(self.log.t, name="t")).iloc[part], None

    def sample(self, k):
        row = pd.Series({label: values[k] for label, values in self.columns().items()})
        return row, row

    def inputs(self):
        return self.block()[0][[*reversed(self.log.labels["u"])]]


def as_a_frame(twin):
    return FrameCase(twin.design, twin.log)


def only_the_index_is_new(case, twin):
    assert_same(case.estimates.present(), twin.estimates.present(), 1e-12)
    assert case.estimates.to_pandas().index.equals(case.block()[0].index)


def with_held_gaps(twin):
    y = twin.log.y.copy()
    u = twin.log.u.copy()
    y[2, Y_GAP] = u[1, U_GAP] = np.nan
    return Case(twin.design, replace(twin.log, y=y, u=u), missing="hold")


def the_last_value_is_held_and_marked(case, twin):
    estimator = case.design.estimator
    with pytest.raises(uk.InputError, match=f"sample {Y_GAP}, in 'y3'"):
        estimator.run(*case.block(), missing="raise")
    y, u = (pd.DataFrame(signal).ffill(axis=1).to_numpy() for signal in case.block())
    expected = estimator.run(y, u, twin.x0).present()
    expected["missing"] = np.isin(np.arange(SAMPLES), [Y_GAP, U_GAP])
    assert_same(case.estimates.present(), expected, 1e-9)
    assert np.isfinite(expected.get("x", expected.get("residual"))[:, 20:70]).all()


def with_a_skipped_gap(twin):
    y = twin.log.y.copy()
    y[2, Y_GAP] = np.nan
    return Case(twin.design, replace(twin.log, y=y), missing="skip")


def the_gap_is_marked_and_forgotten(case, twin):
    found = case.estimates.present()
    expected = twin.estimates.present()
    assert np.flatnonzero(found["missing"]).tolist() == [Y_GAP]
    lag = max(case.design.estimator.delays.values(), default=0)
    for part in (slice(Y_GAP - lag), SETTLED):
        assert_same(during(found, part), during(expected, part), 1e-6)


class Trait(NamedTuple):
    """`give(twin)` makes the case from its plain twin, and `check(case, twin)` compares them."""

    of: str  # "plant" or "log"
    give: Callable
    check: Callable


TRAITS = {
    "plain": Trait("plant", without_a_trait, d_does_not_reach_the_error),
    "operating point": Trait("plant", about_a_point, signals_shift_and_nothing_else),
    "descriptor": Trait("plant", with_an_algebraic_state, both_settle_on_the_same),
    "feedthrough": Trait("plant", with_feedthrough, nothing_changes),
    "delays": Trait("plant", with_late_inputs, as_if_the_log_were_shifted),
    "wraps": Trait("plant", with_a_sensor_that_wraps, nothing_changes),
    "ranges": Trait("plant", with_a_range, it_is_the_nominal_plant_and_says_so),
    "DataFrame": Trait("log", as_a_frame, only_the_index_is_new),
    "held gaps": Trait("log", with_held_gaps, the_last_value_is_held_and_marked),
    "skipped gaps": Trait("log", with_a_skipped_gap, the_gap_is_marked_and_forgotten),
}


@cache
def plain(name):
    method = METHODS[name]
    design = Design(method, method.plant().replace(noise=method.noise()))
    return Case(design, design.simulate())


@cache
def case_of(method, trait):
    return TRAITS[trait].give(plain(method))

"""Signals that wrap: a wrapped log gives the estimates of the unwrapped one, in Python and in C."""

import subprocess

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import uiokit as uk

TURN = 2 * np.pi
DRIFT = uk.DisturbanceModel.constant(drift=1)
# A motor and a load on a belt, geared 3 to 1, each with an encoder; and a tachometer.
BELT = uk.Plant(
    [[0, 1, 0, 0], [-10, -0.3, 30, 0], [0, 0, 0, 1], [30, 0, -90, -0.1]], [0, 5, 0, 0],
    [[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], E=[0, 0, 0, -1],
    outputs=["motor", "load", "speed"], states=["a", "wa", "b", "wb"],
).sample(0.02).replace(noise=uk.WhiteNoise(1e-6, 1e-4), disturbance_model=DRIFT)  # fmt: skip
SERVO = uk.Plant(
    [[0, 1], [0, -0.5]], [0, 20], np.eye(2), E=[0, -100], outputs=["encoder", "speed"]
).sample(0.01).replace(noise=uk.WhiteNoise(1e-6, 1e-4), disturbance_model=DRIFT)  # fmt: skip
RIGS = {
    "servo": (SERVO, {"encoder": TURN}, [-20, 50], [TURN, 0]),
    "geared": (BELT, {"motor": TURN, "load": TURN}, [30, 60, 10, 20], [3 * TURN, 0, TURN, 0]),
    "about a point": (SERVO.about(x=[2, 0], u=1), {"encoder": TURN}, [9, -50], [TURN, 0]),
}
DESIGNS = {
    "uio": uk.uio,
    "delayed_uio": lambda plant: uk.delayed_uio(plant.replace(E=[0, 1, 0, 0])),
    "umv_filter": lambda plant: uk.umv_filter(plant, P0=1),
    "bandwidth": lambda plant: uk.disturbance_observer(plant, bandwidth=10),
    "lag": lambda plant: uk.disturbance_observer(plant, lag=4),
    "bank": lambda plant: uk.uio_bank(plant.with_faults(sensors=["speed"])),
}


def logs(plant, wraps, x0, samples=200):
    """Return a simulation without wraps, and its y from zero up to each period."""
    log = uk.simulate(plant, np.sin(np.arange(samples) / 9), d=0.1, x0=x0, seed=0)
    y = [row % wraps[k] if k in wraps else row for k, row in zip(plant.outputs, log.y, strict=True)]
    return log, np.array(y)


def assert_same_but_for_turns(run, expected, turn, atol=1e-7):
    for name, values in expected.present().items():
        found = getattr(run, name)
        if name == "x":
            lead = np.flatnonzero(turn)[0]
            found = found + np.outer(turn, np.round((values - found)[lead] / turn[lead]))
        if values.dtype.kind == "f":
            assert_allclose(found, values, rtol=1e-5, atol=atol, err_msg=name)
        else:
            assert (found == values).all(), name


@pytest.mark.parametrize(
    ("rig", "design"),
    [
        *(("geared", name) for name in DESIGNS),
        ("servo", "uio"),
        ("servo", "lag"),
        ("about a point", "bandwidth"),
    ],
)
def test_a_wrapped_log_gives_the_estimates_of_the_unwrapped_one(rig, design, tmp_path):
    plant, wraps, x0, turn = RIGS[rig]
    log, y = logs(plant, wraps, x0)
    DESIGNS[design](plant.replace(wraps=wraps)).save(tmp_path / "saved.json")
    estimator = uk.load(tmp_path / "saved.json")
    run = estimator.run(y, log.u, x0)
    assert_same_but_for_turns(run, DESIGNS[design](plant).run(log.y, log.u, x0), turn)
    compiled = uk.compile_estimator(estimator)
    assert_same_but_for_turns(compiled.run(y, log.u, x0), run, turn)
    if run.x is None:
        return
    lead = np.flatnonzero(turn)[-1]
    assert np.nanmax(np.abs(run.x[lead] - y[min(lead, 1)])) < 1
    late = estimator.delays.get("x", 0)
    for tracker in estimator.start(x0), compiled.start(x0):
        steps = []
        for k in range(60):
            tracker.correct(y[:, k] + 3, log.u[:, k])
            steps.append(tracker.correct(y[:, k], log.u[:, k]).x)
            tracker.predict(log.u[:, k])
        assert_allclose(np.transpose(steps)[:, late:], run.x[:, : 60 - late], atol=1e-7)


@pytest.mark.parametrize("design", ["uio", "lag", "bank"])
def test_the_self_test_passes_in_float32(design, tmp_path):
    plant, wraps, *_ = RIGS["geared"]
    export = uk.to_c(DESIGNS[design](plant.replace(wraps=wraps)), tmp_path, dtype="float32")
    assert_self_test_passes(export, tmp_path)


def assert_self_test_passes(export, folder):
    sources = [file for file in export.files if file.suffix == ".c"]
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wshadow", "-Wdouble-promotion", "-Werror"]
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", folder / "test"], check=True)
    subprocess.run([folder / "test"], check=True)


def test_float32_is_as_good_after_many_turns():
    plant = SERVO.replace(wraps={"encoder": TURN})
    observer = uk.disturbance_observer(plant, bandwidth=10)
    k = np.arange(1_000_000)
    y = np.array([2.0 * k % TURN, np.full(k.size, 200.0)])
    run = uk.compile_estimator(observer, dtype="float32").run(y, np.full(k.size, 10.0), [0, 200])
    assert_allclose(run.d[0, 1000:], 1, atol=1e-4)


def test_a_speed_of_over_half_a_turn_in_a_sample_is_followed_from_x0():
    log, y = logs(SERVO, {"encoder": TURN}, [0, 500])
    run = uk.uio(SERVO.replace(wraps={"encoder": TURN})).run(y, log.u, [0, 500])
    assert_same_but_for_turns(run, uk.uio(SERVO).run(log.y, log.u, [0, 500]), [TURN, 0])


def test_neither_a_wild_reading_nor_a_long_gap_costs_a_turn():
    log, y = logs(SERVO, {"encoder": TURN}, [0, 100], 600)
    plain = log.y.copy()
    for readings in y, plain:
        readings[0, 80] += 2.5
        readings[0, 200:450] = np.nan
    observer = uk.disturbance_observer(SERVO.replace(wraps={"encoder": TURN}))
    expected = uk.disturbance_observer(SERVO).run(plain, log.u, [0, 100])
    assert_same_but_for_turns(observer.run(y, log.u, [0, 100]), expected, [TURN, 0])
    compiled = uk.compile_estimator(observer).run(y, log.u, [0, 100], missing="skip")
    assert_same_but_for_turns(compiled, expected, [TURN, 0])


def test_smoothing_and_a_continuous_observer_take_a_wrapped_log():
    wraps = {"encoder": TURN}
    log, y = logs(SERVO, wraps, [0, 50])
    smoothed = uk.disturbance_observer(SERVO.replace(wraps=wraps), lag=2).smooth(y, log.u)
    expected = uk.disturbance_observer(SERVO, lag=2).smooth(log.y, log.u)
    assert_same_but_for_turns(smoothed, expected, [TURN, 0])
    assert np.abs(smoothed.x[0] - y[0]).max() < 1
    plant = uk.Plant([[0, 1], [0, -0.5]], [0, 20], np.eye(2), E=[0, -100], outputs=SERVO.outputs)
    run = uk.uio(plant.replace(wraps=wraps)).run(y, log.u, t=log.t)
    assert_same_but_for_turns(run, uk.uio(plant).run(log.y, log.u, t=log.t), [TURN, 0])


def test_with_a_spring_to_the_ground_turns_are_counted_and_the_design_says_so():
    spring = SERVO.replace(A=[[0.9999, 0.01], [-0.02, 0.995]])
    log, y = logs(spring, {"encoder": TURN}, [20, 0])
    with pytest.warns(UserWarning, match="Whole turns of 'encoder' matter"):
        observer = uk.uio(spring.replace(wraps={"encoder": TURN}))
    for estimator in observer, uk.compile_estimator(observer):
        run = estimator.run(y, log.u, [20, 0])
        assert_allclose(run.x, uk.uio(spring).run(log.y, log.u, [20, 0]).x, atol=1e-8)


def rotor(sensors, spring=0):
    """Return an unbalanced rotor, whose sensors are functions of its angle."""
    angle, speed, torque = sympy.symbols("angle speed torque")
    return uk.NonlinearPlant(
        [speed, torque - sympy.sin(angle) - spring * angle], None, sensors(angle), E=[0, 1], dt=0,
        states=[angle, speed], inputs=[torque], disturbance_model=DRIFT,
    ).sample(0.02, "zoh").replace(noise=uk.WhiteNoise(1e-8, 1e-4))  # fmt: skip


ROTORS = {
    "an encoder with an offset": (lambda angle: [angle + 4], {"y1": TURN}),
    "a geared encoder": (lambda angle: [3 * angle], {"y1": TURN}),
    "no encoder": (lambda angle: [sympy.sin(angle), sympy.cos(angle)], {"angle": TURN}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", ROTORS)
def test_the_extended_filter_keeps_its_angle_within_a_turn(case, tmp_path):
    sensors, wraps = ROTORS[case]
    plant = rotor(sensors)
    log, y = logs(plant, wraps, [7, 20], 100)
    observer = uk.disturbance_observer(plant.replace(wraps=wraps), P0=0.01)
    plain = uk.disturbance_observer(plant, P0=0.01)
    run = observer.run(y, log.u, [7, 20])
    assert_same_but_for_turns(run, plain.run(log.y, log.u, [7, 20]), [TURN, 0])
    smoothed = observer.smooth(y, log.u, [7, 20])
    assert_same_but_for_turns(smoothed, plain.smooth(log.y, log.u, [7, 20]), [TURN, 0])
    assert np.abs(run.x[0]).max() < TURN
    if case == "an encoder with an offset":
        assert np.abs(run.x[0] + 4 - y[0]).max() < 0.1
    assert_allclose(uk.compile_estimator(observer).run(y, log.u, [7, 20]).x, run.x, atol=1e-7)
    assert_self_test_passes(uk.to_c(observer, tmp_path, dtype="float32"), tmp_path)


def test_a_nonlinear_plant_says_where_turns_matter():
    sprung = rotor(lambda angle: [angle], spring=1e-3)
    with pytest.warns(UserWarning, match="Whole turns of 'y1' matter"):
        uk.disturbance_observer(sprung.replace(wraps={"y1": TURN}), P0=1)
    with pytest.raises(uk.InputError, match="The state 'angle' cannot wrap"):
        uk.disturbance_observer(sprung.replace(wraps={"angle": TURN}), P0=1)


@pytest.mark.filterwarnings("error")
def test_a_bearing_wraps_though_no_state_does():
    east, north = sympy.symbols("east north")
    plant = uk.NonlinearPlant(
        [-north, east], None, [sympy.atan2(north, east), east**2 + north**2], E=[0, 1], dt=0,
        states=[east, north], disturbance_model=DRIFT, wraps={"y1": TURN},
    ).sample(0.1, "zoh").replace(noise=uk.WhiteNoise(1e-6, 1e-3))  # fmt: skip
    log = uk.simulate(plant, d=0, x0=[1, 0], samples=100, seed=0)
    run = uk.disturbance_observer(plant, P0=0.01).run(log.y % [[TURN], [9]], x0=[1, 0])
    assert_allclose(run.x, log.x, atol=0.15)


@pytest.mark.parametrize(
    ("wraps", "cause"),
    [
        ({"encodr": 1}, "'encodr', which is none of the outputs and states"),
        ({"encoder": -1}, "period of 'encoder' in wraps must be a positive number"),
        ({"encoder": [1, 2]}, "must be one positive number"),
        ({"encoder": sympy.Symbol("T")}, "must be one positive number"),
        (TURN, "must map labels"),
    ],
)
def test_bad_wraps_are_named(wraps, cause):
    with pytest.raises(uk.InputError, match=cause):
        SERVO.replace(wraps=wraps)


WRAPPING = SERVO.replace(wraps={"encoder": TURN})


def test_simulate_wraps_the_readings_that_a_controller_sees_and_not_the_state():
    logs = []
    for plant in SERVO, WRAPPING:
        seen = []

        def controller(t, y, estimate, seen=seen):
            seen.append(y[0])
            return 0.2 * (60 - estimate.x[1])

        observer = uk.disturbance_observer(plant)
        loop = {"estimator": observer, "controller": controller}
        logs.append(uk.simulate(plant, d=0.1, samples=200, seed=0, **loop))
    assert logs[0].x[0, -1] > 10 * TURN
    assert_allclose(logs[1].x, logs[0].x, atol=1e-8)
    assert_allclose(seen, (logs[0].y[0] + np.pi) % TURN - np.pi, atol=1e-8)
    assert_allclose(logs[1].y[0], seen)


def test_monte_carlo_counts_no_turn_as_an_error():
    plain, wrapping = (
        uk.monte_carlo(uk.disturbance_observer(plant), plant, 3, d=0, samples=99, runs=3, seed=0)
        for plant in (SERVO, WRAPPING)
    )
    assert str(wrapping) == str(plain)


def test_calibrate_and_healthy_take_a_wrapped_log():
    log, y = logs(SERVO, WRAPPING.wraps, [0, 50], 600)
    fitted = uk.calibrate(WRAPPING.replace(noise=None), y, log.u)
    assert fitted.wraps == WRAPPING.wraps
    expected = uk.calibrate(SERVO.replace(noise=None), log.y, log.u)
    assert_allclose(fitted.noise.R, expected.noise.R, rtol=1e-3)
    plant, wraps, *_ = RIGS["geared"]
    plant = plant.replace(noise=None)
    log, y = logs(BELT, wraps, [0, 60, 0, 20], 600)
    for design in uk.uio, uk.disturbance_observer, uk.uio_bank:
        found = design(plant.replace(wraps=wraps), healthy=(y, log.u)).run(y, log.u)
        expected = design(plant, healthy=(log.y, log.u)).run(log.y, log.u)
        assert_allclose(found.threshold, expected.threshold, rtol=1e-5)
        assert_allclose(found.statistic[..., 99:], expected.statistic[..., 99:], rtol=1e-4)


@pytest.mark.parametrize("delays", [{"u1": 0.014}, {"encoder": 0.03}])
@pytest.mark.parametrize("design", [uk.uio, uk.disturbance_observer])
def test_a_signal_may_be_late_as_well(design, delays):
    plant = SERVO.replace(delays=delays)
    log, y = logs(plant, WRAPPING.wraps, [9, 50])
    estimator = design(plant.replace(wraps=WRAPPING.wraps))
    run = estimator.run(y, log.u, [9, 50])
    assert_same_but_for_turns(run, design(plant).run(log.y, log.u, [9, 50]), [TURN, 0])
    assert_allclose(uk.compile_estimator(estimator).run(y, log.u, [9, 50]).x, run.x, atol=1e-7)


def test_float32_warns_of_a_free_angle_unless_it_wraps(tmp_path, recwarn):
    sensorless = rotor(ROTORS["no encoder"][0])
    for plant, label in (SERVO, "x1"), (sensorless, "angle"):
        with pytest.warns(UserWarning, match=f"^'{label}' can grow without bound"):
            uk.to_c(uk.disturbance_observer(plant, P0=1), tmp_path, dtype="float32")
    sprung = rotor(lambda angle: [angle], spring=1)
    uk.to_c(uk.disturbance_observer(sprung, P0=1), tmp_path, dtype="float32")
    uk.to_c(uk.disturbance_observer(WRAPPING), tmp_path, dtype="float32")
    uk.to_c(uk.disturbance_observer(SERVO), tmp_path)
    assert not [caught for caught in recwarn if "without bound" in str(caught.message)]


def test_bare_matrices_say_that_they_leave_wraps_out(tmp_path):
    observer = uk.uio(WRAPPING)
    with pytest.warns(UserWarning, match="leave wraps out"):
        uk.export_gains(observer, tmp_path / "gains.h")
    with pytest.warns(UserWarning, match="leaves wraps out"):
        observer.to_statespace()
    with pytest.raises(uk.InputError, match="online takes no wraps"):
        uk.umv_filter(WRAPPING).online()


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
def test_a_plant_file_keeps_wraps(suffix, tmp_path):
    uk.write_plant(WRAPPING, tmp_path / f"servo.{suffix}")
    assert uk.read_plant(tmp_path / f"servo.{suffix}").wraps == {"encoder": TURN}


@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_reading_may_wrap_be_late_and_be_wild(nonlinear, tmp_path):
    plant = rotor(lambda angle: [angle]) if nonlinear else SERVO
    wraps = {plant.outputs[0]: TURN}
    plant = plant.replace(delays={plant.outputs[0]: 0.03}) if nonlinear else plant
    log, y = logs(plant, wraps, [0, 20], 100)
    wild = log.y.copy()
    for readings in y, wild:
        readings[0, 50] += 3
    observer = uk.disturbance_observer(plant.replace(wraps=wraps), P0=0.1, gate=5)
    run = observer.run(y, log.u, [0, 20])
    expected = uk.disturbance_observer(plant, P0=0.1, gate=5).run(wild, log.u, [0, 20])
    assert run.rejected[0, 50]
    assert_same_but_for_turns(run, expected, [TURN, 0])
    assert_allclose(uk.compile_estimator(observer).run(y, log.u, [0, 20]).x, run.x, atol=1e-7)
    assert_self_test_passes(uk.to_c(observer, tmp_path, dtype="float32"), tmp_path)


def test_a_bank_of_extended_filters_takes_a_wrapped_log():
    speed = sympy.Symbol("speed")
    plant = rotor(lambda angle: [angle, speed, speed]).with_faults(sensors=["y2", "y3"])
    log, y = logs(plant, {"y1": TURN}, [0, 20], 60)
    run = uk.uio_bank(plant.replace(wraps={"y1": TURN}), P0=0.1).run(y, log.u, [0, 20])
    assert_same_but_for_turns(run, uk.uio_bank(plant, P0=0.1).run(log.y, log.u, [0, 20]), [TURN, 0])

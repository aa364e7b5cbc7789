from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from uiokit.cli import main
from uiokit.files.plants import SUFFIXES, reading
from uiokit.files.variables import read_variables

KEPT = Path(__file__).parent / "plant_files"
BASE = 'version = 2\ndt = 0\nA = "[0 1; -2 -3]"\nB = [0, 1]\nC = [1, 0]\nE = [0, 1]\n'
Model = uk.DisturbanceModel
w = sp.Symbol("w", positive=True)


def modelled():
    models = {
        "wind speed": Model.low_pass(w, rms=0.3),
        "d.2": Model.constant(drift=0.1) + Model.sinusoids([3, 7.5], rms=2),
        "kind": Model([[0.9, 1], [0, 1 / 3]], [1, 2], [0, 1e-3], dt=0.05),
        "A": Model.arbitrary(),
        "leak": Model.ramp(slope=1, drift=0.5),
        "hum": Model.sinusoids(50),
    }
    plant = uk.Plant(
        [[0.5, 1], [0, 0.25]],
        [0, Fraction(1, 3)],
        np.eye(2),
        E=[[1, 0, 2, 0], [0, 1, 0, 3]],
        Fy=np.eye(2),
        dt=0.05,
        noise=uk.WhiteNoise(1e-3, [1, 2]),
        disturbances=[*models][:4],
        faults=[*models][4:],
        disturbance_model=models,
    )
    return plant.about(x=[21.5, 0.1], u=40, y=[1 / 7, 3], d={"kind": 2})


def descriptor():
    M, A = [[1, 0, 0], [0, 0, 0]], [[0, 1, 0], [-w, -2, 1 / 3]]
    plant = uk.DescriptorPlant(
        M, A, [0, 1], [[1, 0, 0], [0, 0, 1]], E=[1, 0], noise=uk.WhiteNoise(1, 2)
    )
    return plant.replace(disturbance_model=Model.ramp()).about(x=[1, 2, 3])


def nonlinear():
    level, speed, u = sp.Symbol("level", positive=True), sp.Symbol("v_{1}"), sp.Symbol("u")
    g = [
        -0.3 * sp.sqrt(level) + speed * u,
        sp.Max(-1, sp.Min(speed, 1)) - 9.81 * sp.sin(level) ** 2,
    ]
    signals = {"states": [level, speed], "inputs": [u]}
    return uk.NonlinearPlant(g, [0, u**3 / 7], [1, 0], E=[0, 1], dt=0, **signals)


def assert_same(found, plant):
    assert type(found) is type(plant) and found.dt == plant.dt
    if isinstance(plant, uk.NonlinearPlant):
        for x, u in [([0.7, -3], [2]), ([2, 0.5], [-1])]:
            u = u[: len(plant.linear.inputs)]
            assert found.advance(x, u) == pytest.approx(plant.advance(x, u), rel=1e-15)
        found, plant = found.linear, plant.linear
    for group in ("states", "inputs", "outputs", "disturbances", "faults", "parameters"):
        assert getattr(found, group) == getattr(plant, group)
    parts = [(found, plant), *[(found.noise, plant.noise)] * bool(plant.noise)]
    for label, model in (plant.disturbance_model or {}).items():
        parts.append((found.disturbance_model[label], model))
        assert (parts[-1][0].kind, parts[-1][0].dt) == (model.kind, model.dt)
    for ours, theirs in parts:
        assert {k: v.tolist() for k, v in ours.entries.items()} == {
            k: v.tolist() for k, v in theirs.entries.items()
        }
    for name in "xuyd" if plant.point else ():
        assert getattr(found.point, name).tolist() == getattr(plant.point, name).tolist()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("make", [modelled, descriptor, nonlinear])
def test_new_plants_come_back_and_their_kept_files_still_open(tmp_path, make, suffix):
    uk.write_plant(plant := make(), tmp_path / f"p{suffix}")
    for path in (tmp_path / f"p{suffix}", KEPT / f"version2_{make.__name__}{suffix}"):
        result = reading(path)
        assert_same(result.plant, plant)
        assert not result.notes


def battery():
    charge, current, offset, capacity = sp.symbols("charge current offset capacity")
    voltage = uk.table(charge, [0, 0.2, 1], [3, 3.6, 4.2]) - (current - offset) / 20
    return uk.NonlinearPlant(
        [(offset - current) / capacity], None, [voltage], dt=0, states=[charge], inputs=[current],
        disturbances=[offset], disturbance_model=Model.constant(rms=0.1, drift=1e-3),
    ).sample(1, "zoh", substeps=2).replace(noise=uk.WhiteNoise(1e-9, 1e-5))  # fmt: skip


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz", ".toml"])
def test_the_kept_files_of_version_3_still_open(suffix):
    found = uk.read_plant(KEPT / f"version3_battery{suffix}").subs({"capacity": 100})
    assert found.substeps == 2 and found.dt == 1 and found.noise.R == 1e-5
    assert found.disturbance_model["offset"].kind == "constant"
    at = found.linearize([0.6], [2], [2])
    assert [*at.point.y, *at.C[0], *at.E[0], *at.Ey[0]] == pytest.approx([3.9, 0.75, 0.01, 0.05])


@pytest.mark.parametrize("h", [None, [[0.0], [2.5]], [[0.0], [0.0]]])
def test_a_nonlinear_plant_with_a_matrix_or_no_input(tmp_path, h):
    a, b = sp.symbols("a b")
    plant = uk.NonlinearPlant([b, sp.Heaviside(a) - a**1.7], h, [1, 0], states=[a, b], dt=0.1)
    uk.write_plant(plant, tmp_path / "p.mat")
    back = uk.read_plant(tmp_path / "p.mat", kind=uk.NonlinearPlant)
    u = [3] * len(plant.linear.inputs)
    assert back.advance([2, 1], u) == pytest.approx(plant.advance([2, 1], u), rel=1e-15)


def test_the_version_is_2_only_where_something_new_is_held(tmp_path):
    plain = uk.Plant(-1, 1, 1, E=1)
    for plant, version in [
        (plain, 1),
        (plain.about(), 2),
        (plain.replace(disturbance_model=Model.constant()), 2),
        (plain.replace(A=sp.Max(w, 1)), 2),
        (uk.DescriptorPlant(1, -1, 1, 1), 2),
    ]:
        uk.write_plant(plant, tmp_path / "p.npz")
        assert read_variables(tmp_path / "p.npz")["version"] == version


def read(tmp_path, text, **options):
    (tmp_path / "p.toml").write_text(text)
    return uk.read_plant(tmp_path / "p.toml", **options)


def test_typed_tables(tmp_path):
    tables = '[point]\nx = {x1 = "1/4"}\nu = 3\n[disturbance_model]\nkind = "low_pass"\n'
    plant = read(tmp_path, BASE + tables + 'bandwidth = "2*pi"\nrms = "1/2"')
    assert [*plant.point.x, *plant.point.u, *plant.point.y] == [0.25, 0, 3, 0.25]
    assert plant.disturbance_model["d1"].Q.item() == pytest.approx(np.pi)


def test_a_typed_nonlinear_plant(tmp_path):
    text = 'dt = 0\nstates = ["a", "v"]\ninputs = ["T"]\nC = [1, 0]\ng = "[v; T - g/l*sin(a)]"\n'
    plant = read(tmp_path, text + "[parameters]\ng = 9.81\nl = 2")
    assert plant.advance([1, 2], [3]) == pytest.approx([2, 3 - 9.81 / 2 * np.sin(1)])
    with pytest.raises(uk.InputError, match="holds a NonlinearPlant, not a Plant"):
        uk.read_plant(tmp_path / "p.toml", kind=uk.Plant)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            BASE.replace("version = 2", "") + "[point]\nx = [1, 2]",
            "only in a file with version = 2",
        ),
        (BASE + "[operating_point]\nx = [1, 2]", "Did you mean 'point'"),
    ],
)
def test_a_table_that_is_not_read_is_pointed_out(tmp_path, text, note):
    with pytest.warns(UserWarning, match=note):
        assert read(tmp_path, text).point is None


NONLINEAR = 'dt = 0\nC = 1\nstates = ["x"]\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BASE + "[point]\nx = [1]", "point: x"),
        (BASE + "[point]\nF = [1, 0]", "above the first"),
        (BASE + '[point]\nx = ["k", 0]', "point.x"),
        (BASE + "point = 3", "must be a table"),
        (BASE + '[disturbance_model]\nkind = "lowpass"', "Did you mean 'low_pass'"),
        (BASE + '[disturbance_model]\nkind = "low_pass"', "needs 'bandwidth'"),
        (BASE + '[disturbance_model]\nkind = "ramp"\nrms = 1', "has 'rms'"),
        (BASE + '[disturbance_model]\nkind = "ramp"\nslope = [1, 2]', "slope"),
        (BASE + '[disturbance_model.wind]\nkind = "ramp"', "'wind', which is not"),
        (BASE + "g = 9.81", r"goes under \[parameters\]"),
        (BASE + "h = 2", r"goes under \[parameters\]"),
        (BASE + "M = 2", "shapes"),
        ("dt = 1\nsubsteps = 2\nA = 1\nC = 1", "substeps goes with g"),
        (NONLINEAR + 'g = "table(x, [0 1])"', "a table is written"),
        (NONLINEAR + 'g = "-x"\n[parameters]\nx = 1', "has a value"),
        (NONLINEAR + "g = \"__import__('os')\"", "not a function"),
        ("version = 2\n" + NONLINEAR + 'g = "-x"\n[point]\nx = 1', "has no point"),
        ('dt = 0\nC = 1\ng = "-x"', "needs states"),
    ],
    ids=lambda text: repr(text[-20:]),
)
def test_slips_name_their_cause(tmp_path, text, cause):
    with pytest.raises(uk.InputError, match=cause):
        read(tmp_path, text)


def test_the_command_line_prepares_every_kind_of_plant(tmp_path):
    def convert(name, *options):
        source = str(KEPT / f"version2_{name}.toml")
        return main(["convert", source, "-o", str(tmp_path / "p.json"), *options])

    assert convert("descriptor", "--set", "w=2", "--sensor-fault", "all") == 0
    plant = uk.read_plant(tmp_path / "p.json", kind=uk.DescriptorPlant)
    assert plant.A[1, 0] == -2 and plant.faults == ("y1 fault", "y2 fault")
    assert convert("nonlinear", "--sample", "0.1") == 0
    assert uk.read_plant(tmp_path / "p.json").substeps == 1
    assert convert("nonlinear", "--sample", "0.1", "--euler") == 0
    found = uk.read_plant(tmp_path / "p.json").advance([1, 2], [3])
    assert found == pytest.approx([1, 2] + 0.1 * nonlinear().advance([1, 2], [3]))


def test_what_no_file_can_hold_is_refused(tmp_path):
    x = sp.Symbol("x")
    for plant, cause in [
        (uk.NonlinearPlant(np.sin, None, [1]), "Python function"),
        (
            uk.NonlinearPlant([sp.Piecewise((x, x > 0), (0, True))], None, 1, states=[x]),
            "Piecewise",
        ),
        (uk.Plant(sp.Heaviside(x, 1), None, 1), "cannot hold 'A'"),
        (uk.TimeVaryingPlant([uk.Plant(1, 1, 1, dt=1)] * 2), "each of its steps"),
    ]:
        with pytest.raises(uk.InputError, match=cause):
            uk.write_plant(plant, tmp_path / "p.json")
    assert not [*tmp_path.iterdir()]

import json
import logging
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from uiokit.files import limits
from uiokit.files.plants import SUFFIXES, reading

BASE = 'dt = 0\nA = "[0 1; -2 -3]"\nC = [1, 0]\n'
KEPT = Path(__file__).parent / "plant_files"


@pytest.fixture
def file(tmp_path):
    def write(content, name="plant.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def assert_same(found, plant):
    for name in ("dt", "states", "inputs", "outputs", "disturbances", "faults", "parameters"):
        assert getattr(found, name) == getattr(plant, name)
    assert (found.dt is True) == (plant.dt is True)
    assert type(found.noise) is type(plant.noise)
    for ours, theirs in [(found, plant)] + [(found.noise, plant.noise)] * bool(plant.noise):
        for name, matrix in theirs.entries.items():
            assert ours.entries[name].tolist() == matrix.tolist()
            if matrix.dtype == float:
                assert ours.entries[name].tobytes() == matrix.tobytes()


def kept_plant():
    k, c = sp.Symbol("k", positive=True), sp.Symbol("c_{1}")
    return uk.Plant(
        [[0, 1], [-k / 3, -c]],
        [0, Fraction(1, 3)],
        np.eye(2),
        E=[0.1, 1 / 7],
        Fy=[1, 0],
        dt=0.05,
        noise=uk.ColoredNoise([1, 2], 0.5, 0.9, [[1], [2]]),
        states=["θ", "speed"],
        faults=["bias"],
    )


def plants():
    normal = np.random.default_rng(0).normal
    E, I, pi, lam = sp.symbols("E I pi lambda", real=True)
    n = sp.Symbol("n", integer=True, nonzero=True)
    yield kept_plant()
    yield uk.Plant([[-0.0]], None, [5e-324], E=[1.7e308], dt=True, noise=uk.WhiteNoise(1, 2))
    yield uk.Plant(
        *(normal(size=shape) for shape in [(3, 3), (3, 2), (2, 3), (2, 2)]),
        F=normal(size=(3, 3)),
        dt=1,
        noise=uk.BoundedNoise([1, 2, 3], 0.1),
        states=['a "b"\n\\', "😀\x7f", "1e3 "],
        outputs=["y ", "zz"],
    )
    yield uk.Plant(
        [[E * I / n, sp.sqrt(2) * sp.E], [sp.pi * pi, abs(lam) ** 3 - sp.sin(lam) / (2 * n + 2)]],
        [10**30 + sp.S.One, 0],
        [1, 0],
        noise=uk.WhiteNoise([E**2, 1], 1),
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("plant", list(plants()))
def test_written_plants_come_back_exactly(tmp_path, plant, suffix):
    uk.write_plant(plant, tmp_path / f"p{suffix}")
    result = reading(tmp_path / f"p{suffix}")
    assert_same(result.plant, plant)
    assert not result.notes


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_the_first_format_still_open(suffix):
    assert_same(uk.read_plant(KEPT / f"version1{suffix}"), kept_plant())


def test_other_programs_get_numbers_and_their_edits_count(tmp_path):
    uk.write_plant(kept_plant(), path := tmp_path / "p.npz")
    with np.load(path) as archive:
        content = dict(archive)
    assert content["B"].tolist() == [[0], [1 / 3]]
    np.savez(path, **content | {"B": np.array([[0.0], [5.0]])})
    assert list(uk.read_plant(path).B) == [0, 5]


def test_a_failed_write_leaves_the_old_file(file, tmp_path):
    path = file("old")
    with pytest.raises(uk.InputError, match=r"Cannot write .*plant\.toml.*'erf'"):
        uk.write_plant(uk.Plant([[sp.erf(sp.Symbol("a"))]], None, [1]), path)
    with pytest.raises(uk.InputError, match="must end in"):
        uk.write_plant(kept_plant(), tmp_path / "p.yaml")
    with pytest.raises(uk.InputError, match="Cannot write"):
        uk.write_plant(kept_plant(), tmp_path / "absent" / "p.mat")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_typed_file_with_parameters_noise_and_labels(file, caplog):
    path = file('''
        name = "spring"
        dt = "T/2"
        states = ["position", "speed"]
        A = """[0     1     % kinematics
                -k/m  -E/m]"""
        B = [0, "1/m"]
        C = "eye(2)"
        D = "0"
        E = "2*M"
        [parameters]
        k = "2*m"
        m = {value = 3, unit = "kg", positive = true}
        E = {positive = true}
        T = 0.1
        M = [[0], [1]]
        [noise]
        Q = "1e-2*[1 4]"
        R = 0.5
        ''')
    with caplog.at_level(logging.INFO, "uiokit"):
        plant = uk.read_plant(path)
    E = sp.Symbol("E", positive=True)
    expected = uk.Plant(
        [[0, 1], [-2, -E / 3]],
        [0, Fraction(1, 3)],
        np.eye(2),
        E=[0, 2],
        dt=0.05,
        noise=uk.WhiteNoise([0.01, 0.04], 0.5),
        states=["position", "speed"],
    )
    assert_same(plant, expected)
    assert "used A, B, C, D, E, dt, states, noise" in caplog.text


def test_flat_json_with_covariances_and_tables_of_its_own(file):
    content = {"A": [[0.5]], "B": [[]], "C": [[1]], "dt": True, "Q": [[1]], "R": [[2]]}
    content |= {
        "source": "us",
        "remarks": "checked",
        "results": {"E": {"zeros": []}},
        "_scratch": 1,
    }
    result = reading(file(json.dumps(content), "p.JSON"))
    assert result.plant.noise.R == 2 and not result.plant.inputs and not result.notes
    nested = reading(file(json.dumps({"model": content}), "p.json"))
    assert nested.used["A"] == "model.A"


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_unicode_in_any_encoding(file, codec):
    text = (BASE + 'outputs = ["°C"]\n').replace("\n", "\r\n")
    assert uk.read_plant(file(text.encode(codec))).outputs == ("°C",)


def test_pasted_spaces_and_minus_signs_are_mended_outside_text(file):
    plant = uk.read_plant(file(BASE + "B\u00a0= [0,\u00a0−2] # it's\noutputs = ['a\u00a0−b']"))
    assert plant.B.tolist() == [[0], [-2]] and plant.outputs == ("a\u00a0−b",)


def test_a_code_page_is_read_and_reported(file):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert uk.read_plant(file((BASE + 'outputs = "°C"').encode("cp1252"))).outputs == ("°C",)


def test_a_code_page_that_breaks_the_syntax_is_named(file):
    with pytest.raises(uk.InputError, match="not UTF-8 text; save it as UTF-8"):
        uk.read_plant(file('{"name": "表x", "A": 1}'.encode("shift_jis"), "p.json"))


def test_keys_can_be_mapped_and_set_aside(file):
    path = file(BASE + "D = [0, 7]\nx0 = [1, 1]")
    result = reading(path, names={"E": "D", "x0": None})
    assert result.plant.E.tolist() == [[0], [7]] and not result.plant.inputs
    assert "E = D" in str(result)


def test_inputs_can_be_made_disturbances_and_faults(file):
    path = file(BASE + 'B = "[1 2 3; 4 5 6]"\nD = "[7 8 9]"\ninputs = ["a", "b", "c"]')
    plant = uk.read_plant(path, disturbances="c", faults=[0])
    assert (plant.inputs, plant.disturbances, plant.faults) == (("b",), ("c",), ("a",))
    assert np.hstack([plant.B, plant.E, plant.F]).tolist() == [[2, 3, 1], [5, 6, 4]]
    assert [plant.D.item(), plant.Ey.item(), plant.Fy.item()] == [8, 9, 7]


def test_dt_completes_a_file_but_never_contradicts_it(file):
    assert uk.read_plant(file(BASE.replace("dt = 0", "")), dt=0.1).dt == 0.1
    assert uk.read_plant(file(BASE.replace("dt = 0", "dt = true")), dt=0.1).dt == 0.1
    with pytest.raises(uk.InputError, match="says continuous time, but --dt says discrete"):
        uk.read_plant(file(BASE), dt=0.1)
    assert uk.read_plant(file(BASE), dt=0.1, names={"dt": None}).dt == 0.1


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (BASE + 'B = "[0; gian]"\n[parameters]\ngain = 2', "Did you mean 'gain'"),
        (BASE + "[results]\nE = [0, 1]", "inside the table 'results'"),
        (BASE.replace("[1, 0]", '"eye(2)"') + "D = [0, 1]", "--map E=D"),
    ],
)
def test_likely_slips_are_pointed_out(file, text, note):
    with pytest.warns(UserWarning, match=note):
        uk.read_plant(file(text))


CHAIN = "".join(f'p{i} = "p{i + 1}"\n' for i in range(500))
DOUBLING = "".join(f'p{i + 1} = "(p{i} + 1)*(p{i} + 2)"\n' for i in range(60))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (" \n", "empty"),
        (BASE[:-4], "stops short at line 3"),
        (BASE.replace("dt = 0", ""), "--dt 0"),
        (BASE.replace("dt = 0", "Ts = 1"), "Did you mean 'dt'"),
        (BASE.replace("dt = 0", 'dt = "fast"'), "dt must be one number"),
        (BASE.replace("C =", "_C ="), "C must be given"),
        (BASE + 'ouputs = ["y"]', "'ouputs' is unknown. Did you mean 'outputs'"),
        (BASE + "ey = 1", "Did you mean 'Ey'"),
        (BASE + "[paramters]\nk = 1", "Did you mean 'parameters'"),
        (BASE + "Bd = [0, 1]", "--map E=Bd"),
        (BASE + "D = [0, 1]\nB = [1, 1]", "--map E=D"),
        (BASE + "B = [0 1]", "line 4.*goes in quotes"),
        (BASE + "B = [[0], [1, 2]]", "row 2 has 2"),
        (BASE + "B = [0, true]", r"B\[1\] must be a number"),
        (BASE + "B = [0, nan]", "NaN"),
        (BASE + 'B = "[0; 1 +]"', "B: found ']'.*column 8"),
        (BASE + "version = 4", "newer.*Upgrade"),
        (BASE + "[noise]\nQ = 1\nr = 1", "Did you mean 'R'"),
        (BASE + "[noise]\nQ = 1\nR = 1\nE = [0, 1]", "above the first"),
        (BASE + "[noise]\nQ = -1\nR = 1", "noise: Q is indefinite"),
        (BASE + "[parameters]\nE = [0, 1]", "above the first"),
        (BASE + '[parameters]\na = "b"\nb = "a"', "in terms of itself"),
        (BASE + "[parameters]\na = {postive = true}", "Did you mean 'positive'"),
        (BASE + "[parameters]\na = {value = -1, positive = true}", "contradicts"),
        (BASE + "[parameters]\n" + CHAIN, "nested past"),
        (BASE + "[parameters]\n" + DOUBLING, "past the limits"),
        (BASE + "B = " + "[" * 10**5, "nested past"),
        (BASE + "a." * 10**5 + "a = 1", "nested past"),
        ('{"A": 1}', "looks like JSON"),
        (b"MATLAB 5.0 MAT-file", "it is a MATLAB"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda text: repr(text[-20:]),
)
def test_bad_toml_names_the_file_and_the_cause(file, text, cause):
    with pytest.raises(uk.InputError, match=rf"plant\.toml: .*{cause}") as error:
        uk.read_plant(file(text))
    assert len(str(error.value)) < 500


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p.json", '{"A": 1, "A": 2}', "given twice"),
        ("p.json", '{"A": [1,\n2 3]}', "line 2 column 3"),
        ("p.json", '{"A": 1,\n}', "comma"),
        ("p.json", "// mine\n{}", "JSON has none"),
        ("p.json", "[1]", "one object"),
        ("p.json", "[" * 10**5, "nested past"),
        ("p.json", '{"format": "uiokit-estimator"}', r"load\(\)"),
        ("p.json", '{"a": {"A": 1, "C": 1}, "b": {"A": 1, "C": 1}}', "--map A=a.A"),
        ("p.mlx", "A = 1", r"plain \.m script"),
        ("p.yaml", "1,2", r"'\.toml', '\.json'"),
        ("p.mat", "1 2\n3 4", "not a MATLAB"),
        ("p.npz", "A = 1", "not an .npz"),
    ],
    ids=lambda text: text[:20],
)
def test_other_bad_files_name_the_file_and_the_cause(file, name, text, cause):
    with pytest.raises(uk.InputError, match=rf"{name}: .*{cause}"):
        uk.read_plant(file(text, name))


def test_bad_arguments_and_oversized_files(file, tmp_path, monkeypatch):
    for path, options, cause in [
        (tmp_path / "absent.toml", {}, "Cannot read"),
        (tmp_path, {}, "neither a plant file nor a folder with"),
        (os.devnull, {}, "not an ordinary file"),
        (None, {}, "name of a file"),
        (file(BASE), {"names": "E=G"}, "names must map"),
        (file(BASE), {"names": {"e": "A"}}, "Did you mean 'E'"),
        (file(BASE), {"names": {"E": "G"}}, "no variable 'G'"),
    ]:
        with pytest.raises(uk.InputError, match=cause):
            uk.read_plant(path, **options)
    monkeypatch.setattr(limits, "TEXT_BYTES", 10)
    with pytest.raises(uk.InputError, match="past the limit"):
        uk.read_plant(file(BASE))


@pytest.mark.parametrize("table", ["[unknown_input]\nG = [1]", "[labels]\noutputs = ['v']"])
def test_plant_data_in_an_unknown_table_is_not_passed_over_in_silence(tmp_path, table):
    (path := tmp_path / "p.toml").write_text(f"A = -1\nC = 1\ndt = 0\n{table}\n")
    with pytest.warns(UserWarning, match="was not read as"):
        uk.read_plant(path)

"""Scripts in which MATLAB's value could differ from ours, and the variables that are offered."""

import re

import numpy as np
import pytest

import uiokit as uk
from uiokit.files.plants import reading
from uiokit.files.scripts.follower import script_variables
from uiokit.files.variables import Unknown

PLANT = "A = [0 1; -2 -3]; B = [0; 1]; C = eye(2); D = [0; 0]; E = [1; 1];\n"
BESIDE = {
    "defaults.m": "if exist('k', 'var'), return; end\nk = 3;\n",
    "checked.m": "if ~exist('A', 'var'), return; end\nk = 3;\n",
    "rhs.m": "function dx = rhs(t, x)\nglobal k\nk = 7; dx = -x;\nend\n",
    "calm.m": "function dx = calm(t, x)\nglobal k\ndx = -k*x;\nend\n",
}


@pytest.fixture
def script(tmp_path):
    def write(text):
        for name, content in {**BESIDE, "main.m": text}.items():
            (tmp_path / name).write_text(content)
        return tmp_path / "main.m"

    return write


def branch(test):
    return f"x = 0.1 + 0.2 - 0.3; if {test}, k = 1; else, k = 2; end"


@pytest.mark.parametrize(
    "text",
    [
        "k = 1; defaults",
        "global k\nf = @(t, x) rhs(t, x); k = 1; [t, x] = ode45(f, [0 1], 1);",
        "p.f = @rhs; g = p.f; global k\nk = 1; g(0, 1);",
        "global k\nf = 'rhs'; k = 1; ode45(f, [0 1], 1);",
        *map(branch, ["x", "~x", "-x < 0", "x && 1", "[1 x]", "x * 1e9 > 1e-9", "cos(pi/2) > 0"]),
        *map(branch, ["49*(1/49) ~= 1", "sqrt(2)^2 == 2", "sum([0.1 0.2 -0.3]) > 0"]),
        "switch 49*(1/49), case 1, k = 2; otherwise, k = 1; end",
        "k = sign(0.1 + 0.2 - 0.3);",
        "k = 1e16 + 1 - 1e16;",
        "k = [2 1; 1 2] \\ 1;",
        "k = zeros(0, 3); k(2) = 1;",
        "i = 1; k = [0 0]; [i, k(i)] = deal(2, 5);",
        "v = 4; clear all clc\nv(2) = 3; k = v(1);",
    ],
)
def test_a_value_that_could_differ_is_unknown(script, text):
    assert isinstance(script_variables(script(text), {}, [])["k"], Unknown)


@pytest.mark.parametrize(
    ("text", "octave"),
    [
        ("A = 1; checked", 3),
        ("global k\nf = @calm; k = 1; [t, x] = ode45(f, [0 1], 1);", 1),
        *[(branch(test), 1) for test in ("abs(x) < 1e-9", "1/0.1 == 10", "0.5*4 == 2", "0.1*3")],
        ("v = [5 6]; w = v(max([true true], [false false])); k = w(2);", 6),
        ("k = mean([1 2; 3 6]);", [2, 4]),
        ("k = mean([1 2; 3 6], 2)';", [1.5, 4.5]),
        (
            "k = [norm([3 4]) norm([3 -4], 1) norm([1 2; 2 4], 'fro') norm([3 0; 0 4])];",
            [5, 7, 5, 4],
        ),
        ("k = 2; cvx_begin\nvariable P(2,2)\ncvx_end\ncvx_status\ncvx_optval", 2),
        ("clear all close all\nk = 2;", 2),
    ],
)
def test_a_value_that_is_certain_is_read(script, text, octave):
    assert script_variables(script(text), {}, [])["k"].ravel() == pytest.approx(octave)


@pytest.mark.parametrize(
    ("text", "dt"),
    [
        ("Ts = 0.1; step(c2d(ss(A, B, C, D), Ts))", 0),
        ("dt = 0.01; lsim(ss(A, [B E], C, 0, 'Name', 'm'), ones(2, 101), 0:dt:1)", 0),
        ("Ts = 0.1; if plotting(), c2d(A, B, Ts), end", 0),
        ("Ts = 0.1; step(ss(A, B, C, D, 2*Ts))", 0.2),
    ],
)
def test_a_call_gives_the_time_base(script, text, dt):
    assert reading(script(PLANT + text)).plant.dt == dt
    assert reading(script(PLANT + text), dt=dt).plant.dt == dt


def test_calls_that_disagree_leave_the_time_base_to_the_user(script):
    path = script(PLANT + "Ts = 0.1; step(ss(A, B, C, D), ss(A, B, C, D, Ts))")
    with pytest.raises(uk.InputError, match="does not say whether A is discrete"):
        reading(path)
    assert reading(path, dt=0).plant.dt == 0


@pytest.mark.parametrize(
    ("form", "states"),
    [
        ("'p'", ("p(1)", "p(2)")),
        ("{'pos', ''}", ("pos", "x2")),
        ("''", ("x1", "x2")),
        *[(f'["pos"{mark}"v"]', ("pos", "v")) for mark in " ,;"],
        ("['pos'; 'v  ']", ("pos", "v")),
    ],
)
def test_the_forms_of_signal_names(script, form, states):
    path = script(PLANT + f"sys = ss(A, B, C, D, 'StateName', {form});")
    assert reading(path).plant.states == states


def offered(path, **options):
    with pytest.raises(uk.InputError) as caught:
        reading(path, **options)
    return re.findall(r"(\w+) \(\d+ by", str(caught.value))


def test_a_continuous_input_matrix_is_not_offered_beside_a_sampled_state_matrix(script):
    text = "Ac = [0 1; 0 -2]; Bc = [0; 5]; C = [1 0]; Ts = 0.1; Ad = expm(Ac*Ts);"
    assert offered(script(text), names={"A": "Ad"}) == []
    notes = reading(script(text), names={"A": "Ad", "B": "Bc"}).notes
    assert any("Bc may belong with a continuous A" in note for note in notes)
    path = script(text + "Bd = Ts*Bc;")
    assert offered(path, names={"A": "Ad", "E": "Bd"}) == ["Bd"]
    assert reading(path, names={"A": "Ad", "E": "Bd", "B": "Bd"}).plant.B.max() < 1


def test_a_matrix_that_was_left_behind_when_A_was_sampled_is_pointed_out(script):
    path = script(PLANT + "Ts = 0.1; A = expm(A*Ts);")
    assert "'B', 'E' was set before it" in reading(path, names={"A": "A@2"}, dt=0.1).notes[0]


def test_every_matrix_that_fits_is_offered_as_E(script):
    text = "A = [0 1; 0 -1]; B = [0; 12]; C = [1 0]; H = [0; -4]; K = [1 2];"
    assert offered(script(text + "B1 = [B H];"), dt=0) == ["H", "B1"]
    assert "It could be H (2 by 1)." in reading(script(text), dt=0).notes[0]


@pytest.mark.parametrize("name", ["a", "A", "Ac", "n"])
def test_a_constant_is_not_offered_as_A(script, name):
    assert offered(script(f"{name} = 0.3; F = [0 1; 0 -2]; C = [1 0];"), dt=0) == ["F"]


def test_a_plant_of_first_order_is_still_read(script):
    assert np.array_equal(
        reading(script("a = -2; b = 1; c = 1; Q = eye(2);"), dt=0).plant.A, [[-2]]
    )


def test_an_unrelated_D_can_be_left_out(script):
    path = script(PLANT.replace("D = [0; 0]", "D = zeros(3)"))
    with pytest.raises(uk.InputError, match="use --map D= "):
        reading(path, dt=0)
    assert reading(path, dt=0, names={"D": None}).plant.D.shape == (2, 1)


def test_octaves_hdf5_format_is_named(tmp_path):
    (tmp_path / "p.mat").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(200) + b"# Created by Octave")
    with pytest.raises(uk.InputError, match=r"HDF5.*save -v7"):
        reading(tmp_path / "p.mat", dt=0)

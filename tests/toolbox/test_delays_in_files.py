"""The delays of a plant, in its own files and in MATLAB's scripts."""

import numpy as np
import pytest
import sympy

import uiokit as uk

pytestmark = pytest.mark.filterwarnings("ignore:.*used A")
x, u, tau = sympy.symbols("x u tau")


@pytest.mark.parametrize("suffix", [".toml", ".json", ".npz", ".mat"])
@pytest.mark.parametrize(
    "plant",
    [
        uk.Plant(-1, 1, 1, outputs=["gps.x pos"], delays={"u1": 2 * tau, "gps.x pos": 0.1 / 3}),
        uk.NonlinearPlant([u - x**3], None, [1], states=[x], inputs=[u], delays={"u": 1.5}),
    ],
)
def test_a_plant_file_keeps_them(plant, suffix, tmp_path):
    uk.write_plant(plant, tmp_path / f"plant{suffix}")
    assert uk.read_plant(tmp_path / f"plant{suffix}").delays == plant.delays


@pytest.mark.parametrize(
    "script, names",
    [
        ("s = ss(A, B, C, 0, 'InputDelay', 0.14, 'OutputDelay', [0 0.3]);", {}),
        ("s = ss(A, B, C, 0); s.InputDelay = 0.14; set(s, 'outputdelay', [0; 0.3]);", {}),
        (
            "d = c2d(ss(A, B, C, 0, 'InputDelay', 0.14, 'OutputDelay', [0 0.3]), 0.1);",
            {"A": "d.A"},
        ),
    ],
)
def test_a_script_states_them(script, names, tmp_path):
    path = tmp_path / "plant.m"
    path.write_text(f"A = [0 1; -2 -3]; B = [0; 1]; C = eye(2);\n{script}\n")
    delays = uk.read_plant(path, names=names).delays
    assert [*delays] == ["u1", "y2"]
    np.testing.assert_allclose([*delays.values()], [0.14, 0.3])

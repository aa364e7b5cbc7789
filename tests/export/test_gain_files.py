"""The C header, MATLAB script and .mat file of `export_gains`."""

import ast
import re

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import dlsim

import uiokit as uk
from export_support import BOUNDED, DTYPES, HOSTILE, kind, labelled, motor, needs, run_c, varying


@pytest.mark.parametrize("key", ["uio", "delayed", "bank", "steady", "transient"])
def test_the_state_space_block_gives_the_estimates(tmp_path, key):
    estimator = kind(key)[0]
    uk.export_gains(estimator, tmp_path / "e.mat")
    file, constant = loadmat(tmp_path / "e.mat"), getattr(estimator, "steady", estimator)
    p, m = estimator.model.D.shape
    w = np.random.default_rng(0).normal(size=(p + m, 30))
    outputs = dlsim((*(file[f"e_{letter}"] for letter in "ABCD"), 1), w.T)[1].T
    table = constant.run(w[:p], w[p:]).to_pandas()
    for row, (label,), late in zip(outputs, file["e_outputs"][0], file["e_delays"][0], strict=True):
        assert np.allclose(row[int(late) :], table[label].dropna())
    assert file["e_Ts"].item() == (-1 if estimator.dt is True else estimator.dt)


def test_a_continuous_observer_has_gains_too_and_the_same_bytes_each_time(tmp_path):
    observer = uk.uio(motor())
    (path,) = uk.export_gains(observer, tmp_path / "my gains.mat", name="g").files
    file = loadmat(path)
    assert file["g_Ts"].item() == 0 and not re.search(rb"\d\d:\d\d", file["__header__"])
    assert all(np.array_equal(file[f"g_{key}"], gain) for key, gain in observer.gains.items())


@needs("gcc")
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_compiler_reads_the_header_back_exactly(tmp_path, dtype):
    observer = uk.uio(labelled())
    uk.export_gains(observer, tmp_path / "g.h", dtype=dtype)
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "g.h"
        int main(void) {
            for (int i = 0; i < 12; i++) printf("%a ", (double)g_L[i / 3][i % 3]);
            return 0;
        }
    """)
    found = [float.fromhex(text) for text in run_c(tmp_path, "main.c").stdout.split()]
    assert found == observer.L.astype(dtype).ravel().tolist()


def test_the_script_holds_exact_numbers_and_labels_as_text(tmp_path):
    observer = uk.uio(labelled())
    (path,) = uk.export_gains(observer, tmp_path / "g.m").files
    script = path.read_text(encoding="ascii")
    for key, gain in observer.gains.items():
        rows = re.search(rf"^g_{key} = \[\n(.*?)\n\];", script, re.DOTALL | re.MULTILINE)[1]
        assert np.array_equal(np.loadtxt(rows.splitlines(), delimiter=","), gain)
    line, piece = re.search(r"^g_inputs = \{(.*)\};$", script, re.MULTILINE)[1], PIECE
    assert not re.sub(piece, "", line).strip("[], ")
    text = "".join(
        bytes(ast.literal_eval(codes)).decode() if codes else quoted.replace("''", "'")
        for quoted, codes in re.findall(piece, line)
    )
    assert text == "".join(HOSTILE[:5])


PIECE = r"'((?:[^']|'')*)'|native2unicode\(uint8\((\[[\d, ]+\])\), 'UTF-8'\)"


def test_labels_that_differ_in_an_undecodable_byte_stay_apart(tmp_path):
    plant = uk.Plant(0.5, [[1, 2]], 1, dt=1, inputs=["a\udce9", "a\udce8"])
    (path,) = uk.export_gains(uk.uio(plant), tmp_path / "g.m").files
    assert r"g_inputs = {'y1', 'a\udce9', 'a\udce8'};" in path.read_text(encoding="ascii")


def test_refusals_name_the_way_out(tmp_path):
    schedule = uk.ellipsoid_observer(varying(BOUNDED), P0=1)
    for message, estimator, file in [
        (r"must end in one of '\.h'", kind("uio")[0], "gains.txt"),
        ("name", kind("uio")[0], "my gains.h"),
        (r"subs\(\)", kind("formulas")[0], "gains.h"),
        ("to_c", kind("scheduled")[0], "gains.h"),
        ("to_c", schedule, "gains.h"),
    ]:
        with pytest.raises(uk.InputError, match=message):
            uk.export_gains(estimator, tmp_path / file)
    assert not [*tmp_path.iterdir()]

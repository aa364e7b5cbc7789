"""What only mat-io reads: MATLAB's objects, and files of version 7.3."""

import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import uiokit as uk
from uiokit.files import limits
from uiokit.files.plants import reading
from uiokit.files.variables import read_variables

matio = pytest.importorskip("matio")
h5py = pytest.importorskip("h5py")
MatlabOpaque = matio.utils.matclass.MatlabOpaque

A = np.array([[0.0, 1, 0], [0, 0, 1], [-1, -2, -3.5]])
B, C, E = np.array([[0.0], [0], [2]]), np.eye(3)[:2], np.array([[1.0], [0], [3]])
ABC = {"A": A, "B": B, "C": C}


def assert_read(plant, **expected):
    for name, matrix in (ABC | expected).items():
        assert np.array_equal(getattr(plant, name), matrix), name


def test_version_7_3_with_a_struct_and_a_sparse_matrix(tmp_path):
    path, S = tmp_path / "w.mat", scipy.sparse.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        model = file.create_group("model")
        model.attrs["MATLAB_class"] = np.bytes_("struct")
        sparse = model.create_group("A")
        sparse.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(3))
        sparse.update(data=S.data, ir=S.indices.astype("u8"), jc=S.indptr.astype("u8"))
        for name, matrix in {"B": B, "C": C, "E": E, "Ts": np.array([[0.1]])}.items():
            model.create_dataset(name, data=matrix.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")
    result = reading(path)
    assert_read(result.plant, E=E, dt=0.1)
    assert result.used["E"] == "model.E"


def state_space(internal=np.zeros((0, 1)), **changes):  # noqa: B008
    delay = np.empty((1, 1), [(name, object) for name in ("Input", "Output", "Internal")])
    delay[0, 0] = changes.pop("delay", np.zeros((2, 1))), np.zeros((2, 1)), internal
    data = {"a": A, "b": np.hstack([B, E]), "c": C, "d": np.zeros((2, 2)), "e": np.zeros((0, 0))}
    data |= {"Ts": np.array([[0.5]]), "Delay": delay} | changes
    properties = {
        "Data_": MatlabOpaque(data, "ltipack.ssdata"),
        "InputName_": np.array([["valve"], ["wind"]], dtype=object),
    }
    return MatlabOpaque(properties, "ss")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_state_space_object(tmp_path, version):
    matio.save_to_mat(tmp_path / "w.mat", {"sys": state_space()}, version=version)
    plant = uk.read_plant(tmp_path / "w.mat", disturbances=["wind"])
    assert_read(plant, E=E, dt=0.5, inputs=["valve"], disturbances=["wind"])


def test_the_delays_of_a_discrete_object_count_samples(tmp_path):
    matio.save_to_mat(tmp_path / "w.mat", {"sys": state_space(delay=np.array([[3.0], [0]]))})
    assert uk.read_plant(tmp_path / "w.mat", disturbances=["wind"]).delays == {"valve": 1.5}


def test_a_descriptor_object(tmp_path):
    M = np.diag([2.0, 1, 0])
    matio.save_to_mat(tmp_path / "w.mat", {"sys": state_space(e=M), "E": M}, version="v7")
    result = reading(tmp_path / "w.mat", disturbances=["wind"])
    assert isinstance(result.plant, uk.DescriptorPlant) and result.used["M"] == "sys.E"
    assert_read(result.plant, M=M, E=E, dt=0.5)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (state_space(internal=np.ones((2, 1))), "internal delays"),
        (MatlabOpaque({"Variable": "s"}, "tf"), "tf object"),
    ],
)
def test_other_models_get_the_line_of_matlab(tmp_path, model, cause):
    matio.save_to_mat(tmp_path / "w.mat", {"G": model}, version="v7")
    with pytest.raises(uk.InputError, match=rf"{cause}.*ssdata\(G\); save"):
        uk.read_plant(tmp_path / "w.mat")


def test_an_undecodable_object_does_not_hide_the_matrices(tmp_path, monkeypatch):
    other = MatlabOpaque({"x": np.ones((1, 1))}, "thing")
    matio.save_to_mat(tmp_path / "w.mat", ABC | {"other": other}, version="v7")
    monkeypatch.setattr(matio, "load_from_mat", lambda *_, **__: 1 / 0)
    assert_read(reading(tmp_path / "w.mat", dt=0).plant)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_dates_that_cannot_be_read_do_not_hide_the_matrices(tmp_path, version):
    nothing, one = np.zeros((0, 0)), np.ones((1, 1))
    parts = np.array([[(one, one, one)]], [(k, object) for k in ("months", "days", "millis")])
    others = {
        "when": MatlabOpaque({"data": nothing}, "datetime"),
        "span": MatlabOpaque({"components": parts}, "calendarDuration"),
        "broken": MatlabOpaque({"data": np.array(["text"])}, "datetime"),
        "table": MatlabOpaque({"data": one}, "table"),
    }
    for name, other in others.items():
        content = {"m": ABC | {name: other}, name: other}
        matio.save_to_mat(tmp_path / "w.mat", content, version=version)
        assert_read(reading(tmp_path / "w.mat", dt=0).plant)


def test_tables_and_struct_arrays_are_flattened(tmp_path):
    runs = np.array([[(A,), (B,)]], dtype=[("x", object)])
    table = pd.DataFrame({"speed": [1.0, 2.0]})
    matio.save_to_mat(tmp_path / "w.mat", {"runs": runs, "T": table}, version="v7")
    found = read_variables(tmp_path / "w.mat")
    assert found["T.speed"].tolist() == [1, 2] and np.array_equal(found["runs(2).x"], B)


def test_the_size_of_version_7_3_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**4)
    matio.save_to_mat(tmp_path / "w.mat", {"A": np.zeros((99, 99))}, version="v7.3")
    with pytest.raises(uk.InputError, match="once unpacked"):
        uk.read_plant(tmp_path / "w.mat")


@pytest.mark.parametrize(("version", "cause"), [("v7", "sys is a MATLAB ss"), ("v7.3", "-v7")])
def test_without_the_library_the_error_says_what_to_install(tmp_path, monkeypatch, version, cause):
    matio.save_to_mat(tmp_path / "w.mat", {"sys": state_space()}, version=version)
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(uk.InputError, match=f"{cause}.*pip install mat-io"):
        uk.read_plant(tmp_path / "w.mat")


def test_without_the_library_objects_do_not_hide_the_matrices(tmp_path, monkeypatch):
    table = pd.DataFrame({"speed": [1.0, 2.0]})
    content = {"G": state_space(), "T": table, "m": ABC | {"old": state_space()}}
    matio.save_to_mat(tmp_path / "w.mat", content, version="v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    assert_read(reading(tmp_path / "w.mat", dt=0).plant)
    found = read_variables(tmp_path / "w.mat")
    assert [found[name].kind.split()[1] for name in ("G", "T", "m.old")] == ["ss", "table", "ss"]

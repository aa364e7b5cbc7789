import struct
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import uiokit as uk
from uiokit.files import limits
from uiokit.files.plants import reading
from uiokit.files.variables import read_variables

A = np.array([[0.0, 1, 0], [0, 0, 1], [-1, -2, -3.5]])
B, C, E = np.array([[0.0], [0], [2]]), np.eye(3)[:2], np.array([[1.0], [0], [3]])
ABC = {"A": A, "B": B, "C": C}


@pytest.fixture(autouse=True, params=["as installed", "without mat-io"])
def library(request, monkeypatch):
    if request.param == "without mat-io":
        monkeypatch.setitem(sys.modules, "matio", None)


@pytest.fixture
def mat(tmp_path):
    def write(**variables):
        scipy.io.savemat(tmp_path / "w.mat", variables)
        return tmp_path / "w.mat"

    return write


def assert_read(plant, **expected):
    for name, matrix in (ABC | expected).items():
        assert np.array_equal(getattr(plant, name), matrix), name


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_sparse_and_integer_matrices(tmp_path, options):
    variables = {"A": scipy.sparse.csc_array(A), "B": B.astype("u1"), "C": C.astype("i2"), "E": E}
    scipy.io.savemat(tmp_path / "w.mat", variables | {"Ts": -1}, **options)
    plant = uk.read_plant(tmp_path / "w.mat")
    assert_read(plant, E=E)
    assert plant.dt is True


def test_a_big_endian_file_with_a_sparse_matrix(tmp_path):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    def numbers(kind, values):
        return element(kind, np.asarray(values, {5: ">i4", 6: ">u4", 9: ">f8"}[kind]).tobytes("F"))

    def variable(name, kind, shape, *parts):
        start = numbers(6, [kind, 5]) + numbers(5, shape) + element(1, name.encode())
        return element(14, start + b"".join(parts))

    S = scipy.sparse.csc_array(A)
    content = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    content += variable("A", 5, A.shape, *map(numbers, (5, 5, 9), (S.indices, S.indptr, S.data)))
    content += b"".join(variable(k, 6, ABC[k].shape, numbers(9, ABC[k])) for k in "BC")
    (tmp_path / "w.mat").write_bytes(content)
    assert_read(uk.read_plant(tmp_path / "w.mat", dt=0))


def test_a_workspace_with_a_continuous_and_a_sampled_model(mat):
    path = mat(**ABC, Ad=2 * A, Bd=2 * B, Ts=0.1, F=np.eye(3), H=E, note="text", t=np.arange(9))
    with pytest.raises(uk.InputError, match=r"A \(3 by 3\), Ad \(3 by 3\).*--map A=A.*--dt"):
        uk.read_plant(path)
    with pytest.raises(uk.InputError, match=r"Ts = 0\.1, but.*--dt 0"):
        uk.read_plant(path, names={"A": "A"})
    with pytest.warns(UserWarning, match=r"(?s)used A, B, C;.*fault matrix: F.*'Bd'"):
        plant = uk.read_plant(path, dt=0)
    assert_read(plant, disturbances=(), faults=())
    assert_read(reading(path, names={"A": "Ad"}).plant, A=2 * A, B=2 * B, dt=0.1)


@pytest.mark.parametrize("name", ["G", "Ed", "Bd", "B1", "D"])
def test_other_names_for_the_disturbance_matrix_are_offered_not_taken(mat, name):
    path = mat(**ABC, **{name: E}, dt=0)
    with pytest.raises(uk.InputError, match=f"--map E={name}"):
        uk.read_plant(path)
    assert_read(uk.read_plant(path, names={"E": name}), E=E, D=np.zeros((2, 1)))


def test_a_feedthrough_that_could_be_the_disturbance_matrix_is_never_taken_silently(mat):
    variables = ABC | {"C": np.eye(3), "D": E}
    with pytest.raises(uk.InputError, match="--map E=D"):
        uk.read_plant(mat(**variables), dt=0)
    with pytest.warns(UserWarning, match="--map E=D"):
        uk.read_plant(mat(**variables, Ts=0))
    assert_read(uk.read_plant(mat(**variables), dt=0, names={"E": None}), **variables)


def test_two_candidates_are_listed(mat):
    path = mat(**ABC, E=np.ones((3, 2)), B1=E, D21=np.ones((2, 1)), G=9.81)
    with pytest.raises(uk.InputError, match=r"be E \(3 by 2\), B1 \(3 by 1\)\. "):
        uk.read_plant(path, dt=0)
    with pytest.warns(UserWarning, match="--map Ey=D21"):
        assert_read(uk.read_plant(path, dt=0, names={"E": "B1"}), E=E)
    assert not uk.read_plant(path, dt=0, names={"E": None}).disturbances


def test_one_of_several_structs_is_chosen_by_its_state_matrix(mat):
    path = mat(slow=ABC | {"Ts": 1}, fast=ABC | {"B": 2 * B, "Ts": 0.1, "G": E})
    with pytest.raises(uk.InputError, match=r"slow\.A .*fast\.A"):
        uk.read_plant(path)
    assert_read(uk.read_plant(path, names={"A": "fast.A", "E": "G"}), B=2 * B, E=E, dt=0.1)


def test_weights_are_noise_only_if_the_user_says_so(mat):
    path = mat(**ABC, Q=np.eye(3), R=2 * np.eye(2), dt=0)
    with pytest.warns(UserWarning, match="--map Q=Q"):
        assert uk.read_plant(path).noise is None
    assert uk.read_plant(path, names={"Q": "Q", "R": "R"}).noise.R[0, 0] == 2


@pytest.mark.parametrize("name", ["Bd1", "Bd2", "B_in"])
def test_an_input_matrix_under_another_name_is_asked_about(mat, name):
    path = mat(m={"Ad": A, name: B, "Bd3": E, "Cd": C, "Dd": np.zeros((2, 1)), "Ts": 1})
    with pytest.raises(uk.InputError, match=rf"B could be m\.{name} \(3 by 1\)\. "):
        uk.read_plant(path, names={"A": "m.Ad", "E": "m.Bd3"})
    assert_read(uk.read_plant(path, names={"A": "m.Ad", "B": name, "E": "Bd3"}), E=E)


def test_a_part_that_is_left_over_is_named_although_others_are_mapped(mat):
    path = mat(A=A, Bu=B, Bw=E, Bx=2 * E, C=C, D22=np.ones((2, 1)), dt=0)
    with pytest.warns(UserWarning, match=r"possibly part of the plant: Bx \(3 by 1\), D22"):
        uk.read_plant(path, names={"B": "Bu", "E": "Bw"})


def test_a_model_that_dymola_linearised(tmp_path):
    names = ["x1", "x2", "x3", "u", "y1", "y2"]
    whole = np.block([[A, B], [C, np.ones((2, 1))]])
    content = {"Aclass": ["A", "1.0"], "nx": 3, "xuyName": names, "ABCD": whole}
    scipy.io.savemat(tmp_path / "dslin.mat", content, format="4")
    assert_read(uk.read_plant(tmp_path / "dslin.mat"), D=[[1], [1]], dt=0, inputs=["u"])


OCTAVE = (
    "# Created by Octave 9.1.0\n# name: f\n# type: function handle\n@<anonymous>\n@() E\n"
    "# length: 1\n# name: E\n# type: matrix\n# rows: 2\n# columns: 1\n 7\n 7\n\n"
    "# name: m\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 4\n"
    "# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n2 1 -2\n1 2 1.5\n\n"
    "# name: B\n# type: int8 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4\n\n"
    "# name: C\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n3\n\n"
    "# name: outputs\n# type: cell\n# rows: 1\n# columns: 2\n"
    "# name: <cell-element>\n# type: string\n# elements: 1\n# length: 9\n# name: A\n\n"
    "# name: <cell-element>\n# type: sq_string\n# elements: 1\n# length: 1\nv\n\n"
)


@pytest.mark.parametrize(
    ("name", "end", "codec"),
    [("w.mat", "\n", "utf-8"), ("w.txt", "\r\n", "utf-8-sig"), ("w", "\r", "utf-16")],
)
def test_the_text_that_octave_saves(tmp_path, name, end, codec):
    (tmp_path / name).write_bytes(OCTAVE.replace("\n", end).encode(codec))
    expected = {"A": [[0, 1.5], [-2, 0]], "B": [[1, 3], [2, 4]], "C": [[1, 0], [0, 3]]}
    plant = uk.read_plant(tmp_path / name, dt=0)
    assert_read(plant, **expected, outputs=["# name: A", "v"], disturbances=())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Octave-1-L\0\1\0\0\0A", "Octave's binary format.*save -v7"),
        (OCTAVE.partition("# name: C")[0].encode(), "cut short"),
        (OCTAVE.replace(" 4\n\n", "").encode(), "damaged"),
    ],
    ids=["binary", "cut", "short"],
)
def test_other_files_of_octave(tmp_path, content, cause):
    (tmp_path / "w.mat").write_bytes(content)
    with pytest.raises(uk.InputError, match=cause):
        uk.read_plant(tmp_path / "w.mat", dt=0)


def test_the_feedthrough_that_goes_with_g_is_pointed_out(mat):
    with pytest.warns(UserWarning, match="--map Ey=H"):
        uk.read_plant(mat(**ABC, G=E, H=np.ones((2, 1)), dt=0), names={"E": "G"})
    assert not reading(mat(**ABC, G=E, H=np.ones((3, 2)), dt=0), names={"E": "G"}).notes


class Planted:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_npz_is_read_without_unpickling(tmp_path):
    path, pickled = tmp_path / "w.npz", np.array([Planted()])
    np.savez(path, **ABC, E=E.ravel().astype(">f4"), F=B, dt=0.1, outputs=["a", "b"], meta=pickled)
    assert_read(uk.read_plant(path), E=E, F=B, dt=0.1, outputs=["a", "b"])
    np.savez(path, A=pickled, C=C, dt=0)
    with pytest.raises(uk.InputError, match="A is a pickled"):
        uk.read_plant(path)


@pytest.mark.parametrize("kind", ["plain", "compressed", "npz"])
def test_damage_gives_a_plant_or_an_input_error(tmp_path, kind):
    path = tmp_path / ("w.npz" if kind == "npz" else "w.mat")
    if kind == "npz":
        np.savez(path, **ABC, dt=0)
    else:
        content = {"m": ABC | {"A": scipy.sparse.csc_array(A), "dt": 0}}
        scipy.io.savemat(path, content, do_compression=kind == "compressed")
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for size in range(0, len(whole), 23):
        path.write_bytes(whole[:size])
        with pytest.raises(uk.InputError, match=path.name):
            reading(path)
    for place in rng.integers(len(whole), size=100):
        path.write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        try:
            assert isinstance(reading(path).plant, uk.Plant)
        except uk.InputError as error:
            assert path.name in str(error)


def test_impossible_sparse_indices_are_refused_before_they_are_used(mat):
    path = mat(A=scipy.sparse.csc_array(np.eye(2)), C=C)
    good, bad = (np.array(pointers, "<i4").tobytes() for pointers in ([0, 1, 2], [0, 10**9, 0]))
    path.write_bytes(path.read_bytes().replace(good, bad))
    with pytest.raises(uk.InputError, match="damaged"):
        uk.read_plant(path, dt=0)


def test_limits_on_size_and_nesting(tmp_path, mat, monkeypatch):
    nested = ABC
    for _ in range(limits.DEPTH):
        nested = {"inner": nested}
    with pytest.raises(uk.InputError, match="levels of nesting"):
        uk.read_plant(mat(**nested))
    with pytest.raises(uk.InputError, match="A is a sparse matrix past the limit"):
        uk.read_plant(mat(A=scipy.sparse.eye_array(10**4), C=C))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**4)
    zeros = {"A": np.zeros((99, 99))}
    np.savez_compressed(tmp_path / "a.npz", **zeros)
    scipy.io.savemat(tmp_path / "b.mat", zeros, do_compression=True)
    for name in ("a.npz", "b.mat"):
        with pytest.raises(uk.InputError, match="once unpacked"):
            uk.read_plant(tmp_path / name)


def test_a_likely_part_outside_the_struct_or_in_lower_case_is_asked_about(tmp_path):
    parts = {"A": [[0, 1], [-2, -1.0]], "C": [[1.0, 0]], "Ts": 0}
    scipy.io.savemat(tmp_path / "beside.mat", {"sys": parts, "E": [[0], [1.0]]})
    scipy.io.savemat(tmp_path / "lower.mat", {**parts, "b": [[0], [1.0]]})
    for name, role in (("beside.mat", "E"), ("lower.mat", "B")):
        with pytest.raises(uk.InputError, match=f"{role} could be"):
            uk.read_plant(tmp_path / name)
    assert uk.read_plant(tmp_path / "beside.mat", names={"E": "E"}).E.tolist() == [[0], [1]]


def test_numbers_keep_their_types_and_imaginary_parts(mat):
    found = read_variables(mat(z=[[1 + 2j]], s={"z": [[3j]]}, flag=[[True]], n=np.int64(2**60 + 1)))
    assert (found["z"].item(), found["s.z"].item()) == (1 + 2j, 3j)
    assert found["flag"].item() is True
    assert found["n"].item() == 2**60 + 1


def test_a_written_plant_comes_back(tmp_path):
    plant = uk.Plant(A, B, C, E=E, dt=0.1, states=["θ", "shaft speed", "i"])
    uk.write_plant(plant, tmp_path / "w.mat")
    assert_read(uk.read_plant(tmp_path / "w.mat"), E=E, dt=0.1, states=plant.states)

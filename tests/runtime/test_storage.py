import json
import pickle
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import uiokit as uk
from uiokit.runtime.storage import _digest


@pytest.fixture(scope="module")
def observer():
    return uk.uio(uk.examples.gaddouna().replace(states=["θ", 'a"b', "</x>", "x4"]))


def test_round_trip_is_bit_for_bit_and_read_only(observer, tmp_path):
    observer.save(tmp_path / "a.json")
    for copy in (uk.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(observer))):
        assert all(copy.gains[name].tobytes() == M.tobytes() for name, M in observer.gains.items())
        assert copy.labels == observer.labels and copy.dt is True
        assert not copy.N.flags.writeable and not copy.recursion.A.flags.writeable


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "damaged or is not an estimator"),
        (lambda text: text[:200], "damaged or is not an estimator"),
        (lambda text: "[" * 100_000, "damaged or is not an estimator"),
        (lambda text: '{"A": [[1]]}', "not an estimator file"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99, newer"),
        (lambda text: text.replace("1.0223", "1.0224"), "checksum"),
        (lambda text: text.replace("sha256", "sha"), "'sha256' is missing"),
    ],
)
def test_damaged_files_name_their_cause(observer, tmp_path, damage, message):
    observer.save(path := tmp_path / "a.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(uk.InputError, match=message):
        uk.load(path)


@given(
    st.sampled_from(["N", "L", "E", "P", "model", "kind", "estimated", "detector", "extra"]),
    st.sampled_from([3, "text", [], [1, 2], {}, {"kind": "x"}, {"dtype": "object"}]),
)
def test_a_wrong_field_under_a_right_checksum_is_refused(observer, tmp_path_factory, field, value):
    observer.save(path := tmp_path_factory.mktemp("file") / "a.json")
    document = json.loads(path.read_text())
    document["estimator"][field] = value
    path.write_text(json.dumps(document | {"sha256": _digest(document["estimator"])}))
    with pytest.raises(uk.InputError, match="damaged"):
        uk.load(path)


def test_a_failed_save_leaves_the_old_file_and_no_other(observer, tmp_path, monkeypatch):
    (path := tmp_path / "a.json").write_text("old")

    def disk_full(self, text, encoding):
        self.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", disk_full)
    with pytest.raises(uk.InputError, match="No space left"):
        observer.save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.json", "old")]


def test_missing_file_and_folder_are_named(observer, tmp_path):
    with pytest.raises(uk.InputError, match=r"Cannot read .*none\.json"):
        uk.load(tmp_path / "none.json")
    with pytest.raises(uk.InputError, match=r"Cannot write .*none"):
        observer.save(tmp_path / "none" / "a.json")

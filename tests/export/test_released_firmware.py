"""Firmware that was written for a release compiles against today's code, and prints the same."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import uiokit as uk
from export_support import needs, run_c

FIRMWARE = Path(__file__).with_name("firmware")
SAVED = Path(__file__).parent.parent / "estimators" / "version1"
FILES = {
    "motor": "delayed_uio",
    "bank": "uio_bank",
    "flight": "umv_filter_scheduled",
    "tanks": "ellipsoid_observer",
}
DESIGNS = Path(__file__).parent.parent / "released" / "0.2.0" / "designs"
NAMES = ("cusum_bank", "descriptor", "ellipsoid", "lagged", "modelled", "nonlinear")


def first_release(folder):
    saved = {name: uk.load(SAVED / f"{file}.estimator.json") for name, file in FILES.items()}
    for name, estimator in saved.items():
        uk.to_c(estimator, folder, name=name, dtype="float32" if name == "motor" else "float64")
    uk.export_gains(saved["motor"], folder / "table.h")
    k, pole = sp.Symbol("k", positive=True), sp.Symbol("pole")
    plant = uk.Plant([[0, 1], [-k, -1]], [0, 1], np.eye(2), E=[0, 1]).sample(0.01, "euler")
    uk.to_c(uk.uio(plant, [pole, pole]), folder, name="spring")
    files = [f"{name}.c" for name in (*FILES, "spring", "motor_test")]
    return run_c(folder, "-I.", "-DMOTOR_TEST_NO_MAIN", FIRMWARE / "0.1.0.c", *files).stdout


def second_release(folder):
    for name in NAMES:
        uk.to_c(uk.load(DESIGNS / f"{name}.estimator.json"), folder, name=name)
    tank = uk.load(FIRMWARE / "0.2.0.tank.estimator.json")
    uk.to_c(tank, folder, name="tank", dtype="float32")
    uk.export_gains(tank, folder / "tank_table.h")
    files = [f"{name}.c" for name in (*NAMES, "tank", "nonlinear_test")]
    return run_c(folder, "-I.", "-DNONLINEAR_TEST_NO_MAIN", FIRMWARE / "0.2.0.c", *files).stdout


@needs("gcc")
@pytest.mark.parametrize(
    ("release", "printed"), [("0.1.0", first_release), ("0.2.0", second_release)]
)
def test_firmware_prints_what_it_did(release, printed, tmp_path):
    found = np.array(printed(tmp_path).split(), float)
    np.testing.assert_allclose(found, np.loadtxt(FIRMWARE / f"{release}.txt"), rtol=1e-4)

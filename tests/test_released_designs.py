"""The estimators of release 0.2.0 compute what they did, and their C headers declare what they did.

`released/0.2.0/designs` holds each design, its plant and its outputs on one log.
"""

import re
from pathlib import Path

import numpy as np
import pytest

import uiokit as uk

RECORD = Path(__file__).with_name("released") / "0.2.0"
CASES = sorted(path.name.partition(".")[0] for path in RECORD.glob("designs/*.npz"))
OPTIONS = {
    "uio": {},
    "reduced": {"reduced": True},
    "descriptor": {},
    "delayed": {},
    "bank": {"persistence": 2},
    "least_order_bank": {"least_order": True, "frequencies": 0},
    "cusum_bank": {"poles": 0.5, "fault_size": 0.5, "most_likely": True},
    "steady": {},
    "transient": {"P0": 1.0, "window": 3},
    "colored": {"P0": 1.0},
    "oddo": {"variant": "oddo"},
    "bandwidth": {"bandwidth": 8.0},
    "modelled": {"bandwidth": 8.0, "window": 3},
    "lagged": {"bandwidth": 8.0, "lag": 3},
    "cascade": {},
    "ellipsoid": {"P0": 1.0},
}
# These thresholds come from random draws in a basis that rounding picks, so that the release itself
# gives 11.703 or 11.709 for the same plant.
SAMPLED, SAMPLING_ERROR = {"bank"}, 5e-3


def saved(case):
    return uk.load(RECORD / "designs" / f"{case}.estimator.json")


def assert_recorded(estimator, case, tolerance, skip=()):
    record = np.load(RECORD / "designs" / f"{case}.outputs.npz")
    found = estimator.run(record["y"], record["u"], record["x0"])
    names = {key.removeprefix("out_") for key in record if key.startswith("out_")} - {*skip}
    assert names
    for name in names:
        expected = record[f"out_{name}"]
        if expected.dtype.kind == "f":
            scale = np.abs(np.nan_to_num(expected, posinf=0)).max(initial=1)
            np.testing.assert_allclose(
                getattr(found, name), expected, rtol=0, atol=tolerance * scale, err_msg=name
            )
        else:
            np.testing.assert_array_equal(getattr(found, name), expected, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_a_saved_estimator_computes_what_it_did(case):
    assert_recorded(saved(case), case, 1e-9)


@pytest.mark.parametrize("case", OPTIONS)
def test_the_same_call_designs_the_same_estimator(case):
    plant = uk.read_plant(RECORD / "designs" / f"{case}.plant.json")
    estimator = getattr(uk, saved(case).method)(plant, **OPTIONS[case])
    # The release called this observer valid while its test was starting up.
    corrected = ["valid"] if case == "modelled" else []
    sampled = ["threshold"] if case in SAMPLED else []
    assert_recorded(estimator, case, 1e-6, skip=corrected + sampled)
    assert_recorded(estimator, case, SAMPLING_ERROR, skip=corrected)


def declarations(header):
    """The macros, members and prototypes of a header, without comments or layout."""
    code = re.sub(r"/\*.*?\*/|//[^\n]*", "", header, flags=re.S)
    macros = re.findall(r"^#define (\w+)", code, flags=re.M)
    statements = re.split(r"[;{}]", re.sub(r"^#.*", "", code, flags=re.M))
    return {*macros, *(" ".join(statement.split()) for statement in statements)}


@pytest.mark.parametrize("header", sorted(RECORD.glob("headers/*.h")), ids=lambda path: path.stem)
def test_a_header_declares_what_it_did(header, tmp_path):
    uk.to_c(saved(header.stem), tmp_path, name=header.stem)
    now = declarations((tmp_path / header.name).read_text())
    assert declarations(header.read_text()) - now == set()

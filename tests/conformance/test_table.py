"""Each cell equals its plain twin, or is refused with its cause."""

import re
from contextlib import nullcontext

import numpy as np
import pytest

import uiokit as uk
from conformance.expected import FAILING, REFUSED
from conformance.methods import METHODS
from conformance.operations import OPERATIONS
from conformance.table import CELLS
from conformance.traits import TRAITS, case_of, plain
from export_support import needs
from uiokit.design.conditions import NAMES


def marked(cell):
    operation = OPERATIONS[cell.operation]
    marks = [needs(*operation.tools)] if operation.tools else []
    if cell.slow:
        marks.append(pytest.mark.slow)
    if cell.failure:
        marks.append(pytest.mark.xfail(reason=cell.failure, strict=True))
    return pytest.param(cell, marks=marks, id="-".join(cell).replace(" ", "_"))


@pytest.mark.parametrize("cell", [marked(cell) for cell in CELLS])
def test_cell(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = nullcontext()
    if cell.refusal:
        outcome = pytest.raises(uk.UiokitError, match=re.escape(cell.refusal))
    with outcome:
        case = case_of(cell.method, cell.trait)
        OPERATIONS[cell.operation].check(case)
        if cell.operation == "run":
            TRAITS[cell.trait].check(case, plain(cell.method))


@pytest.mark.parametrize("name", METHODS)
def test_verdict_and_synthesis_agree(name):
    method = METHODS[name]
    plant = plain(name).design.plant
    assert uk.check(plant)[method.function].exists is True
    blind = plant.replace(C=np.zeros((5, 6)))
    for hopeless in (blind, blind.replace(noise=None, dt=0)):
        assert uk.check(hopeless)[method.function].exists is False
        with pytest.raises(uk.NoEstimatorError) as error:
            method.design(hopeless)
        assert error.value.verdict.method == method.function


def test_every_design_function_has_a_row():
    assert {method.function for method in METHODS.values()} == set(NAMES)


def test_every_expectation_is_about_some_cell():
    for block in REFUSED + FAILING:
        assert set(block.methods) <= METHODS.keys(), block
        assert set(block.traits) <= TRAITS.keys(), block
        assert set(block.operations) <= OPERATIONS.keys(), block
    assert {cell.refusal for cell in CELLS} - {None} == {block.text for block in REFUSED}
    assert {cell.failure for cell in CELLS} - {None} == {block.text for block in FAILING}

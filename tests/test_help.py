"""What a user reads in a notebook: signatures, docstrings, and the line that a warning names."""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name
from typing import get_args

import numpy as np
import pytest

import uiokit as uk
from uiokit.design.conditions import MethodName

API = Path(__file__).parents[1] / "docs" / "api.md"
PUBLIC = re.findall(r"^   (uiokit\.[\w.]+)$", API.read_text(), re.MULTILINE)
METHODS = get_args(MethodName)
# An annotation that was evaluated prints as the module paths of all that it stands for.
MODULE_PATH = re.compile(r"\b(numpy|uiokit|collections|typing|pathlib|os)\.\w")
LONGEST_PARAMETER = 100  # characters: one line of the source


def signatures():
    """Each public function and class, and each method that such a class has from us."""
    for name in PUBLIC:
        thing = resolve_name(name)
        if not inspect.isclass(thing):
            yield name, inspect.signature(thing)
            continue
        for member, method in inspect.getmembers(thing, inspect.isroutine):
            shown = member in ("__init__", "__call__") or not member.startswith("_")
            if shown and (getattr(method, "__module__", None) or "").startswith("uiokit"):
                yield f"{name}.{member}", inspect.signature(method)


def test_signatures_read_as_they_were_written():
    """One that does not needs `from __future__ import annotations` in its module."""
    found = dict(signatures())
    assert {"uiokit.uio", "uiokit.Plant.__init__", "uiokit.Observer.run"} <= found.keys()
    assert [name for name, shown in found.items() if MODULE_PATH.search(str(shown))] == []
    parameters = {str(p) for shown in found.values() for p in shown.parameters.values()}
    assert [text for text in parameters if len(text) > LONGEST_PARAMETER] == []


@pytest.mark.parametrize("method", METHODS)
def test_a_design_function_names_its_neighbours(method):
    section = inspect.getdoc(getattr(uk, method)).partition("See Also\n--------\n")[2]
    named = re.findall(r"^(\w+) : ", section.partition("\n\n")[0], re.MULTILINE)
    assert set(named) <= set(uk.__all__) - {method}
    assert set(named) & set(METHODS)


@pytest.mark.parametrize("name", ["Observer", "DisturbanceObserver", "Filter", "Bank"])
def test_the_main_kinds_of_estimator_are_at_the_top(name):
    assert getattr(uk, name) is getattr(uk.runtime, name)


def stable():
    return uk.Plant([[-1, 1], [0, -2]], [0, 1], np.eye(2), E=[1, 0])


def short_log():
    plant = stable().sample(0.1).replace(noise=uk.WhiteNoise(1e-4, 1e-4))
    run = uk.simulate(plant, np.ones((1, 150)), seed=0)
    return plant, (run.y, run.u)


def sample_by_euler():
    stable().sample(5.0, "euler")


def learn_from_a_short_log():
    plant, log = short_log()
    uk.uio(plant, healthy=log)


def run_in_milliseconds():
    uk.uio(stable()).run(np.ones((2, 3)), np.ones((1, 3)), t=[0, 1e5, 2e5])


def stream_in_milliseconds():
    list(uk.uio(stable()).stream([(np.ones((2, 3)), np.ones((1, 3)), [0, 1e5, 2e5])]))


def step_in_milliseconds():
    tracker = uk.uio(stable()).start()
    tracker.step([1, 1], [1], t=0)
    tracker.step([1, 1], [1], t=1e5)


@pytest.mark.parametrize(
    "script",
    [
        sample_by_euler,
        learn_from_a_short_log,
        run_in_milliseconds,
        stream_in_milliseconds,
        step_in_milliseconds,
    ],
)
def test_a_warning_points_at_the_line_of_the_user(script):
    lines, first = inspect.getsourcelines(script)
    with pytest.warns(UserWarning) as caught:
        script()
    places = {(warning.filename, warning.lineno) for warning in caught}
    assert places == {(__file__, first + len(lines) - 1)}

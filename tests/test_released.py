"""Programs written against a release keep working: its names, arguments, flags and manual.

Each folder in released/ is a record of one release, and is never regenerated.
"""

import inspect
import json
import re
import runpy
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import numpy as np
import pytest

import uiokit as uk
from uiokit.cli import main

RELEASES = sorted(Path(__file__).with_name("released").iterdir())


def recorded(part, file="interface.json"):
    found = (json.loads((folder / file).read_text())[part] for folder in RELEASES)
    return [item for entries in found for item in entries.items()]


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def test_every_name_is_there_with_its_members_and_bases():
    for name, (bases, members) in recorded("names"):
        thing = resolve_name(name)
        known = (
            {*dir(thing), *(f.name for f in fields(thing))} if is_dataclass(thing) else dir(thing)
        )
        assert [member for member in members if member not in known] == [], name
        assert all(issubclass(thing, resolve_name(base)) for base in bases), name


def test_every_call_takes_what_it_took():
    for name, before in recorded("signatures"):
        now = parameters(resolve_name(name))
        ordered = [p for p in before if "POSITIONAL" in p[1]]
        assert now[: len(ordered)] == ordered, name
        assert [p for p in before if p not in now] == [], name
        assert [p for p in now if p not in before and p[2] is None and "VAR" not in p[1]] == [], (
            name
        )


def calls(before):
    """The shortest and the longest call, by position and by keyword. Each value is its own name."""
    for given in (before, [p for p in before if p[2] is None]):
        yield [], {name: name for name, _, _ in given}
        positional = [name for name, kind, _ in given if "POSITIONAL" in kind]
        yield positional, {name: name for name, _, _ in given if name not in positional}


def defaults(listed):
    """Each default as text. An object counts by its class, whose fields are not public."""
    return {name: re.sub(r"(?<=\w)\(.*", "", text) for name, _, text in listed if text}


def test_every_constructor_gives_each_argument_the_meaning_that_it_had():
    for name, before in recorded("constructors", "constructors.json"):
        kind = resolve_name(name)
        if kind is uk.runtime.OnlineTracker:  # Its two releases differ by position; see below.
            continue
        for positional, keywords in calls(before):
            bound = inspect.signature(kind).bind(*positional, **keywords).arguments
            assert list(bound) == list(bound.values()), name
        assert defaults(before).items() <= defaults(parameters(kind)).items(), name


def both_ways(kind, **arguments):
    return kind(*arguments.values()), kind(**arguments)


def test_a_report_is_made_as_in_each_release():
    plant = uk.examples.dc_motor().sample(0.01, "euler")
    expected = uk.check(plant)["uio"]
    assert expected.remedies
    for later in ({}, {"completed": lambda verdict: verdict}):
        arguments = {"plant": plant, "exact": False, "works": lambda remedy: False, **later}
        for report in both_ways(uk.design.Report, **arguments):
            assert report["uio"].reason == expected.reason
            assert not report["uio"].remedies


def test_an_online_tracker_is_made_as_in_each_release():
    plant = uk.examples.khemiri().steps[0]
    design = uk.umv_filter(plant, P0=1)
    x0 = np.arange(1.0, len(plant.states) + 1)
    sample = np.ones(len(plant.outputs)), np.ones(len(plant.inputs)), plant
    for later, P0 in (({}, 1), ({"P0": 4 * np.eye(len(x0))}, 4)):
        expected = uk.umv_filter(plant, P0=P0).online(x0).step(*sample)
        arguments = {"design": design, **later, "x0": x0, "missing": "skip"}
        for tracker in both_ways(uk.runtime.OnlineTracker, **arguments):
            found = tracker.step(*sample)
            np.testing.assert_allclose(found.x, expected.x)
            np.testing.assert_allclose(found.P, expected.P)


def test_every_command_has_its_flags(capsys):
    for command, flags in recorded("commands"):
        assert main([*command.split(), "--help"]) == 0
        shown = re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", capsys.readouterr().out)
        assert [flag for flag in flags if flag not in shown] == [], command


@pytest.mark.parametrize(
    "page",
    [page for folder in RELEASES for page in sorted(folder.glob("manual/*.py"))],
    ids=lambda page: f"{page.parts[-3]}/{page.stem}",
)
def test_the_code_of_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(page), run_name="__main__")
    plt.close("all")

"""The command line as a function, and a small plant with a log, for the tests of both."""

import contextlib
import io
import json
import shlex
from typing import NamedTuple

import numpy as np

import uiokit as uk
from uiokit.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def uiokit(line, *more):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([*shlex.split(line), *map(str, more)])
    assert "Traceback" not in err.getvalue(), err.getvalue()
    return Result(status, out.getvalue(), err.getvalue())


def refused(line, *more):
    """The message for a command whose input is bad."""
    result = uiokit(line, *more)
    assert result.status == 2, result
    return result.err


def motor(dt=0.1, **changes):
    A = [[0.9, 0.1], [-0.1, 0.8]] if dt else [[-1, 1], [-1, -2]]
    labels = {"outputs": ["speed", "angle"], "inputs": ["volt"], **changes}
    return uk.Plant(A, [0, 1], np.eye(2), E=[1, 0], dt=dt, **labels)


def write_log(path, run):
    """Write a simulation as a clean CSV file."""
    header = ",".join(["time", *run.labels["y"], *run.labels["u"]])
    np.savetxt(path, np.vstack([run.t, run.y, run.u]).T, delimiter=",", header=header, comments="")

"""The speed of compiled estimators, and their size on a Cortex-M4."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import control
import numpy as np
from timing import compare, seconds

import uiokit as uk

CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]


def speed() -> None:
    """Time `run` on the plant with four states."""
    plant, rng = uk.examples.gaddouna(), np.random.default_rng(0)
    w = rng.normal(size=(5, 100_000))
    observer = uk.uio(plant)
    compiled, system = uk.compile_estimator(observer), observer.to_statespace()
    ours = seconds(lambda: compiled.run(w[:3], w[3:]), 20)
    theirs = seconds(lambda: control.forced_response(system, U=w))
    compare("compiled UIO, 100,000 samples", ours, "forced_response", theirs, "100 times faster")

    bounded = plant.replace(noise=uk.BoundedNoise(0.01, 0.02))
    y, u = rng.uniform(-0.01, 0.01, (3, 5000)), np.zeros((2, 5000))
    ellipsoid = uk.ellipsoid_observer(bounded, P0=1)
    compiled = uk.compile_estimator(ellipsoid)
    ours, theirs = seconds(lambda: compiled.run(y, u), 20), seconds(lambda: ellipsoid.run(y, u))
    compare("compiled ellipsoid, 5,000 samples", ours, "Python", theirs, "30 times faster")


def size(estimator: Any, dtype: str) -> str:
    """Return the bytes of flash, of the two structs and of stack, as cells of a table."""
    with tempfile.TemporaryDirectory() as folder:
        memory = uk.to_c(estimator, folder, name="e", dtype=dtype).memory
        build = ["arm-none-eabi-gcc", "-std=c99", *CORTEX_M4, "-fcallgraph-info=su", "-c", "e.c"]
        subprocess.run(build, cwd=folder, check=True)
        sections = subprocess.check_output(["arm-none-eabi-size", "e.o"], cwd=folder, text=True)
        graph = Path(folder, "e.ci").read_text()
    text, data, bss = map(int, sections.splitlines()[1].split()[:3])
    frames = dict(re.findall(r'node: \{ title: "(.*?)" label: .*?(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph)

    def stack(function: str) -> int:
        deepest = max((stack(callee) for caller, callee in calls if caller == function), default=0)
        return int(frames.get(function, 0)) + deepest

    ram = data + bss + memory["state"] + memory["output"]
    return f"{text + data} | {ram} | {stack('e_step')}"


def sizes() -> None:
    """Print the table of docs/embedded.md."""
    plant, flight = uk.examples.gaddouna(), uk.examples.khemiri()
    motor = uk.examples.dc_motor().sample(0.01, "euler")
    white, bounded = uk.WhiteNoise(1e-4, 1e-3), uk.BoundedNoise(0.01, 0.02)
    estimators = {
        "`uio` | `gaddouna`, 4": uk.uio(plant),
        "`delayed_uio` | `dc_motor`, 3": uk.delayed_uio(motor),
        "`uio_bank` | `gaddouna`, 4": uk.uio_bank(plant.replace(noise=white)),
        "`cascade_estimator` | `yang`, 5": uk.cascade_estimator(uk.examples.yang()),
        "`colored_filter` | `sawada`, 3": uk.colored_filter(uk.examples.sawada()),
        "`umv_filter` | `khemiri`, 3": uk.umv_filter(flight),
        "`umv_filter` with `P0=1` | `khemiri`, 3": uk.umv_filter(flight, P0=1),
        "`ellipsoid_observer` | `gaddouna`, 4": uk.ellipsoid_observer(
            plant.replace(noise=bounded), P0=1
        ),
    }
    print("estimator | plant, states | flash | RAM | stack in float32, then in float64")
    for title, estimator in estimators.items():
        print(f"| {title} | {size(estimator, 'float32')} | {size(estimator, 'float64')} |")


if __name__ == "__main__":
    speed()
    if shutil.which("arm-none-eabi-gcc"):
        sizes()
    else:
        print("The sizes need arm-none-eabi-gcc.")

"""The speed of compiled estimators, and their instructions and size on a Cortex-M4."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import control
import numpy as np
import sympy
from extended import pendulum
from timing import compare, seconds

import uiokit as uk
from uiokit.export.linear import LinearProgram
from uiokit.export.source import discrete_program

CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]
BUILD = ["arm-none-eabi-gcc", *CORTEX_M4]
SAMPLES = 100
BARE = """#include "e.h"
int e_init(e_state *state, const float *x0) { return 0; }
int e_step(e_state *state, const float *y, const float *u, e_output *out) { %s return 0; }
__asm__(".global e_correct; .thumb_set e_correct, e_init");
"""


def speed() -> None:
    """Time `run` on the plant with four states."""
    plant, rng = uk.examples.gaddouna(), np.random.default_rng(0)
    w = rng.normal(size=(5, 100_000))
    observer = uk.uio(plant)
    compiled, system = uk.compile_estimator(observer), observer.to_statespace()
    ours = seconds(lambda: compiled.run(w[:3], w[3:]), 20)
    theirs = seconds(lambda: control.forced_response(system, U=w))
    compare("compiled UIO, 100,000 samples", ours, "forced_response", theirs, "400 times faster")

    bounded = plant.replace(noise=uk.BoundedNoise(0.01, 0.02))
    y, u = rng.uniform(-0.01, 0.01, (3, 5000)), np.zeros((2, 5000))
    ellipsoid = uk.ellipsoid_observer(bounded, P0=1)
    compiled = uk.compile_estimator(ellipsoid)
    ours, theirs = seconds(lambda: compiled.run(y, u), 20), seconds(lambda: ellipsoid.run(y, u))
    compare("compiled ellipsoid, 5,000 samples", ours, "Python", theirs, "30 times faster")


def size(folder: Path, memory: Mapping[str, int]) -> list[int]:
    """Compile e.c; return the bytes of flash, of the two structs and of stack."""
    subprocess.run([*BUILD, "-std=c99", "-fcallgraph-info=su", "-c", "e.c"], cwd=folder, check=True)
    sections = subprocess.check_output(["arm-none-eabi-size", "e.o"], cwd=folder, text=True)
    graph = (folder / "e.ci").read_text()
    text, data, bss = map(int, sections.splitlines()[1].split()[:3])
    frames = dict(re.findall(r'node: \{ title: "(.*?)" label: .*?(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph)

    def stack(function: str) -> int:
        deepest = max((stack(callee) for caller, callee in calls if caller == function), default=0)
        return int(frames.get(function, 0)) + deepest

    ram = data + bss + memory["state"] + memory["output"]
    return [text + data, ram, max(map(stack, ("e_step", "e_correct", "e_predict")))]


def instructions(folder: Path, samples: np.ndarray) -> list[int]:
    """Run e.o on the emulated board; return the instructions of a step and of `correct`."""
    (folder / "samples.h").write_text(", ".join(map(repr, samples.T.ravel().tolist())))
    link = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-o", "e.elf", "-lm"]
    counter = Path(__file__).resolve().with_name("cortex_m4.c")
    subprocess.run([*BUILD, "-I.", counter, "e.o", *link], cwd=folder, check=True)
    board = ["-M", "mps2-an386", "-display", "none", "-semihosting", "-icount", "shift=0"]
    command = ["qemu-system-arm", *board, "-kernel", "e.elf"]
    step, correct, known = map(int, subprocess.check_output(command, cwd=folder).split())
    assert 1000 <= known < 1010, f"1000 instructions were counted as {known}"
    return [step, correct]


def straight_line(estimator: uk.Estimator, folder: Path, samples: np.ndarray) -> int | str:
    """Count a step of the recursion alone, with literal constants and no test of any kind."""
    program = discrete_program(estimator, "float32")
    if not isinstance(program, LinearProgram) or len(program.systems) > 1:
        return ""
    (system,) = program.systems
    p, m = estimator.model.D.shape
    s = [f"state->s[{i}]" for i in range(len(system.A))]
    given = [*s, *(f"y[{i}]" for i in range(p)), *(f"u[{i}]" for i in range(m))]
    results = [
        f"out->{field}[{i}]"
        for field, rows in system.rows.items()
        for i in range(rows.stop - rows.start)
    ]
    lines = [f"const float v{j} = {source};" for j, source in enumerate(given)]
    matrix = np.block([[system.A, system.B], [system.C, system.D]])
    for target, row in zip([*s, *results], matrix, strict=True):
        terms = [f"{row[j]:.8e}f * v{j}" for j in np.flatnonzero(row)]
        lines.append(f"{target} = {' + '.join(terms) or 0};")
    (folder / "e.c").write_text(BARE % "\n".join(lines))
    subprocess.run([*BUILD, "-std=c99", "-c", "e.c"], cwd=folder, check=True)
    return instructions(folder, samples)[0]


def cases() -> dict[str, tuple[uk.Estimator, uk.Plant | uk.NonlinearPlant]]:
    """Return an estimator of each kind with its plant, by the first cells of its row."""
    plant, flight, yang = uk.examples.gaddouna(), uk.examples.khemiri(), uk.examples.yang()
    motor, colored = uk.examples.dc_motor().sample(0.01, "euler"), uk.examples.sawada()
    white = plant.replace(noise=uk.WhiteNoise(1e-4, 1e-3))
    bounded = plant.replace(noise=uk.BoundedNoise(0.01, 0.02))
    x, v = sympy.symbols("x v")
    duffing = uk.NonlinearPlant([v, -(x**3) - v], [0, 1], [1, 0], dt=0, states=[x, v])
    witczak = uk.examples.witczak()
    return {
        "`uio` | `gaddouna`, 4": (uk.uio(plant), plant),
        "`uio`, poles near 1 | `gaddouna`, 4": (uk.uio(plant, [0.96, 0.97, 0.98, 0.99]), plant),
        "`delayed_uio` | `dc_motor`, 3": (uk.delayed_uio(motor), motor),
        "`disturbance_observer` | `dc_motor`, 3": (
            uk.disturbance_observer(motor, bandwidth=30),
            motor,
        ),
        "`uio_bank` | `gaddouna`, 4": (uk.uio_bank(white), white),
        "`uio_bank` with a CUSUM | `gaddouna`, 4": (uk.uio_bank(white, fault_size=0.1), white),
        "`cascade_estimator` | `yang`, 5": (uk.cascade_estimator(yang), yang),
        "`colored_filter` | `sawada`, 3": (uk.colored_filter(colored), colored),
        "`umv_filter` | `khemiri`, 3": (uk.umv_filter(flight), flight),
        "`umv_filter` with `P0=1` | `khemiri`, 3": (uk.umv_filter(flight, P0=1), flight),
        "`ellipsoid_observer` | `gaddouna`, 4": (uk.ellipsoid_observer(bounded, P0=1), bounded),
        "`ellipsoid_observer`, nonlinear | `witczak`, 3": (
            uk.ellipsoid_observer(witczak, P0=1e-4),
            witczak,
        ),
        "`nonlinear_uio` | Duffing's oscillator, 2": (
            uk.nonlinear_uio(duffing, region={x: (-2, 2)}, decay=3).sample(0.01),
            duffing,
        ),
        "extended Kalman filter | pendulum, 2 and d": (
            uk.disturbance_observer(pendulum(), P0=1),
            pendulum(),
        ),
        'the same, sampled by "zoh" | pendulum, 2 and d': (
            uk.disturbance_observer(pendulum("zoh"), P0=1),
            pendulum("zoh"),
        ),
    }


def costs() -> None:
    """Print the table of docs/embedded.md."""
    print("estimator | plant | step | straight line | correct | flash | RAM | stack; then float64")
    for title, (estimator, plant) in cases().items():
        wave = np.sin(np.arange(SAMPLES) / 5) / 100
        u = np.tile(wave, (len(plant.model.inputs), 1))
        log = uk.simulate(plant, u, t=np.arange(SAMPLES) * estimator.dt, seed=0)
        cells = []
        for dtype in ("float32", "float64"):
            with tempfile.TemporaryDirectory() as place:
                memory = uk.to_c(estimator, place, name="e", dtype=dtype).memory
                sizes = size(Path(place), memory)
                samples = np.vstack([log.y, log.u])
                step, correct = instructions(Path(place), samples)
                cells.append(step)
                if dtype == "float32":
                    cells += [straight_line(estimator, Path(place), samples), correct]
            cells += sizes
        print(f"| {title} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    speed()
    if shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"):
        costs()
    else:
        print("The costs on the target need arm-none-eabi-gcc and qemu-system-arm.")

"""The memory and speed of ``uiokit run`` on a long CSV log; needs Linux or macOS.

    python benchmarks/logs.py [ROWS]

ROWS is ten million by default, which takes some minutes and 2 GB in the temporary folder. This
process imports nothing heavy, since the peak of a child counts what its parent held.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import compare

SHORT = 100_000
UIOKIT = (sys.executable, "-m", "uiokit")
WHOLE = """
import pandas as pd, uiokit as uk
log = pd.read_csv("log.csv").to_numpy().T
uk.load("observer.json").run(log[1:4], log[4:]).to_pandas().to_csv("out.csv")
"""


def write_log(path: Path, rows: int) -> None:
    """Write a log of three outputs and two inputs."""
    rng = random.Random(0)
    samples = [",".join(f"{rng.gauss(0, 1):.5f}" for _ in range(5)) for _ in range(10_007)]
    with path.open("w") as file:
        file.write("time,y1,y2,y3,u1,u2\n")
        file.writelines(f"{k},{samples[k % len(samples)]}\n" for k in range(rows))


def measure(folder: Path, *command: str) -> tuple[float, float]:
    """Return the seconds that a command takes, and its peak memory in MB."""
    start = time.perf_counter()
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main(rows: int) -> None:
    """Run a short log and a long one, each with a table and a plot."""
    run = (*UIOKIT, "run", "observer.json", "log.csv", "-o", "out.csv")
    with tempfile.TemporaryDirectory() as name:
        folder, peaks = Path(name), []
        measure(folder, *UIOKIT, "design", "example:gaddouna", "-o", "observer.json")
        for length in (SHORT, rows):
            write_log(folder / "log.csv", length)
            if not peaks:
                ours, theirs = measure(folder, *run), measure(folder, sys.executable, "-c", WHOLE)
                compare(f"{SHORT:,} rows", ours[0], "pandas, all in memory", theirs[0], "none")
            taken, peak = measure(folder, *run, "--plot", "out.png")
            peaks.append(peak)
            print(f"{length:,} rows with a plot: {taken:.3g} s, {peak:.0f} MB at the peak")
        print(f"memory: {peaks[1] / peaks[0]:.2f} times that of the short log (target: within 2)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)

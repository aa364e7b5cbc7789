"""Have pip resolve the dependencies from wheels alone, for each platform and version of Python."""

import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
MANYLINUX = ["manylinux2014", *(f"manylinux_2_{glibc}" for glibc in range(17, 29))]
#: The tags of the wheels that each system and processor takes. pip adds older versions of macOS.
PLATFORMS = {
    ("linux", "x86_64"): [f"{tag}_x86_64" for tag in MANYLINUX],
    ("linux", "aarch64"): [f"{tag}_aarch64" for tag in MANYLINUX],
    ("darwin", "x86_64"): ["macosx_14_0_x86_64"],
    ("darwin", "arm64"): ["macosx_14_0_arm64"],
    ("win32", "AMD64"): ["win_amd64"],
}


def requirements(python: str, system: str, machine: str) -> list[str]:
    """Return the dependencies on a platform; pip would judge the markers by this machine."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    there = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    listed = map(Requirement, project["project"]["dependencies"])
    return [f"{r.name}{r.specifier}" for r in listed if not r.marker or r.marker.evaluate(there)]


def resolves(python: str, system: str, machine: str) -> bool:
    """Ask pip, which prints the cause of a no."""
    command = [sys.executable, "-m", "pip", "install", "-q", "--dry-run", "--ignore-installed"]
    command += ["--only-binary=:all:", "--target=unused", f"--python-version={python}"]
    command += [f"--platform={tag}" for tag in PLATFORMS[system, machine]]
    found = subprocess.run([*command, *requirements(python, system, machine)]).returncode == 0
    print(f"Python {python}, {system}, {machine}: {'wheels' if found else 'NO WHEELS'}", flush=True)
    return found


if __name__ == "__main__":
    cases = product(sys.argv[1:] or PYTHONS, PLATFORMS)
    results = [resolves(python, *platform) for python, platform in cases]
    sys.exit(not all(results))

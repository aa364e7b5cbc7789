import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import uiokit as uk

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"]


def canonical(requirement):
    return re.sub(r"[_.]", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def undeclared(folders, requirements):
    """The third-party modules that the folders import and that no requirement provides."""
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    imported = set()
    for path in files:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert "numpy" in imported
    declared = set(map(canonical, requirements))
    provided = {
        module
        for module, distributions in packages_distributions().items()
        if declared & set(map(canonical, distributions))
    }
    # What a marker leaves out on this platform cannot be asked for its modules.
    provided |= {canonical(r).replace("-", "") for r in requirements if ";" in r}
    beside = {path.stem for path in files if path.parent.name in ("tests", "benchmarks")}
    beside |= {path.parent.name for path in files if path.parent.parent.name == "tests"}
    return imported - provided - beside - sys.stdlib_module_names - {"uiokit"}


def test_the_listed_packages_are_the_folders_of_the_tree():
    found = {
        ".".join((package, *path.parent.relative_to(ROOT / folder).parts))
        for package, folder in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".j2")
    }
    assert found == set(PROJECT["tool"]["setuptools"]["packages"])


def test_every_package_that_the_source_imports_is_declared():
    assert undeclared(FOLDERS.values(), PROJECT["project"]["dependencies"]) == set()


def test_every_package_that_tests_and_benchmarks_import_is_declared():
    project = PROJECT["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["test"]
    assert undeclared(["tests", "benchmarks"], requirements) == set()


def test_without_cvxpy_only_a_design_that_needs_it_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    plant = uk.examples.gaddouna()
    assert uk.certify(uk.uio(plant), plant).ok
    with pytest.raises(uk.InputError, match="pip install cvxpy"):
        uk.cascade_estimator(uk.examples.yang())

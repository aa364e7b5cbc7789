"""Imports go down the layers, and never round in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "base": set(),
    "runtime": {"base"},
    "design": {"base", "runtime"},
    "synthesis": {"base", "runtime", "design"},
    "verify": {"base", "runtime", "design"},
    "export": {"base", "runtime"},
}
# What a method such as plot() forwards to, importing it only when it is called.
FORWARDS_TO = {
    "runtime": ("interop", "plots"),
    "design": ("interop", "plots"),
    "verify": ("plots",),
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("uiokit", *(part for part in parts if part not in ("toolbox", "__init__"))))


MODULES = {
    module_name(path): path
    for folder in (*MAY_IMPORT, "toolbox")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(module):
    """Yield each module of ours that one imports at run time, and whether it does so lazily."""
    path = MODULES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]

    def walk(node, lazy):
        if isinstance(node, ast.Import):
            yield from ((alias.name, lazy) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{parent}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else parent, lazy
        typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.orelse if typing_only else ast.iter_child_nodes(node):
            yield from walk(child, lazy or isinstance(node, ast.FunctionDef))

    tree = ast.parse(path.read_text(encoding="utf-8"))
    return [(name, lazy) for name, lazy in walk(tree, False) if name in MODULES]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_no_import_goes_up(layer):
    below = tuple(f"uiokit.{name}" for name in (layer, *MAY_IMPORT[layer]))
    forwarded = tuple(f"uiokit.{name}" for name in FORWARDS_TO.get(layer, ()))
    found = [(m, *entry) for m in MODULES if m.startswith(below[0]) for entry in imports(m)]
    assert found
    assert [
        (module, name)
        for module, name, lazy in found
        if not name.startswith(below + forwarded if lazy else below)
    ] == []


def test_nothing_is_imported_by_a_string_to_get_round_a_layer():
    # Each of these takes its names from a table of modules in its own package.
    lazy = {"uiokit.base.lazy", "uiokit.runtime.storage", "uiokit.design.conditions"}
    sources = {module: path.read_text(encoding="utf-8") for module, path in MODULES.items()}
    by_string = re.compile(r"\bimport_module\b|\b__import__\b|\bresolve_name\b")
    assert {module for module, text in sources.items() if by_string.search(text)} <= lazy
    assert [module for module, text in sources.items() if 'import_module("uiokit' in text] == []


def test_the_synthesis_is_told_of_a_trial_by_an_argument():
    sources = (path for module, path in MODULES.items() if module.startswith("uiokit.synthesis"))
    assert [path for path in sources if "contextvars" in path.read_text(encoding="utf-8")] == []


def test_there_is_no_import_cycle_even_through_functions():
    graph = {module: {name for name, _ in imports(module)} for module in MODULES}
    assert len([*TopologicalSorter(graph).static_order()]) == len(MODULES)

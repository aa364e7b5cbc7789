"""The code in the README, the manual, the docstrings and the notebooks runs."""

import doctest
import pkgutil
import re
import runpy
from importlib import import_module
from inspect import ismodule
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import uiokit

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["base", "runtime", "design", "synthesis", "verify", "export"]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def parts(text):
    pieces = re.split(r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)", text)
    return "#".join(pieces[::2]).split(), [*map(float, pieces[1::2])]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_code_on_a_page_runs_and_prints_what_is_shown(page):
    ran = 0
    for block, printed in runpy.run_path(str(ROOT / "docs/refresh.py"))["executed"](page):
        ran += 1
        if block["output"] is not None:
            (words, numbers), (shown, figures) = map(parts, (printed, block["output"]))
            assert words == shown, "run docs/refresh.py on this page"
            # What is of rounding size differs between machines.
            assert numbers == pytest.approx(figures, rel=0.02, abs=1e-6)
    assert ran == len(blocks(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_lists_every_public_name():
    names = re.findall(r"^   (uiokit\.[\w.]+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    listed = [pkgutil.resolve_name(name) for name in names]
    for module in (uiokit, uiokit.design, uiokit.runtime, uiokit.examples):
        things = {name: getattr(module, name) for name in module.__all__}
        assert [
            n for n, thing in things.items() if not ismodule(thing) and thing not in listed
        ] == []


def test_the_readme_lists_every_page():
    links = re.findall(r"\]\(([\w/.]+)\)", (ROOT / "README.md").read_text("utf-8"))
    pages = [*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")]
    assert [page.name for page in pages if page.relative_to(ROOT).as_posix() not in links] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
@pytest.mark.slow
def test_notebook_is_small_stored_with_its_figures_and_runs(path):
    notebook = nbformat.read(path, as_version=4)
    assert path.stat().st_size < 500_000
    assert "image/png" in path.read_text("utf-8")
    NotebookClient(notebook, timeout=120).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


def test_docstring_examples_run():
    packages = [uiokit, *(import_module(f"uiokit.{layer}") for layer in LAYERS)]
    names = {m.name for p in packages for m in pkgutil.walk_packages(p.__path__, f"{p.__name__}.")}
    modules = [import_module(name) for name in sorted(names) if not name.endswith("__main__")]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 30
    assert sum(result.failed for result in results) == 0

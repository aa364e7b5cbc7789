"""The manual as a site: ``sphinx-build -W -c docs . build/site``, from the repository's root.

The root is the source folder, so that the same relative links work here and on a git host.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import uiokit

project, release = "uiokit", uiokit.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb"]
source_suffix = {".rst": "restructuredtext", ".md": "myst-nb", ".ipynb": "myst-nb"}
templates_path = [str(Path(__file__).with_name("templates"))]
highlight_language = "text"
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks are stored with their outputs, and the tests run them.

autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"uiokit {release}"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_static_path, html_css_files = ["static"], ["manual.css"]
html_theme_options = {"navbar_center": [], "footer_start": [], "footer_end": []}
html_sidebars = {"**": ["contents.html"]}

#: Members that the layers share with each other. They are not public, and may change.
#: An attribute that its class's docstring lists is public there, and is shown with the class.
INTERNAL = {
    *(
        "advice",
        "arguments",
        "correction",
        "covariances",
        "decide",
        "detector_for",
        "with_start_up",
        "dynamics",
    ),
    *("equations", "facts", "fault_path", "feed", "forms", "frozen_step", "kind", "outline"),
    *("ages", "shares"),
    *("plants", "policies", "present", "presented_to", "source", "steps", "tuning"),
    *("averaged", "description", "discrete_only", "draw", "euler_sampled", "integrated"),
    *("noisy_equations", "numeric_lti", "sampled", "shaping_filter", "substituted", "through"),
    *("mapped_back", "named", "transient", "warn_of_start"),
    *("functions", "functions_at", "held", "lacks", "written"),
    *("as_gaussian", "ordinary", "sensor_scales", "with_sensors"),
    *("readout", "roots"),
}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the site's contents from the tables of the README, which list every page once."""
    if page != root_doc:
        return
    for part in source[0].partition("\n## Manual\n")[2].split("\n### ")[1:]:
        pages = "\n".join(re.findall(r"\]\(([\w/]+)\.(?:md|ipynb)\)", part))
        source[0] += (
            f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{pages}\n```\n"
        )


def skip_internal(app: Sphinx, what: str, name: str, *rest: object) -> bool | None:
    """Keep internal members off the API pages."""
    return True if name in INTERNAL else None


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Make the README the page that the site opens on."""
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Connect the hooks."""
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_internal)
    app.connect("build-finished", add_index)

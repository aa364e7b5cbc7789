"""Write api.md from the docstrings: ``python docs/build_api.py``. A test keeps it current."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import uiokit

PAGE = Path(__file__).with_name("api.md")
MODULES = ("uiokit", "uiokit.design", "uiokit.runtime", "uiokit.examples")
INTRODUCTION = """# API reference

Built from the docstrings by `python docs/build_api.py`. The names on this page are the public ones,
and keep working in later releases. Classes are made by the functions that return them, apart from
the plants and the noise models.
"""


def call(name: str, function: Any) -> str:
    """Write a signature without its annotations."""
    signature = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    bare = inspect.Signature([p for p in kept if p.name not in ("self", "cls")])
    return f"`{name}{bare}`"


def markdown(thing: Any) -> str:
    """Turn a numpydoc docstring into Markdown."""
    summary, *sections = re.split(r"\n(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "")
    parts = [summary.replace("::\n", ":\n").strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = body.strip()
        if title == "Examples":
            body = f"```pycon\n{body}\n```"
        elif title not in ("Notes", "References"):
            items = (re.split(r"\n\s+", item) for item in re.split(r"\n(?=\S)", body))
            body = "\n".join(f"- `{head}` {' '.join(rest)}".rstrip() for head, *rest in items)
        parts.append(f"*{title}*\n\n{body}")
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(parts))


def members(owner: type, public: set[Any]) -> Iterator[str]:
    """Describe the methods and properties of a class, but not those of its documented bases."""
    bases = [base for base in owner.__mro__[1:] if base in public]
    for name in sorted(dir(owner)):
        home = next(base for base in owner.__mro__ if name in vars(base))
        member = vars(home)[name]
        inherited = any(issubclass(base, home) for base in bases)
        if name.startswith("_") or inherited or not home.__module__.startswith("uiokit"):
            continue
        if inspect.isroutine(member) and callable(getattr(owner, name)):
            function = getattr(owner, name)
            yield f"#### {call(f'{owner.__name__}.{name}', function)}\n\n{markdown(function)}"
        elif hasattr(member, "__get__"):
            yield f"#### `{owner.__name__}.{name}`\n\n{markdown(member)}"


def page() -> str:
    """Return the whole page."""
    homes: dict[Any, tuple[str, str]] = {}
    for module in MODULES:
        for name in import_module(module).__all__:
            thing = getattr(import_module(module), name)
            if not inspect.ismodule(thing):
                homes.setdefault(thing, (module, name))
    parts = [INTRODUCTION.strip()]
    for module in MODULES:
        parts.append(f"## `{module}`")
        for thing, (home, name) in homes.items():
            if home != module:
                continue
            made = not inspect.isclass(thing) or name.endswith(("Plant", "Noise"))
            parts.append(f"### {call(name, thing) if made else f'`{name}`'}")
            if inspect.isclass(thing):
                bases = [f"`{base.__name__}`" for base in thing.__bases__ if base in homes]
                parts += [f"Derives from {' and '.join(bases)}."] * bool(bases)
                parts += [markdown(thing), *members(thing, set(homes))]
            else:
                parts.append(markdown(thing))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    print(f"Wrote {PAGE.name} for uiokit {uiokit.__version__}.")

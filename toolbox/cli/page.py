"""The command that writes one HTML page for a design review."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import uiokit as uk
from uiokit.base.arrays import Array
from uiokit.base.display import Displayed, number, numbers
from uiokit.base.errors import IllConditionedError, InputError, NoEstimatorError, UiokitError
from uiokit.base.files import replacing
from uiokit.cli.commands import assessed, designed
from uiokit.cli.methods import options_of, verdicts
from uiokit.cli.output import answer, spare
from uiokit.cli.sources import open_plant
from uiokit.runtime.estimator import Estimator

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant


def report(arguments: Namespace) -> bool:
    """Write the page, also for a plant that has no estimator; return whether it has one."""
    from jinja2 import Environment, StrictUndefined

    spare(arguments.output, arguments.plant, getattr(arguments, "healthy", None))
    if Path(arguments.output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {arguments.output} should end in .html.")
    plant = open_plant(arguments.plant, arguments)
    report = verdicts(arguments, plant)
    verdict = report[arguments.method]
    estimator = certificate = refusal = None
    try:
        estimator, certificate = designed(arguments, plant, verdict)
    except (NoEstimatorError, IllConditionedError) as error:
        refusal = str(error)
    ok = refusal is None and (certificate is None or certificate.ok)
    assessment, remark = assessed(estimator, plant)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"html": Displayed._repr_html_, "numbers": numbers}
    template = files(__package__).joinpath("templates/report.html.j2").read_text("utf-8")
    page = environment.from_string(template).render(
        source=Path(arguments.plant).name,
        version=uk.__version__,
        options=_typed(arguments),
        ok=ok,
        plant=plant,
        verdicts=report,
        verdict=verdict,
        refusal=refusal,
        estimator=estimator,
        certificate=certificate,
        assessment=assessment,
        remark=remark,
        gains=_in_full(estimator.gains) if isinstance(estimator, Estimator) else {},
        **_figures(plant.nominal, estimator if certificate is not None else None, assessment),
    )
    with replacing(arguments.output) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    data = {"ok": ok, "method": verdict.method, "file": arguments.output}
    answer(arguments.json, data, refusal, None if ok else certificate, f"Wrote {arguments.output}")
    return ok


def _typed(arguments: Namespace) -> str:
    """Return the options of the method as they were given."""
    words = ["--method", arguments.method]
    for option, parameter in options_of(arguments.method).items():
        value = getattr(arguments, parameter.name)
        if value is None:
            continue
        if isinstance(value, list) and isinstance(value[0], tuple):
            words += [f"{option} {name}={text}" for name, text in value]
        elif isinstance(value, bool):
            words.append(option if value else option.replace("--", "--no-"))
        else:
            words += [option, *np.ravel(value).tolist()]
    return " ".join(str(word).strip() for word in words)


def _in_full(gains: Mapping[str, Array]) -> dict[str, str]:
    """Return each gain with all its digits, as MATLAB and plant files take it."""
    return {
        name: ";\n ".join(" ".join(number(x, 17) for x in row) for row in np.atleast_2d(gain))
        for name, gain in gains.items()
        if gain.size and gain.ndim <= 2
    }


def _figures(
    plant: BasePlant, estimator: Estimator | None, assessment: uk.Assessment | None
) -> dict[str, object]:
    from uiokit.cli import figures
    from uiokit.cli.trial import trial

    shown: dict[str, object] = {"roots": {}, "root_map": None, "plots": [], "story": None}
    shown["responses"] = assessment and figures.svg(uk.Assessment.plot, assessment)
    if plant.parameters:
        return shown
    roots = figures.roots(plant, estimator)
    if roots:
        shown |= {"roots": roots, "root_map": figures.svg(figures.root_map, roots, bool(plant.dt))}
    if estimator is not None:
        try:
            run = trial(plant, estimator)
        except UiokitError as error:
            return shown | {"story": f"The plant could not be simulated. {error}"}
        plots = []
        if run.estimates.x is not None:
            plots.append(figures.svg(figures.error, run, estimator))
        plots.append(figures.svg(figures.response, run))
        shown |= {"plots": plots, "story": run.story}
    return shown

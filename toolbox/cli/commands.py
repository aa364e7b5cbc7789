"""The commands on plants and estimators. Each prints its answer and returns whether it is a yes."""

from __future__ import annotations

import inspect
import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import uiokit as uk
from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.cli import values
from uiokit.cli.methods import chosen_options, public, verdicts, whole_log
from uiokit.cli.output import answer, certificate_data, estimator_data, spare, verdict_data
from uiokit.cli.sources import EXAMPLE, examples, open_estimator, open_plant, typed_gains
from uiokit.runtime.estimator import Estimator

if TYPE_CHECKING:
    from uiokit.design.plants.base import BasePlant
    from uiokit.design.verdicts.rules import Method

#: The order beyond which an assessment would keep a design waiting for many seconds.
_MOST_ASSESSED = 250


def check(arguments: Namespace) -> bool:
    """Give the verdict of one method, or of all."""
    plant = open_plant(arguments.plant, arguments)
    report = verdicts(arguments, plant)
    verdict = report[arguments.method or "uio"]
    names = [arguments.method] if arguments.method else report
    data = {
        "method": verdict.method,
        "exists": verdict.exists,
        "verdicts": {name: verdict_data(report[name]) for name in names if arguments.json},
    }
    answer(arguments.json, data, verdict if arguments.method else report)
    return bool(verdict)


def designed(
    arguments: Namespace, plant: BasePlant, verdict: uk.Verdict
) -> tuple[Any, uk.Certificate | None]:
    """Return the estimator that the options ask for, and its certificate unless it is formulas."""
    if verdict.needs:
        from uiokit.design.conditions import NAMES, method_named

        others = [name for name in NAMES if not _needs(plant, method_named(name))]
        advice = f" For this plant, give --method {' or '.join(others)}." if others else ""
        verdict.refuse(f"{verdict.method} needs {verdict.needs}.{advice}")
    options = chosen_options(arguments, verdict.method, plant)
    estimator = public(verdict.method)(plant, **options)
    if not isinstance(estimator, Estimator):
        return estimator, None
    return estimator, uk.certify(estimator, plant)


def _needs(plant: BasePlant, method: Method) -> str | None:
    presented = plant.nominal.presented_to(method)
    return presented.method.needs(presented.plant)


def assessed(estimator: object, plant: BasePlant) -> tuple[uk.Assessment | None, str | None]:
    """Return the assessment of a design, or else why it has none; formulas get neither."""
    if not isinstance(estimator, Estimator):
        return None, None
    linear = estimator.steady
    if linear and len(linear.recursion.A) > _MOST_ASSESSED:
        return (
            None,
            "This estimator is large, so it was not assessed; assess() in Python does that.",
        )
    try:
        return uk.assess(estimator, plant), None
    except InputError as error:
        return None, f"There is no assessment: {error}"


def assessment_data(assessment: uk.Assessment | None) -> dict[str, object] | None:
    """Return an assessment's attributes, apart from the responses over frequency."""
    if assessment is None:
        return None
    data = {k: v for k, v in vars(assessment).items() if not k.startswith(("from_", "frequencies"))}
    return data | {"sensitivities": [entry._asdict() for entry in assessment.sensitivities]}


def design(arguments: Namespace) -> bool:
    """Design an estimator, certify it, and save it if it passes."""
    spare(arguments.output, arguments.plant, getattr(arguments, "healthy", None))
    if Path(arguments.output or "").suffix.lower() in (".h", ".c", ".m", ".mat", ".npz", ".toml"):
        raise InputError(
            f"An estimator file is JSON, so {arguments.output} should end in .json. "
            "uiokit export turns it into C or MATLAB."
        )
    plant = open_plant(arguments.plant, arguments)
    verdict = verdicts(arguments, plant)[arguments.method]
    estimator, certificate = designed(arguments, plant, verdict)
    assessment, remark = assessed(estimator, plant)
    ok = certificate is None or certificate.ok
    closing = _save(estimator, ok, arguments.output) if arguments.output else None
    data = {
        "ok": ok,
        "verdict": verdict_data(verdict) if arguments.json else None,
        "estimator": estimator_data(estimator),
        "certificate": certificate_data(certificate),
        "assessment": assessment_data(assessment),
        "file": arguments.output if arguments.output and ok else None,
    }
    # With a target, the verdict on the whole state may be a no that does not matter here.
    shown = None if verdict.exists is False else verdict
    answer(arguments.json, data, shown, estimator, certificate, assessment or remark, closing)
    return ok


def _save(estimator: Estimator | uk.SymbolicObserver, certified: bool, path: str) -> str:
    """Write an estimator if it is certified, and say what was done."""
    if not isinstance(estimator, Estimator):
        raise InputError(
            f"The gains are formulas in {', '.join(map(str, estimator.parameters))}, and an "
            "estimator file holds numbers. Give values with --set NAME=VALUE, or write the "
            "formulas as C with uiokit export PLANT --formulas -o FOLDER."
        )
    if not certified:
        return f"{path} was not written, since the certificate failed."
    estimator.save(path)
    return f"Wrote {path}"


def compare(arguments: Namespace) -> bool:
    """Rank the estimators that a plant admits."""
    comparison = uk.compare(open_plant(arguments.plant, arguments))
    candidates = [
        {
            "method": candidate.method,
            "score": candidate.score,
            "errors": candidate.errors,
            "assessment": assessment_data(candidate.assessment),
        }
        for candidate in comparison
    ]
    data = {"candidates": candidates, "refused": comparison.refused, "notes": comparison.notes}
    answer(arguments.json, data, comparison)
    return bool(comparison)


def check_plant_output(output: str, *sources: str) -> None:
    """Refuse, before a long fit, a name that is no plant file's or is that of a source."""
    from uiokit.files.plants import SUFFIXES

    spare(output, *sources)
    if Path(output).suffix.lower() not in SUFFIXES:
        raise InputError(f"A plant file ends in one of {quoted(SUFFIXES)}, unlike {output}.")


def calibrate(arguments: Namespace) -> bool:
    """Fit a plant's parameters, noise and model of d to logs, and write the plant with them."""
    check_plant_output(arguments.output, arguments.plant, *arguments.logs)
    plant: Any = open_plant(arguments.plant, arguments)
    if not plant.dt:
        raise InputError("calibrate needs a discrete plant: give the log's period as --sample DT.")
    logs, d = _logs_to_fit(plant, arguments)
    start = {name: vars(arguments)[name] for name in ("x0", "P0")}
    start = {name: values.numbers(f"--{name}", words) for name, words in start.items() if words}
    fitted = uk.calibrate(plant, logs, d=d, **start, progress=arguments.progress)
    uk.write_plant(fitted, arguments.output)
    models = fitted.disturbance_model or {}
    data = {
        "file": arguments.output,
        "calibration": {k: v for k, v in vars(fitted.calibration).items() if k != "traces"},
        "noise": fitted.noise.entries,
        "disturbance_model": {k: {"kind": v.kind, **v.arguments} for k, v in models.items()},
    }
    models_text = "\n".join(f"model of {label}: {model}" for label, model in models.items()) or None
    answer(
        arguments.json,
        data,
        fitted.calibration,
        fitted.noise,
        models_text,
        f"Wrote {arguments.output}",
    )
    return True


def _logs_to_fit(plant: BasePlant, arguments: Namespace) -> tuple[list[Any], list[Any] | None]:
    """Return y and u of each log, and d of each if it was recorded."""
    signals = plant.model if plant.horizon else cast(uk.Plant, plant)
    recorded = signals.disturbances if arguments.recorded else ()
    if arguments.recorded and not recorded:
        raise InputError("--recorded is for a plant with disturbances; see --disturbance.")
    inputs = (*signals.inputs, *recorded)
    # A recorded d is read as the last inputs of a plant that has only the labels.
    C = [[0]] * len(signals.outputs)
    B = [[0] * len(inputs)]
    reader = uk.Plant(0, B, C, dt=plant.dt, inputs=inputs, outputs=signals.outputs)
    logs = [whole_log(path, reader, arguments, "log-") for path in arguments.logs]
    m = len(signals.inputs)
    return [(y, u[:m]) for y, u in logs], [u[m:] for _, u in logs] if recorded else None


def verify(arguments: Namespace) -> bool:
    """Certify an estimator, or gains from elsewhere, against a plant."""
    estimator = typed_gains(arguments.estimator) or open_estimator(arguments.estimator)
    plant = open_plant(arguments.plant, arguments)
    if arguments.sample and isinstance(estimator, Estimator) and not estimator.dt:
        estimator = open_estimator(arguments.estimator, arguments.sample)
    standard = {name: getattr(arguments, name) for name in ("exact", "dtype", "tolerance")}
    certificate = uk.certify(estimator, plant, **standard)
    answer(arguments.json, certificate_data(certificate), certificate)
    return certificate.ok


def export(arguments: Namespace) -> bool:
    """Write an estimator as C or as an FMU, or its gains alone."""
    target = arguments.output
    spare(target, arguments.estimator)
    options = {"dtype": arguments.dtype}
    if arguments.name:
        options["name"] = arguments.name
    if arguments.formulas:
        plant = open_plant(arguments.estimator, arguments)
        if plant.ranges:
            raise InputError("With ranges the gains are numbers; leave them out for --formulas.")
        estimator = public("uio")(plant, **chosen_options(arguments, "uio", plant))
        if arguments.nominal:
            options["nominal"] = values.assignments(
                "--nominal", arguments.nominal, plant.parameters
            )
    else:
        estimator = open_estimator(arguments.estimator, arguments.sample)
    is_folder = target.endswith(("/", os.sep)) or Path(target).is_dir()
    suffix = "" if is_folder else Path(target).suffix
    if suffix.lower() == ".c":
        raise InputError(
            f"C code is three files, so -o names their folder: -o {Path(target).parent}/ --name "
            f"{Path(target).stem}"
        )
    if suffix[1:].isalpha():
        if arguments.missing:
            raise InputError("--missing is for C code, so -o must name a folder.")
        options.pop("nominal", None)
        write = uk.to_fmu if suffix.lower() == ".fmu" else uk.export_gains
        written = write(estimator, target, **options)
    else:
        written = uk.to_c(estimator, target, missing=arguments.missing, **options)
    shown = "ok", "files", "dtype", "memory", "added_leak", "arithmetic_error", "binaries"
    data = {key: getattr(written, key) for key in shown}
    answer(arguments.json, {**data, "certificate": certificate_data(written.certificate)}, written)
    return written.ok


def convert(arguments: Namespace) -> bool:
    """Write a plant in another format."""
    spare(arguments.output, arguments.plant)
    public("write_plant")(open_plant(arguments.plant, arguments), arguments.output)
    answer(arguments.json, {"file": arguments.output}, f"Wrote {arguments.output}")
    return True


def list_examples(arguments: Namespace) -> bool:
    """List the example plants."""
    data = {}
    for name, make in examples().items():
        first = (inspect.getdoc(make) or "").partition("\n")[0]
        data[EXAMPLE + name] = first.removeprefix("Return ").replace("`", "").rstrip(".")
    width = max(map(len, data))
    answer(arguments.json, data, "\n".join(f"{k:{width}}  {v}" for k, v in data.items()))
    return True

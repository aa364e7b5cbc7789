"""The command that identifies a plant from logs."""

from argparse import Namespace
from typing import Any

import numpy as np

import uiokit as uk
from uiokit.base.errors import InputError
from uiokit.cli.commands import check_plant_output
from uiokit.cli.output import answer, tell
from uiokit.cli.sources import open_log


def identify(arguments: Namespace) -> bool:
    """Identify a plant from some logs, and write it."""
    from uiokit.synthesis.identification.records import blank_plant

    check_plant_output(arguments.output, *arguments.logs)
    dt = arguments.dt
    known = arguments.inputs
    recorded = arguments.disturbances
    blank = blank_plant(arguments.outputs, known, recorded, True if dt is None else dt)
    logs: list[Any] = []
    for path in arguments.logs:
        log = open_log(path, blank, arguments)
        y, u, t = log.whole("hold")
        for note in log.table.notes:
            tell(f"{path}: {note}")
        if dt is None:
            if t is None or len(t) < 2:
                raise InputError(f"{path} does not show its sample period. Give it with --dt.")
            dt = float(f"{np.median(np.diff(t)):.9g}")
        logs.append((dict(zip(blank.outputs + blank.inputs, [*y, *u], strict=True)), None, t))
    options = {"order": arguments.order, "feedthrough": arguments.feedthrough}
    plant = uk.identify(logs, known or None, recorded or None, dt=dt, **options)
    uk.write_plant(plant, arguments.output)
    report = {k: v for k, v in vars(plant.calibration).items() if k != "traces"}
    data = {"file": arguments.output, "dt": dt, "calibration": report}
    answer(arguments.json, data, plant.calibration, f"Wrote {arguments.output}, with dt = {dt:g}")
    return True

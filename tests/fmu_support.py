"""An FMU in FMPy, held to the estimator that it was made from."""

import fmpy
import numpy as np
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

from uiokit.runtime.fields import FIELDS


def columns(estimator, estimate):
    """One sample's estimates by the FMU's names, found label by label."""
    found = {}
    for field, value in estimate.present().items():
        for place in np.ndindex(np.shape(value)):
            groups = ["x", "f"] if field == "Pxf" else [FIELDS[field].rows] * len(place)
            labels = [estimator.labels[group][i] for group, i in zip(groups, place, strict=True)]
            found[".".join([field, *labels])] = np.asarray(value)[place]
    del found["missing"]
    return found


def simulate(path, estimator, y, u, **start_values):
    """FMPy's table, whose row k is the one after sample k."""
    model = estimator.model
    names = [f"y.{label}" for label in model.outputs] + [f"u.{label}" for label in model.inputs]
    dt = start_values.get("dt", float(estimator.dt))
    t = dt * np.arange(y.shape[1])
    return fmpy.simulate_fmu(
        str(path),
        input=np.rec.fromarrays([t, *y, *u], names=["time", *names]),
        stop_time=dt * len(t),
        output_interval=dt,
        start_values=start_values,
    )[1:]


def assert_runs_as_python(path, estimator, y, u, x0=None, tolerance=1e-8, **start_values):
    assert validate_fmu(str(path)) == []
    if x0 is not None:
        # The C code of a descriptor plant's bank takes the dynamic states alone.
        full = getattr(estimator, "all_states", ())
        first = estimator.initial @ np.append(x0, 1) if full else x0
        start_values |= {f"x0.{s}": x for s, x in zip(estimator.model.states, first, strict=True)}
        start_values["x0_known"] = True
    found = simulate(path, estimator, y, u, **start_values)
    tracker = estimator.start(x0)
    steps = [columns(estimator, tracker.step(*sample)) for sample in zip(y.T, u.T, strict=True)]
    assert set(found.dtype.names) == {"time", "samples", *steps[0]}
    assert found["samples"].tolist() == [*range(1, len(steps) + 1)]
    for name in steps[0]:
        expected = np.array([step[name] for step in steps])
        if name == "decision":
            (decisions,) = fmpy.read_model_description(str(path)).typeDefinitions
            texts = {int(item.value): item.name for item in decisions.items}
            assert [texts[value] for value in found[name]] == expected.tolist()
        else:
            expected = expected.astype(float)
            scale = np.abs(expected[np.isfinite(expected)]).max(initial=1)
            assert_allclose(found[name], expected, 0, tolerance * scale, err_msg=name)
    return found

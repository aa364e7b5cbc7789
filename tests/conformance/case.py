"""What a cell works on: a design and a log, each made once, and the comparison of estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import uiokit as uk
from conformance.methods import Method

SAMPLES = 120
FAULT_START = 80
#: Where every start-up is over, and the fault is still to come.
SETTLED = slice(70, FAULT_START)


@dataclass(eq=False)
class Design:
    """A method on a plant. The cases that differ only in their logs share it."""

    method: Method
    plant: object

    @cached_property
    def estimator(self):
        return self.method.design(self.plant)

    @cached_property
    def compiled(self):
        return uk.compile_estimator(self.estimator)

    def simulate(self, d=1.0, noisy=True):
        """A run with a fault in its last third, under a disturbance of some size."""
        rng = np.random.default_rng(0)
        u = rng.normal(size=(2, SAMPLES))
        shape = np.ones(SAMPLES) if self.method.constant_d else rng.normal(size=SAMPLES)
        f = np.outer([1, 0], np.arange(SAMPLES) >= FAULT_START)
        plant = self.plant if noisy else self.plant.replace(noise=None)
        return uk.simulate(plant, u, d=d * shape, f=f, seed=1)


@dataclass(eq=False)
class Case:
    """A design, and a log of its plant as arrays.

    A trait that hands the log over in another form overrides `block`, `sample` and `inputs`.
    """

    design: Design
    log: uk.Simulation
    missing: str | None = None

    @property
    def x0(self):
        return self.log.x[:, 0]

    def block(self, part=slice(None)):
        """Some samples, as the y and u of `run`."""
        return self.log.y[:, part], self.log.u[:, part]

    def sample(self, k):
        """One sample, as the y and u of `step`."""
        return self.log.y[:, k], self.log.u[:, k]

    def inputs(self):
        """The u of a simulation."""
        return self.log.u

    def columns(self):
        """The log by label, for a file."""
        labels = (*self.log.labels["y"], *self.log.labels["u"])
        return dict(zip(labels, [*self.log.y, *self.log.u], strict=True))

    def run(self, estimator, x0):
        return estimator.run(*self.block(), x0, missing=self.missing)

    def start(self):
        return self.design.estimator.start(self.x0, missing=self.missing)

    @cached_property
    def estimates(self):
        """What `run` gives. The trait holds it to the twin's, and the operations are held to it."""
        return self.run(self.design.estimator, self.x0)


def assert_same(found, expected, tolerance):
    """Two mappings have the same keys and, within a share of each one's size, the same values."""
    assert sorted(found) == sorted(expected), f"{sorted(found)} are not {sorted(expected)}"
    for name, values in expected.items():
        if np.asarray(values).dtype.kind == "f":
            scale = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(initial=1)
            assert_allclose(found[name], values, rtol=0, atol=tolerance * scale, err_msg=name)
        else:
            assert_array_equal(found[name], values, err_msg=name)


def during(fields, part):
    return {name: values[..., part] for name, values in fields.items()}


def errors(estimates, log):
    """Estimate less truth, for the fields that have a truth."""
    truth = {"x": log.x, "d": log.d, "f": log.f, "residual": 0}
    found = estimates.present()
    return {name: found[name] - truth[name] for name in truth if name in found}

"""`check`: the design layer's report, offering only remedies whose gains can be computed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ..base.errors import InputError
from ..design.nonlinear.local import local_verdict
from ..design.nonlinear.regions import Ranges
from ..design.nonlinear.slopes import is_local
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.nonlinear import NonlinearPlant
from ..design.plants.ranges import at_nominal
from ..design.report import Report
from ..design.verdicts.verdict import Remedy, Verdict
from ..runtime.estimator import Estimator


@dataclass(frozen=True)
class Context:
    """What a design needs from the layers above it. `uiokit.methods` passes it as ``_context``.

    Attributes
    ----------
    certify : callable or None
        Tells whether an estimator passes its certificate on a plant.
    works : callable
        Tells whether the design that a remedy names can be computed.
    on_trial : bool
        Whether this design is such a trial. Nobody reads its refusal or its warnings.
    compile_pass : callable or None
        Compiles the pass of a filter for the `Engine` of a fit.
    """

    certify: Callable[[Estimator, BasePlant], bool] | None = field(repr=False)
    works: Callable[[Remedy], bool] = field(repr=False)
    on_trial: bool = False
    compile_pass: Callable[..., Callable[..., bool]] | None = field(default=None, repr=False)

    def check(self, plant: BasePlant) -> Report:
        """Return the plant's report."""
        return check(plant, _context=self)

    def certifier(self, plant: BasePlant) -> Callable[[Estimator], bool] | None:
        """Return `certify` for one plant."""
        certify = self.certify
        return None if certify is None else lambda estimator: certify(estimator, plant)


#: The synthesis by itself, which accepts no near miss and offers no remedy.
STANDALONE = Context(certify=None, works=lambda remedy: False)


@at_nominal
def check(
    plant: BasePlant, *, exact: bool = False, region: Ranges = None, _context: Context = STANDALONE
) -> Report:
    """Tell, for every method, whether the plant admits its estimator, and why.

    Parameters
    ----------
    plant : Plant, TimeVaryingPlant or NonlinearPlant
        A plant with parameters gets the conditions on them.
    exact : bool
        Decide every condition in exact arithmetic, reading floats as the decimals typed. By
        default that is done only where floating point is in doubt.
    region : mapping, optional
        For a nonlinear plant, the ranges over which `nonlinear_uio` and `disturbance_observer`
        are judged.

    Returns
    -------
    Report
        A mapping from each method's name to its `Verdict`, worked out when first read.

    Examples
    --------
    >>> import uiokit as uk
    >>> plant = uk.Plant([[0, 1], [-2, -1]], None, [1, 0], E=[0, 1])
    >>> uk.check(plant)["uio"].reason
    'rank(CE) = 0 but rank(E) = 1'
    """
    require_plant(plant, "A verdict or a design")
    if region is not None and not isinstance(plant, NonlinearPlant):
        raise InputError("region is for a NonlinearPlant; other verdicts hold everywhere.")
    return Report(plant, exact, _context.works, partial(_over_region, plant, region))


def _over_region(plant: BasePlant, region: Ranges, verdict: Verdict) -> Verdict:
    """Complete the verdicts that depend on where a nonlinear plant is."""
    if verdict.method == "disturbance_observer" and is_local(plant):
        return local_verdict(plant, region)[0]
    if verdict.method != "nonlinear_uio" or not isinstance(plant, NonlinearPlant):
        return verdict
    from .nonlinear.verdict import examine

    return examine(plant, verdict, region, None)[0]

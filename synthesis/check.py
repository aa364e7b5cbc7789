"""`check`: the design layer's report, offering only remedies whose gains can be computed."""

from __future__ import annotations

from functools import partial
from importlib import import_module

from ..base.errors import InputError, UiokitError
from ..design.nonlinear.regions import Ranges
from ..design.plants.base import BasePlant, require_plant
from ..design.plants.nonlinear import NonlinearPlant
from ..design.report import Report
from ..design.verdicts.verdict import Remedy, Verdict
from .trying import ON_TRIAL


def check(plant: BasePlant, *, exact: bool = False, region: Ranges = None) -> Report:
    """Tell, for every method, whether the plant admits its estimator, and why.

    Parameters
    ----------
    plant : Plant, TimeVaryingPlant or NonlinearPlant
        A plant with parameters gets the conditions on them.
    exact : bool
        Decide every condition in exact arithmetic, reading floats as the decimals typed. By
        default that is done only where floating point is in doubt.
    region : mapping, optional
        For a nonlinear plant, the ranges over which `nonlinear_uio` is judged.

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
    return Report(plant, exact, _works, partial(_over_region, plant, region))


def _over_region(plant: BasePlant, region: Ranges, verdict: Verdict) -> Verdict:
    """Complete the one verdict that takes an LMI to decide."""
    if verdict.method != "nonlinear_uio" or not isinstance(plant, NonlinearPlant):
        return verdict
    from .nonlinear.verdict import examine

    return examine(plant, verdict, region, None)[0]


def _works(remedy: Remedy) -> bool:
    """Try a remedy through the synthesis, by the public name that the user would call."""
    design = getattr(import_module("uiokit"), remedy.method)
    token = ON_TRIAL.set(True)
    try:
        design(remedy.plant, **remedy.options)
    except UiokitError:
        return False
    finally:
        ON_TRIAL.reset(token)
    return True

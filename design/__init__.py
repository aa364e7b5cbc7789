"""The plant, its subspaces and zeros, and the existence conditions of each method."""

from .decomposition import Decomposition
from .geometry import (
    Invariant,
    input_delay,
    invariant_zeros,
    is_detectable,
    is_left_invertible,
    is_observable,
    rstar,
    sstar,
    vstar,
    wstar,
    zero_polynomial,
)
from .noise import BoundedNoise, ColoredNoise, WhiteNoise
from .nonlinear import NonlinearPlant
from .plant import Plant
from .report import Report
from .sensors import Suggestion, Suggestions
from .subspaces import image, intersection, kernel, preimage, subspace_sum
from .varying import TimeVaryingPlant
from .verdict import Condition, Remedy, Verdict, Witness

__all__ = [
    "BoundedNoise",
    "ColoredNoise",
    "Condition",
    "Decomposition",
    "Invariant",
    "NonlinearPlant",
    "Plant",
    "Remedy",
    "Report",
    "Suggestion",
    "Suggestions",
    "TimeVaryingPlant",
    "Verdict",
    "WhiteNoise",
    "Witness",
    "image",
    "input_delay",
    "intersection",
    "invariant_zeros",
    "is_detectable",
    "is_left_invertible",
    "is_observable",
    "kernel",
    "preimage",
    "rstar",
    "sstar",
    "subspace_sum",
    "vstar",
    "wstar",
    "zero_polynomial",
]

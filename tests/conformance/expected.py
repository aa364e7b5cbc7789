"""The cells that do not work: those refused on purpose, and those that are wrong today."""

from collections.abc import Sequence
from typing import NamedTuple

from conformance.methods import METHODS


class Cells(NamedTuple):
    """A block of the table, and what is said of it. An empty side stands for all of that side."""

    text: str
    methods: Sequence[str] = ()
    traits: Sequence[str] = ()
    operations: Sequence[str] = ()

    def has(self, method, trait, operation):
        sides = [(method, self.methods), (trait, self.traits), (operation, self.operations)]
        return all(name in names for name, names in sides if names)


EXTENDED = ["extended", "gated extended", "extended bank"]
NONLINEAR = ["nonlinear", "nonlinear ellipsoid", *EXTENDED]
ELLIPSOIDS = ["ellipsoid", "ellipsoid bank", "nonlinear ellipsoid"]
SKIPPING = ["steady", "transient", "colored", "oddo", "modelled", "started", "gated"]
SKIPPING += [*ELLIPSOIDS, *EXTENDED]
HOLDING = [name for name in METHODS if name not in SKIPPING]
NOT_IN_C = ["steady", "transient", "colored", "oddo", *ELLIPSOIDS]
OVER_A_LOG = ["run", "step", "halves", "stream", "save", "compile", "command line"]

#: The text is the words in which the error names the cause. The first block that fits counts.
REFUSED = [
    Cells("A NonlinearPlant has no operating point", NONLINEAR, ["operating point"]),
    Cells("A nonlinear plant has no 'M'", NONLINEAR, ["descriptor"]),
    Cells(
        "algebraic states need constant gains",
        ["transient", "colored", "started", "gated"],
        ["descriptor"],
    ),
    Cells("A descriptor plant takes no wraps", ["constrained"], ["wraps"]),
    Cells("a plant without wraps", ["nonlinear", *ELLIPSOIDS], ["wraps"]),
    Cells("needs an invertible M", ["ellipsoid"], ["descriptor"]),
    Cells(
        "no extended Kalman filter with delays",
        ["extended", "gated extended"],
        ["delays"],
        ["assess"],
    ),
    Cells("needs the point at which to linearise", ["extended", "gated extended"], [], ["assess"]),
    Cells("needs a linear estimator with constant gains", ELLIPSOIDS + NONLINEAR, [], ["assess"]),
    Cells("There is no C code", ["extended bank"], [], ["compile", "C self-test", "FMU"]),
    Cells(
        "on a plant with delays",
        ["nonlinear", *ELLIPSOIDS],
        ["delays"],
        ["compile", "C self-test", "FMU"],
    ),
    Cells("u[1, 45] is NaN", [], ["held gaps"], ["Monte Carlo"]),
    Cells("one of 'raise', 'hold', not 'skip'", HOLDING, ["skipped gaps"], OVER_A_LOG),
    Cells("one of 'raise', 'hold', not 'skip'", NOT_IN_C, ["skipped gaps"], ["compile"]),
]

#: The text says what is wrong. Each of these cells must fail, so mending one takes it off the list.
FAILING = []

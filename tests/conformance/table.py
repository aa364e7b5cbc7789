"""The cells of the table, and what is expected of each."""

from itertools import product
from typing import NamedTuple

from conformance.expected import FAILING, REFUSED
from conformance.methods import METHODS
from conformance.operations import OPERATIONS
from conformance.traits import TRAITS


class Cell(NamedTuple):
    method: str
    trait: str
    operation: str

    @property
    def refusal(self):
        """The words in which it is refused, or None."""
        return next((block.text for block in REFUSED if block.has(*self)), None)

    @property
    def failure(self):
        """What is wrong with it today, or None."""
        return next((block.text for block in FAILING if block.has(*self)), None)

    @property
    def slow(self):
        """The default run has the first row, every `run`, and the plain cells that are cheap."""
        if self.method == "uio" or self.operation == "run":
            return False
        operation = OPERATIONS[self.operation]
        costly = METHODS[self.method].costly + operation.costly + operation.rare
        return self.trait != "plain" or costly > 1


CELLS = [
    Cell(method, trait, operation)
    for method, trait, operation in product(METHODS, TRAITS, OPERATIONS)
    if TRAITS[trait].of == "plant" or OPERATIONS[operation].takes_a_log
]

"""Whether a plant that was read back is the one that was written."""

from fractions import Fraction
from typing import Any

import numpy as np

from uiokit.base.arrays import Array
from uiokit.design.plants.entries import expressions, symbols
from uiokit.files.assembly import FilePlant
from uiokit.files.roles import BY_LABEL
from uiokit.files.writing import matrices, model_matrices
from uiokit.runtime.model import GROUPS


def differences(plant: FilePlant, back: FilePlant) -> list[str]:
    """Return the parts in which a plant differs from what was read back."""
    written = matrices(plant) | model_matrices(plant)
    read = matrices(back) | model_matrices(back)
    changed = [
        name
        for name in written | read
        if name not in written or name not in read or not _same(written[name], read[name])
    ]
    for group in (*GROUPS, *BY_LABEL, "ranges"):
        if getattr(plant, group) != getattr(back, group):
            changed.append(group)
    return changed


def _as_written(matrix: Array) -> Array:
    """Replace the floats within expressions by the decimals that they are written as."""
    import sympy

    def written(entry: Any) -> Any:
        floats = entry.atoms(sympy.Float)
        return entry.xreplace({x: sympy.Rational(Fraction(repr(float(x)))) for x in floats})

    return np.frompyfunc(written, 1, 1)(matrix) if matrix.dtype == object else matrix


def _same(a: Array, b: Array) -> bool:
    if a.shape != b.shape or object not in (a.dtype, b.dtype):
        return np.array_equal(a, b)
    if symbols([a]) != symbols([b]):
        return False
    # SymPy may arrange an expression otherwise when it is built again.
    pairs = zip(expressions(_as_written(a)).flat, expressions(b).flat, strict=True)
    return all(x == y or (x - y).together().as_numer_denom()[0].expand() == 0 for x, y in pairs)

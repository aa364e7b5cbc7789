"""A look-up table in C."""

import shutil
import subprocess

import numpy as np
import pytest
import sympy

import uiokit as uk
from uiokit.design.plants.tapes import tape
from uiokit.export.tapes import code_of


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_tables_of_every_length_are_looked_up_as_in_python(tmp_path):
    x = sympy.Symbol("x")
    tables = [uk.table(x, np.arange(size), np.arange(size) ** 2) for size in range(2, 9)]
    formulas = tape("g", [*tables, tables[-1].diff(x)], [x])
    body = "\n".join(code_of(formulas, "float64", intervals=False).lines).format(name="t")
    source = tmp_path / "table.c"
    source.write_text(
        "#include <stdio.h>\ntypedef double t_real;\n"
        f"static void at(const double *in, double *out) {{ {body} }}\n"
        "int main(void) { double out[8]; for (double x = -1; x < 9; x += 0.5) {"
        'at(&x, out); for (int i = 0; i < 8; i++) printf("%.17g ", out[i]); } }\n'
    )
    subprocess.run(["gcc", "-Wall", "-Werror", source, "-o", tmp_path / "table"], check=True)
    found = np.array(subprocess.check_output([tmp_path / "table"]).split(), float).reshape(-1, 8)
    points = np.arange(-1, 9, 0.5)
    np.testing.assert_array_equal(found, [formulas.at([point]) for point in points])
    np.testing.assert_array_equal(found[2:17, 6], np.interp(points[2:17], range(8), np.r_[:8] ** 2))

"""The C code of every method under cppcheck's MISRA rules, and on an AVR."""

import re
from pathlib import Path

import pytest
from conformance.methods import METHODS
from conformance.table import Cell
from conformance.traits import plain

import uiokit as uk
from export_support import KINDS, SYMBOLIC, kind, needs, shell
from kalman_support import case
from nonlinear_support import EVERYTHING
from uiokit.export.source import discrete_program, sources
from uiokit.export.tidy import tidy

MANUAL = (Path(__file__).parents[2] / "docs" / "embedded.md").read_text()
DEVIATIONS = set(re.findall(r"^\| (\d+\.\d+), (?:advisory|required) \|", MANUAL, re.MULTILINE))
#: A required rule may be broken only on lines like these.
EXCUSED = {"2.2": r"\* \(?1U?\b|\b1U? \*", "9.3": r"= \*\w+;"}
EXPORTED = [key for key in METHODS if not Cell(key, "plain", "C self-test").refusal]
ESTIMATORS = {
    **{key: lambda key=key: plain(key).design.estimator for key in EXPORTED},
    **{f"kind {key}": lambda key=key: kind(key)[0] for key in KINDS | SYMBOLIC},
    "every operation": lambda: uk.ellipsoid_observer(EVERYTHING, P0=1),
    **{f"extended {key}": lambda key=key: case(key)[0] for key in ("stiff", "ramp", "hyperbolic")},
}


def cases(*quick, without=None):
    keys = [key for key in ESTIMATORS if not without or without not in key]
    return [pytest.param(key, marks=() if key in quick else pytest.mark.slow) for key in keys]


def findings(folder):
    """Return the rule and the line of code of each finding in e.c and e.h."""
    options = "-q", "--enable=style", "--addon=misra", "--std=c99", "--template=@{id} {code}"
    report = shell(folder, "cppcheck", *options, "e.c").stderr
    return re.findall(r"^@(?:misra-c2012-)?(\S+) (.*)", report, re.MULTILINE)


@needs("cppcheck")
@pytest.mark.parametrize("key", cases("tested uio"))
def test_only_the_deviations_of_the_manual_are_left(key, tmp_path):
    uk.to_c(ESTIMATORS[key](), tmp_path, name="e")
    found = findings(tmp_path)
    assert "19.2" in dict(found), "cppcheck did not run its MISRA rules"
    assert not [
        (rule, code)
        for rule, code in found
        if rule[0].isdigit() and not (rule in DEVIATIONS and re.search(EXCUSED.get(rule, ""), code))
    ]


@needs("cppcheck")
def test_a_small_observer_has_three_deviations_and_shows_its_labels(tmp_path):
    uk.to_c(uk.uio(uk.examples.gaddouna()), tmp_path, name="e", dtype="float32")
    assert set(dict(findings(tmp_path))) == {"2.4", "2.5", "19.2"}
    uk.to_c(kind("delayed")[0], tmp_path, name="e")
    code = (tmp_path / "e.c").read_text()
    assert re.search(r'/\* x "speed" \*/\s+outputs\[1\] =', code)
    assert 'out->x[1] = outputs[1]; /* "speed" */' in code


@needs("gcc")
@pytest.mark.parametrize("key", cases("cusum bank", without="formulas"))
def test_the_layout_leaves_the_machine_code_as_it_is(key, tmp_path):
    program = discrete_program(ESTIMATORS[key](), "float64")
    files = sources(program, "e", self_test=False)
    (tmp_path / "e.h").write_text(files["e.h"])
    objects = []
    for code in (files["e.c"], program.render(program.kernel, "e")):
        (tmp_path / "e.c").write_text(code)
        shell(tmp_path, "gcc", "-std=c99", "-O1", "-c", "e.c")
        objects.append(shell(tmp_path, "objdump", "-d", "e.o").stdout)
    assert objects[0] == objects[1]


@pytest.mark.parametrize(
    ("written", "tidied"),
    [
        ("x = 1 / 2 * x + 3;", "x = (1 / 2 * x) + 3;"),
        ("p[i + 1] = *(p + 2) * (x - -1);", "p[i + 1U] = *(p + 2) * (x - -1.0f);"),
        ("e_real a[2] = {0}, *b = a;", "e_real a[2] = {0}; e_real *b = a;"),
        (
            "if (i > 0) if (x < 1) x = 0; else i--;",
            "if (i > 0U) { if (x < 1.0f) { x = 0.0f; } else { i--; } }",
        ),
        ("x = 1; /* a, b; if (c) d + e * 2 { */", "x = 1.0f; /* a, b; if (c) d + e * 2 { */"),
    ],
)
def test_the_layout_of_a_statement(written, tidied):
    head = "void f(e_real x, e_real *p, size_t i)"
    found = tidy(f"{head}\n{{\n{written}\n}}\n", "", "float32")
    assert " ".join(found.split()) == f"{head} {{ {tidied} }}"


#: The ATmega1284P has 16 kB of RAM, of which the self-test needs some.
MOST_AVR_BYTES = 13_000
AVR_MAIN = """
#include <avr/io.h>
#include <avr/sleep.h>
#include "e.h"
int main(void)
{
    UCSR0B = 1 << TXEN0;
    for (const char *c = e_self_test() ? "failed\\n" : "passed\\n"; *c; c++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *c;
    }
    sleep_cpu();
}
"""
SKETCH = """
#include <avr/sleep.h>
#include "e.h"
e_state state;
void setup() {
  Serial.begin(115200);
  Serial.println(e_init(&state, NULL) || e_self_test() ? "failed" : "passed");
  Serial.flush();
  cli();
  sleep_cpu();
}
void loop() {}
"""


def simulated(folder, processor, program):
    done = shell(folder, "simavr", "-m", processor, "-f", "16000000", program)
    return done.stdout + done.stderr


@needs("avr-gcc", "simavr")
@pytest.mark.parametrize("key", cases("tested uio", without="every"))  # avr-libc has no asinh
def test_the_self_test_passes_on_an_avr(key, tmp_path):
    export = uk.to_c(ESTIMATORS[key](), tmp_path, name="e", dtype="float32")
    (tmp_path / "main.c").write_text(AVR_MAIN)
    flags = "-mmcu=atmega1284p", "-std=gnu11", "-Os", "-Wall", "-Wextra", "-Werror", "-DARDUINO"
    shell(tmp_path, "avr-gcc", *flags, "-c", "main.c", "e.c", "e_test.c")
    if sum(export.memory.values()) > MOST_AVR_BYTES:
        pytest.skip("it compiles, but no AVR has the RAM")
    shell(tmp_path, "avr-gcc", *flags, "main.o", "e.o", "e_test.o", "-lm", "-o", "e.elf")
    assert "passed" in simulated(tmp_path, "atmega1284p", "e.elf")


@needs("avr-gcc")
def test_an_avr_refuses_float64_and_says_what_to_do(tmp_path):
    uk.to_c(kind("uio")[0], tmp_path, name="e")
    done = shell(tmp_path, "avr-gcc", "-mmcu=atmega328p", "-c", "e.c", check=False)
    assert done.returncode and "export it in float32" in done.stderr


@needs("arduino-builder", "simavr")
@pytest.mark.slow
@pytest.mark.parametrize("key", ["uio", "cusum_bank", "steady"])
def test_the_files_work_in_a_sketch_for_the_uno(key, tmp_path):
    uk.to_c(kind(key)[0], tmp_path / "sketch", name="e", dtype="float32")
    (tmp_path / "sketch" / "sketch.ino").write_text(SKETCH)
    (tmp_path / "build").mkdir()
    hardware = "-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"
    # Debian's Arduino core needs a macro that its avr-gcc defines only for C.
    mend = "-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"
    board = "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin", "-build-path", tmp_path / "build"
    shell(tmp_path, "arduino-builder", "-compile", *hardware, *mend, *board, "sketch/sketch.ino")
    assert "passed" in simulated(tmp_path, "atmega328p", "build/sketch.ino.elf")


@needs("cppcheck")
@pytest.mark.slow
def test_a_tuned_filter_that_skips_has_only_the_deviations_of_the_manual(tmp_path):
    uk.to_c(case("tuned")[0], tmp_path, name="e", missing="skip")
    assert {rule for rule, _ in findings(tmp_path) if rule[0].isdigit()} <= DEVIATIONS

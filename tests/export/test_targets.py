"""Every kind of estimator, in both precisions, through real compilers and an emulated target."""

import re

import pytest

import uiokit as uk
from export_support import (
    CORTEX_M4,
    DTYPES,
    KINDS,
    STRICT,
    SYMBOLIC,
    kind,
    needs,
    run_c,
    run_on_cortex_m4,
    shell,
)

NAMES = {f"{key}{dtype[-2:]}": (key, dtype) for key in KINDS | SYMBOLIC for dtype in DTYPES}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """All exports. Few translation units keep this quick, and show that no two names collide."""
    folder = tmp_path_factory.mktemp("c")
    for name, (key, dtype) in NAMES.items():
        uk.to_c(kind(key)[0], folder, name=name, dtype=dtype)
    for bits in ("64", "32"):
        lines = [f'#include "{name}.c"\n' for name in NAMES if name.endswith(bits)]
        (folder / f"all{bits}.c").write_text("".join(lines))
    tests = [f'#define {name.upper()}_TEST_NO_MAIN\n#include "{name}_test.c"\n' for name in NAMES]
    calls = [f'if ((at = {name}_self_test())) printf("{name}: %ld\\n", at);\n' for name in NAMES]
    main = f'int main(void) {{ long at;\n{"".join(calls)} puts("done"); return 0; }}\n'
    (folder / "main.c").write_text(f"#include <stdio.h>\n{''.join(tests)}{main}")
    return folder


@needs("gcc")
def test_all_link_into_one_program_that_is_clean_under_the_sanitizers(folder):
    sanitize = "-fsanitize=address,undefined,float-divide-by-zero", "-fno-sanitize-recover=all"
    done = run_c(folder, *sanitize, "all64.c", "all32.c", "main.c")
    assert (done.stdout, done.stderr) == ("done\n", "")


@needs("clang")
def test_the_self_tests_pass_under_clangs_fast_math(folder):
    # Each file is checked alone, since clang warns of an unused function only there.
    files = [f"{name}.c" for name in NAMES if name.endswith("32")]
    shell(folder, "clang", "-std=c99", *STRICT, "-fsyntax-only", *files)
    for name in ("delayed32", "cascade64", "lagged32", "cusum_bank32"):
        arguments = "-O2", "-ffast-math", f"{name}.c", f"{name}_test.c"
        assert "passed" in run_c(folder, *arguments, compiler="clang").stdout


@needs("arm-none-eabi-gcc", "qemu-system-arm")
def test_the_self_tests_pass_on_a_cortex_m4_and_float32_needs_no_double(folder):
    build = "arm-none-eabi-gcc", *CORTEX_M4, "-std=c99", *STRICT
    shell(folder, *build, "-Os", "-ffp-contract=fast", "-c", "all32.c")
    calls = shell(folder, "arm-none-eabi-nm", "-u", "-j", "all32.o").stdout.split()
    assert set(calls) <= {"memcpy", "memmove", "memset", *(f"{f}f" for f in FUNCTIONS)}
    done = run_on_cortex_m4(folder, "all32.o", "all64.c", "main.c")
    assert done.stdout == "done\n"


FUNCTIONS = "sqrt", "fabs", "fmin", "fmax", "cos", "pow"


@needs("g++", "gcc", "nm")
def test_cpp_calls_it_and_every_symbol_is_prefixed_and_constant(folder):
    shell(folder, "gcc", "-std=c99", "-c", "all32.c", "-o", "host.o")
    symbols = [
        line.split()[1:]
        for line in shell(folder, "nm", "--defined-only", "host.o").stdout.splitlines()
    ]
    assert {letter for letter, _ in symbols} == {"T", "t", "r"}
    assert all(symbol.startswith(tuple(f"{name}_" for name in NAMES)) for _, symbol in symbols)
    headers = "".join(f'#include "{name}.h"\n' for name in NAMES)
    (folder / "user.cpp").write_text(
        headers + "int main() { uio32_state s; return uio32_init(&s, nullptr); }\n"
    )
    shell(folder, "g++", "-std=c++11", *STRICT, "user.cpp", "host.o", "-o", "user")
    shell(folder, str(folder / "user"))


def test_float32_files_hold_no_double(folder):
    for file in folder.glob("*32[._]*[ch]"):
        code = re.sub(r'/\*.*?\*/|".*?"', "", file.read_text(), flags=re.DOTALL)
        assert "double" not in code
        assert not re.findall(r"\b\d+(?:\.\d+(?:e[-+]\d+)?|e[-+]\d+)(?![\def])", code), file.name


def test_the_same_input_gives_the_same_bytes(folder, tmp_path):
    for key in ("bank", "ellipsoid", "formulas"):
        again = (KINDS | SYMBOLIC)[key]()[0]
        for file in uk.to_c(again, tmp_path, name=f"{key}64").files:
            assert file.read_bytes() == (folder / file.name).read_bytes()


@needs("gcc")
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("uio32", r"(next\[0\] = \(-?\d\.\d\d)(\d)", None),
        ("uio64", r"(next\[0\] = \(-?\d\.\d{7})(\d)", None),
        ("bank32", r"state->above\[j\] == 2", "state->above[j] >= 1"),
        ("bank32", r"_decisions\[entry\]", "_decisions[entry ? 3 - entry : 0]"),
        ("delayed32", r"state->k < \(uint32_t\)DELAYED32_DELAY_X", "state->k > 9999"),
        ("ellipsoid32", r"_floor = 0.03f", "_floor = 0.06f"),
        ("formulas32", r"cosf", "sinf"),
    ],
)
def test_the_self_test_fails_on_changed_code(folder, tmp_path, name, old, new):
    changed = new or (lambda match: match[1] + str((int(match[2]) + 5) % 10))
    code, count = re.subn(old, changed, (folder / f"{name}.c").read_text())
    (tmp_path / "changed.c").write_text(code)
    done = run_c(tmp_path, f"-I{folder}", "changed.c", folder / f"{name}_test.c", check=False)
    assert count and done.returncode == 1 and "FAILED" in done.stdout


@needs("gcc")
def test_the_self_test_of_a_wide_ellipsoid_in_float32_sees_a_lost_table(tmp_path):
    uk.to_c(uk.ellipsoid_observer(uk.examples.tanks(), P0=1), tmp_path, name="n", dtype="float32")
    assert run_c(tmp_path, "n.c", "n_test.c").returncode == 0
    source = tmp_path / "n.c"
    code, count = re.subn(r"(n_centre\[[^=;]*= )\{[^;]*\};", r"\1{0};", source.read_text(), count=1)
    source.write_text(code)
    assert count and "FAILED" in run_c(tmp_path, "n.c", "n_test.c", check=False).stdout

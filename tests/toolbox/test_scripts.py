import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import uiokit as uk
from text_support import ANY_TEXT
from uiokit.cli import main
from uiokit.files import limits
from uiokit.files.plants import reading
from uiokit.files.scripts.follower import script_variables
from uiokit.files.variables import Unknown, read_variables

SCRIPTS = Path(__file__).parent / "scripts"
PLANT = "A = [0 1; -2 -3];\nB = [0; 1];\nC = [1 0];\n"
A, B, C = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]]


@pytest.fixture
def script(tmp_path):
    def write(text, name="plant.m"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def assert_read(plant, **expected):
    for name, matrix in ({"A": A, "B": B, "C": C} | expected).items():
        assert np.array_equal(getattr(plant, name), matrix), name


def test_every_variable_is_what_octave_makes_it():
    ours = script_variables(SCRIPTS / "language.m", {}, [])
    theirs = read_variables(SCRIPTS / "language.txt")
    assert ours.keys() == theirs.keys() and len(ours) > 60
    for name, value in theirs.items():
        if isinstance(value, str):
            assert ours[name] == value
        else:
            assert isinstance(ours[name], np.ndarray), (name, ours[name])
            assert ours[name].shape == value.shape, name
            assert ours[name].astype(float) == pytest.approx(value, rel=1e-13), name


@pytest.mark.parametrize(
    ("codec", "words"),
    [
        *[(codec, "Größe … 表") for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")],
        *[("cp1252", "Größe … it’s"), ("shift_jis", "表、ソ"), ("gbk", "状态乗"), ("cp1251", "Ђя")],
    ],
)
def test_encodings_and_line_ends(script, codec, words):
    text = f"% {words}\ndisp('{words}')\nA = [0 1 % {words}\n-2 ...\n-3]\nB = [0 1]'\nC = [1 0]"
    for end in ("\n", "\r\n", "\r"):
        assert_read(uk.read_plant(script(text.replace("\n", end).encode(codec)), dt=0))


def test_labels_in_a_code_page_are_pointed_out(script):
    text = PLANT + "s = ss(A, B, C, 0, 'OutputName', '°C');"
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert uk.read_plant(script(text.encode("cp1252"))).outputs == ("°C",)


def test_statements_that_cannot_touch_the_plant_are_passed_over(script):
    rest = """
        !del A
        t = 0:1e-4:100; u = sin(2*pi*(0:0.01:5)); x = zeros(2, 1e5); z = 1 + 2i;
        f = @(t, x) A*x; K = place(A, B, [-1 -2]); G = tf(1, [1 1]);
        if rank(ctrb(A, B)) < 2, error('no'); end
        for n = 1:10, x(:, n + 1) = A*x(:, n); s.A = n; end
        figure; hold on, grid minor; plot(t, x(1, :)', 'k--'); xlabel 'A = end'
        A, disp(A'), save results A B
        function y = helper(A)
            A = 2*A; y = A(end);
        end
        """
    assert_read(reading(script(PLANT + rest), dt=0, names={"A": "A"}).plant)


@pytest.mark.parametrize(
    "statement",
    [
        "for k = 1:2, A(k, k) = 1; end",
        "for A = 1:2 disp(1), end",
        "while rand > 0.5 A = A/2; end",
        "do A = A/2; until true",
        "if rand > 0.5, A = A'; end",
        "if 0, elseif unknown, else A(1) = 2; end",
        "if 0.1 + 0.2 == 0.3, A = -A; end",
        "switch choice, case 1, A = -A; end",
        "try, A = -A; catch, end",
        "try, f(1); catch A, end",
        "A = balance(A);",
        "[T, A] = balance(A);",
        "[s.x A(1)] = f(1);",
        "A(1, 1) = rand;",
        "A(1, 1) = 2*i;",
        "A(:, :, 2) = A;",
        "A(1).x = 2;",
        "A{1} = 2;",
        "A += 1;",
        "A(1) *=2;",
        "A++;",
        "++A;",
        "x = A = 2;",
        "x = (A = 2) + 1;",
        "A = A*[1 2 ...\n% 3 4\n 5 6];",
        "A = zeros(size(other));",
        "A = A + [1 2];",
        "A = [0 1; -p.k 0];",
        "eval('A = 1');",
        "x = evalc('A = 1');",
        "for k = 1:2, eval(text); end",
        "feval('eval', 'A = 1');",
        "assignin('base', 'A', 1);",
        "other_script",
        "other_script();",
        "run('../other.m')",
        "load absent",
        "load absent A",
        "load(name)",
        "if rand, clear; end",
        "clear -regexp ^A",
        "syms A(t)",
        "sdpvar A",
        "global A",
        "spoil(1)\nfunction spoil(x), assignin('caller', 'A', x); end",
        "A = eye(2);\nfunction y = eye(n), y = n; end",
    ],
)
def test_what_is_not_followed_makes_the_matrix_unknown(script, statement):
    with pytest.raises(uk.InputError, match=r"plant\.m: A is not known: .*line 4"):
        uk.read_plant(script(PLANT + statement), dt=0)


def test_the_error_leads_to_the_first_cause_and_to_an_earlier_value(script):
    with pytest.raises(uk.InputError, match="line 3 needs w, and the loop in line 1 sets k"):
        uk.read_plant(script("for n = 1:2, k = n; end\nw = 2*k;\nA = [0 1; w 0]; C = [1 0];"), dt=0)
    with pytest.raises(uk.InputError, match=r"'draw' could set any variable.*'A@1'"):
        uk.read_plant(path := script(PLANT + "draw"), dt=0)
    with pytest.warns(UserWarning, match="may be missing, since line 4"):
        assert_read(uk.read_plant(path, dt=0, names={"A": "A@1"}))


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("E = null(C);", "E is not known: line 4.*--map E="),
        ("D = f(1);", "D is not known"),
        ("G = null(C);", "E could be G .not known; see line 4"),
        ("E = [1; 1]; Bd = [1; 0];", r"E could be E \(2 by 1\), Bd"),
        ("B = [1; 1];", "B is assigned more than once, in line 2 and line 4.*--map .B=B@4"),
        ("A = A - B*C;", "A is assigned more than once"),
        ("clear\n" + PLANT.replace("-3", "-4"), "in line 1 and line 5"),
        ("eig(A)\nA(2, 2) = -5;", "in line 1 and line 5"),
        ("if rand, return, end\nA(1, 1) = 1;", "in line 1 and line 5"),
        ("global k\nk = 1; f(2);\nE = [0; k];", "E is not known: line 6 needs k, and line 5"),
        ("s = ss(A, B, C, 0);\ns.InternalDelay = 1;", "could be A .*s.A .not known; see line 5"),
        ("s = ss(A, B, C, 0);\nset(s, 'InternalDelay', 1);", "s.A .not known; see line 5"),
        ("x = [1 2\ny = 3", r"'\[' in line 4 is never closed"),
        ("x = (1]", "closed by"),
        ("disp('a)", "quote in line 4"),
        ("if 1\nx = 2", "'if' in line 4 has no 'end'"),
        ("end", "belongs to no block"),
        ("if 1\n" * 50 + "end\n" * 50, "nested past the limit"),
        ("E = " + "(" * 99 + "1" + ")" * 99, "nested past the limit"),
        ("s" + ".x" * 50 + " = 1; E = s.x;", "limit of 5000 fields or 40 levels"),
        ("E = ones(2, 9000);", "limit of 5000"),
        ("E = ones(300)*ones(300);", "limit of 2,000,000 operations"),
    ],
    ids=lambda text: text[:24],
)
def test_doubts_and_slips_name_the_line(script, rest, cause):
    with pytest.raises(uk.InputError, match=cause):
        uk.read_plant(script(PLANT + rest), dt=0)


def test_filling_in_and_repeating_are_not_asked_about(script):
    text = "A = eye(2); n = length(A); A(1, :) = [0 1]; A(n, :) = A(n, :)*[0 0; -2 -3];\n"
    text += "B = zeros(2, 1); x = B; B(2) = 1; C = []; C = [C; 1 0]; C = [1 0];"
    assert_read(reading(script(text), dt=0).plant)


def test_one_of_several_values_is_chosen_by_its_line(script):
    path = script(PLANT + "Ts = 0.1;\nA = eye(2) + Ts*A;\nB = Ts*B;\nE = [1; 1];")
    assert_read(reading(path, dt=0, names={"A": "A@1", "E": None}).plant)
    late = reading(path, dt=0.1, names={"A": "A@5", "B": "B@6"}).plant
    assert_read(late, A=[[1, 0.1], [-0.2, 0.7]], B=[[0], [0.1]], E=[[1], [1]])
    for options, cause in [
        ({"names": {"A": "A@1"}, "dt": 0}, "E is assigned only after A is replaced, in line 7"),
        ({"names": {"A": "A@1", "E": None}}, "does not say whether A is discrete"),
        ({"names": {"A": "A@2"}}, "the values of A are 'A@1', 'A@5'"),
    ]:
        with pytest.raises(uk.InputError, match=cause):
            uk.read_plant(path, **options)


def test_names_without_a_value_are_symbols(script):
    text = "syms m positive\nA = [0 1; -k/m -1/3]; C = eye(1, size(A, 1)); dt = 0;"
    k, m = sp.Symbol("k"), sp.Symbol("m", positive=True)
    assert list(reading(script(text)).plant.A) == [0, 1, -k / m, -sp.Rational(1, 3)]
    with pytest.raises(uk.InputError, match="needs k, and line 1"):
        uk.read_plant(script("parameters\n" + text))


@pytest.mark.parametrize(
    "sampling",
    [
        "d = c2d(s, Ts); Ad = d.A; Bd = d.b;",
        "[Ad, Bd] = ssdata(c2d(s, Ts, 'zoh'));",
        "[Ad, Bd] = c2d(A, B, Ts);",
        "Ad = expm(A*Ts); Bd = A\\(Ad - eye(2))*B;",
    ],
)
def test_sampling_agrees_with_scipy(script, sampling):
    path = script(PLANT + "Ts = 1/30; s = ss(A, B, C, 0);\n" + sampling)
    Ad, Bd, *_ = scipy.signal.cont2discrete((*map(np.array, (A, B, C)), 0), 1 / 30)
    plant = reading(path, names={"A": "Ad"}).plant
    assert np.hstack([plant.A, plant.B]) == pytest.approx(np.hstack([Ad, Bd]), rel=1e-12)
    assert plant.dt == 1 / 30
    assert_read(reading(path, dt=0).plant, dt=0)
    with pytest.raises(uk.InputError, match="state matrix could be A"):
        uk.read_plant(path)


def test_parts_that_may_be_missing_or_misplaced_are_pointed_out(script):
    with pytest.warns(UserWarning, match="uses 'E', but leaves no variable"):
        uk.read_plant(script(PLANT + "rank(C*E)"), dt=0)
    path = script(PLANT + "E = [1; 0]; d = c2d(ss(A, B, C, 0), 0.1);")
    with pytest.warns(UserWarning, match=r"E may belong with A, and not with d.A"):
        uk.read_plant(path, names={"A": "d.A", "E": "E"})


def test_the_how_to_page_shows_what_is_printed(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "matlab.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    motor, addition = re.findall(r"```matlab\n(.*?)```", page, re.S)
    Path("motor.m").write_text(motor)
    Path("sweep.m").write_text(motor + addition)
    runs = re.findall(r"^\$ uiokit (.*)\n((?:[^$`].*\n|\n)*)", page, re.M)
    assert len(runs) == 5
    for command, shown in runs:
        main(command.split())
        printed = " ".join("".join(capsys.readouterr()).split())
        for piece in shown.replace("\n ", " ").splitlines():
            assert piece == "..." or " ".join(piece.split()) in printed


def test_a_model_gives_its_time_base_and_labels(script):
    text = "E = [1; 0]; s = ss(A, [B E], C, 0, 0.5, 'StateName', {'x' 'v'}); s.y = 'place';"
    plant = reading(script(PLANT + text)).plant
    assert_read(plant, E=[[1], [0]], dt=0.5, states=["x", "v"], outputs=["place"])
    text = "s = ss([0 1; -2 -3], [0 1; 1 0], [1 0], 0); set(s, 'InputName', {'u'; 'wind'})"
    assert_read(uk.read_plant(script(text), disturbances="wind"), E=[[1], [0]], dt=0)


def test_a_sampled_model_that_replaces_the_continuous_one(script):
    path = script(PLANT + "s = ss(A, B, C, 0);\ns = c2d(s, 0.1);")
    assert reading(path, names={"A": "s.A@5"}).plant.dt == 0.1
    assert_read(reading(path, names={"A": "s.A@4"}).plant, dt=0)
    path = script(PLANT + "Ts = 1; d = c2d(ss(A, B, C, 0), Ts);")
    assert_read(reading(path, names={"A": "A"}).plant, dt=0)


def test_descriptor_models(script):
    text = PLANT + "E = [1 0; 0 0];\n"
    for plant in (
        reading(script(text + "s = dss(A, B, C, 0, E);")).plant,
        reading(script(text + "s = ss(A, B, C, 0); s.E = E;")).plant,
        reading(script(text), names={"M": "E"}, dt=0).plant,
    ):
        assert_read(plant, M=[[1, 0], [0, 0]], disturbances=())
    with pytest.warns(UserWarning, match="--map M=E"):
        uk.read_plant(script(text), dt=0)
    with pytest.warns(UserWarning, match="A model made of A was passed over"):
        uk.read_plant(script(PLANT + "s = dss(A, B, C, 0, f(1));"), dt=0)


def test_files_in_the_same_folder_are_followed(script, tmp_path):
    scipy.io.savemat(tmp_path / "data.mat", {"p": {"k": 2.0}, "C": np.array(C, float), "A": 9.0})
    script("0\n1\n", "B.txt")
    script("c = 3;\nreturn\nc = 4;", "damping.m")
    script("function draw\nA = 1;", "draw.m")
    text = "load data p\ns = load('data.mat'); C = s.C; load B.txt\ndamping\n"
    path = script(text + "A = [0 1; -p.k -c]; draw")
    assert_read(reading(path, dt=0, names={"A": "A"}).plant)
    for first in ("cd ..", "plant"):
        with pytest.raises(uk.InputError, match=r"changed its folder|runs itself"):
            uk.read_plant(script(f"{first}\nload data\nplant\nA = -k;"), dt=0)


@pytest.mark.parametrize("end", ["", "end\n"])
def test_the_first_function_of_a_file_is_followed(script, end):
    text = f"function [A, B, C] = plant()\n{PLANT}{end}function other\nA = 1;\n{end}"
    assert_read(uk.read_plant(script(text), dt=0))


def test_a_script_past_the_limit(script, monkeypatch):
    monkeypatch.setattr(limits, "SCRIPT_BYTES", 10)
    with pytest.raises(uk.InputError, match=r"past the limit of .* for a script"):
        uk.read_plant(script(PLANT))


WORDS = [*"[](){}+-*/\\^';,.:%=~<&@\" \n012ABCk", "...", "end", "if ", "else ", "for ", "s.A", "[]"]
WORDS += ["A(", "A = ", "s = ", "\nE = ", "[1 2]", "'a'", "true", "load ", "clear ", "function "]
WORDS += [f"{name}(" for name in ("ss", "c2d", "size", "expm", "struct", "set", "kron", "ssdata")]


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from(WORDS), max_size=14).map("".join) | ANY_TEXT)
def test_any_script_gives_variables_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.m"
    path.write_text(PLANT + "s = ss(A, B, C, 0);\n" + text, "utf-8")
    try:
        found = script_variables(path, {}, [])
        assert isinstance(found.get("B", Unknown("")), np.ndarray | Unknown | str | list)
        reading(path, dt=0)
    except uk.InputError as error:
        assert str(error).endswith((".", "?", ")"))


@pytest.mark.parametrize(("above", "below"), [([1, 2], [2, 3, 4, 5]), ([3, 1], [2, 4])])
def test_tf2ss_gives_the_controller_form(script, above, below):
    plant = uk.read_plant(script(f"[A, B, C, D] = tf2ss({above}, {below}); E = B;"), dt=0)
    for name, matrix in zip("ABCD", scipy.signal.tf2ss(above, below), strict=True):
        assert getattr(plant, name) == pytest.approx(matrix), name


def test_sums_and_scalar_functions(script):
    text = "W = [0 1; 2 3]; v = [sum(W) sum(W, 2)' sum([1 2]) sum(4) sum([1 2], 1)"
    text += " power(2, 3) log10(1000) rad2deg(pi/2)];"
    found = script_variables(script(text), {}, [])["v"].astype(float)
    assert found[0] == pytest.approx([2, 4, 1, 5, 3, 4, 1, 2, 8, 3, 90], rel=1e-15)


RIGHT_SIDE = "function dx = f(t, x)\nglobal A B\ndx = A*x + B*sin(t);\n"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("given", ["@f", "'f'", "@(tau, z) f(tau, z)"])
def test_a_function_spoils_only_the_globals_that_it_could_set(script, given):
    path = script(f"global A B\n{PLANT}a = randn(2, 1);\n[t, x] = ode45({given}, [0 1], a);")
    script(RIGHT_SIDE, "f.m")
    assert_read(uk.read_plant(path, dt=0))
    script("function g\nglobal A\nA(1) = 5;", "g.m")
    for change in ("A = 2*A;", "g;", "elsewhere(1);", "eval('A = 1');", "load other"):
        script(RIGHT_SIDE + change, "f.m")
        with pytest.raises(uk.InputError, match=r"A is not known: line 6 .* 'f' could change"):
            uk.read_plant(path, dt=0)

import io
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.io import loadmat

import uiokit as uk
from cli_support import motor, refused, uiokit, write_log
from support import same_values
from uiokit.cli import commands, main
from uiokit.cli.methods import options_of
from uiokit.cli.parser import COMMANDS
from uiokit.cli.trial import trial
from uiokit.design.conditions import NAMES
from uiokit.logs import reader

#: For each method: an example, and the same options as typed and as in Python.
CASES = {
    "uio": ("gaddouna", "--reduced --decay 0.5", {"reduced": True, "decay": 0.5}),
    "delayed_uio": ("gaddouna", "--decay 0.3", {"decay": 0.3}),
    "disturbance_observer": ("tanks", "--bandwidth 0.2", {"bandwidth": 0.2}),
    "uio_bank": ("gaddouna", "--threshold 1e-6 --window 3", {"threshold": 1e-6, "window": 3}),
    "umv_filter": ("khemiri", "--false-alarm 1e-3 --P0 2", {"false_alarm": 1e-3, "P0": 2}),
    "colored_filter": ("sawada", "--variant oddo", {"variant": "oddo"}),
    "cascade_estimator": ("yang", "", {}),
    "ellipsoid_observer": ("tanks", "--P0 '1e-2*diag([1 2 4])'", {"P0": [0.01, 0.02, 0.04]}),
}
SPRING = 'A = "[0 1; -k/m -1/m]"\nB = "[0; 1/m]"\nC = "eye(2)"\nE = [0, 1]\ndt = 0\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spring.toml").write_text(SPRING)


@pytest.fixture
def logged():
    """An observer in o.json and a log of its plant in log.csv."""
    plant, rng = motor(), np.random.default_rng(0)
    uk.uio(plant).save("o.json")
    write_log("log.csv", run := uk.simulate(plant, rng.normal(size=40), d=rng.normal(size=40)))
    return run


@pytest.mark.parametrize("method", [name for name in NAMES if name != "nonlinear_uio"])
def test_every_method_goes_from_plant_to_c_as_in_python(method, monkeypatch):
    example, typed, options = CASES[method]
    plant, source = getattr(uk.examples, example)(), f"example:{example}"
    assert uiokit(f"check {source} -m {method} --json").json["exists"] is True
    designed = uiokit(f"design {source} -m {method} {typed} -o e.json --json")
    assert designed.status == 0 and designed.json["certificate"]["ok"]
    estimator = getattr(uk, method)(plant, **options)
    estimator.save("python.json")
    assert Path("e.json").read_bytes() == Path("python.json").read_bytes()
    for name, gain in estimator.gains.items():
        assert designed.json["estimator"]["gains"][name] == gain.tolist()
    assert uiokit(f"verify e.json {source}").status == 0

    monkeypatch.setattr(reader, "_BLOCK_CELLS", 1)
    u = 0.01 * np.random.default_rng(1).normal(size=(len(plant.inputs), 70))
    write_log("log.csv", run := uk.simulate(plant, u, seed=1))
    assert uiokit("run e.json log.csv -o out.csv --json").json["samples"] == 70
    expected = estimator.run(run.y, run.u).to_pandas()
    expected = expected.astype(dict.fromkeys(expected.select_dtypes(bool), int))
    written = pd.read_csv("out.csv", index_col="t")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, atol=1e-9, rtol=1e-7)

    files = uiokit("export e.json -o c --name pitch --json").json["files"]
    assert [Path(file).name for file in files] == ["pitch.h", "pitch.c", "pitch_test.c"]

    shown = trial(plant, estimator)
    if shown.estimates.x is not None:
        error = np.abs(shown.estimates.x - shown.truth.x)[:, -10]
        assert error.max() < 0.05 * np.abs(shown.truth.x).max()
    if shown.estimates.alarm is not None:
        faulty = shown.truth.f.any(axis=0)
        assert shown.estimates.alarm[faulty].any()


@pytest.mark.parametrize("method", NAMES)
def test_help_describes_every_option_of_a_method(method):
    text = uiokit(f"design --help --method {method}").out.partition(f"options of {method}:")[2]
    for option in options_of(method):
        assert re.search(rf"{option}( V \[V \.\.\.\]| [A-Z=:]+)?\s\s+[A-Z{{]", text), option


def test_a_nonlinear_observer_takes_its_region_and_is_tried_inside_it():
    a, b, u = sp.symbols("a b u")
    g = [u - sp.sqrt(a - b), sp.sqrt(a - b) - sp.sqrt(b)]
    plant = uk.NonlinearPlant(g, None, np.eye(2), E=[0, 1], dt=0, states=[a, b], inputs=[u])
    uk.write_plant(plant, "tanks.toml")
    typed = "tanks.toml -m nonlinear_uio --region 'a - b=0.5:2' --region b=0.5:2 --region u=0.5:1.5"
    assert uiokit(f"check {typed}").status == 0
    assert "no assessment" in uiokit(f"design {typed} --decay 3 -o e.json").out
    region = {a - b: (0.5, 2), b: (0.5, 2), u: (0.5, 1.5)}
    observer = uk.nonlinear_uio(plant, region=region, decay=3)
    np.testing.assert_allclose(uk.load("e.json").K, observer.K, atol=1e-9)
    shown = trial(plant, observer)
    error = np.abs(shown.estimates.x - shown.truth.x).max(axis=0)
    assert observer.region.holds(np.vstack([shown.estimates.x, shown.truth.u])).all()
    assert shown.estimates.valid[-1] and error[-1] < 0.01 * error[0]
    assert "LOW:HIGH" in refused("design tanks.toml -m nonlinear_uio --region b=1")


def test_the_report_takes_a_descriptor_plant():
    M, A = np.diag([1.0, 1, 0]), [[0.5, 0.1, 0], [0, 0.6, 0.2], [1, 1, -1]]
    plant = uk.DescriptorPlant(M, A, [1, 0, 0], np.eye(3)[1:], E=[0, 1, 0], dt=1)
    uk.write_plant(plant, "plant.toml")
    assert uiokit("report plant.toml -o page.html").status == 0
    page = Path("page.html").read_text("utf-8")
    assert page.count("<svg") == 4 and "Noise gains" in page


def test_the_examples_in_the_help_that_need_no_file_work():
    lines = [line for name in COMMANDS for line in uiokit(f"{name} -h").out.splitlines()]
    typed = [line.removeprefix("  uiokit ") for line in lines if line.startswith("  uiokit ")]
    assert {line.split()[0] for line in typed} == {*COMMANDS}
    for line in typed:
        if re.match(r"(check|design|convert|verify \S+) example:", line):
            assert uiokit(line).status == line.startswith("check example:dc_motor"), line


def test_design_shows_the_verdict_the_gains_and_the_certificate():
    status, out, _ = uiokit("design example:gaddouna")
    assert status == 0 and re.search(r"(?s)uio: yes.*N =.*L =.*G =.*E =.*Certificate.*passed", out)


def test_a_no_has_status_one_and_says_what_to_type():
    checked = uiokit("check example:dc_motor")
    assert checked.status == 1 and all(name in checked.out for name in NAMES)
    assert uiokit("check example:dc_motor -m uio-bank").status == 0
    designed = uiokit("design example:dc_motor -o e.json --json")
    assert designed.status == 1 and not Path("e.json").exists()
    assert designed.json["verdict"]["conditions"][0]["witness"]["direction"] == {"load": 1}
    advice = re.search(r"(--method uio --target [\w ]+)", designed.err)[1]
    assert uiokit(f"design example:dc_motor {advice}").status == 0
    assert uiokit("check example:dc_motor --json").json["verdicts"].keys() == {*NAMES}


@pytest.mark.parametrize(
    "typed",
    [
        "spring.toml --poles -1+2j -1-2j",
        "spring.toml --poles -1+2i,-1-2i",
        "spring.toml --poles=-1+-2j",
        "spring.toml --poles '−1 ± 2j'",
        "spring.toml --poles '[-1e0+2j; -2/2-2*i]'",
        "--poles -1+2j -1-2j spring.toml",
    ],
)
def test_poles_can_be_typed_in_any_usual_way(typed):
    gains = uiokit(f"design {typed} --set k=2 --set m=1/3 --json").json["estimator"]["gains"]
    assert same_values(np.linalg.eigvals(gains["N"]), [-1 + 2j, -1 - 2j], 1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("chek", "invalid choice"),
        ("check", "required: PLANT"),
        ("check nothing.toml", "Cannot read nothing.toml"),
        ("check gaddouna", "Did you mean example:gaddouna"),
        ("check example:none", "there are 'dc_motor'"),
        ("check example:yang --dt 1", "for reading a file"),
        ("check spring.toml --map E", "NAME=VALUE"),
        ("check spring.toml --set q=1", "no parameter 'q'"),
        ("check spring.toml --set k=1 --set k=2", "gives 'k' both"),
        ("check spring.toml --euler", "--sample"),
        ("design example:gaddouna --pole 1", "the nearest is --poles"),
        ("design example:gaddouna --variant oddo", "for --method colored_filter"),
        ("design example:gaddouna --poles 0 0 0 0.1j", "unpaired"),
        ("design example:gaddouna --poles '__import__(\"os\")'", "--poles: "),
        ("design example:gaddouna --poles 9^9^9", "--poles: "),
        ("design example:dc_motor --target angel", "'angel'"),
        ("design example:tanks -m ellipsoid_observer", "needs --P0"),
        ("design spring.toml -o e.json", "--set NAME=VALUE"),
        ("design spring.toml -o spring.toml", "would overwrite"),
        ("verify spring.toml spring.toml", "The order is"),
        ("run spring.toml log.csv", "uiokit design PLANT"),
        ("run o.json log.csv -o ./log.csv", "would overwrite"),
        ("run o.json log.csv -o out.mat", "should end in .csv"),
        ("run o.json log.csv -o out.csv --plot no/p.png", "Cannot write no/p.png"),
        ("run o.json log.csv --sample 0.1", "discrete already"),
        ("run o.json log.csv --missing skip", "--missing must be"),
        ("export o.json -o pitch.c", "--name pitch"),
        ("report example:gaddouna -o report.pdf", "should end in .html"),
    ],
)
def test_bad_input_has_status_two_names_its_cause_and_writes_nothing(line, message, logged):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = uiokit(f"{line} --json")
    assert result.status == 2 and message in result.err
    assert message in result.json["error"]["message"]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_crash_is_not_taken_for_a_no(monkeypatch, capsys):
    monkeypatch.setattr(commands, "examples", lambda: 1 / 0)
    assert main(["examples"]) == 3 and "ZeroDivisionError" in capsys.readouterr().err


def test_a_plant_is_mapped_prepared_and_converted():
    np.savez("work.npz", A=[[0, 1], [-2, -3]], B=[[0, 1], [1, 0]], C=np.eye(2), Q9=[[1], [1]])
    assert "--dt" in refused("check work.npz --map E=Q9")
    line = "convert work.npz --map E=Q9 --dt 0 --fault u2 --sensor-fault all --sample 0.5 --euler"
    assert "E = Q9" in uiokit(f"{line} -o p.toml").err
    plant = uk.read_plant("p.toml")
    assert plant.A.tolist() == [[1, 0.5], [-1, -0.5]] and plant.E.tolist() == [[0.5], [0.5]]
    assert plant.faults == ("u2", "y1 fault", "y2 fault")


def test_a_plant_with_parameters_gets_formulas():
    Path("zero.toml").write_text('A = "[0 1; -1 -1]"\nC = "[a 1]"\nE = [0, 1]\ndt = 0\n')
    result = uiokit("check zero.toml -m uio --json")
    assert result.status == 1 and result.json["verdicts"]["uio"]["when"] == "a > 0"
    assert uiokit("check zero.toml -m uio --set a=2").status == 0
    formulas = uiokit("design spring.toml --poles -p -k --json").json["estimator"]
    assert formulas["poles"] == ["-p", "-k"] and "p" in formulas["parameters"]
    line = "export spring.toml --formulas --sample 0.1 --euler --poles 0.1 0.2 --nominal k=2 -o c"
    assert uiokit(line).status == 0 and "compute_gains" in Path("c/estimator.h").read_text()


def test_verify_takes_gains_from_elsewhere_and_rejects_wrong_ones():
    uk.write_plant(motor(), "p.json")
    gains = 'N = "diag([0 0.8])"\nL = "[0 0; {} 0]"\nG = [0, 1]\nE = "[-1 0; 0 0]"\n'
    for entry, status in ((-0.1, 0), (-0.2, 1)):
        Path("gains.toml").write_text(gains.format(entry))
        result = uiokit("verify gains.toml p.json --json")
        assert result.status == status and result.json["ok"] is (not status)


def test_export_samples_a_continuous_observer_and_writes_gains():
    (observer := uk.uio(motor(dt=0))).save("o.json")
    assert "--sample DT" in refused("export o.json -o c")
    assert uiokit("export o.json -o c --sample 0.1 --dtype float32").status == 0
    assert uiokit("export o.json -o k.mat --sample 0.1").status == 0
    np.testing.assert_array_equal(loadmat("k.mat")["k_N"], observer.sample(0.1).N)


def test_run_writes_the_table_to_standard_output_and_all_else_to_standard_error(logged):
    status, out, err = uiokit("run o.json log.csv --x0 -0 0 --progress")
    table = pd.read_csv(io.StringIO(out))
    np.testing.assert_allclose(table[["x[x1]", "x[x2]"]].T, logged.x, atol=1e-12)
    assert status == 0 and "100%" in err and "40 samples" in err


def test_a_continuous_observer_follows_uneven_times():
    plant, t = motor(dt=0), np.cumsum(np.random.default_rng(0).uniform(0.05, 0.1, 30))
    (observer := uk.uio(plant)).save("o.json")
    write_log("log.csv", run := uk.simulate(plant, np.sin(t), t=t))
    assert uiokit("run o.json log.csv -o out.tsv --plot p.png").status == 0
    written = pd.read_csv("out.tsv", sep="\t")["x[x2]"]
    np.testing.assert_allclose(written, observer.run(run.y, run.u, t=t).x[1], atol=1e-12)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "--sample" in refused("run o.json log.csv --no-time")


def test_a_late_error_leaves_the_old_output_and_holding_gets_past_it(logged):
    Path("out.csv").write_text("old")
    with open("log.csv", "a") as file:
        file.write("4.0,,1,1\n")
    assert "line 42" in refused("run o.json log.csv -o out.csv")
    assert Path("out.csv").read_text() == "old" and len([*Path().iterdir()]) == 4
    assert uiokit("run o.json log.csv -o out.csv --missing hold --json").json["missing"] == 1


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_compiled_run_agrees(logged):
    runs = (uiokit(f"run o.json log.csv {flag}").out for flag in ("", "--compiled"))
    np.testing.assert_allclose(*(pd.read_csv(io.StringIO(run)) for run in runs), atol=1e-12)


def test_a_bank_is_calibrated_on_a_healthy_log_and_names_the_fault():
    plant = uk.examples.gaddouna().replace(noise=uk.WhiteNoise(1e-6, 1e-4))
    u, f = np.ones((2, 2000)), np.zeros((2, 2000))
    write_log("healthy.csv", uk.simulate(plant, u, seed=0))
    f[0, 1500:] = 5
    write_log("log.csv", uk.simulate(plant.with_faults(actuators=True), u, f=f, seed=1))
    line = "design example:gaddouna -m uio_bank --healthy healthy.csv --persistence 4 -o b.json"
    assert "--healthy-map" in refused(f"{line} --healthy-map y9=1")
    assert uiokit(line).status == 0
    summary = uiokit("run b.json log.csv --json").json
    assert 1500 <= summary["first_alarm"] < 1510 and summary["decisions"]["u1 fault"] > 400


def test_the_module_runs_a_log_without_the_heavy_libraries(logged):
    command = [sys.executable, "-X", "importtime", "-m", "uiokit", "run", "o.json", "log.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert len(done.stdout.splitlines()) == 41
    assert not re.search(r"\| +(scipy|sympy|control|cvxpy|matplotlib)\b", done.stderr)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_self_contained_and_keeps_labels_as_text():
    label = "</svg><script>$x_{&amp;</script>{{7*7}}"
    uk.write_plant(motor(states=[label, "b"], outputs=[label, "c"], disturbances=[label]), "p.json")
    assert uiokit("report p.json --poles 0.25 0.5 -o r.html").status == 0
    page = Page("r.html")
    for heading in ("Verdicts", "Gains", "Certificate", "Poles and zeros", "Simulated response"):
        assert heading in page.text
    assert "0.25, 0.5" in page.text and page.text.count(label) >= 6
    assert page.tags.count("svg") == 4 and not {"script", "link", "img"} & {*page.tags}
    assert all(link.startswith("#") for link in page.links)


def test_a_report_explains_a_no_and_shows_formulas():
    assert uiokit("report example:dc_motor -o no.html").status == 1
    assert "Measure 'speed' as well" in Page("no.html").text
    assert uiokit("report spring.toml -o formulas.html").status == 0
    assert "designed as formulas" in Page("formulas.html").text


def test_calibrate_fits_ranges_to_several_logs_with_a_recorded_d():
    Path("lag.toml").write_text(
        'version = 3\ndt = 0\nA = "-a"\nB = "gain"\nC = 1\nE = 1\n[ranges]\na = [0.3, 1, 6]'
    )
    rig = uk.Plant(-2, 3, 1, E=1).sample(0.1).replace(noise=uk.WhiteNoise(1e-4, 1e-3))
    for seed, name in enumerate(["a.csv", "b.csv"]):
        u, d = np.random.default_rng(seed).normal(size=(2, 30)).repeat(10, axis=1)
        y = uk.simulate(rig, u, d=d, seed=seed).y[0]
        pd.DataFrame({"y1": y, "brake": d, "u1": u}).to_csv(name, index=False)
    line = "calibrate lag.toml a.csv b.csv --recorded --log-map d1=brake -o fit.toml --sample 0.1"
    assert "is empty" in refused(f"{line} --range gain=2:1")
    assert "LOW:NOMINAL:HIGH" in refused(f"{line} --range gain=2")
    assert "--range" in refused(line)
    report = uiokit(f"{line} --range gain=0.5:1:5 --json").json["calibration"]
    fitted = uk.read_plant("fit.toml")
    assert report["samples"] > 550
    np.testing.assert_allclose([span[1] for span in fitted.ranges.values()], [2, 3], rtol=0.02)
    assert uiokit("design fit.toml -m disturbance_observer -o o.json").status == 0
    assert "With ranges" in refused("export fit.toml --formulas --poles 0.5 -o firmware")

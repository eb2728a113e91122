"""The command line."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayescr as bcr
from bayescr.cli import declaring, main

FLAGS = [
    "--time",
    "years",
    "--event",
    "status",
    "--censored",
    "alive",
    "--formula",
    "advanced + age",
]
WRONG = ["--misattribution", "other:prostate=8/148"]


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [str(one) for one in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def table(*arguments):
    return pd.read_csv(io.StringIO(run(*arguments, "--format", "csv").stdout))


@pytest.fixture
def file(simulation, tmp_path):
    simulation.data.to_csv(tmp_path / "cohort.csv", index=False)
    return tmp_path / "cohort.csv"


def test_flags_a_specification_and_python_agree(file, model, tmp_path):
    expected = model.replace(formula="advanced + age").estimate().summary()
    assert "other -> prostate" in run("describe", file, *FLAGS, *WRONG, "--out", tmp_path).stdout
    pd.testing.assert_frame_equal(table("estimate", file, *FLAGS, *WRONG), expected)
    pd.testing.assert_frame_equal(
        table("estimate", file, "--spec", tmp_path / "model.toml"), expected
    )
    assert (
        "made monotone by 'sup'"
        in run("estimate", file, *FLAGS, *WRONG, "--option", "monotone=sup").stdout
    )


def test_the_flags_of_a_review_and_of_a_life_table_equal_python(tmp_path):
    trial, registry = (
        simulator(2000, seed=1)
        for simulator in (bcr.simulate.reviewed_trial, bcr.simulate.relative_survival)
    )
    bcr.simulate.population_table().to_csv(tmp_path / "table.csv", index=False)
    review = ["--formula", "screened+age", "--reviewed", "committee", "--errors-by", "screened"]
    life_table = [
        *[
            "--formula",
            "advanced+age",
            "--unit",
            "years",
            "--misattribution",
            "other:cancer=Beta(1,1)",
        ],
        *["--multiplier", "0.9", "--life-year", "year", "--life-by", "sex", "--life-table"],
        tmp_path / "table.csv",
    ]
    for simulation, flags, title in (
        (trial, review, "Recorded against reviewed"),
        (registry, life_table, "Deaths against the life table"),
    ):
        simulation.data.to_csv(file := tmp_path / "cohort.csv", index=False)
        formula = flags[1].replace("+", " + ")
        expected = simulation.model(formula=formula).estimate().summary()
        given = [file, *FLAGS[:6], *flags]
        assert title in run("describe", *given, "--out", tmp_path, "--overwrite").stdout
        pd.testing.assert_frame_equal(table("estimate", *given), expected)
        saved = table("estimate", file, "--spec", tmp_path / "model.toml")
        pd.testing.assert_frame_equal(saved, expected)


def test_describe_sets_the_complete_cases_beside_those_that_are_kept(simulation, file):
    data = simulation.data
    data.assign(advanced=data.advanced.mask(data.index % 5 == 0)).to_csv(file, index=False)
    assert "--missing model" in run("describe", file, *FLAGS, code=1).stderr
    page = run("describe", file, *FLAGS, "--missing", "model").stdout
    assert "Gaps in covariates" in page and "complete_hr_lower" in page


def test_fit_writes_its_results_and_never_overwrites_unasked(file, tmp_path):
    arguments = ["fit", file, *FLAGS, *WRONG, "--method", "laplace", "--out", tmp_path / "out"]
    assert "they agree on all 4" in " ".join(run(*arguments).stdout.split())
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out/summary.csv"), bcr.load(tmp_path / "out/fit.nc").summary()
    )
    assert "<h2>Findings" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "already holds 'fit.nc'" in run(*arguments, code=1).stderr
    run("describe", file, *FLAGS, "--out", tmp_path / "out", "--overwrite")
    assert "Misattribution" not in (tmp_path / "out/model.toml").read_text()


def test_sensitivity_takes_rates_and_a_file_of_scenarios(file, tmp_path):
    (tmp_path / "more.toml").write_text(
        '[[under]]\ntype = "Misattribution"\ntrue = "prostate"\nrecorded = "other"\nrate = 0.1\n'
    )
    found = table(
        "sensitivity",
        file,
        *FLAGS,
        *WRONG,
        "--rates",
        "0,0.1",
        "--scenarios",
        tmp_path / "more.toml",
    )
    assert found.scenario.unique().tolist() == ["0", "0.1", "under"]


def test_the_ways_to_write_a_rate():
    found = declaring.rates("0.05, 8/148,0.06..0.10,beta(8, 140)")
    assert found == [0.05, bcr.Validation(8, 148), bcr.Between(0.06, 0.1), bcr.Beta(8, 140)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --time and --event"),
        ([*FLAGS, "--misattribution", "other:prostate=5%"], "0.05 (not 5%)"),
        ([*FLAGS, "--misattribution", "other=0.05"], "TRUE:RECORDED=RATE"),
        ([*FLAGS, "--formula", "open('x', 'w')"], "no function 'open'"),
        ([*FLAGS, "--method", "kll"], "Did you mean 'kl'"),
    ],
)
def test_an_error_is_one_message(file, arguments, message):
    result = run("estimate", file, *arguments, code=1)
    assert message in result.stderr and result.stderr.count("\n") == 1 and not result.stdout


def test_rows_are_numbered_as_in_the_file(file):
    lines = file.read_text().split("\n")
    file.write_text("\n".join([*lines[:9], "-" + lines[9], *lines[10:]]))
    assert "is negative in row 10." in run("describe", file, *FLAGS, code=1).stderr


def test_labels_cannot_become_spreadsheet_formulas(simulation, file):
    simulation.data.replace({"prostate": "=1+1", "other": "@x"}).to_csv(file, index=False)
    found = table("estimate", file, *FLAGS)
    assert set(found.outcome) == {"'=1+1", "'@x"} and found.estimate.dtype == float


def test_the_demo_recovers_its_truth_and_keeps_earlier_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bayescr-demo").mkdir()
    found = table("demo", "subtypes")
    assert np.all((found.lower < found["true"]) & (found["true"] < found.upper))
    assert "simulated data" in (tmp_path / "bayescr-demo-2/report.html").read_text(encoding="utf-8")


def test_mortality_on_files_equals_python(tmp_path):
    simulated = bcr.simulate.screening_era(2000, seed=1)
    standard = pd.DataFrame(
        {"age": list(simulated.standard), "weight": list(simulated.standard.values())}
    )
    for name, one in {
        "cases": simulated.cases,
        "population": simulated.population,
        "lead-time": simulated.lead_time,
        "standard": standard,
    }.items():
        one.to_csv(tmp_path / f"{name}.csv", index=False)
    files = [
        part
        for name in ("population", "lead-time", "standard")
        for part in (f"--{name}", tmp_path / f"{name}.csv")
    ]
    flags = (
        "--cancer prostate --frozen 1987 --stage stage --treatment treatment --misattribution "
        "other:prostate=0.05 --window 1988-1995"
    )
    found = table(
        "mortality",
        tmp_path / "cases.csv",
        *FLAGS[:6],
        *files,
        *flags.split(),
        "--out",
        tmp_path / "out",
    )
    trend = simulated.registry().mortality(
        bcr.Misattribution("other", "prostate", 0.05, where="1988-1995")
    )
    np.testing.assert_allclose(found.estimate, trend.age_adjusted(simulated.standard).estimate)
    assert (tmp_path / "out/mortality.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import bayescr.cli", ["pandas", "numpy"]),
        (
            "import bayescr; bayescr.Model, bayescr.read",
            ["pymc", "pytensor", "arviz", "arviz_stats", "matplotlib"],
        ),
    ],
)
def test_imports_stay_light(code, absent):
    loaded = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not set(absent) & set(loaded.stdout.split())


def test_version():
    assert run("--version").stdout == f"bayescr, version {bcr.__version__}\n"

"""What is printed is true, and leaves as a file with its notes."""

import re
import shutil
import subprocess

import docx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.estimands.common.fitted_regression import names_of
from bayescr.report.tables import latex
from bayescr.report.text import adjustment
from bayescr.results.estimate import estimated_of
from bayescr.support.printing import note_of
from tests.cli.test_cli import FLAGS, WRONG, run
from tests.helpers import fit, quick, warns

PER_YEAR, MEN = 0.09, 1.5  # the life table's log ratio for age, and its ratio for sex
GOMPERTZ = pd.DataFrame(
    {"age": age, "sex": sex, "rate": 0.05 * np.exp(PER_YEAR * (age - 80)) * ratio}
    for age in range(120)
    for sex, ratio in {"female": 1, "male": MEN}.items()
)
LIFE_TABLE = bcr.LifeTable(GOMPERTZ, by="sex", multiplier=1, completed_years=False)
FACE, OWN = "Face-value HR (95% CI)", "Corrected HR (95% CI)"


@pytest.fixture(scope="module")
def patients():
    rng, n = np.random.default_rng(1), 1500
    age, male = rng.uniform(60, 85, n), rng.integers(0, 2, n)
    level = 0.05 * np.exp(PER_YEAR * (age - 80.5)) * MEN**male
    other = np.log1p(PER_YEAR * rng.exponential(size=n) / level) / PER_YEAR
    times = np.column_stack([rng.exponential(15, n), other, rng.uniform(5, 12, n)])
    status = np.array(["prostate", "other", "alive"])[times.argmin(axis=1)]
    table = {"age": age, "male": male, "sex": np.where(male, "male", "female"), "status": status}
    return pd.DataFrame(table).assign(years=times.min(axis=1), treated=rng.integers(0, 2, n))


def with_table(formula, patients):
    outcome = bcr.Outcome("years", "status", censored="alive", unit="years")
    return bcr.Model(formula, patients, outcome=outcome, mechanisms=[LIFE_TABLE])


def test_a_life_tables_cause_has_the_tables_own_rates_in_its_hazard_ratios(patients):
    model = with_table("age + sex + treated", patients)
    for result in (model.estimate(), fit(model)):
        age, sex, treated = result.summary().query("outcome == 'other'").estimate
        expected = {
            ("age", 81, 61): 20 * (age + PER_YEAR),
            ("sex", "male", "female"): sex + np.log(MEN),
            ("treated", 1, 0): treated,
        }
        for (name, one, other), log_ratio in expected.items():
            found = result.contrast({name: one}, {name: other}, outcomes="other")
            assert found.estimate[0] == pytest.approx(log_ratio)
        table = result.table()
        assert table.Outcome.unique().tolist() == ["prostate", "other"]
        men = table.query("Outcome == 'other' and Level == 'male'")[OWN].item()
        assert men.startswith(f"{MEN * np.exp(sex):.2f} (")
        beyond = result.heterogeneity().set_index("term").contrast.str.contains("life table")
        assert beyond[["age", "sex", "treated"]].tolist() == [True, True, False]
    believed = model.estimate("cox")
    own = believed.contrast({"age": 62}, {"age": 61}).estimate
    np.testing.assert_allclose(own, believed.summary().query("term == 'age'").estimate)


def test_a_departure_that_cannot_be_made_whole_is_marked_and_stands_apart(patients, tmp_path):
    result = fit(with_table("age + male", patients))
    table = result.table("other").set_index("Variable")
    assert table.index.unique().tolist() == ["age", "male, beyond the life table"]
    assert (table[FACE] != "").tolist() == [True, False, False]
    result.save(tmp_path / "fit.nc", data=False)
    alone = bcr.load(tmp_path / "fit.nc").contrast({"age": 62}, {"age": 61}, outcomes="other")
    assert alone.term[0].endswith("beyond the life table")


@pytest.mark.parametrize("term", ["I(age > 80)", "log(age)", "I(age / 100)"])
def test_a_band_or_a_step_beyond_the_table_is_a_departure(term, patients):
    """The table's ratio for two single ages would not be that of the bands, or could not be had."""
    result = with_table(term, patients).estimate()
    row = result.table("other").iloc[-1]
    assert row.Variable == "age, beyond the life table" and row[FACE] == ""


def test_a_common_effect_of_one_of_the_tables_columns_draws_a_warning(patients):
    with warns(bcr.AssumptionWarning, "common_effect_with_life_table", terms=["sex"]):
        with_table("sex", patients).replace(common=["sex"]).estimate()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("age + I(age**2)", "age (as a polynomial)"),
        ("age + I((age - 70) * (age > 70))", "age (not as a straight line)"),
        ("I(age > 70) + I(age > 80)", "age (in categories)"),
        ("I(age / 10) * sex", "age, sex and the interaction of age and sex"),
    ],
)
def test_the_methods_say_how_each_covariate_enters(formula, words, patients):
    result = with_table(formula, patients).estimate("cox")
    estimated = estimated_of(result)
    assert next(adjustment.sentences(estimated.cohort, names_of(estimated))).endswith(f"{words}.")


def test_an_excess_hazards_table_counts_all_deaths(patients):
    died = patients.assign(died=1 * (patients.status != "alive"))
    outcome = bcr.Outcome("years", "died", unit="years")
    table = bcr.Model("treated", died, outcome=outcome, mechanisms=[LIFE_TABLE]).estimate().table()
    assert table.Events.tolist() == died.groupby("treated").died.sum().tolist()


def test_word_and_csv_have_every_cell_and_the_note(posterior, tmp_path):
    table = posterior.table(labels={"treated": "<w:p> & \N{GREEK SMALL LETTER BETA}"})
    table.save(tmp_path / "t.docx")
    table.save(tmp_path / "t.csv")
    document = docx.Document(tmp_path / "t.docx")
    headings, *rows = ([cell.text for cell in row.cells] for row in document.tables[0].rows)
    saved = pd.DataFrame(rows, columns=headings)
    assert saved[OWN].tolist() == table[OWN].tolist()
    assert set(saved.Variable) == {"", *table.Variable}
    assert document.paragraphs[-1].text == note_of(table)
    assert pd.read_csv(tmp_path / "t.csv").note.dropna().tolist() == [note_of(table)]


@given(st.text())
@quick(200)
def test_latex_has_balanced_braces_and_no_character_that_its_fonts_lack(label):
    for_pdflatex = re.sub(r"\\ifdefined\\Umathcode .\\else", "", latex.escaped(label))
    bare = re.sub(r"\\[&%$#_{}^~]", "", for_pdflatex)
    assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0
    assert all(sign in latex._KNOWN or " " <= sign <= "~" for sign in bare)
    assert not set(bare) & set("&%#_^~")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_any_label(tmp_path):
    signs = [chr(code) for code in [*range(0x2800), 0x4E2D, 0xFB01, 0x1F600]]
    body = "\n\n".join(latex.escaped(f"a{sign}b") for sign in signs)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-interaction=batchmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_tipping_point_and_its_error_are_in_one_unit(model):
    study = bcr.sensitivity(model, rates=[0, 0.05, 0.1], seed=1)
    tip = study.tipping_point("age", "prostate").iloc[0]
    stated = re.search(r"([\d.]+)% of .*error ([\d.]+) percentage point", tip.statement)
    assert float(stated[1]) == pytest.approx(100 * tip.rate, abs=0.05)
    assert float(stated[2]) == float(f"{100 * tip.rate_error:.1g}")


def test_a_later_command_asks_the_first_ones_question(simulation, tmp_path):
    simulation.data.to_csv(file := tmp_path / "cohort.csv", index=False)
    question = ["--by", "advanced", "--times", 7, "--label", "advanced=1=spread"]
    run("estimate", file, *FLAGS, *WRONG, *question, "--out", tmp_path)
    saved = [file, "--spec", tmp_path / "model.toml"]
    run("sensitivity", *saved, "--rates", "0.05", "--out", tmp_path / "swept")
    compared = pd.read_csv(tmp_path / "swept" / "sensitivity_comparison.csv")
    assert set(zip(compared.time, compared.group, strict=True)) == {(7, "advanced=1")}
    assert "4,000 subjects" in compared.note[0]

    run(
        "fit",
        *saved,
        "--times",
        3,
        "--no-tipping-point",
        "--table-format",
        "md",
        "--out",
        tmp_path / "f",
    )
    assert set(pd.read_csv(tmp_path / "f" / "fit_comparison.csv").time) == {3}
    assert "| spread |" in (tmp_path / "f" / "fit_table.md").read_text("utf-8")
    without = run("sensitivity", *saved, "--formula", "age", "--rates", "0.05")
    assert "advanced" not in without.stdout and "advanced" in without.stderr


def test_leaving_one_out_with_too_few_draws_is_refused(posterior):
    with pytest.raises(bcr.SpecError, match="draws"):
        posterior.loo(draws=20)
    assert np.isfinite(posterior.loo(draws=100).elpd)

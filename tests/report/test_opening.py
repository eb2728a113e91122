"""Each sentence on a report's first screen is true of the data."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayescr as bcr
from bayescr.cli import main
from bayescr.warning import recording
from tests.designs import ANALYSES, cohort
from tests.helpers import LIMIT, fit, over
from tests.real_data import flchain, mgus2, nwtco, prostate


def read(path):
    """The first section's words, and the whole page's but for the code that repeats it."""
    parts = path.read_text("utf-8").split("<section")[1:-1]
    words = [" ".join(html.unescape(re.sub("<[^>]*>", " ", f"<{part}")).split()) for part in parts]
    return words[0], " ".join(words)


def written(result, tmp_path, **options):
    result.report(tmp_path / "report.html", **options)
    return read(tmp_path / "report.html")


def test_it_leads_with_the_groups_risks_and_their_contrast(posterior, model, tmp_path):
    labels = {"prostate": "cancer death", "treated=1": "surgery", "treated=0": "no surgery"}
    opening, _ = written(
        posterior, tmp_path, by="treated", times=[10], threshold=-0.06, labels=labels
    )
    own, believed = (
        100 * result.cumulative_incidence([10], at="treated", outcomes="prostate").estimate
        for result in (posterior, model.estimate("cox"))
    )
    assert (
        f"The risk of cancer death by 10 years is {own[0]:.1f}% for no surgery "
        f"({believed[0]:.1f}% at face value) and {own[1]:.1f}% for surgery ({believed[1]:.1f}% at "
        "face value)."
    ) in opening
    gap = (
        100
        * posterior.compare([10], "treated", outcomes="prostate").iloc[0][
            ["estimate", "lower", "upper"]
        ]
    )
    assert "The difference is {:.1f} points (95% interval {:.1f} to {:.1f})".format(*gap) in opening
    assert "from 8 errors in 148 records" in opening and "Beta(" not in opening
    assert "for surgery against no surgery includes -6 points" in opening
    assert "The sampler passed its checks, an independent estimator agrees" in opening
    sentences = re.findall(r"[A-Z][^.]{30,}\.", opening)
    assert len(sentences) == len(set(sentences))


def test_one_command_takes_a_public_cohort_to_its_risks_and_tipping_point(tmp_path):
    prostate().to_csv(tmp_path / "prostate.csv")
    command = (
        f"fit {tmp_path / 'prostate.csv'} --time survTime --event status --censored alive --unit "
        "months --resolution 1 --formula grade+stage+ageGroup --misattribution "
        "other:prostate=0.03 --by grade --times 96 --measure ratio --threshold 4 --label "
        f"grade=poor=poorly --out {tmp_path}"
    )
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == 0 and result.stdout.index("grade=poor") < result.stdout.index(
        "r_hat"
    )
    opening, page = read(tmp_path / "report.html")
    ratio = pd.read_csv(tmp_path / "fit_comparison.csv").query("outcome == 'prostate'").iloc[0]
    assert f"The ratio is {ratio.estimate:.2f} (95% interval {ratio.lower:.2f}" in opening
    assert "[T." not in page and "poorly" in pd.read_csv(tmp_path / "fit_table.csv").Level.values
    # The upper end is below 4 with no error, and above it at the stated 3%.
    assert (
        ratio.upper > 4
        and 0 < float(re.search(r"upper end reaches 4 if ([\d.]+)%", opening)[1]) < 3
    )
    assert 'by = [\n    "grade",\n]' in (tmp_path / "model.toml").read_text()


def test_joint_and_cut_are_both_shown_only_where_they_differ(posterior, tmp_path):
    assert "cut" not in written(posterior, tmp_path, tipping_point=False)[0]
    misfit = bcr.simulate.registry(60_000, curvature=0.1, seed=1).model(
        mechanisms=over(bcr.Validation(8, 148))
    )
    with pytest.warns(bcr.PriorWarning):
        joint = fit(misfit, cut=False)
    opening, _ = written(joint, tmp_path, times=[10])
    shown = re.search(r"Corrected, joint Corrected, cut .*? everybody (.*?) Hazard ratio", opening)[
        1
    ]
    _, own, cut = np.array(re.findall(r"[\d.]+", shown), dtype=float).reshape(3, 3)
    assert np.ptp(cut) > 1.5 * np.ptp(own) and "give tipping_point=True" in opening


def test_no_main_effect_or_basis_is_stated_as_a_hazard_ratio(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "treated": rng.integers(0, 2, 3000),
            "age": rng.normal(70, 8, 3000),
            "size": rng.normal(size=3000),
        }
    )
    time = rng.exponential(20 * np.exp(data.treated * (0.5 + 0.03 * (data.age - 70))))
    data = data.assign(years=np.minimum(time, 10), died=1 * (time < 10))
    model = bcr.Model("treated * age + cr(size, df=3)", data, outcome=bcr.Outcome("years", "died"))
    result = fit(model, method="laplace")
    opening, page = written(result, tmp_path)
    at_median = result.contrast({"treated": 1, "age": 70}, {"treated": 0, "age": 70}).hr[0]
    assert (
        f"treated 1 against 0, at age 70 {at_median:.2f}" in opening and "at age 0" not in opening
    )
    assert "size, basis 1 part of a curve" in page and "basis" not in opening and "cr(" not in page


def test_subtypes_lead_with_their_own_ratios_and_a_whole_cause_keeps_its_untyped_cases(tmp_path):
    data = cohort(1, 1500)
    with recording(mute=True):
        result = fit(bcr.Model(data=data, **ANALYSES["two_stage"][0]), method="laplace")
        undivided = bcr.Model(data=data, **ANALYSES["cox"][0] | {"time_varying": None}).estimate()
    opening, page = written(result, tmp_path, times=[4])
    assert f"against {undivided.cumulative_incidence([4]).estimate[0]:.1%} at face value" in opening
    assert (
        f"{result.hazard_ratios('er=1').hr[0]:.2f} ("
        in opening.partition("Hazard ratio in er 1")[2]
    )
    assert "er 1 against 0 x ratio of hazard ratios" in page


@pytest.fixture(scope="module")
def relapses():
    """Hardly anybody dies before a relapse, and most do after it."""
    rng = np.random.default_rng(0)
    relapse, early = rng.exponential(3, 2000), rng.exponential(50, 2000)
    death = np.where(early < relapse, early, relapse + rng.exponential(5, 2000))
    people = pd.DataFrame({"id": range(2000), "arm": np.arange(2000) % 2, "died": 1 * (death < 10)})
    end = np.minimum(death, 10)
    before = people.assign(
        start=0.0, years=np.minimum(relapse, end), relapsed=0, died=people.died * (relapse >= end)
    )
    after = people.assign(start=relapse, years=end, relapsed=1)[relapse < end]
    outcome = bcr.Outcome("years", "died", entry="start", id="id")
    model = bcr.Model(
        "relapsed + arm", pd.concat([before, after], ignore_index=True), outcome=outcome
    )
    return people, fit(model, method="laplace")


def test_where_covariates_change_only_the_cohorts_own_risks_are_stated(relapses, tmp_path):
    people, result = relapses
    assert f"by 10 years is {people.died.mean():.1%}" in written(result, tmp_path, times=[10])[0]
    by_arm = people.groupby("arm").died.mean()
    opening, _ = written(result, tmp_path, times=[10], by={"arm": [1, 0]})
    assert (
        f"is {by_arm[1]:.1%} for arm 1 and {by_arm[0]:.1%} for arm 0" in opening
        and "adjusted for nothing" in opening
    )
    opening, _ = written(result, tmp_path, by="relapsed")
    assert "No risks are stated" in opening and "relapsed 1 against 0" in opening
    with pytest.raises(bcr.SpecError, match="not the cohort's risks"):
        written(result, tmp_path, by="arm", estimand="incidence")
    assert "not the cohort's risks" in result.cumulative_incidence([10]).attrs["note"]
    assert "nobody's 'relapsed' ever changed" in result.plot_cumulative_incidence().axes[
        0
    ].get_title("left")


def test_by_age_it_starts_where_enough_are_at_risk(tmp_path):
    data = mgus2().assign(exit_age=lambda d: d.age + d.time / 12)
    result = fit(
        bcr.Model("sex", data, outcome=bcr.Outcome("exit_age", "cause", entry="age")),
        method="laplace",
    )
    opening, _ = written(result, tmp_path, times=[80])
    risk = result.cumulative_incidence([80], start=41).estimate[0]
    assert f"cause 1 from age 41 to age 80 is {risk:.1%}" in opening and "very few" not in opening


def test_late_entrants_in_the_tail_do_not_move_the_start(tmp_path):
    data = flchain().iloc[::3].query("futime > 0").assign(exit=lambda d: d.age + d.futime / 365.25)
    model = bcr.Model("sex", data, outcome=bcr.Outcome("exit", "death", entry="age"))
    opening, _ = written(fit(model, method="laplace"), tmp_path)
    assert "from age 50 to" in opening and "too few" not in opening and "Warning" not in opening


def test_the_search_reaches_the_stated_accuracy_and_leaves_a_perfect_one_alone(tmp_path):
    error = bcr.Misclassified("instit", sensitivity=0.4, specificity=1.0, positive=2)
    with recording(mute=True):
        result = fit(
            bcr.Model("instit", nwtco(), outcome=bcr.Outcome("edrel", "rel"), mechanisms=[error]),
            method="laplace",
        )
    lower = result.summary().hr_lower[0]
    opening, _ = written(result, tmp_path, threshold=round(0.95 * lower, 2))
    reached = re.search(
        r"if the sensitivity of instit is ([\d.]+)%", opening.partition("end reaches")[2]
    )
    assert 40 <= float(reached[1]) < 100 and "specificity" not in opening


def test_a_gap_that_the_error_did_not_make_is_not_credited_to_it(tmp_path):
    """The prior is made so tight that it, and not the tiny rate, moves the hazard ratio."""
    model = bcr.simulate.registry(1500, seed=1).model(
        formula="advanced", mechanisms=over(0.001), priors=bcr.Priors(scale=0.1)
    )
    with recording(mute=True):
        result = fit(model, method="laplace")
    opening, _ = written(result, tmp_path, tipping_point=False)
    said = float(
        re.search(
            r"With no error stated this model gives ([\d.]+) \(",
            opening.partition("hazard ratio of")[2],
        )[1]
    )
    own = result.summary().iloc[1]  # each of the two fits is worth at least 1,000 draws
    assert said == pytest.approx(own.hr, abs=0.005 + LIMIT * own.hr * own.se * np.sqrt(2 / 1000))

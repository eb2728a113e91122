"""A quick, seeded slice of each long study, and the stored figures of the whole.

Every limit is `LIMIT` Monte Carlo errors. A statistic that is not normal is first turned into the
normal deviate that has the same tail.
"""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayescr.warning import recording
from tests.benchmarks import estimators
from tests.helpers import LIMIT
from tests.replication import (
    alarms,
    calibration,
    cohorts,
    evidence,
    gaps,
    injected,
    late_entry,
    outside,
    papers,
    posterior,
    sampled,
    standardised,
)
from tests.replication.study import ROOT, collect

FIGURE = ["term", "method"]


def stored(page, which=0):
    """One of the tables on a page of docs/validation, as text."""
    text = (ROOT / "docs" / "validation" / f"{page}.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)[which].splitlines()
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, columns=head)


def number(cells, which=0):
    return cells.str.findall(r"-?\d*\.?\d+").str[which].astype(float)


def rounding(cells):
    """The variance of the error from rounding to the digits that are printed."""
    return 10.0 ** (-2 * cells.str.partition(".")[2].str.len()) / 12


def too_many(count, trials, chance=0.05):
    return stats.binom.sf(np.round(count) - 1, trials, chance) < stats.norm.sf(LIMIT)


def assert_calibrated(rows, replicates, conservative=False):
    """Errors in standard errors are standard normal, and a twentieth of the intervals miss.

    So over n replicates the errors' mean has s.d. 1 / sqrt(n), their sum of squares is chi-squared
    on n degrees of freedom, and the misses are binomial.
    """
    errors = (rows.estimate - rows["true"]) / rows.se
    covered = (rows.lower <= rows["true"]) & (rows["true"] <= rows.upper)
    figures = rows.assign(z=errors, square=errors**2, missed=~covered).groupby(
        [column for column in FIGURE if column in rows]
    )
    assert set(figures.z.count()) == {replicates}  # a sum would pass over a failed fit
    bias, squares, missed = figures.z.mean(), figures.square.sum(), figures.missed.sum()
    assert np.all(bias.abs() < LIMIT / np.sqrt(replicates)), bias
    spread = stats.norm.isf(stats.chi2.sf(squares, replicates))
    assert np.all((spread if conservative else np.abs(spread)) < LIMIT), squares
    assert not too_many(missed, replicates).any(), missed


def assert_errors_match_the_whole_study(rows, page, name):
    """The slice's standard errors predict the stored RMSE, whose log has variance 1 / (2 solved).

    This finds errors of the wrong size far sooner than the spread of a few estimates does.
    """
    variances = (rows.se**2).groupby([rows.term, rows.method]).agg(["mean", "sem"])
    whole = stored(page).query("design == @name").set_index(FIGURE).loc[variances.index]
    rmse = number(whole.RMSE)
    ours = (variances["sem"] / variances["mean"] / 2) ** 2
    error = np.sqrt(ours + 1 / (2 * number(whole.solved)) + rounding(whole.RMSE) / rmse**2)
    z = np.log(np.sqrt(variances["mean"]) / rmse) / error
    assert np.all(z.abs() < LIMIT), z


@pytest.mark.parametrize(
    ("name", "design", "replicates"),
    [
        ("ha_curves", "table=2.1 rate=0.5 slope=0 n=100", 200),
        ("ha_curves", "table=2.2 rate=0.5 slope=0 n=200", 200),
        ("ha_regression", "gompertz=1 beta=2", 100),
        ("chatterjee", "table=1 rule=mcar missing=0.5", 40),
        ("chatterjee_64", "n=5000 missing=0.3", 20),
        ("nevo", "table=1 n=1000 observed_0=0.8 observed_1=0.8", 40),
        ("zucker_spiegelman", "table=1 prevalence=0.25 error=0.1 relative_risk=2.0", 60),
    ],
)
def test_a_row_of_each_paper(name, design, replicates, tmp_path):
    cells = papers.compare(name, design, replicates, tmp_path)
    # The z of a variance from so few replicates is far from normal. Its ratio to the paper's is F.
    ratio = (number(cells.text, 1) / number(cells.text)) ** np.where(cells.statistic == "sd", 2, 1)
    tail = stats.f.sf(ratio, cells.solved - 1, papers.STUDIES[name]["replicates"] - 1)
    cells["z"] = cells.z.mask(cells.statistic.str.match("sd|variance"), stats.norm.isf(tail))
    # A note marks what the whole study does not reproduce. Means are held to the paper even so.
    means = cells.statistic.str.match("mean|bias")
    far = cells[(means | (cells.note == 0)) & ~(cells.z.abs() < LIMIT)]
    assert means.any() and far.empty, far.to_string()
    assert f"Of {len(cells)} printed figures" in papers.page(name, cells, replicates)


def test_a_study_resumes_without_running_again(tmp_path):
    first = collect(
        "slice", lambda seed: posterior.analyse("Ha, changing ratio", seed), 4, tmp_path
    )
    assert collect("slice", None, 4, tmp_path).equals(first)
    rows = first.query("method == 'posterior'")
    assert np.all(np.abs(rows.estimate - 2) < LIMIT * rows.se)
    assert (
        posterior.accuracy("slice", first).solved.tolist() == [4] * 3
        and len(posterior.alarms("slice", first)) == 2
    )


# By Metropolis's rule, two uncertain rates are slow, and the study leaves out 40% of those fits.
@pytest.mark.parametrize(
    ("method", "name"), [("nuts", "Misattribution"), ("metropolis", "LifeTable")]
)
def test_a_slice_of_the_calibration(method, name, tmp_path):
    analyse = partial(calibration.analyse, name, method=method)
    ranks = collect("slice", analyse, 30, tmp_path)
    for _, part in ranks.groupby("term"):
        middle = np.abs(part["rank"] - 49.5)  # uniform ranks have these means and s.d.s
        assert abs(part["rank"].mean() - 49.5) < LIMIT * 28.9 / np.sqrt(30) and abs(
            middle.mean() - 25
        ) < LIMIT * 14.4 / np.sqrt(30)


@pytest.mark.parametrize(
    "name", ["rotterdam", "prostateSurvival", "mgus2, by age", "rotterdam, receptors"]
)
def test_the_default_fit_of_a_real_cohort_is_near_cox_and_aalen_johansen(name):
    found = cohorts.compare(cohorts.COHORTS[name]())
    assert found["hazard ratios"] < (
        cohorts.CONTRAST_LIMIT if "receptors" in name else cohorts.HAZARD_RATIO_LIMIT
    )
    assert (
        found["incidence"] < cohorts.INCIDENCE_LIMIT
        and found["sampler passes"]
        and not found["warnings"]
    )


@pytest.mark.parametrize(
    ("name", "error"),
    [("rotterdam", "One way"), ("mgus2", "Both ways"), ("pbc", "Covariate"), ("ebmt2", "Review")],
)
def test_a_slice_of_the_injected_errors(name, error, tmp_path):
    replicates = 4
    rows = collect(f"{name}, {error}", partial(injected.analyse, name, error), replicates, tmp_path)
    assert rows.error.isna().all() and rows.passed.all()
    # The clean record has the same patients, while an interval allows for their sampling too.
    assert_calibrated(rows, replicates, conservative=True)


@pytest.mark.parametrize("name", ["Bathtub", "Gompertz by age", "Correlated markers"])
def test_a_slice_of_the_simulations_from_outside_the_model(name, tmp_path):
    replicates = 6
    rows = collect(name, lambda seed: outside.analyse(name, seed), replicates, tmp_path)
    assert_calibrated(rows, replicates)


@pytest.mark.parametrize("name", ["Clean: registry of 4,000", *alarms.PLAIN_FAULTS])
def test_a_slice_of_the_warnings_study(name):
    with recording(mute=True):
        raised = alarms.analyse(name, 0).set_index("check").flagged
    fault = alarms.DESIGNS[name].fault
    assert raised[fault] if fault else not raised.any()


def test_the_benchmarks_report_a_ratio():
    for row in (*estimators.transformed_km(4000), *estimators.reading(2000)):
        assert float(row["Result"].split()[0]) > 0 and row["Target"].startswith("at most")


@pytest.mark.parametrize("name", sampled.DESIGNS)
def test_a_slice_of_the_sampled_designs(name, tmp_path):
    with recording(mute=True):
        rows = collect(
            name, lambda seed: sampled.analyse(name, seed, posterior=False), 30, tmp_path
        )
    assert_calibrated(rows, 30)
    assert_errors_match_the_whole_study(rows, "sampled", name)


@pytest.mark.parametrize(
    ("study", "name"),
    [(standardised, "Rate from a review"), (late_entry, "The advanced enter later")],
)
def test_a_slice_of_the_standardised_risks(study, name, tmp_path):
    with recording(mute=True):
        rows = collect(name, lambda seed: study.analyse(name, seed, False), 15, tmp_path)
    assert_calibrated(rows, 15)
    assert_errors_match_the_whole_study(rows, study.__name__.split(".")[-1], name)


@pytest.mark.parametrize(
    ("study", "name"),
    [
        (evidence, "Review chosen by age too"),
        (evidence, "Uncertain multiplier"),
        (gaps, "With misattribution"),
    ],
)
def test_a_slice_of_the_reviews_life_tables_and_gaps(study, name, tmp_path):
    with recording(mute=True):
        rows = collect(name, lambda seed: study.analyse(name, seed, False), 10, tmp_path)
    dropped = rows.method == "complete cases"
    assert_calibrated(rows[~dropped], 10)
    assert_errors_match_the_whole_study(rows[~dropped], study.__name__.split(".")[-1], name)
    if study is gaps:  # the complete cases are biased by design, and by as much as is stored
        bias = (rows.estimate - rows["true"])[dropped].groupby(rows.term).mean()
        whole = stored("gaps").query("design == @name and method == 'complete cases'")
        whole = whole.set_index("term").loc[bias.index]
        spread = rows.se[dropped].groupby(rows.term).mean()
        z = (bias - number(whole.bias)) / (spread * np.sqrt(1 / 10 + 1 / number(whole.solved)))
        assert np.all(z.abs() < LIMIT), z


def accuracy(page):
    """The stored figures, by "design / term / method", but for methods that are meant to fail."""
    table = stored(page)
    table.index = table.filter(["design", *FIGURE]).agg(" / ".join, axis=1)
    return table[~table.index.str.contains("wrong ratio|complete cases|Predictors left out")]


ACCURACY = ["evidence", "gaps", "late_entry", "outside", "posterior", "sampled", "standardised"]
# The stored figures that miss their targets by more than chance. One that is mended must go.
UNDERCOVERED = {
    "sampled": {"Clustered / incidence if exposed / kl"},
    "standardised": {
        "Known rate / other: risk difference / posterior",
        "Known rate / other: risk ratio / posterior",
    },
}
BIASED = {
    "gaps": {"Wrong shape / log HR of age / mle", "Wrong shape / log HR of stage[T.III] / mle"},
    "outside": {
        "Bathtub / cancer: cumulative incidence at 0.05",
        "Ha, Table 2.1 / 1: cumulative hazard at 4.32",
    },
    "sampled": {"Matched 1:1 / cancer: x / posterior", "Matched 1:4 / incidence / posterior"},
    "standardised": {
        "Rate from a review / cancer: risk if treated / posterior",
        "Rate from a review / cancer: risk ratio / posterior",
        "Rate from a review / cancer: time lost / posterior",
        "Rate from a review / other: risk if treated / posterior",
        "Rate from a review / other: time lost / posterior",
    },
}


@pytest.mark.parametrize("page", ACCURACY)
def test_the_stored_intervals_cover_95_percent(page):
    table = accuracy(page)
    solved, covered = number(table.solved), number(table["coverage %"]) / 100
    off = too_many(solved * (1 - covered), solved) | too_many(solved * covered, solved, 0.95)
    assert covered.notna().all() and set(table.index[off]) == UNDERCOVERED.get(page, set())


@pytest.mark.parametrize("page", ACCURACY)
def test_the_stored_estimates_are_unbiased(page):
    table = accuracy(page)
    bias, rmse = number(table.bias), number(table.RMSE)
    # The printed error often has one digit, so it is worked out again from the RMSE.
    variance = (rmse**2 - bias**2) / (number(table.solved) - 1)
    z = bias / np.sqrt(variance + rounding(table.bias.str.split().str[0]))
    assert set(table.index[~(z.abs() < LIMIT)]) == BIASED.get(page, set())
    # A bias of 0.4 s.d. would cost an interval two points of coverage.
    assert np.all(bias.abs() < 0.4 * np.sqrt(rmse**2 - bias**2))


@pytest.mark.parametrize("name", papers.STUDIES)
def test_the_stored_tables_reproduce_the_papers_or_say_why_not(name):
    keys = ["design", "method", "term"]
    printed = papers.published(name).set_index(keys).stack().loc[lambda cells: cells != ""]
    printed = printed[~printed.index.duplicated()]  # Nevo et al. print one design twice
    table = stored(name).set_index(keys)
    cells = table.stack().loc[printed.index]
    assert np.array_equal(number(cells), printed.astype(float))
    # Our error, the paper's at its own number of replicates, and the rounding of both figures.
    solved = number(table.solved).loc[cells.index.droplevel(-1)].to_numpy()
    variance = number(cells, 2) ** 2 * (1 + solved / papers.STUDIES[name]["replicates"])
    z = (number(cells, 1) - number(cells)) / np.sqrt(variance + 2 * rounding(printed))
    unexplained = cells[~(z.abs() < LIMIT) & number(cells, 3).isna()]
    assert unexplained.empty, unexplained


@pytest.mark.parametrize("page", ["calibration", "calibration_metropolis"])
def test_the_stored_ranks_are_uniform(page):
    table = stored(page)
    assert set(table.mechanism) == set(calibration.MECHANISMS)
    assert np.all(number(table.p) > 2 * stats.norm.sf(LIMIT))


def test_the_stored_draws_of_the_default_sampler_agree_with_nuts():
    cells = stored("agreement")[["HR", "incidence", "rate"]].stack()
    assert np.all(number(cells[cells != ""], 1) < LIMIT)
    assert np.all(number(stored("agreement", 1).gap).abs() < LIMIT)


def test_the_stored_fits_recover_the_injected_errors():
    table, fits = stored("injected"), 50
    assert not too_many(fits * (1 - number(table.Worst) / 100), fits).any()
    assert np.all(number(table.Passed) == 100)


def test_the_stored_warnings_are_right_19_times_in_20():
    table, runs = stored("alarms").set_index("design"), 200
    assert set(table.index) == set(alarms.DESIGNS)
    for name, design in alarms.DESIGNS.items():
        share = number(table.loc[name]) / 100
        wrong = 1 - share[design.fault] if design.fault else share
        assert not np.any(too_many(runs * wrong, runs)), name

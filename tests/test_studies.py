"""A quick, seeded slice of each long study."""

from functools import partial

import numpy as np
import pytest
import scipy

from bayescr.errors import recording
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
from tests.replication.study import collect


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
    # A variance from so few replicates is far from normal.
    means = cells[cells.statistic.str.match("mean|bias")]
    assert len(means) and means.z.abs().max() < LIMIT, means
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


@pytest.mark.parametrize("method", calibration.SIZES)
def test_a_slice_of_the_calibration(method, tmp_path):
    analyse = partial(calibration.analyse, "Misattribution", method=method)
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
    missed = ((rows["true"] < rows.lower) | (rows.upper < rows["true"])).groupby(rows.term).sum()
    chance = scipy.stats.norm.sf(LIMIT) / len(missed)
    assert missed.max() <= scipy.stats.binom.isf(chance, replicates, 0.05), missed
    errors = ((rows.estimate - rows["true"]) / rows.se).groupby(rows.term).mean()
    assert np.all(errors.abs() < LIMIT / np.sqrt(replicates)), errors


@pytest.mark.parametrize("name", ["Bathtub", "Gompertz by age", "Correlated markers"])
def test_a_slice_of_the_simulations_from_outside_the_model(name, tmp_path):
    replicates = 6
    rows = collect(name, lambda seed: outside.analyse(name, seed), replicates, tmp_path)
    errors = ((rows.estimate - rows["true"]) / rows.se).groupby(rows.term).mean()
    assert np.all(errors.abs() < LIMIT / np.sqrt(replicates)), errors


@pytest.mark.parametrize("name", ["Clean: registry of 4,000", *alarms.PLAIN_FAULTS])
def test_a_slice_of_the_warnings_study(name):
    with recording(mute=True):
        raised = alarms.analyse(name, 0).set_index("check").flagged
    fault = alarms.DESIGNS[name].fault
    assert raised[fault] if fault else not raised.any()


def test_the_benchmarks_report_a_ratio():
    for row in (*estimators.transformed_km(4000), *estimators.bound_mechanism(2000)):
        assert float(row["Result"].split()[0]) > 0 and row["Target"].startswith("at most")


@pytest.mark.parametrize("name", sampled.DESIGNS)
def test_a_slice_of_the_sampled_designs(name, tmp_path):
    with recording(mute=True):
        rows = collect(
            name, lambda seed: sampled.analyse(name, seed, posterior=False), 30, tmp_path
        )
    squares = (
        (((rows.estimate - rows["true"]) / rows.se) ** 2).groupby([rows.term, rows.method]).sum()
    )
    assert np.all(np.abs(scipy.stats.norm.ppf(scipy.stats.chi2.cdf(squares, 30))) < LIMIT), squares


@pytest.mark.parametrize(
    ("study", "name"),
    [(standardised, "Rate from a review"), (late_entry, "The advanced enter later")],
)
def test_a_slice_of_the_standardised_risks(study, name, tmp_path):
    with recording(mute=True):
        rows = collect(name, lambda seed: study.analyse(name, seed, False), 15, tmp_path)
    errors = (rows.estimate - rows["true"]) / rows.se
    squares = (errors**2).groupby([rows.term, rows.method]).sum()
    assert np.all(np.abs(scipy.stats.norm.ppf(scipy.stats.chi2.cdf(squares, 15))) < LIMIT), squares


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
    rows = rows[rows.method != "complete cases"]  # which are biased by design
    errors = (rows.estimate - rows["true"]) / rows.se
    squares = (errors**2).groupby([rows.term, rows.method]).sum()
    assert np.all(np.abs(scipy.stats.norm.ppf(scipy.stats.chi2.cdf(squares, 10))) < LIMIT), squares

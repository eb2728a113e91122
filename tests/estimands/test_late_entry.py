"""Whom an average is for: the cohort at the start, and people rather than rows."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.results.fit import posterior_of
from bayescr.warning import recording
from tests.helpers import LIMIT, fit, warns
from tests.replication import late_entry

LATE = bcr.Outcome("time", "died", entry="entry")


def survivors(entry_of, hazards, n=6000):
    """Half are frail. Those who die before their entry are never seen."""
    rng = np.random.default_rng(1)
    frail = rng.integers(0, 2, n)
    death, entry = rng.exponential(1 / np.take(hazards, frail)), entry_of(rng, frail)
    end = entry + 4
    table = {"frail": frail, "entry": entry, "time": np.minimum(death, end), "died": death < end}
    return pd.DataFrame(table).astype({"died": int})[death > entry]


def test_each_entrant_counts_for_the_inverse_of_their_chance_of_surviving_to_enter():
    table = survivors(lambda rng, frail: rng.integers(0, 3 + frail), [0.1, 0.4], 600)
    estimate = bcr.Model("frail", table, outcome=LATE).estimate("cox")
    to_entry = estimate.cumulative_hazard([0, 1, 2, 3], {"frail": [0, 1]}).estimate
    weight = np.exp(to_entry.to_numpy().reshape(2, 4)[table.frail, table.entry])
    own = estimate.cumulative_incidence([3], table).estimate
    average = estimate.cumulative_incidence([3]).estimate[0]
    assert average == pytest.approx(np.average(own, weights=weight))


@pytest.mark.parametrize("strata", [None, "frail"])
def test_entries_that_the_frail_never_live_to_see_are_left_out(strata):
    """Weights alone would fail: past five years, hardly a frail subject is left to weigh."""
    table = survivors(lambda rng, frail: np.maximum(rng.uniform(-3, 17, frail.size), 0), [0.05, 1])
    model = bcr.Model("1" if strata else "frail", table, outcome=LATE, strata=strata)
    for result in (model.estimate(), fit(model)):
        risk = result.cumulative_incidence([3]).iloc[0]
        assert abs(risk.estimate - np.mean(-np.expm1([-0.15, -3]))) < LIMIT * risk.se < 0.07


def test_too_few_to_stand_for_the_start_draw_a_warning():
    table = survivors(lambda rng, frail: 4 * (np.arange(frail.size) >= 25), [0.05, 1], 3000)
    with recording(mute=True) as raised:
        bcr.Model("frail", table, outcome=LATE).estimate("mle").cumulative_incidence([6])
    assert any("only 25 subjects" in text for text in raised)


def test_the_posterior_allows_for_the_weights_error_as_the_estimator_does():
    """Without that, its s.d. is a sixth too small."""
    model = late_entry.model("Period analysis", 1)
    drawn, solved = (each.cumulative_incidence([5]) for each in (fit(model), model.estimate("kl")))
    np.testing.assert_allclose(drawn.se, solved.se, rtol=0.1)


def test_only_an_old_fit_keeps_the_plain_mean_over_its_rows(tmp_path):
    old = bcr.load(Path(__file__).parents[1] / "reference" / "format_1_entry.nc")
    new = fit(
        bcr.Model(
            "frail", survivors(lambda rng, x: rng.integers(0, 4, x.size), [0.1, 0.4]), outcome=LATE
        )
    )
    new.save(tmp_path / "new.nc")
    with recording(mute=True):
        rows = old.cumulative_incidence([80], posterior_of(old).cohort.table)
        plain = old.cumulative_incidence([80])
    np.testing.assert_allclose(plain.estimate, rows.groupby("outcome").estimate.mean(), rtol=0.01)
    again = bcr.load(tmp_path / "new.nc").cumulative_incidence([3])
    pd.testing.assert_frame_equal(again, new.cumulative_incidence([3]))


def split(people):
    by_year = [
        people[people.time > year].assign(
            entry=year, died=lambda d, y=year: d.died * (d.time <= y + 1)
        )
        for year in range(4)
    ]
    rows = pd.concat(by_year).reset_index(names="person")
    return rows.assign(time=np.minimum(rows.time, rows.entry + 1), centre=rows.person % 40)


def test_a_cluster_of_rows_that_join_is_one_subject():
    people = survivors(lambda rng, frail: 0 * frail, [0.1, 0.6], 800)
    whole = bcr.Model("frail", people, outcome=LATE).estimate()
    by_cluster = bcr.Model("frail", split(people), outcome=LATE, cluster="person").estimate()
    pd.testing.assert_frame_equal(by_cluster.table(), whole.table())
    pd.testing.assert_frame_equal(by_cluster.time_lost([3]), whole.time_lost([3]))


@pytest.mark.parametrize("cluster", [None, "centre"])
def test_rows_that_join_with_nothing_to_tie_them_draw_a_warning(cluster):
    people = survivors(lambda rng, frail: 0 * frail, [0.1, 0.6], 800)
    with warns(bcr.DataWarning, "unjoined_rows"):
        bcr.Model("frail", split(people), outcome=LATE, cluster=cluster)


def test_tying_rows_never_drops_one_more():
    rows = split(survivors(lambda rng, frail: 0 * frail, [0.1, 0.6], 800))
    rows["frail"] = rows.frail.mask(rows.index % 50 == 0)
    with recording(mute=True) as raised:
        model = bcr.Model("frail", rows, outcome=LATE, cluster="person", missing="drop")
    assert model.estimate().table().Subjects.sum() == rows.frail.notna().sum()
    assert any("id=" in text for text in raised)


def test_whole_ages_that_meet_by_chance_do_not():
    table = survivors(lambda rng, frail: rng.integers(0, 20, frail.size), [0.01, 0.03])
    with warnings.catch_warnings(record=True) as raised:
        bcr.Model("frail", table, outcome=LATE)
    assert not raised


def test_a_comparison_in_a_subgroup_is_the_mean_of_its_rows(posterior, simulation):
    treated = simulation.data.query("treated == 1")[:200]
    for result in (simulation.model().estimate(), posterior):
        rows = result.cumulative_incidence([5], treated, at="treated", outcomes="prostate")
        untreated, as_treated = rows.groupby("group").estimate.mean()
        found = result.compare([5], "treated", newdata=treated, outcomes="prostate").iloc[0]
        assert abs(found.estimate - (as_treated - untreated)) < LIMIT * found.se / np.sqrt(1000)

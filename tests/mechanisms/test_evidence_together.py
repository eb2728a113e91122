"""What a small review and a life table tell a cut, alone and together."""

import numpy as np
import pytest
from scipy import stats

import bayescr as bcr
from bayescr.mechanisms.reviewed.evidence import continuity_corrected
from bayescr.warning import recording
from tests.helpers import LIMIT, fit, warns
from tests.replication import injected

NAME = "life table multiplier"


@pytest.fixture(scope="module")
def registry():
    return bcr.simulate.relative_survival(4000, multiplier=0.9, seed=1)


def life_table(multiplier):
    table = bcr.simulate.population_table()
    return bcr.LifeTable(table, year="year", by="sex", multiplier=multiplier)


def reviewed(registry, count, *mechanisms):
    data = registry.data
    chosen = data[data.status != "alive"].sample(frac=1, random_state=0).index[:count]
    data = data.assign(panel=data.true_status.where(data.index.isin(chosen)))
    return registry.model(data=data, mechanisms=[bcr.Reviewed("panel"), *mechanisms])


def test_with_every_death_reviewed_the_multiplier_has_the_poisson_posterior(registry):
    model = reviewed(registry, None, life_table(bcr.Normal(1, 0.05)))
    with recording(mute=True):
        found, expected = fit(model).rates().set_index("name"), model.expected_deaths().expected[0]
    grid, variance = np.linspace(0.5, 1.5, 2001), np.log1p(0.05**2)
    prior = stats.lognorm(np.sqrt(variance), scale=np.exp(-variance / 2))
    deaths = (registry.data.true_status == "other").sum()
    weights = prior.pdf(grid) * stats.poisson.pmf(deaths, grid * expected)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    # The update takes the log of a Poisson count as normal, which is good to 1 / sqrt(count).
    tolerance = LIMIT * sd / np.sqrt(deaths)
    assert abs(found.estimate[NAME] - mean) < tolerance and abs(found.se[NAME] - sd) < tolerance


@pytest.mark.parametrize("multiplier", [0.9, bcr.Normal(0.9, 0.03), bcr.Normal(1, 0.3)])
def test_a_life_table_never_widens_what_a_review_gives(registry, multiplier):
    with recording(mute=True):
        fits = fit(reviewed(registry, 300)), fit(reviewed(registry, 300, life_table(multiplier)))
    alone, both = (one.cumulative_incidence([5]).se for one in fits)
    fewest = min(one.diagnostics().set_index("check").value["ess_bulk"] for one in fits)
    assert np.all(both < alone * (1 + LIMIT / np.sqrt(fewest)))
    alone, both = (one.rates().set_index("name").prior_sd for one in fits)
    assert np.all(both[alone.index] < alone * (1 + LIMIT / np.sqrt(fewest)))


def test_a_review_that_contradicts_the_multiplier_warns(registry):
    reviewed(registry, 300, life_table(bcr.Normal(0.9, 0.03))).expected_deaths()
    with pytest.warns(bcr.PriorWarning):
        reviewed(registry, 300, life_table(0.6)).expected_deaths()


def test_the_recorded_deaths_measure_the_multiplier_only_where_there_are_causes(registry):
    table = life_table(bcr.Normal(1.1, 0.1))
    known = registry.model(mechanisms=[bcr.Misattribution("other", "cancer", 0.1), table])
    any_death = bcr.Outcome("years", "died", causes={"cancer": 1, "other": 1})
    with recording(mute=True):
        measured, held = fit(known), fit(registry.model(outcome=any_death, mechanisms=[table]))
        deaths = known.expected_deaths().iloc[0]
    row = measured.rates().iloc[-1]
    grid, variance = np.linspace(0.5, 1.5, 2001), np.log1p((0.1 / 1.1) ** 2)
    prior = stats.lognorm(np.sqrt(variance), scale=1.1 * np.exp(-variance / 2))
    weights = prior.pdf(grid) * stats.poisson.pmf(deaths.observed, 0.9 * grid * deaths.expected)
    assert row.estimate == pytest.approx(np.average(grid, weights=weights), abs=0.001)
    assert held.cut and held.rates().estimate.iloc[-1] == pytest.approx(1.1, abs=0.001)


def test_a_survey_with_a_life_table_and_gaps_passes_without_nuts(registry):
    rng, data = np.random.default_rng(0), registry.data.head(1500)
    data = data.assign(
        advanced=data.advanced.where(rng.uniform(size=1500) < 0.85),
        weight=rng.lognormal(0, 0.8, 1500),
        unit=rng.integers(0, 60, 1500),
    )
    vague = bcr.Misattribution("other", "cancer", bcr.Beta(1, 1))
    design = {"weights": "weight", "weighting": "sampling", "cluster": "unit", "missing": "model"}
    with recording(mute=True):
        mechanisms = [vague, life_table(bcr.Normal(1.1, 0.15))]
        result = fit(registry.model(data=data, mechanisms=mechanisms, **design))
    assert result.method == "metropolis" and result.diagnostics().ok.all()


@pytest.mark.parametrize("reviews", [15, 30, 70])
def test_the_interval_of_a_small_reviews_rate_covers_at_every_true_rate(reviews):
    errors, rates = np.arange(reviews + 1), np.linspace(0.02, 0.3, 200)[:, None]
    betas = [continuity_corrected(bcr.Beta(x + 0.5, reviews - x + 0.5)) for x in errors]
    lower, upper = np.array([stats.beta.interval(0.95, beta.a, beta.b) for beta in betas]).T
    covered = stats.binom.pmf(errors, reviews, rates) * ((lower <= rates) & (rates <= upper))
    assert covered.sum(axis=1).mean() > 0.95 and covered.sum(axis=1).min() > 0.935


@pytest.mark.parametrize("method", ["ipw", "aipw", "mle"])
def test_an_estimator_warns_of_a_small_review(method):
    model, _ = injected.corrupted(injected.clean("ebmt2")[0], "Review", np.random.default_rng(0))
    with warns(bcr.AssumptionWarning, "few_reviewed", count=injected.REVIEWS):
        model.estimate(method)

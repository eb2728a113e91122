"""Population mortality."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bayescr as bcr
from bayescr.mortality import LeadTime, _convolution, _lead_time
from tests.helpers import LIMIT, warns

AGES = np.arange(35)
SECOND = np.array([0.6, 0.2])
STOP = np.array([0.2, 0.7])
HAZARD = np.array([[0.03, 0.015], [0.25, 0.2]])
INCIDENCE = np.outer(np.exp(0.07 * AGES), [0.002, 0.0004])
OTHER = 0.007 * np.exp(0.08 * AGES)
FADING = "logit -2.5 - 0.5t in 1988-1995"


def exact_rates():
    """Two stages and two treatments, with a geometric lead time."""
    incidence = (INCIDENCE[:, :, None] * np.column_stack([1 - SECOND, SECOND])).reshape(1, 35, 4)
    steps = np.exp(0.02 * AGES)[:, None, None] * HAZARD.reshape(4, 1) * (1 + 0.03 * AGES)
    clinical = np.exp(-np.pad(steps.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))))[None]
    lead = np.broadcast_to(
        stats.geom.pmf(np.arange(36) + 1, STOP.repeat(2)[:, None]), clinical.shape
    )
    over = np.broadcast_to(expit(-2.5 - 0.2 * AGES), (1, 35, 1, 35))
    survival = _convolution.after_lead_time(clinical, lead)
    return np.array(
        _convolution.mortality(
            incidence, survival, OTHER[None], over, 0 * over, among_undiagnosed=True
        )
    )[:, 0]


def test_the_exact_rates_of_a_worked_example():
    np.testing.assert_allclose(
        1e5 * exact_rates()[:, [10, 20, 30]],
        [[111.43, 304.69, 701.08], [113.46, 313.65, 737.87]],
        atol=0.005,
    )


def test_the_rates_agree_with_a_microsimulation():
    rng, n = np.random.default_rng(0), 1_000_000
    diagnosed, (stage, treated, lead), alive, counts = (
        np.full(n, -1),
        np.zeros((3, n), dtype=int),
        np.ones(n, dtype=bool),
        [],
    )
    for age in AGES:
        chance = rng.uniform(size=n)
        new = np.flatnonzero(alive & (diagnosed < 0) & (chance < INCIDENCE[age].sum()))
        diagnosed[new], stage[new] = age, chance[new] > INCIDENCE[age, 0]
        treated[new], lead[new] = (
            rng.uniform(size=new.size) < SECOND[stage[new]],
            rng.geometric(STOP[stage[new]]) - 1,
        )
        ill = np.flatnonzero(alive & (diagnosed >= 0) & (age >= diagnosed + lead))
        onset = diagnosed[ill] + lead[ill]
        dead = ill[
            rng.exponential(size=ill.size)
            < HAZARD[stage[ill], treated[ill]] * np.exp(0.02 * onset) * (1 + 0.03 * (age - onset))
        ]
        at_start, alive[dead] = alive.sum(), False
        others = np.flatnonzero(alive & (rng.uniform(size=n) < OTHER[age]))
        wrong = (diagnosed[others] >= 0) & (
            rng.uniform(size=others.size) < expit(-2.5 - 0.2 * (age - diagnosed[others]))
        )
        alive[others] = False
        counts.append((at_start, dead.size, dead.size + wrong.sum(), wrong.sum()))
    at_start, *deaths = np.array(counts).T
    true, recorded = exact_rates() * at_start
    for found, expected in zip(deaths, (true, recorded, recorded - true), strict=True):
        assert stats.chi2.sf(((found - expected) ** 2 / expected).sum(), 35) > 0.001


@pytest.fixture(scope="module")
def simulated():
    return bcr.simulate.screening_era(20_000, seed=1)


@pytest.fixture(scope="module")
def registry(simulated):
    return simulated.registry()


def adjusted(trend, simulated):
    return trend.age_adjusted(simulated.standard).pivot(
        index="year", columns="kind", values="estimate"
    )


def test_a_registry_gives_back_the_deaths_of_the_simulated_men(registry, simulated):
    rates = registry.mortality(registry.scenarios()[FADING]).rates
    people = simulated.population
    # They decide the fitted survival.
    early = simulated.cases.query("year <= 1987 and status == 'prostate'")
    for kind, column in {"true": "true_deaths", "recorded": "deaths"}.items():
        for years in (range(1973, 1988), range(1988, 2000)):
            deaths = people[column][people.year.isin(years)].sum()
            expected = float((rates[kind] * rates.population / 1e5).sel(year=years).sum())
            assert abs(np.log(expected / deaths)) < LIMIT * np.sqrt(1 / deaths + 3 / len(early))


def test_a_constant_rate_leaves_the_shape_and_a_rate_in_the_screening_era_makes_a_hump(
    registry, simulated
):
    assert len(registry.scenarios()) == 14
    none, constant, era = (
        adjusted(registry.mortality(m), simulated)
        for m in ([], *map(registry.scenarios().get, ["0.02 in all years", FADING]))
    )
    np.testing.assert_array_equal(none.recorded, none["true"])
    assert np.ptp(constant["true"] / none["true"]) < 0.01
    steady, hump = (one.recorded / one["true"] - 1 for one in (constant, era))
    assert (
        steady[1999] > 0.85 * steady.max()
        and hump[1987] == 0
        and hump[1991] > 0.05 > 0.01 > hump[1999]
    )


def test_calibration_finds_the_rate_behind_the_recorded_trend(registry, simulated):
    rates = registry.mortality(
        bcr.Misattribution("other", "prostate", 0.05, where="1988-1995")
    ).rates
    deaths = (rates.recorded * rates.population / 1e5).to_series().to_numpy()
    exact = simulated.registry(population=simulated.population.assign(deaths=deaths))
    found = exact.calibrate(
        bcr.Misattribution("other", "prostate", 0.02, where="1988-1995"), simulated.standard
    )
    assert found.mechanisms[0].rate == pytest.approx(0.05, rel=0.01)


def test_the_posterior_gives_bands_that_hold_the_kl_trend_and_widen_with_the_prior(simulated):
    registry = simulated.registry(periods=[1973])
    rates = [[bcr.Misattribution("other", "prostate", rate)] for rate in (0.03, bcr.Beta(3, 97))]
    fixed, vague = (
        registry.mortality(one, method="posterior", seed=1, draws=200)
        .age_adjusted(simulated.standard)
        .query("kind == 'true'")
        for one in rates
    )
    kl = adjusted(registry.mortality(rates[0]), simulated)["true"].to_numpy()
    assert np.all((fixed.lower < kl) & (kl < fixed.upper) & (vague.se > 2 * fixed.se))


def test_months_age_groups_and_given_other_mortality(registry, simulated):
    usual = registry.mortality(registry.scenarios()[FADING])
    population = simulated.population.assign(
        other_mortality=-np.expm1(-0.007 * np.exp(0.08 * (simulated.population.age - 49.5)))
    )
    other = simulated.registry(
        cases=simulated.cases.assign(years=12 * simulated.cases.years),
        outcome=bcr.Outcome("years", "status", censored="alive", unit="months"),
        population=population,
    )
    rates = other.mortality(other.scenarios()[FADING]).rates
    np.testing.assert_allclose(rates["true"], usual.rates["true"], rtol=1e-6)
    excess = [float((one.recorded - one["true"]).sum()) for one in (rates, usual.rates)]
    assert abs(np.log(excess[0] / excess[1])) < LIMIT * np.sqrt(
        2 / (simulated.cases.status == "other").sum()
    )
    crude = simulated.population.query("year == 1980 and age < 55")[["deaths", "population"]].sum()
    assert usual.age_adjusted({"50-54": 3}).estimate[7] == pytest.approx(
        1e5 * crude.deaths / crude.population
    )


@pytest.mark.parametrize(
    ("lead", "law"),
    [
        (LeadTime(4, 1988), stats.expon(scale=4)),
        (LeadTime(4, 1988, family="gamma", shape=2), stats.gamma(2, scale=2)),
        (LeadTime(np.sqrt(np.pi), 1988, family="weibull", shape=2), stats.weibull_min(2, scale=2)),
        (LeadTime({"local": 4, "distant": 0}, 1988, family="geometric"), stats.geom(0.2, loc=-1)),
    ],
)
def test_the_lead_time_families(registry, lead, law):
    found = _lead_time.probabilities(lead, registry._grid)
    np.testing.assert_allclose(found[-1, 0, 1], np.diff(law.cdf(np.arange(37) - 0.5)), atol=1e-12)
    assert np.all(found[:15, ..., 0] == 1)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "population",
            lambda t: t.query("not (age == 60 and year == 1980)"),
            "no row for 'age 60 in 1980'",
        ),
        ("population", lambda t: pd.concat([t, t.head(1)]), "several rows for 'age 50 in 1973'"),
        (
            "population",
            lambda t: t.query("age < 84"),
            "'age' of the case listing has '84' in rows .* runs from 50 to 83",
        ),
        ("population", lambda t: t.assign(population=t.population / 1000), "Is it in thousands"),
        (
            "population",
            lambda t: t.rename(columns={"age": "ages"}),
            "In the population table: .*Did you mean 'ages'",
        ),
        ("cases", lambda t: t.query("year != 1990"), "no diagnosis in '1990'"),
        ("cases", lambda t: t.assign(years=t.years * 12), "Give its unit"),
        ("lead_time", lambda t: t.query("year != 1991"), "do not for '1991 distant', '1991 local'"),
        (
            "lead_time",
            lambda t: LeadTime(5, 1985),
            "lead time in '1985', '1986', '1987'.*count twice",
        ),
    ],
)
def test_gaps_and_mismatches_are_named(simulated, name, change, message):
    with pytest.raises(bcr.BayescrError, match=message):
        simulated.registry(**{name: change(getattr(simulated, name))})


def test_a_case_without_a_treatment_keeps_its_stage(simulated, registry):
    cases = simulated.cases.assign(
        treatment=lambda t: t.treatment.mask((t.stage == "distant") & (t.index % 2 == 0))
    )
    with warns(bcr.DataWarning, "rows_dropped"):
        gapped = simulated.registry(cases=cases, missing="drop")
    by_stage = [one._incidence.reshape(27, 35, 2, 2).sum(axis=3) for one in (gapped, registry)]
    np.testing.assert_allclose(*by_stage)


def test_the_unit_is_never_assumed_and_unobserved_years_are_refused(simulated):
    cases = simulated.cases.assign(t=simulated.cases.years, entry=1.0)
    with pytest.raises(bcr.SpecError, match="Give the unit of 't'"):
        simulated.registry(cases=cases, outcome=bcr.Outcome("t", "status", censored="alive"))
    late = bcr.Outcome("years", "status", censored="alive", entry="entry")
    with pytest.raises(bcr.DataError, match=r"Almost nobody is under observation at time 0\.25"):
        simulated.registry(
            cases=cases.query("years > 1 and year < 1999"),
            population=simulated.population.query("year < 1999"),
            outcome=late,
        ).mortality()


def test_a_standard_in_five_year_steps_is_not_taken_for_single_ages(registry):
    with pytest.raises(
        bcr.DataError, match=r"skips or repeats the ages \[51, 52, 53, 54\].*'50-54'"
    ):
        registry.mortality().age_adjusted({50: 1, 55: 1})

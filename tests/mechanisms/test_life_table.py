"""`LifeTable`: its arithmetic, its layouts, the rate that it gives, and the excess-hazard model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.warning import recording
from tests import real_data
from tests.designs import ANALYSES
from tests.estimands.test_curve_errors import jackknife
from tests.helpers import LIMIT, assert_recovers, fit, quick, warns

pytestmark = pytest.mark.filterwarnings("ignore::bayescr.ConvergenceWarning")
TABLE, QUICK = bcr.simulate.population_table(), {"method": "laplace", "draws": 300}
VAGUE = bcr.Misattribution("other", "cancer", bcr.Beta(1, 1))


def life_table(table=TABLE, **changes):
    return bcr.LifeTable(table, **{"year": "year", "by": "sex", "multiplier": 0.9} | changes)


@pytest.fixture(scope="module")
def registry():
    return bcr.simulate.relative_survival(seed=1)


@pytest.fixture(scope="module")
def result(registry):
    return fit(registry.model(), method="metropolis")


def expected(registry, table=TABLE, data=None, **changes):
    data = registry.data if data is None else data
    return (
        registry.model(data=data, mechanisms=[VAGUE, life_table(table, **changes)])
        .expected_deaths()
        .expected[0]
    )


def flchain():
    """With a day of the year and a part of a year of age made from each row's number."""
    table = real_data.flchain().query("futime > 0")
    start = pd.to_datetime(table["sample.yr"].astype(str)) + pd.to_timedelta(
        table.index * 37 % 365, "D"
    )
    return table.assign(
        start=start,
        age=table.age + table.index % 10 / 10,
        years=table.futime / 365.241,
        sex=table.sex.map({"F": "female", "M": "male"}),
    )


def test_flchain_matches_relsurv():
    theirs = dict(
        list(pd.read_csv(Path(__file__).parents[1] / "reference" / "relsurv.csv").groupby("what"))
    )
    table = life_table(TABLE.assign(rate=TABLE.rate / 2), year="start", multiplier=1)
    model = bcr.Model(
        "I(age / 10) + log(`lambda`)",
        flchain(),
        outcome=bcr.Outcome("years", "death"),
        mechanisms=[table],
        baseline=bcr.Baseline(cuts=[1, 5]),
    )
    curves = model.nonparametric("pohar_perme")
    # R counts 365.241 days to a year, and steps through the table by days.
    assert model.expected_deaths().expected[0] == pytest.approx(
        theirs["expected"].estimate.item(), rel=1e-4
    )
    np.testing.assert_allclose(
        curves.net_survival([1, 5, 10]).estimate, theirs["net"].estimate, atol=2e-4
    )
    np.testing.assert_allclose(
        curves.cumulative_incidence([1, 5, 10]).estimate, theirs["crude"].estimate, atol=2e-5
    )
    ours = model.estimate().summary(kind="model")
    np.testing.assert_allclose(
        ours[["estimate", "se"]], theirs["excess"][["estimate", "se"]], rtol=2e-3
    )


@quick(15)
@given(st.integers(0, 2**16), st.sampled_from([1, 5]), st.sampled_from(["years", "months"]))
def test_the_expected_deaths_are_a_sum_over_days(seed, width, unit):
    rng, per_year = np.random.default_rng(seed), {"years": 1, "months": 12}[unit]
    table = pd.MultiIndex.from_product(
        [range(40, 81, width), range(2000, 2011, width)], names=["age", "year"]
    ).to_frame(index=False)
    table["rate"] = rng.uniform(0.01, 0.2, len(table))
    entry = rng.uniform(0, 3, 12) * rng.integers(0, 2, 12)
    data = pd.DataFrame(
        {"entry": entry, "time": entry + rng.uniform(0.1, 15, 12), "died": np.arange(12) % 2}
    )
    data = data.assign(
        age=rng.uniform(40, 85, 12), year=rng.uniform(2000, 2012, 12), count=rng.integers(1, 4, 12)
    )
    rates, total = table.pivot(index="age", columns="year", values="rate").to_numpy(), 0.0
    for row in data.itertuples():
        steps = row.entry + (np.arange(200_000) + 0.5) / 200_000 * (row.time - row.entry)
        place = [
            np.minimum((start + steps - first) // width, size - 1).astype(int)
            for start, first, size in zip((row.age, row.year), (40, 2000), rates.shape, strict=True)
        ]
        total += row.count * rates[*place].mean() * (row.time - row.entry)
    with recording(mute=True):
        found = bcr.Model(
            "1",
            data.assign(entry=data.entry * per_year, time=data.time * per_year),
            outcome=bcr.Outcome("time", "died", entry="entry", unit=unit),
            mechanisms=[bcr.LifeTable(table, year="year", multiplier=1)],
            weights="count",
            weighting="counts",
        ).expected_deaths()
    assert found.expected[0] == pytest.approx(total, rel=2e-5)
    for part in (
        found[found.group.str.startswith("age")],
        found[found.group.str.endswith("follow-up")],
    ):
        np.testing.assert_allclose(
            part[["observed", "expected"]].sum(),
            found.iloc[0][["observed", "expected"]].astype(float),
        )


def test_every_layout_gives_the_same_deaths(registry, tmp_path):
    same, top = expected(registry), TABLE.age.map(lambda age: "110+" if age == 110 else age)
    wide = (
        TABLE.assign(age=top)
        .pivot(index=["year", "age"], columns="sex", values="rate")
        .reset_index()
    )
    wide.columns = ["Year", "Age", "Female", "Male"]
    title = (
        "Nowhere, Death rates (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6\n\n"
    )
    (tmp_path / "Mx_1x1.txt").write_text(
        title + wide.assign(Total=".").to_string(index=False, float_format="%.8f")
    )
    by_sex = {}
    for sex, own in TABLE.assign(age=top).groupby("sex"):
        by_sex[sex] = tmp_path / f"{sex[0]}ltper_1x1.txt"
        columns = {"Year": own.year, "Age": own.age, "mx": own.rate, "qx": 0.5, "ax": 0.5, "lx": 1}
        by_sex[sex].write_text(
            title + pd.DataFrame(columns).to_string(index=False, float_format="%.8f")
        )
    seer = pd.DataFrame(
        {
            "Sex": TABLE.sex.str.title(),
            "Age": TABLE.age.map("{:02d} years".format),
            "Year": TABLE.year,
            "Expected Rate": 1e6 * np.exp(-TABLE.rate),
        }
    )
    seer.to_csv(tmp_path / "seer.csv", index=False)
    dying = TABLE.assign(qx=-np.expm1(-TABLE.rate)).drop(columns="rate")
    for layout in (
        tmp_path / "Mx_1x1.txt",
        by_sex,
        tmp_path / "seer.csv",
        dying,
        TABLE.sample(frac=1, random_state=0),
    ):
        assert expected(registry, layout) == pytest.approx(same, rel=1e-9)


def test_grouped_ages_and_years_are_their_single_ones(registry):
    rounded = TABLE.assign(age=TABLE.age.clip(upper=85) // 5 * 5, year=TABLE.year // 5 * 5)
    single = TABLE.assign(rate=rounded.groupby(["sex", "year", "age"]).rate.transform("mean"))
    grouped = rounded.groupby(["sex", "year", "age"], as_index=False).rate.mean()
    ages = [f"{age}-{age + 4}" if age < 85 else "85+" for age in grouped.age]
    labelled = grouped.assign(age=ages, year=[f"{year}-{year + 4}" for year in grouped.year])
    abridged = labelled.assign(
        nqx=-np.expm1(-grouped.rate * np.where(grouped.age < 85, 5, 1))
    ).drop(columns="rate")
    same = expected(registry, single)
    exclusive = abridged.assign(age=[f"{a}-{a + 5}" if a < 85 else "85+" for a in grouped.age])
    surviving = abridged.assign(**{"p(x)": 1 - abridged.nqx}).drop(columns="nqx")
    for layout in (labelled, abridged, exclusive, surviving):
        assert expected(registry, layout) == pytest.approx(same, rel=1e-9)
    by_start = grouped.assign(qx=-np.expm1(-5 * grouped.rate)).drop(columns="rate")
    for layout in (grouped, by_start):  # whose last band may or may not be open
        with warns(bcr.DataWarning, "beyond_last_age", age=89):
            assert expected(registry, layout) == pytest.approx(same, rel=1e-9)
    with warns(bcr.DataWarning, "beyond_last_age", age=84):
        expected(registry, by_start.assign(qx=by_start.qx.where(by_start.age < 85, 1)))


def test_a_strange_scale_and_a_second_column_of_age_are_warned_of(registry):
    with warns(bcr.DataWarning, "life_table_implausible"):
        registry.model(mechanisms=[life_table(TABLE.assign(rate=TABLE.rate / 12))])
    data = registry.data.assign(exact=registry.data.age)
    estimate = registry.model(data=data, mechanisms=[VAGUE, life_table(age="exact")]).estimate()
    with warns(bcr.AssumptionWarning, "second_age_column"):
        estimate.cumulative_incidence([5], at={"age": [60]})


def test_causes_that_are_unknown_among_the_old_do_not_pass_for_misattribution(registry):
    data, rng = registry.data, np.random.default_rng(0)
    lost = (data.status != "alive") & (rng.uniform(size=len(data)) < 0.6) & (data.age > 75)
    outcome = bcr.Outcome("years", "status", censored="alive", unknown="?", unit="years")
    model = registry.model(data=data.assign(status=data.status.mask(lost, "?")), outcome=outcome)
    found, whole = model.expected_deaths().iloc[0], registry.model().expected_deaths().iloc[0]
    assert abs(found.observed - whole.observed) < LIMIT * np.sqrt(lost.sum() / 4 / 0.4)
    assert found.upper - found.lower > whole.upper - whole.lower


def test_completed_years_get_their_half_however_they_are_given(registry):
    data = registry.data.assign(age=registry.data.age // 1, year=registry.data.year // 1)
    right = expected(registry, data=data.assign(age=data.age + 0.5, year=data.year + 0.5))
    imputed = data.assign(age=data.age + 0.5 * (data.index == 0))
    assert expected(registry, data=imputed, completed_years=True) == pytest.approx(right)
    born = pd.to_datetime((data.year - data.age).astype(int).astype(str))
    found = expected(registry, data=data.assign(born=born), age="born", completed_years=True)
    assert found == pytest.approx(right)
    with warns(bcr.DataWarning, "whole_years"):
        expected(registry, data=data.assign(born=born), age="born")

    def by_age(age):
        return registry.model(
            data=data.assign(exit=data.age + data.years, born=data.year - data.age),
            formula="1",
            outcome=bcr.Outcome("exit", "status", censored="alive", entry="age", unit="years"),
            mechanisms=[VAGUE, life_table(age=age, year="born", completed_years=True)],
        )

    with warns(bcr.DataWarning, "whole_years"):
        by_age(0)
    assert by_age(0.5).expected_deaths().expected[0] == pytest.approx(right)


def test_dates_and_age_as_the_time_scale_give_the_same_deaths(registry):
    data = registry.data
    start = pd.to_datetime((data.year // 1).astype(int).astype(str)) + pd.to_timedelta(
        data.year % 1 * 365.25, "D"
    )
    dated = data.assign(start=start, born=start - pd.to_timedelta(data.age * 365.25, "D"))
    assert expected(registry, data=dated, age="born", year="start") == pytest.approx(
        expected(registry), rel=2e-4
    )
    by_age = registry.model(
        data=data.assign(exit=data.age + data.years, born=data.year - data.age),
        formula="1",
        outcome=bcr.Outcome("exit", "status", censored="alive", entry="age", unit="years"),
        mechanisms=[VAGUE, life_table(age=0, year="born")],
    )
    np.testing.assert_allclose(
        by_age.expected_deaths().expected, registry.model().expected_deaths().expected
    )


def test_those_past_the_table_are_counted_and_whole_ages_are_questioned(registry):
    data = registry.data
    with warns(bcr.DataWarning, "beyond_last_age", age=89):
        shown = repr(
            registry.model(mechanisms=[life_table(TABLE.query("age <= 89 and year <= 2014"))])
        )
    assert f"last age, 89, is used for the {(data.age + data.years > 90).sum():,} subjects" in shown
    assert (
        f"last year, 2014, is used for the {(data.year + data.years > 2015.01).sum():,} subjects"
        in shown
    )
    completed = data.assign(age=data.age // 1, year=data.year // 1)
    with warns(bcr.DataWarning, "whole_years"):
        assert expected(registry, data=completed) < 0.97 * expected(registry)
    assert expected(registry, data=completed, completed_years=True) == pytest.approx(
        expected(registry), rel=0.005
    )


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        (TABLE.replace({"sex": {"male": "M"}}), {}, "has 'male' in rows .* only 'female', 'M'"),
        (TABLE.assign(rate=TABLE.rate * 1000), {}, "per 1,000"),
        (TABLE.assign(rate=TABLE.rate / 365.25), {}, "per day"),
        (TABLE.assign(rate=np.exp(-TABLE.rate)), {}, "chances of surviving"),
        (TABLE.query("age != 71"), {}, "gaps .* at age 71"),
        (TABLE.query("year != 2005"), {}, "gaps .* in 2005"),
        (
            TABLE.assign(rate=TABLE.rate.mask((TABLE.age == 80) & (TABLE.sex == "male"))),
            {},
            "age 80 in .*sex=male",
        ),
        (TABLE.query("year > 2003"), {}, "first year is 2004"),
        (
            pd.concat([TABLE.assign(race="A"), TABLE.assign(race="B")]),
            {},
            "twice.* Add 'race' to by",
        ),
        (TABLE.rename(columns={"rate": "deaths"}), {}, "needs rows with the columns"),
        (TABLE, {"age": lambda data: data.age * 365.25}, "If they are days"),
        (TABLE, {"years": lambda data: data.years * 12}, "Check the unit of 'years'"),
        (TABLE, {"year": lambda data: data.year - 2000}, "must hold calendar years"),
    ],
)
def test_a_mismatch_is_named(registry, table, change, problem):
    with pytest.raises(bcr.DataError, match=problem):
        expected(registry, table, registry.data.assign(**change))


def test_the_multiplier_has_no_default():
    with pytest.raises(bcr.SpecError, match="needs a multiplier"):
        bcr.LifeTable(TABLE, year="year", by="sex")


def test_a_vague_rate_is_the_shortfall_and_moves_with_the_multiplier(registry, result):
    whole = registry.model().expected_deaths().iloc[0]
    rate = result.rates().iloc[0]
    assert rate.estimate == pytest.approx(whole.implied_rate, abs=0.1 * rate.se)
    assert rate.se == pytest.approx(np.sqrt(whole.observed) / 0.9 / whole.expected, rel=0.05)
    assert abs(rate.estimate - 0.15) < LIMIT * rate.se
    assert_recovers(result, registry)
    assert result.crosscheck().agrees.all()
    with recording(mute=True):
        study = bcr.sensitivity(
            registry.model(),
            grid={"life table multiplier": [1.1]},
            seed=1,
            draws=200,
            progress=False,
        )
    assert study.fit(1.1).rates().estimate[0] == pytest.approx(
        1 - whole.ratio / 1.1, abs=0.1 * rate.se
    )


def test_a_cut_holds_the_multiplier_and_mle_carries_its_variance(registry):
    model = registry.model(mechanisms=[VAGUE, life_table(multiplier=bcr.Normal(0.9, 0.04))])
    found = fit(model, method="metropolis")
    np.testing.assert_allclose(
        found.rates().iloc[1][["estimate", "se"]].astype(float), [0.9, 0.04], rtol=0.01
    )
    ours, theirs = (each.cumulative_incidence([10]) for each in (found, model.estimate()))
    np.testing.assert_allclose(ours.se, theirs.se, rtol=0.1)


def test_the_rate_keeps_the_shape_of_one_minus_observed_over_expected(registry):
    stated = bcr.Normal(1.0, 0.06)
    model = registry.model(mechanisms=[VAGUE, life_table(multiplier=stated)])
    whole, rng = model.expected_deaths().iloc[0], np.random.default_rng(0)
    result = fit(model, method="laplace", draws=1000)
    multiplier = result.rates().set_index("name").loc["life table multiplier"]
    spread = np.sqrt(np.log1p((multiplier.prior_sd / multiplier.prior_mean) ** 2))
    multipliers = multiplier.prior_mean * rng.lognormal(-(spread**2) / 2, spread, 10**6)
    rates = 1 - rng.gamma(whole.observed + 1, size=10**6) / (multipliers * whole.expected)
    found = result.rates().set_index("name").loc["other -> cancer"]
    # The cut has 250 evenly spread values, so an end is within one of them of its place.
    for end, level in ((found.lower, 0.025), (found.upper, 0.975)):
        assert abs(np.mean(rates < end) - level) < 1 / 250 + LIMIT * np.sqrt(0.025 / 8192)


def test_a_misfit_of_the_cancer_hazard_does_not_pass_for_misattribution():
    simulation = bcr.simulate.relative_survival(60_000, seed=1)
    with recording(mute=True):
        rate = (
            fit(simulation.model(formula={"cancer": "advanced", "other": "1"}), **QUICK)
            .rates()
            .iloc[0]
        )
    assert abs(rate.estimate - 0.15) < LIMIT * rate.se


def test_an_implausible_rate_is_warned_of(registry):
    for stated in ([], [bcr.Misattribution("other", "cancer", bcr.Between(0.3, 0.4))]):
        with warns(bcr.PriorWarning, "rate_against_life_table"):
            registry.model(mechanisms=[life_table(), *stated]).expected_deaths()
    assert (
        "implies that 1"
        in registry.model(mechanisms=[life_table(), bcr.Misattribution("other", "cancer", 0.15)])
        .expected_deaths()
        .attrs["note"]
    )


def test_departures_leave_the_multiplier_the_ratio_of_all_deaths(registry):
    data = registry.data.assign(
        frail=1 * (registry.data.true_status == "other") * (registry.data.index % 2)
    )
    data["frail"] = data.frail.mask(data.index % 5 == 0, 1)
    model = registry.model(data=data, formula={"cancer": "advanced", "other": "frail"})
    with recording(mute=True):
        estimate = model.estimate()
    assert estimate.summary().hr[1] > 2
    total = 0.0
    for frail in (0, 1):
        own = data[data.frail == frail]
        one = {"advanced": 0, "frail": frail, "age": 70, "year": 2010, "sex": "female"}
        ratio = estimate.cumulative_hazard([1], one).estimate[1] / 0.014
        total += ratio * expected(registry, data=own, multiplier=bcr.Normal(1, 0.5))
    assert total == pytest.approx(0.9 * expected(registry), rel=1e-6)


def test_a_persons_curves_are_the_integral_of_their_hazards(registry, result):
    person = {"advanced": 1, "age": 83.4, "year": 2003.7, "sex": "male"}
    grid = np.linspace(0, 12, 2401)
    estimate = registry.model().estimate()
    cancer, other = estimate.cumulative_hazard(grid, person).estimate.to_numpy().reshape(2, -1)
    middle = (grid[1:] + grid[:-1]) / 2
    rates = TABLE.set_index(["sex", "year", "age"]).rate["male"]
    steps = (
        rates.loc[list(zip((2003.7 + middle) // 1, (83.4 + middle) // 1, strict=True))].to_numpy()
        * 0.005
    )
    np.testing.assert_allclose(other[1:], 0.9 * steps.cumsum(), rtol=1e-6)
    alive = np.exp(-cancer - other)
    risks = np.diff([cancer, other]) @ ((alive[1:] + alive[:-1]) / 2)
    np.testing.assert_allclose(
        estimate.cumulative_incidence([12], person).estimate, risks, atol=1e-4
    )
    assert estimate.net_survival([12], person).estimate.item() == pytest.approx(np.exp(-cancer[-1]))
    for curve in ("cumulative_incidence", "time_lost", "net_survival"):
        for asked in ({"newdata": person}, {"at": {"age": [60, 80]}, "start": 1}):
            ours, theirs = (getattr(each, curve)([8], **asked) for each in (result, estimate))
            assert np.all(np.abs(ours.estimate - theirs.estimate) < 0.5 * theirs.se)


@pytest.mark.parametrize("stated", [{}, {"unknown": 1}, {"causes": {"cancer": 1, "other": 1}}])
def test_with_no_cause_on_record_it_is_the_excess_hazard_model(registry, stated):
    model = registry.model(
        formula="advanced + age",
        outcome=bcr.Outcome("years", "died", **stated),
        mechanisms=[life_table()],
    )
    found = fit(model, **QUICK)
    table = found.summary()
    assert table.outcome.tolist() == ["cancer" if "causes" in stated else "excess"] * 2
    assert (
        np.all(np.abs(table.estimate - [1.2, 0.02]) < LIMIT * table.se)
        and found.crosscheck().agrees.all()
    )
    steps = model.nonparametric("pohar_perme")
    for curve in ("net_survival", "cumulative_incidence", "time_lost"):
        ours, theirs = (getattr(each, curve)([2, 8]) for each in (found, steps))
        assert np.all(np.abs(ours.estimate - theirs.estimate) < LIMIT * theirs.se)


def test_pohar_permes_errors_are_the_derivatives_in_the_weights():
    def values(**design):
        curves = bcr.Model(**ANALYSES["mle, life table"][0], **design).nonparametric(
            "pohar_perme", by="seen"
        )
        return pd.concat(
            [
                curves.net_survival([1.5, 4], start=0.5),
                curves.cumulative_incidence([4]),
                curves.compare([4]),
            ]
        )

    np.testing.assert_allclose(*jackknife(values), rtol=1e-5)


def test_it_is_saved_whole_and_reported(registry, result, tmp_path):
    (tmp_path / "model.toml").write_text(registry.model().to_toml())
    assert repr(bcr.Model.from_spec(tmp_path / "model.toml", registry.data)) == repr(
        registry.model()
    )
    result.save(tmp_path / "fit.nc", data=False)
    tables = [
        each.net_survival([5], registry.data.head(3))
        for each in (result, bcr.load(tmp_path / "fit.nc"))
    ]
    pd.testing.assert_frame_equal(*tables)
    legend = [text.get_text().strip() for text in result.plot_net_survival().legends[0].get_texts()]
    assert legend == ["Relative (Pohar Perme)", "Corrected", "Face value"]
    result.report(tmp_path / "report.html", tipping_point=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        text in page
        for text in ("only as good as that multiplier", "Deaths against the life", "life_table.csv")
    )

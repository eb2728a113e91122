"""`Reviewed`, and the weighted estimators."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bayescr as bcr
from bayescr.warning import recording
from tests import real_data
from tests.helpers import LIMIT, assert_recovers, fit, warns

pytestmark = pytest.mark.filterwarnings("ignore::bayescr.ConvergenceWarning")
QUICK = {"method": "laplace", "draws": 300}


@pytest.fixture(scope="module")
def trial():
    return bcr.simulate.reviewed_trial(seed=1)


@pytest.fixture(scope="module")
def result(trial):
    return fit(trial.model(), method="metropolis")


def of_counts(rows, *mechanisms, **changes):
    """A cohort with no covariates, from (recorded, reviewed, count)."""
    data = pd.DataFrame([*rows, ("alive", "", 500)], columns=["status", "true", "count"])
    data = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    data["time"] = np.random.default_rng(0).uniform(1, 10, len(data))
    outcome = bcr.Outcome("time", "status", censored="alive", **changes)
    return bcr.Model("1", data, outcome=outcome, mechanisms=[bcr.Reviewed("true"), *mechanisms])


UNEVEN = [
    ("a", "a", 160),
    ("a", "b", 40),
    ("a", "", 200),
    ("b", "b", 95),
    ("b", "a", 5),
    ("b", "", 1900),
]


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_with_every_event_reviewed_it_is_cox_on_the_true_causes(method):
    table = real_data.mgus2()
    flipped = (table.id % 7 == 0) & (table.cause > 0)
    table = table.assign(recorded=np.where(flipped, 3 - table.cause, table.cause))
    design = {"strata": "era", "weights": "weight", "weighting": "sampling"}
    true = bcr.Model(
        "age + male", table, outcome=bcr.Outcome("time", "cause", entry="entry"), **design
    )
    reviewed = true.replace(
        outcome=bcr.Outcome("time", "recorded", entry="entry"), mechanisms=[bcr.Reviewed("cause")]
    )
    ours, cox = reviewed.estimate(method), true.estimate("cox")
    pd.testing.assert_frame_equal(ours.summary(), cox.summary(), atol=1e-10)
    with recording(mute=True):
        curves = [each.cumulative_incidence([60, 200], start=12) for each in (ours, cox)]
        steps = [
            each.nonparametric(by="male").time_lost([200], start=12) for each in (reviewed, true)
        ]
    pd.testing.assert_frame_equal(*curves, atol=1e-10)
    pd.testing.assert_frame_equal(*steps, atol=1e-10)


def test_aipw_is_unbiased_when_either_working_model_is_wrong():
    rng, n = np.random.default_rng(0), 60_000
    x = rng.normal(size=n)
    latent = rng.exponential(np.exp(-np.outer(x, [0.7, -0.5])))
    cause = np.where(latent.min(axis=1) < 1, latent.argmin(axis=1) + 1, 0)
    hidden = (cause > 0) & (rng.uniform(size=n) > expit(0.3 + 1.0 * x))
    data = pd.DataFrame(
        {"time": latent.min(axis=1).clip(max=1), "cause": np.where(hidden, 9, cause), "x": x}
    )
    model = bcr.Model("x", data, outcome=bcr.Outcome("time", "cause", unknown=9))

    def errors(method, **options):
        table = model.estimate(method, **options).summary()
        return np.abs((table.estimate - [0.7, -0.5]) / table.se)

    assert errors("aipw", missingness="1", cause_model="x").max() < LIMIT
    assert errors("aipw", missingness="x", cause_model="1").max() < LIMIT
    assert errors("ipw", missingness="x").max() < LIMIT
    assert errors("aipw", missingness="1", cause_model="1").max() > 2 * LIMIT
    assert errors("ipw", missingness="1").max() > 2 * LIMIT


@pytest.mark.parametrize(
    "simulate",
    [lambda: bcr.simulate.chatterjee(20_000, seed=1), lambda: bcr.simulate.nevo(20_000, seed=1)],
)
def test_aipw_serves_missing_traits_and_auxiliary_variables(simulate):
    simulation = simulate()
    assert_recovers(simulation.model().estimate("aipw"), simulation)


def test_the_accuracy_is_that_of_the_table_weighted_up_by_hand():
    table = of_counts(UNEVEN).review_accuracy().set_index(["cause", "measure"])
    # Of 400 recorded as a, 320 are truly a. Of 2,000 recorded as b, 100 are.
    by_hand = [320 / 420, 1900 / 1980, 0.8, 0.95]
    np.testing.assert_allclose(table.loc["a"].estimate, by_hand)
    ends = table.loc[("a", "positive predictive value"), ["lower", "upper"]]
    np.testing.assert_allclose(ends, stats.beta.ppf([0.025, 0.975], 160.5, 40.5), atol=0.003)
    counts = of_counts(UNEVEN).review_counts()
    assert counts.iloc[:, :5].to_numpy().tolist() == [
        ["a", 400, 200, 160, 40],
        ["b", 2000, 100, 5, 95],
    ]
    # The share 420 / 2,400 has a binomial variance, and one for each recorded cause's review.
    parts = np.array(
        [
            0.175 * 0.825 / 2400,
            (400 / 2400) ** 2 * 0.16 / 400,
            (2000 / 2400) ** 2 * 0.0475 * 19 / 2000,
        ]
    )
    after = [parts @ [1, 1 / 3, 1], parts @ [1, 1, 9 / 19]]
    np.testing.assert_allclose(counts.width_100_more, np.sqrt(after / parts.sum()), atol=0.005)


def test_the_cut_has_the_dirichlet_posterior_of_the_review_and_the_totals():
    rates = fit(of_counts(UNEVEN), **QUICK).rates().set_index("name")
    rng = np.random.default_rng(0)
    of_a, of_b = (
        rng.beta(*counts, 10**5) * rng.gamma(total, size=10**5)
        for *counts, total in [(160.5, 40.5, 400), (5.5, 95.5, 2000)]
    )
    drawn = of_b / (of_a + of_b)
    assert rates.estimate["a -> b"] == pytest.approx(drawn.mean(), abs=0.05 * drawn.std())
    assert rates.se["a -> b"] == pytest.approx(drawn.std(), rel=0.05)


def test_a_stated_prior_adds_its_counts_and_is_questioned_if_it_is_far_off():
    rows = [("a", "a", 300), ("a", "b", 20), ("b", "b", 180), ("b", "a", 9)]
    rates = fit(of_counts(rows, bcr.Misattribution("b", "a", bcr.Beta(10, 190))), **QUICK).rates()
    assert rates.estimate[0] == pytest.approx(30 / 400, abs=0.002)
    with warns(bcr.PriorWarning, "review_against_prior", name="b -> a"):
        fit(of_counts(rows, bcr.Misattribution("b", "a", bcr.Beta(5, 995))), **QUICK)


def test_three_causes_have_an_error_in_every_direction():
    cells = np.array([[400, 30, 10], [50, 500, 40], [20, 60, 300]])  # recorded by true
    rows = [
        (recorded, true, cells[j, k])
        for j, recorded in enumerate("abc")
        for k, true in enumerate("abc")
    ]
    rates = fit(of_counts(rows), **QUICK).rates().set_index("name").estimate
    by_hand = (cells + 0.5) / (cells + 0.5).sum(axis=0)
    for j, k in zip(*np.nonzero(1 - np.eye(3)), strict=True):
        assert rates[f"{'abc'[k]} -> {'abc'[j]}"] == pytest.approx(by_hand[j, k], abs=0.002)


def test_a_review_of_one_recorded_cause_needs_the_other_rate_stated():
    rows = [("a", "a", 160), ("a", "b", 40), ("a", "", 200), ("b", "", 1920)]
    with pytest.raises(bcr.SpecError, match="No event recorded as 'b' was reviewed"):
        of_counts(rows)
    model = of_counts(rows, bcr.Misattribution("a", "b", 0))
    assert fit(model, **QUICK).rates().estimate[1] == pytest.approx(80 / 2000, abs=0.001)
    shares = model.estimate("aipw").cumulative_incidence([9.9]).estimate
    assert shares[0] / shares.sum() == pytest.approx(320 / 2320, abs=0.02)


def test_by_default_a_misfit_does_not_outvote_a_small_review():
    simulation = bcr.simulate.registry(300_000, curvature=0.1, seed=1)
    data = simulation.data
    chosen = data[data.status != "alive"].sample(1000, random_state=0).index
    model = simulation.model(
        data=data.assign(true=data.true_status[chosen]), mechanisms=[bcr.Reviewed("true")]
    )
    with recording(mute=True) as raised:
        default, joint = (
            fit(model, **QUICK, cut=cut).rates().set_index("name").loc["other -> prostate"]
            for cut in (None, False)
        )
    assert (
        abs(default.estimate - 0.05) < LIMIT * default.se
        and joint.estimate - 0.05 > LIMIT * joint.se
    )
    assert any("moved or narrowed" in text for text in raised)


def test_differential_error_is_found_and_corrected(trial, result):
    assert_recovers(result, trial)
    assert result.crosscheck().agrees.all() and result.crosscheck().method[0] == "aipw"
    slope = result.rates().set_index("name").loc["other -> cancer: screened"]
    assert abs(slope.estimate - np.log(3)) < LIMIT * slope.se
    ignoring = trial.model(mechanisms=[bcr.Reviewed("committee")])
    tests = ignoring.differential_error().set_index(["true", "term"]).p
    assert tests.idxmin() == ("other", "screened") and tests.min() < 1e-4
    with warns(
        bcr.AssumptionWarning, "differential_misattribution", cause="other", term="screened"
    ):
        ignoring.estimate("mle")


def test_a_reviewed_event_counts_as_what_it_was(trial, result):
    chances = result.cause_probabilities()
    reviewed = trial.data.committee[chances.index]
    np.testing.assert_allclose(chances.cancer[reviewed != ""], reviewed[reviewed != ""] == "cancer")
    assert chances.cancer[reviewed == ""].between(1e-4, 1 - 1e-4).all()


def test_the_promised_narrowing_is_what_more_reviews_give(trial, result):
    data = trial.data
    more = data[(data.status == "other") & (data.committee == "")].sample(100, random_state=0).index
    promised = (
        result.variance_shares([10]).set_index(["outcome", "term"]).iloc[-2].width_100_more_other
    )
    larger = trial.model(
        data=data.assign(committee=data.committee.mask(data.index.isin(more), data.true_status))
    )
    found = (
        fit(larger, method="metropolis").cumulative_incidence([10]).se[0]
        / result.cumulative_incidence([10]).se[0]
    )
    # The errors among the new reviews are a Poisson count of about 4, which moves the width by 3%.
    assert promised < 0.97 and found == pytest.approx(promised, abs=0.03 * LIMIT)


def test_it_is_printed_saved_and_reported(trial, result, tmp_path):
    model = trial.model()
    assert all(
        text in repr(model) for text in ("Recorded against reviewed", "screened=1  specificity")
    )
    (tmp_path / "model.toml").write_text(model.to_toml())
    assert repr(bcr.Model.from_spec(tmp_path / "model.toml", trial.data)) == repr(model)
    result.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.cause_probabilities(), result.cause_probabilities())
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        text in page for text in ("negative predictive value", "A review of 614 events", "100 more")
    )


@pytest.mark.parametrize(
    ("row", "stated", "problem"),
    [
        (("a", "d", 1), [], "has 'd' in row 2400, which is none of the causes"),
        (("alive", "a", 1), [], "reviewed cause in row 2400, where there is no event"),
        (("a", "alive", 1), [], "censored label in row 2400"),
        (("a", "a", 1), [bcr.Misattribution("a", "b", 0)], "error in rows 495, 496"),
    ],
)
def test_a_review_that_cannot_be_right_is_refused(row, stated, problem):
    with pytest.raises(bcr.DataError, match=problem):
        of_counts([*UNEVEN, row], *stated)


def test_events_that_had_no_chance_of_review_are_warned_of(trial):
    data = trial.data
    with warns(
        bcr.AssumptionWarning, "unreviewed_group", match="with years over 2.9.* was reviewed"
    ):
        trial.model(data=data.assign(committee=data.committee.where(data.years < 3)))
    with warns(bcr.AssumptionWarning, "unreviewed_group", match="with screened=1 was reviewed"):
        model = trial.model(data=data.assign(committee=data.committee.where(data.screened == 0)))
    assert model.differential_error().query("term == 'screened'").p.isna().all()
    with pytest.raises(bcr.DataError, match="never agrees with the record"):
        trial.model(data=data.assign(committee=data.committee.where(data.committee != data.status)))


def test_reviewed_unknown_causes_test_whether_they_are_missing_at_random():
    def with_unknown(a, b):
        rows = [*UNEVEN, ("?", "a", a), ("?", "b", b), ("?", "", 100)]
        return of_counts(rows, unknown="?").estimate("mle")

    with_unknown(18, 82)  # as in the others, of which 420 of 2,400 are truly a
    with warns(bcr.AssumptionWarning, "unknown_not_at_random"):
        with_unknown(50, 50)


def test_an_event_that_the_review_moves_brings_its_traits():
    table = real_data.rotterdam().assign(er=lambda rows: 1 * (rows.er > 10))
    hidden = (table.cause == 1) & (table.er == 1) & (table.pid % 5 < 2)
    table = table.assign(
        record=table.cause.mask(hidden, 2), true=table.cause.where(table.cause > 0)
    )

    def risks(column, *mechanisms):
        outcome = bcr.Outcome("time", column, traits=bcr.Traits(["er"], cause=1))
        estimate = bcr.Model("age", table, outcome=outcome, mechanisms=mechanisms).estimate("aipw")
        return estimate.cumulative_incidence([3000], outcomes=["er=0", "er=1"])[["estimate", "se"]]

    np.testing.assert_allclose(risks("record", bcr.Reviewed("true")), risks("cause"), rtol=1e-6)


def test_a_tiny_review_few_clusters_and_a_contradicted_rate_are_warned_of(trial):
    with warns(bcr.AssumptionWarning, "few_reviewed_of_cause", count=3, cause="b"):
        of_counts([*UNEVEN[:3], ("b", "b", 3), ("b", "", 900)])
    with warns(bcr.PriorWarning, "review_against_rate", name="b -> a"):
        of_counts(UNEVEN, bcr.Misattribution("b", "a", 0.005)).estimate("mle")
    data = trial.data.assign(centre=trial.data.index % 30)
    with warns(bcr.AssumptionWarning, "few_reviewed_clusters", clusters=3):
        trial.model(
            data=data.assign(committee=data.committee.where(data.centre < 3)), cluster="centre"
        )


def test_gaps_that_go_with_the_record_are_no_differential_error():
    data = bcr.simulate.reviewed_trial(seed=1).data
    chance = np.where(data.status == data.committee.dropna().iloc[0], 0.6, 0.1)
    holed = data.assign(
        age=data.age.mask(np.random.default_rng(0).uniform(size=len(data)) < chance)
    )
    outcome, review = (
        bcr.Outcome("years", "status", censored="alive"),
        bcr.Reviewed("committee", "screened"),
    )
    kept, dropped = (
        bcr.Model("screened + age", table, outcome=outcome, mechanisms=[review], missing="model")
        .differential_error()
        .query("term == 'age'")
        for table in (holed, holed.dropna(subset="age"))
    )
    assert kept.p.notna().any()
    np.testing.assert_allclose(kept.p, dropped.p, rtol=1e-6)

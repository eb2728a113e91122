"""Gaps in covariates: the sum over them, what it refuses, and what it gives back."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

import bayescr as bcr
from bayescr.posterior import log_posterior
from bayescr.posterior.density import Density
from bayescr.warning import recording
from tests import real_data
from tests.helpers import LIMIT, fit, monte_carlo_error, quick, warns
from tests.replication import gaps as study

pytestmark = pytest.mark.filterwarnings("ignore:ess_")
STAGES = ["I", "II", "III"]


@pytest.fixture(scope="module")
def data():
    return study.cohort(1500, np.random.default_rng(1))


def model_of(data, *mechanisms, formula=study.FORMULAS, **changes):
    arguments = {"outcome": study.OUTCOME, "mechanisms": mechanisms, "missing": "model"}
    return bcr.Model(formula, data, **arguments | changes)


@pytest.fixture(scope="module")
def result(data):
    return fit(model_of(data), method="metropolis")


def test_with_no_gaps_it_is_the_plain_model(data):
    summed = model_of(data.dropna(), bcr.Incomplete("psa"))
    plain = summed.replace(missing="error", mechanisms=[])
    pd.testing.assert_frame_equal(summed.estimate().summary(), plain.estimate().summary())
    draws = [fit(each, method="laplace", draws=200).summary() for each in (summed, plain)]
    pd.testing.assert_frame_equal(*draws)


@quick(2)
@given(st.integers(0, 2**16))
def test_the_likelihood_is_a_sum_over_stages_and_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    table = study.cohort(80, rng).assign(entry=0.0, weight=rng.integers(1, 4, 80))
    table["entry"] = table.years * rng.uniform(0, 0.5, 80)
    edges = np.array([0, 3, 12])
    model = model_of(
        table,
        bcr.Incomplete("stage", "age", shift={"III": 0.7}),
        bcr.Incomplete("psa", "stage", shift=0.2, scale="log", nodes=41),
        bcr.Misattribution("other", "cancer", 0.1),
        formula="age + stage * log(psa)",
        outcome=bcr.Outcome("years", "status", censored="alive", entry="entry"),
        baseline=bcr.Baseline(cuts=[3]),
        weights="weight",
        weighting="counts",
    )
    density, design = Density(model._cohort), model._cohort.structure.design
    log_posterior = density.log_posterior(exact=True)
    theta = log_posterior.prior_centre + 0.05 * density.parameters.free * rng.normal(
        size=log_posterior.prior_centre.size
    ) * np.minimum(log_posterior.prior_sd, 1)
    named = {item.name: value for item, value in zip(density.parameters.items, theta, strict=True)}
    coefficients, log_baseline, _ = density.hazards.point(theta)
    beta, baseline = coefficients.reshape(2, -1).T, np.exp(log_baseline)

    def standard(values, seen):
        mean = np.average(seen, weights=table.weight[seen.index])
        sd = np.sqrt(np.average((seen - mean) ** 2, weights=table.weight[seen.index]))
        return (values - mean) / sd, sd

    likely, log_psa = table.stage.fillna(table.stage.mode()[0]), np.log(table.psa.dropna())
    grid, total = np.linspace(-9, 9, 1801), 0.0
    spread = standard(0, log_psa)[1]
    on_grid = np.exp((grid - standard(0, log_psa)[0]) * spread).clip(*table.psa.agg(["min", "max"]))
    for row in table.itertuples():
        age, lacks_stage, lacks_psa = (
            standard(row.age, table.age)[0],
            *pd.isna([row.stage, row.psa]),
        )
        logits = [0] + [
            named[f"gaps stage={s}: Intercept"] + named[f"gaps stage={s}: age"] * age
            for s in STAGES[1:]
        ]
        chances, own = softmax(logits + lacks_stage * np.array([0, 0, 0.7])), 0.0
        for stage in STAGES if lacks_stage else [row.stage]:
            mean = named["gaps psa: Intercept"] + lacks_psa * 0.2 / spread
            for s in STAGES[1:]:
                mean += named[f"gaps psa: stage[T.{s}]"] * standard(stage == s, likely == s)[0]
            z = grid if lacks_psa else standard(np.log([row.psa]), log_psa)[0]
            mass = stats.norm.pdf(z, mean, np.exp(named["gaps psa: log s.d."]))
            values = {"age": row.age, "stage": stage, "psa": on_grid if lacks_psa else [row.psa]}
            risk = np.exp(design.matrix(pd.DataFrame(values), 1.0) @ beta)
            time = np.diff(np.clip(edges, row.entry, row.years))
            outcome = np.exp(-risk @ (baseline @ time))
            if row.status != "alive":
                record = {"cancer": [1, 0.1], "other": [0, 0.9]}[row.status]
                outcome *= risk @ (record * baseline[:, int(row.years > 3)])
            own += chances[STAGES.index(stage)] * mass @ outcome * (0.01 if lacks_psa else 1)
        total += row.weight * np.log(own)
    found = log_posterior.values(theta[None])[0] - log_posterior.prior.log_density(theta, np).sum()
    # The ends of the recorded range put two kinks into each integrand.
    assert found == pytest.approx(total, abs=1e-4 * table.weight[table.psa.isna()].sum())


def test_it_recovers_what_dropping_the_rows_loses(data, result):
    with warns(bcr.DataWarning, "gaps_left_out"):
        dropped = model_of(data).estimate("cox")
    plain = model_of(data.dropna()).estimate("cox")
    np.testing.assert_allclose(dropped.summary().estimate, plain.summary().estimate, atol=1e-9)
    errors = {}
    for name, each in {"dropped": dropped, "mle": model_of(data).estimate(), "fit": result}.items():
        found = each.summary().query("outcome == 'cancer'")
        risk = each.cumulative_incidence([study.TIME], outcomes="cancer")
        gaps = np.r_[found.estimate - found.term.map(study.TRUTH), risk.estimate - study.RISKS[0]]
        errors[name] = np.abs(gaps / np.r_[found.se, risk.se]).max()
    assert errors["mle"] < LIMIT and errors["fit"] < LIMIT < errors["dropped"], errors
    beside = model_of(data).estimate().complete_cases()
    np.testing.assert_allclose(beside.complete_hr, plain.summary().hr)


def real_cohort(name):
    """As in reference/smcfcs.R."""
    if name == "flchain":
        table = real_data.flchain().query("futime > 0")
        return "age + sex + log(creatinine)", table, bcr.Outcome("futime", "death")
    if name == "pbc":
        table = real_data.data("survival", "pbc").eval("dead = 1 * (status == 2)")
        formula = "age + log(bili) + C(stage) + log(chol) + log(copper)"
        return formula, table, bcr.Outcome("time", "dead")
    table = real_data.nwtco()
    table = table.assign(histol=table.histol.where(table["in.subcohort"] | (table.rel == 1)))
    return "age + C(stage) + instit + histol", table, bcr.Outcome("edrel", "rel")


@pytest.mark.parametrize("name", ["flchain", "pbc", "nwtco"])
def test_real_cohorts_agree_with_smcfcs(name):
    theirs = pd.read_csv(Path(__file__).parents[1] / "reference" / "smcfcs.csv")
    theirs = theirs[theirs.cohort == name].reset_index()
    formula, table, outcome = real_cohort(name)
    with recording(mute=True) as found:
        ours = bcr.Model(formula, table, outcome=outcome, missing="model").estimate()
    # flchain's later samples lack creatinine more often, and this formula leaves out their year.
    assert [each.code for each in found] == ["gaps_with_censoring"] * (name == "flchain")
    ours = ours.summary(kind="model")
    allowed = LIMIT * theirs.imputation_error
    assert np.all(np.abs(ours.estimate - theirs.estimate) < allowed), (ours, theirs)


def test_counts_are_the_repeated_rows_and_start_stop_rows_are_the_whole_ones(data):
    few = data.head(400).assign(count=np.resize([1, 2, 3], 400), id=range(400), entry=0.0)
    stated = {"baseline": bcr.Baseline(cuts=[2, 5])}
    counted = model_of(few, weights="count", weighting="counts", **stated)
    repeated = few.loc[few.index.repeat(few["count"])].reset_index(drop=True)
    repeated["id"] = repeated.index
    halves = pd.concat(
        [
            repeated.assign(years=repeated.years / 2, status="alive"),
            repeated.eval("entry = years / 2"),
        ],
        ignore_index=True,
    )
    rows = bcr.Outcome("years", "status", censored="alive", entry="entry", id="id")
    found = []
    for model in counted, model_of(repeated, **stated), model_of(halves, outcome=rows, **stated):
        estimate = model.estimate()
        parts = estimate.summary(), estimate.cumulative_incidence([5], at="stage")
        found.append(np.vstack([part[["estimate", "se"]] for part in parts]))
    np.testing.assert_allclose(found[0], found[1], rtol=1e-4)
    np.testing.assert_allclose(found[2], found[1], rtol=1e-4)


def test_the_errors_of_a_standardised_risk_are_its_derivatives_in_the_weights(data):
    few = data.head(60).assign(weight=1.0)

    def risk(table):
        model = model_of(
            table,
            formula={"cancer": "stage", "other": "1"},
            weights="weight",
            weighting="sampling",
            baseline=bcr.Baseline(cuts=[4]),
        )
        with recording(mute=True):
            return model.estimate().cumulative_incidence([5], outcomes="cancer").iloc[0]

    centre = risk(few)
    slopes = [
        (risk(few.assign(weight=1 + 1e-3 * (few.index == row))).estimate - centre.estimate) / 1e-3
        for row in few.index
    ]
    assert centre.se == pytest.approx(np.linalg.norm(slopes), rel=5e-3)


def test_a_large_cohorts_shortcut_gives_the_same_risks(data, result, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("bayescr.estimands.bayesian.posterior._FEW_CANDIDATES", 10**9)
        whole = fit(model_of(data), method="metropolis").cumulative_incidence([5])
    monkeypatch.setattr("bayescr.estimands.bayesian.posterior._FEW_CANDIDATES", 0)
    short = result.cumulative_incidence([5])
    # The central weights are the mean of 100 draws in one, and at the mean in the other.
    assert np.all(np.abs(short.estimate - whole.estimate) < whole.se / 10)
    np.testing.assert_allclose(short.se, whole.se, rtol=LIMIT / np.sqrt(2 * 1000))


def test_each_subjects_probabilities_follow_bayes_rule(data, result):
    stages, psa = result.gap_probabilities("stage"), result.gap_probabilities("psa")
    assert stages.index.equals(data.index[data.stage.isna()]) and list(stages) == STAGES
    assert psa.index.equals(data.index[data.psa.isna()]) and np.all(psa > 0)
    np.testing.assert_allclose(stages.sum(axis=1), 1)
    of_mle = model_of(data).estimate().gap_probabilities("stage")
    assert np.abs(of_mle - stages).to_numpy().mean() < 0.01
    died = data.status[stages.index] == "cancer"
    assert stages.III[died].mean() > stages.III[~died].mean()


def test_a_shift_can_be_fixed_given_a_prior_and_swept(data):
    def unstaged(model):
        return model.estimate().gap_probabilities("stage").III.mean()

    plain, shifted = model_of(data), model_of(data, bcr.Incomplete("stage", shift={"III": 1.0}))
    assert unstaged(shifted) > unstaged(plain) + 0.1
    others = model_of(data, bcr.Incomplete("stage", shift={"I": -1.0, "II": -1.0}))
    assert unstaged(others) == pytest.approx(unstaged(shifted), abs=1e-5)

    uncertain = model_of(data, bcr.Incomplete("stage", shift={"III": bcr.Normal(1, 0.5)}))
    cut = fit(uncertain, method="laplace", draws=400)
    np.testing.assert_allclose(cut.rates()[["estimate", "se"]].iloc[0], [1, 0.5], atol=0.01)
    assert cut.crosscheck().agrees.all()
    assert np.all(uncertain.estimate().summary().se >= shifted.estimate().summary().se - 1e-9)

    grid = {"stage shift: III": [1.0], "psa shift": [0.0]}
    swept = bcr.sensitivity(plain, grid=grid, seed=1, progress=False).crosscheck()
    np.testing.assert_allclose(swept.estimate, shifted.estimate().summary().estimate, atol=1e-5)


def test_a_rough_quadrature_is_warned_of(data, result):
    assert result.idata["sample_stats"].attrs["quadrature_error"] < 0.05
    rough = model_of(
        data, bcr.Incomplete("psa", nodes=3, scale="log"), formula="stage + I(psa > 12)"
    )
    with warns(bcr.ConvergenceWarning, "quadrature_rough"):
        assert rough.estimate().warnings[-1].code == "quadrature_rough"
    with warns(bcr.ConvergenceWarning, "quadrature_rough"):
        fit(rough, method="laplace", draws=200)


def test_nuts_draws_the_same_posterior(data, result):
    by_nuts, summary = (
        fit(model_of(data), chains=2, tune=150).summary(),
        result.summary(),
    )
    error = np.hypot(monte_carlo_error(by_nuts), monte_carlo_error(summary))
    assert np.all(np.abs(by_nuts.estimate - summary.estimate) < LIMIT * error)


def test_a_registrys_shortcuts_draw_the_same_posterior(data, monkeypatch):
    model = model_of(data, bcr.Misattribution("other", "cancer", bcr.Beta(20, 180)))
    plain = fit(model, method="metropolis").summary()
    monkeypatch.setattr(log_posterior, "_LARGE", 0)
    quicker = fit(model, method="metropolis").summary()
    error = np.hypot(monte_carlo_error(plain), monte_carlo_error(quicker))
    assert np.all(np.abs(quicker.estimate - plain.estimate) < LIMIT * error)
    assert np.all(np.abs(quicker.se - plain.se) < LIMIT * error)  # which is larger than an s.d.'s


def test_the_estimator_is_solved_where_a_group_lacks_a_level(data):
    operated = (data.stage != "III") & data.stage.notna() & (data.index % 3 == 0)
    model = model_of(data.assign(operated=1 * operated), formula="stage + operated")
    estimate, posterior = model.estimate().summary(), fit(model, method="laplace").summary()
    assert np.all(np.abs(estimate.estimate - posterior.estimate) < estimate.se / 3)


def test_face_value_is_drawn_as_far_as_the_complete_cases_are_followed(data):
    longest = data.assign(years=data.years.mask(data.index == data.stage.isna().idxmax(), 13))
    (axes, *_) = model_of(longest).estimate().plot_cumulative_incidence(outcomes="cancer").axes
    dashed = next(line for line in axes.lines if line.get_linestyle() == "--")
    times, risks = dashed.get_xydata()[np.isfinite(dashed.get_ydata())].T
    assert 11.7 < times[-1] < 12
    plain = (
        model_of(longest.dropna()).estimate("cox").cumulative_incidence(times, outcomes="cancer")
    )
    np.testing.assert_allclose(risks, plain.estimate, atol=1e-6)


def test_it_is_printed_saved_whole_and_reported(data, result, tmp_path):
    model = model_of(data, bcr.Incomplete("stage", "age", shift={"III": bcr.Normal(0, 1)}))
    patterns = model.gap_patterns().set_index("lacks")
    assert patterns.subjects["stage, psa"] == (data.stage.isna() & data.psa.isna()).sum()
    assert "a normal regression of log(psa) on Intercept + age +" in " ".join(repr(model).split())
    (tmp_path / "model.toml").write_text(model.to_toml())
    assert repr(bcr.Model.from_spec(tmp_path / "model.toml", data)) == repr(model)
    result.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    for asked in (lambda one: one.gap_probabilities("psa"), lambda one: one.table()):
        pd.testing.assert_frame_equal(asked(loaded), asked(result))
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    count = data.isna().any(axis=1).sum()
    for words in ("Gaps in covariates", "Beside the complete cases", f"leaves out the {count} sub"):
        assert words in page


@pytest.mark.parametrize(
    ("mechanisms", "changes", "problem"),
    [
        ([], {"missing": "error"}, "To keep them, pass missing='model'"),
        ([], {"formula": "age", "strata": "stage"}, "'stage' is empty in rows .* it is a stratum"),
        ([bcr.Missingness("psa")], {}, "a mechanism depends on it"),
        ([bcr.Incomplete("psa")], {"missing": "drop"}, "needs missing='model'"),
        ([bcr.Incomplete("psa")], {"formula": "stage"}, "incomplete but is in no formula"),
        ([bcr.Incomplete("psa", "stage"), bcr.Incomplete("stage", "psa")], {}, "in a circle"),
        ([bcr.Incomplete("stage", shift=1)], {}, "give its shift as"),
        ([bcr.Incomplete("stage", shift={"IV": 1})], {}, "level of stage called 'IV'"),
        ([bcr.Incomplete("psa", "years")], {}, "describes the outcome"),
    ],
)
def test_what_cannot_be_modelled_is_named(data, mechanisms, changes, problem):
    with pytest.raises(bcr.BayescrError, match=problem):
        model_of(data, *mechanisms, **changes)


def test_a_value_that_changes_and_too_many_combinations_are_refused(data):
    first = data.assign(id=data.index, entry=0.0, status="alive")
    rows = pd.concat(
        [first, first.assign(entry=data.years, years=data.years + 1, psa=data.psa + 1)]
    )
    outcome = bcr.Outcome("years", "status", censored="alive", entry="entry", id="id")
    with pytest.raises(bcr.DataError, match="'psa' changes within a subject"):
        model_of(rows.assign(status=np.r_[first.status, data.status]), outcome=outcome)
    rng, names = np.random.default_rng(0), ["".join(pair) for pair in product("abc", "xyz")]
    wide = data.assign(**{name: rng.choice(list("pqrs"), len(data)) for name in names})
    wide.loc[7, names] = None
    with pytest.raises(bcr.DataError, match=r"row 7 .* limit of 20,000 .* 262,144"):
        model_of(wide, formula=" + ".join(names))

"""The PyMC likelihood against a loop over subjects, and against the independent one behind
"mle".
"""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import bayescr as bcr
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.estimators import inputs
from bayescr.mechanisms.auxiliary import NormalFactor
from bayescr.mechanisms.incomplete.factor import Levels
from bayescr.mechanisms.misclassified.factor import StickBreakingFactor
from bayescr.mechanisms.multinomial import Multinomial
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import log_likelihood
from bayescr.posterior.likelihood.tables import RiskSpans, UnitTables
from frequentist._likelihood.piecewise_likelihood import PiecewiseLikelihood
from tests.helpers import by_pytensor, quick
from tests.posterior.mixes import (
    CAUSES,
    FEATURES,
    PREDICTIVE,
    random_mix,
    random_table,
    start_stop,
)


def evaluate(model, rng):
    """The PyMC model's variables and potentials at a random point."""
    pymc = model.pymc()
    point = {
        name: value + rng.normal(0, 0.3, np.shape(value))
        for name, value in pymc.initial_point().items()
    }
    wanted = [*pymc.free_RVs, *pymc.deterministics, *pymc.potentials]
    outputs = pymc.replace_rvs_by_values(wanted)
    values = pymc.compile_fn(
        outputs, inputs=pymc.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )(point)
    return {variable.name: value for variable, value in zip(wanted, values, strict=True)}


@pytest.fixture(autouse=True)
def _numpy_backend():
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@quick(25)
@given(
    st.integers(0, 2**16),
    st.sets(st.sampled_from(["entry", "rows", "strata", "weights", "common", "errors", "latent"])),
)
def test_the_collapsed_likelihood_equals_a_loop_over_subjects(seed, features):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    table = start_stop(table, rng) if "rows" in features else table
    late = bool(features & {"entry", "rows"})
    mechanisms = [bcr.Misclassified("e", predictive=PREDICTIVE)] * ("latent" in features)
    if "errors" in features:
        logit = bcr.Logit({"Intercept": -1.5, "time": bcr.Normal(-0.2, 0.1), "x": 0.3})
        mechanisms += [
            bcr.Misattribution("b", "a", logit, where="early"),
            bcr.Misattribution("a", "c", bcr.Beta(3, 30)),
        ]
    model = bcr.Model(
        {"a": "x + e", "b": "e", "c": "x"},
        table,
        outcome=bcr.Outcome(
            "time",
            "status",
            censored="alive",
            unknown="?",
            causes=CAUSES,
            entry="entry" if late else None,
            id="id",
        ),
        mechanisms=mechanisms,
        strata="centre" if "strata" in features else None,
        weights="weight" if "weights" in features else None,
        common=["x"] * ("common" in features),
    )
    at = evaluate(model, rng)
    structure = model._cohort.structure
    beta = dict(zip([one.label for one in structure.coefficients], at["beta"], strict=True))
    slopes = {
        "x": [beta.get(f"{k}: x", beta.get("all: x")) if k != "b" else 0 for k in "abc"],
        "e": [beta["a: e"], beta["b: e"], 0],
    }
    weights = table.weight if "weights" in features else np.ones(len(table))
    centre = {name: np.average(table[name], weights=weights) for name in slopes}
    edges, total = np.array(structure.edges), 0.0
    for _, rows in table.groupby("id"):
        recorded = rows.e.iloc[0]
        chances = PREDICTIVE[recorded] if "latent" in features else np.eye(2)[recorded]
        by_class = np.ones(2)
        for e in (0, 1):
            for row in rows.itertuples():
                risk = np.exp(
                    (row.x - centre["x"]) * np.array(slopes["x"])
                    + (e - centre["e"]) * np.array(slopes["e"])
                )
                hazard = (
                    np.exp(at["log_baseline"][:, row.centre if "strata" in features else 0])
                    * risk[:, None]
                )
                exposure = np.clip(row.time, edges[:-1], edges[1:]) - np.clip(
                    row.entry * late, edges[:-1], edges[1:]
                )
                by_class[e] *= np.exp(-(hazard @ exposure).sum())
                if row.status != "alive":
                    matrix = np.eye(3)
                    if "errors" in features:
                        r = row.early * expit(
                            -1.5 + at["b -> a where early: time"][0] * row.time + 0.3 * row.x
                        )
                        matrix += [[-at["a -> c"], r, 0], [0, -r, 0], [at["a -> c"], 0, 0]]
                    seen = np.array([row.status == "?" or row.status in CAUSES[k] for k in "abc"])
                    by_class[e] *= seen @ matrix @ hazard[:, np.sum(row.time > edges[1:-1])]
        total += (rows.weight.iloc[0] if "weights" in features else 1) * np.log(chances @ by_class)
    assert at["likelihood"] == pytest.approx(total, abs=1e-9)


def as_mle_parameters(density, theta):
    """The posterior's parameters in the order, and on the scale, that "mle" uses."""
    coefficients, log_hazard, _ = density.hazards.point(theta)
    items, factors = density.parameters.items, density.collapser.factors
    multiplier = [at for at, item in enumerate(items) if item.name == "life table multiplier"]
    parts, used = [coefficients, log_hazard.ravel(), theta[multiplier]], list(multiplier)
    for factor in [*factors.of_events, *factors.of_classes]:
        if isinstance(factor, StickBreakingFactor):
            shares = theta[factor.shares]
            log_table = factor.taken @ np.log(expit(shares)) + factor.left @ np.log(expit(-shares))
            parts.append(log_table.ravel())
            used += factor.shares
            continue
        if isinstance(factor, NormalFactor):
            positions = np.r_[factor.mean, factor.log_sd]
        else:
            positions = factor.gamma if isinstance(factor, Multinomial) else factor.coefficients
        positions = np.sort(positions[positions > 0])
        parts.append(theta[positions])
        used += positions.tolist()
    for table in factors.of_candidates:  # its own parameters, and then a shift for every level
        if isinstance(table, Levels):
            positions = np.r_[table.gamma[:-1, 1:].T.ravel(), table.gamma[-1]]
        else:
            positions = np.r_[table.gamma[:-1], table.log_sigma, table.gamma[-1]]
        parts.append(theta[positions])
        used += positions[positions > 0].tolist()
    assert sorted(used) == list(range(1, density.mechanisms.stop))
    return np.concatenate(parts)


@quick(40)
@given(
    st.integers(0, 2**16),
    FEATURES,
    st.integers(0, 3),
)
def test_any_mix_of_mechanisms_gives_the_likelihood_of_mle(seed, features, exposure):
    rng = np.random.default_rng(seed)
    model = random_mix(rng, features, exposure)
    cohort, at = model._cohort, evaluate(model, rng)
    density = Density(cohort)
    theta, used = density.parameters.start()[0], {}
    for place, item in enumerate(density.parameters.items):
        if isinstance(item.prior, bcr.Beta):
            theta[place] = np.log(at[item.block] / (1 - at[item.block]))
        elif isinstance(item.prior, bcr.Normal):
            theta[place] = at[item.block][used.setdefault(item.block, 0)]
            used[item.block] += 1
    sets = risk_sets(cohort)
    factors = inputs.event_factors(cohort, sets)
    other = PiecewiseLikelihood(
        sets,
        cohort.latent_covariates.x,
        cohort.record_weights,
        cohort.structure.edges[1:-1],
        factors,
        inputs.candidates(cohort, sets),
        inputs.effects(cohort),
        None,
        inputs.background(cohort),
    )
    other.model.x += other.model.centre  # measure the covariates from the posterior's origin
    other.model.centre *= 0
    expected = other(as_mle_parameters(density, theta), False)[0]
    assert at["likelihood"] + at.get("recorded_covariates", 0) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "perfect", [{"sensitivity": 1, "specificity": 1}, {"predictive": np.eye(2)}]
)
def test_a_perfect_classifier_gives_the_plain_likelihood(perfect):
    table = random_table(np.random.default_rng(0))
    plain = bcr.Model(
        "x * e",
        table,
        outcome=bcr.Outcome("time", "status", censored="alive", unknown="?", causes=CAUSES),
    )
    values = []
    for model in (plain, plain.replace(mechanisms=[bcr.Misclassified("e", **perfect)])):
        pymc = model.pymc()
        point = {
            name: np.cos(np.arange(value.size)) for name, value in pymc.initial_point().items()
        }
        values.append(
            pymc.compile_fn(
                pymc.replace_rvs_by_values([pymc["likelihood"]]),
                inputs=pymc.value_vars,
                on_unused_input="ignore",
            )(point)[0]
        )
    assert values[1] == pytest.approx(values[0], abs=1e-9)


@pytest.mark.parametrize(
    ("features", "exposure"),
    [
        ({"over", "under", "assay", "site", "size", "nmar"}, 0),
        ({"review", "table", "internal", "rows"}, 1),
        ({"table", "over", "varying"}, 2),
        ({"grade", "dose"}, 3),
    ],
)
def test_the_sampled_density_is_that_of_the_pymc_model_for_every_mechanism(features, exposure):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        model = random_mix(rng, features, exposure)
        pymc, density = model.pymc(), Density(model._cohort)
    theirs, start = pymc.compile_logp(sum=False), pymc.initial_point()
    ours, free, gaps = density.log_posterior(exact=True), density.parameters.free, []
    for _ in range(3):
        point = {name: at + rng.normal(0, 0.1, np.shape(at)) for name, at in start.items()}
        theta = ours.prior_centre.copy()
        theta[free] = np.concatenate([np.atleast_1d(value) for value in point.values()])
        gaps.append(sum(map(np.sum, theirs(point))) - ours.values(theta[None])[0])
    assert np.isfinite(gaps).all() and np.ptp(gaps) < 1e-7  # they differ by a constant


@pytest.mark.parametrize(
    "make",
    [
        lambda: bcr.simulate.chatterjee(3000, seed=1).model(),
        lambda: bcr.simulate.three_mechanisms(10_000, seed=1).model(),
        lambda: bcr.simulate.chatterjee(20_000, seed=1).model(formula="x + I(x**2)"),
    ],
)
def test_moving_onto_nodes_leaves_the_density_alone(make):
    density = Density(make()._cohort)
    centre, sd = density.parameters.start()
    theta = centre + 0.2 * sd * np.random.default_rng(0).normal(size=sd.size)
    (exact, exact_gradient, _), (quick_value, gradient, _) = (
        density.log_posterior(exact=exact).derivatives(theta, second=False)
        for exact in (True, False)
    )
    both = [density.collapser.for_total(exact=exact).tables for exact in (True, False)]
    sizes = [len(t.units.weight if isinstance(t, UnitTables) else t.at_risk.x) for t in both]
    assert sizes[1] < sizes[0] / 2
    assert quick_value == pytest.approx(exact, rel=1e-10)
    np.testing.assert_allclose(gradient, exact_gradient, rtol=1e-7, atol=1e-6)


def test_many_strata_give_the_same_total_as_subject_by_subject():
    data = bcr.simulate.chatterjee(4000, seed=1).data.assign(centre=np.arange(4000) % 12)
    with warnings.catch_warnings(action="ignore"):
        density = Density(
            bcr.Model("x", data, outcome=bcr.Outcome("time", "case"), strata="centre")._cohort
        )
    collapsed = density.collapser.for_total(exact=True).tables
    assert isinstance(collapsed.at_risk, RiskSpans)
    theta = np.cos(np.arange(density.parameters.free.size)) / 5
    by_subject = density.collapser.by_subject()
    shared = log_likelihood.shared_at(density.hazards.point(theta), by_subject)
    log_prior = density.parameters.prior_table().log_density(theta, np).sum()
    totals = [
        by_pytensor(density.log_posterior(exact=True))(theta)[0],
        log_likelihood.of_units(shared, by_subject) + log_prior,
    ]
    assert totals[0] == pytest.approx(totals[1], abs=1e-8)

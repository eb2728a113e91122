"""Bias and coverage where covariates have gaps that depend on the outcome."""

from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import bayescr as bcr
from bayescr.warning import recording
from tests.replication.posterior import coverage
from tests.replication.study import markdown, options

SAMPLING = {"method": "metropolis", "draws": 500, "chains": 2, "progress": False}
SUBJECTS, TIME, RATE = 1500, 5, 0.1
FORMULAS = {"cancer": "age + stage + log(psa)", "other": "age"}
TRUTH = {"age": 0.02, "stage[T.II]": 0.5, "stage[T.III]": 1.2, "log(psa)": 0.4}
OUTCOME = bcr.Outcome("years", "status", censored="alive")
DESIGNS = {
    "Gaps by outcome": {},
    "With misattribution": {"rate": RATE},
    "Wrong shape": {"skewed": True},
    "Predictors left out": {},
}
RIGHT = list(DESIGNS)[:2]  # in which the covariates' model is; only these get a posterior
ENDS = ["estimate", "se", "lower", "upper"]


def people(n, rng, skewed=False):
    """With the scale of each cause's Weibull hazard. `skewed` bends log(psa) and its residual."""
    age = rng.normal(0, 8, n)
    chances = softmax(np.outer(age, [0, 0.03, 0.06]) + np.array([0, -0.3, -0.8]), axis=1)
    stage = (rng.uniform(size=(n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    noise = rng.normal(size=n)
    if skewed:
        noise = (rng.gamma(2, size=n) - 2) / np.sqrt(2) * (0.7 + 0.4 * stage) + (age / 8) ** 2 / 2
    log_psa = 1.8 + 0.02 * age + 0.5 * stage + 0.7 * noise
    cancer = 0.02 * age + np.array([0, 0.5, 1.2])[stage] + 0.4 * (log_psa - 2)
    stage = np.array(["I", "II", "III"])[stage]
    table = pd.DataFrame({"age": 68 + age, "stage": stage, "psa": np.exp(log_psa)})
    return table, 0.025 * np.exp(cancer), 0.03 * np.exp(0.08 * age)


def cohort(n, rng, rate=0.0, skewed=False):
    """Those who die early of what is recorded as cancer lack a stage, or a PSA if it is early."""
    table, cancer, other = people(n, rng, skewed)
    latent = (rng.exponential(size=(2, n)) / [cancer, other]) ** (1 / 1.2)
    years = np.minimum(latent.min(axis=0), rng.uniform(4, 12, n))
    status = np.select([years == latent[0], years == latent[1]], ["cancer", "other"], "alive")
    status = np.where((status == "other") & (rng.uniform(size=n) < rate), "cancer", status)
    died = status == "cancer"
    no_stage = rng.uniform(size=n) < expit(-2 + 2.2 * died * (table.age > 68) + 1.0 * (years < 2))
    no_psa = rng.uniform(size=n) < expit(-2 + 2.2 * died * (table.stage == "I") * ~no_stage)
    whole = table.assign(years=years, status=status)
    return whole.assign(stage=whole.stage.mask(no_stage), psa=whole.psa.mask(no_psa))


def true_risk(skewed):
    _, cancer, other = people(10**6, np.random.default_rng(0), skewed)
    return np.mean(cancer / (cancer + other) * -np.expm1(-(cancer + other) * TIME**1.2))


def model_of(name, seed):
    design = DESIGNS[name]
    mechanisms = [bcr.Misattribution("other", "cancer", RATE)] * ("rate" in design)
    if name == "Predictors left out":
        mechanisms = [bcr.Incomplete("stage", "1"), bcr.Incomplete("psa", "1")]
    data = cohort(SUBJECTS, np.random.default_rng(seed), **design)
    return bcr.Model(FORMULAS, data, outcome=OUTCOME, mechanisms=mechanisms, missing="model")


def analyse(name, seed, posterior=True):
    risk = RISKS["skewed" in DESIGNS[name]]
    # No warning is heard here, so the estimator's check of its quadrature would only cost time.
    with recording(mute=True), mock.patch("bayescr.checks.incomplete_covariates._SOLVED_TWICE", 0):
        model = model_of(name, seed)
        dropped = "kl" if "rate" in DESIGNS[name] else "cox"
        results = {"complete cases": model.estimate(dropped), "mle": model.estimate("mle")}
        if posterior and name in RIGHT:
            results["posterior"] = model.fit(seed=seed, **SAMPLING)
        parts = []
        for method, result in results.items():
            found = result.summary().query("outcome == 'cancer'")
            true = found.term.map(TRUTH)
            parts.append(found.assign(term="log HR of " + found.term, method=method, true=true))
            found = result.cumulative_incidence([TIME], outcomes="cancer")
            parts.append(found.assign(term="risk of cancer", method=method, true=risk))
    return pd.concat(map(pd.DataFrame, parts))[["term", "method", "true", *ENDS]]


RISKS = {skewed: true_risk(skewed) for skewed in (False, True)}

if __name__ == "__main__":
    chosen = options(__doc__, 400, DESIGNS)
    text = (
        "# Simulated gaps in covariates\n\nWritten by `python -m tests.replication.gaps "
        f"--replicates {chosen.replicates}`. [Validation](../validation.md#gaps-in-covariates) "
        f"describes the designs. The risk is at {TIME} years. Figures are ± their Monte Carlo "
        f"error.\n\n{markdown(coverage('gaps', analyse, chosen))}"
    )
    (chosen.out / "gaps.md").write_text(text, encoding="utf-8")
    print(text)

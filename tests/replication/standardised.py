"""Coverage of standardised risks, time lost and their contrasts, under misattribution.

The truth is the population's, so each interval must allow for who was sampled.
"""

from argparse import Namespace

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

import bayescr as bcr
from tests.replication.outside import SAMPLING, first_events
from tests.replication.posterior import coverage
from tests.replication.study import markdown, options

GRID = np.r_[0, np.geomspace(1e-6, 0.1, 300), np.linspace(0.1, 11, 2181)[1:]]
BASELINES = np.array([0.25 * (GRID / 8) ** 0.8, 0.25 * np.expm1(GRID / 8)])  # Weibull, Gompertz
LOG_RATIOS = np.array([[-0.5, 0.2], [0.6, 1.0]])  # of treatment and age, by cause
TIME, RATE, REVIEWED, SENSITIVITY, SPECIFICITY = 8, 0.1, 200, 0.85, 0.9
DESIGNS = ["Known rate", "Rate from a review", "Treatment misclassified too"]


def treated_share(age):
    return expit(-0.7 * age)


def truth():
    """By Gauss and Hermite's rule over a standard normal age."""
    age, weight = np.polynomial.hermite_e.hermegauss(60)
    by_arm = []
    for treated in (0, 1):
        risk = np.exp(np.column_stack([np.full(age.size, treated), age]) @ LOG_RATIOS)
        cumulative = risk[:, :, None] * BASELINES[:, GRID <= TIME + 1e-9]
        steps = np.diff(cumulative)
        events = -np.diff(np.exp(-cumulative.sum(axis=1)))[:, None] * steps / steps.sum(1)[:, None]
        incidence = np.pad(events.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        area = cumulative_trapezoid(incidence, GRID[: incidence.shape[2]])
        by_arm.append(np.stack([incidence[..., -1], area[..., -1]]))  # (2, ages, causes)
    untreated, treated = by_arm
    as_is = untreated + treated_share(age)[:, None] * (treated - untreated)
    (risk_0, lost_0), (risk_1, lost_1), (_, lost) = (
        weight @ values / weight.sum() for values in (untreated, treated, as_is)
    )
    return {
        "risk if treated": risk_1,
        "risk difference": risk_1 - risk_0,
        "risk ratio": risk_1 / risk_0,
        "time lost": lost,
        "difference in time lost": lost_1 - lost_0,
    }


def model(name, seed, n=1500):
    rng = np.random.default_rng(seed)
    age = rng.normal(size=n)
    treated = 1 * (rng.uniform(size=n) < treated_share(age))
    time, cause = first_events(rng, BASELINES, GRID, np.column_stack([treated, age]) @ LOG_RATIOS)
    end, wrong = rng.uniform(4, 10.5, n), rng.uniform(size=n) < RATE
    status = np.where(time > end, "alive", np.where((cause == 0) | wrong, "cancer", "other"))
    reviewed = bcr.Validation(rng.binomial(REVIEWED, RATE), REVIEWED)
    mechanisms = [bcr.Misattribution("other", "cancer", reviewed if "review" in name else RATE)]
    if "misclassified" in name:
        treated = 1 * (rng.uniform(size=n) < np.where(treated, SENSITIVITY, 1 - SPECIFICITY))
        mechanisms.append(
            bcr.Misclassified("treated", sensitivity=SENSITIVITY, specificity=SPECIFICITY)
        )
    table = {"time": np.minimum(time, end), "status": status, "treated": treated, "age": age}
    outcome = bcr.Outcome("time", "status", censored="alive")
    return bcr.Model("treated + age", pd.DataFrame(table), outcome=outcome, mechanisms=mechanisms)


def analyse(name, seed, posterior=True):
    made, true = model(name, seed), truth()
    estimate = made.estimate()
    results = {estimate.method: estimate}
    if posterior:
        quicker = {"method": "metropolis"} if "misclassified" in name else {}
        results["posterior"] = made.fit(seed=seed, cut=False, **SAMPLING | quicker)
    parts = []
    for method, result in results.items():
        tables = {
            "risk if treated": result.cumulative_incidence([TIME], at={"treated": 1}),
            "risk difference": result.compare([TIME], "treated"),
            "risk ratio": result.compare([TIME], "treated", measure="ratio"),
            "time lost": result.time_lost([TIME]),
            "difference in time lost": result.compare([TIME], "treated", estimand="time_lost"),
        }
        parts += [
            table.assign(term=table.outcome + f": {term}", method=method, true=true[term])
            for term, table in tables.items()
        ]
    if "misclassified" not in name:
        steps = made.nonparametric().time_lost([TIME])
        term = steps.outcome + ": time lost"
        parts.append(steps.assign(term=term, method="pav", true=true["time lost"]))
    return pd.concat(parts)[["term", "method", "true", "estimate", "se", "lower", "upper"]]


if __name__ == "__main__":
    chosen = options(__doc__, 400, DESIGNS)
    tables = []
    for name in chosen.names:
        count = chosen.replicates * (2 if name == "Known rate" else 1)
        alone = Namespace(**vars(chosen) | {"names": [name], "replicates": count})
        tables.append(coverage("standardised", analyse, alone))
    text = (
        "# Simulated standardised risks and time lost\n\nWritten by `python -m "
        f"tests.replication.standardised --replicates {chosen.replicates}`. "
        "[Validation](../validation.md#standardised-risks-and-time-lost) describes the designs. "
        f"Figures are at time {TIME}, ± their Monte Carlo error.\n\n"
        f"{markdown(pd.concat(tables))}"
    )
    (chosen.out / "standardised.md").write_text(text, encoding="utf-8")
    print(text)

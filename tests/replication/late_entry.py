"""Coverage of the cohort's average risk when entry is delayed, and depends on prognosis.

The truth is that of the whole population at the start, of whom only the survivors enter.
"""

import numpy as np
import pandas as pd

import bayescr as bcr
from tests.replication.outside import first_events
from tests.replication.posterior import coverage
from tests.replication.study import markdown, options

GRID = np.r_[0, np.geomspace(1e-6, 0.1, 100), np.linspace(0.1, 40, 800)[1:]]
BASELINES = np.array([0.3 * (GRID / 8) ** 0.8, 0.15 * np.expm1(GRID / 10)])  # Weibull, Gompertz
LOG_RATIOS = np.array([[1.5, 0.2], [0.3, 0.5]])  # of advanced disease and age, by cause
ADVANCED, RATE, HORIZON = 0.35, 0.1, 5
# Each design's start, and its entries and ends of follow-up from uniform numbers.
DESIGNS = {
    "Period analysis": (0, lambda u, _: (np.maximum(17 - 20 * u, 0), 20 - 20 * u)),
    "The advanced enter later": (0, lambda u, x: (np.maximum((3 + 2 * x) * u - 0.6, 0), 7 + u)),
    "The advanced enter sooner": (0, lambda u, x: (np.maximum((5 - 3 * x) * u - 0.6, 0), 7 + u)),
    "Entry throughout, and a later start": (2, lambda u, _: (9 * u, 9 * u + 4)),
}


def truth(start):
    """By Gauss and Hermite's rule over a standard normal age."""
    age, weight = np.polynomial.hermite_e.hermegauss(40)
    within = (start - 1e-9 <= GRID) & (start + HORIZON + 1e-9 >= GRID)
    risks, alive = [], []
    for advanced, share in enumerate([1 - ADVANCED, ADVANCED]):
        ratios = np.exp(np.column_stack([np.full(age.size, advanced), age]) @ LOG_RATIOS)
        cumulative = ratios[:, :, None] * BASELINES[:, within]
        steps, surviving = np.diff(cumulative), np.exp(-cumulative.sum(axis=1))
        events = -np.diff(surviving)[:, None] * steps / steps.sum(axis=1)[:, None]
        risks.append(events.sum(axis=2) / surviving[:, :1])
        alive.append(share * weight * surviving[:, 0])
    alive = np.array(alive) / np.sum(alive)
    difference = alive.sum(axis=0) @ (risks[1] - risks[0])
    return {"risk": np.einsum("sa,sak->k", alive, risks), "risk difference": difference}


def model(name, seed, n=4000):
    rng = np.random.default_rng(seed)
    advanced, age = 1 * (rng.uniform(size=n) < ADVANCED), rng.normal(size=n)
    time, cause = first_events(rng, BASELINES, GRID, np.column_stack([advanced, age]) @ LOG_RATIOS)
    entry, end = DESIGNS[name][1](rng.uniform(size=n), advanced)
    wrong = rng.uniform(size=n) < RATE
    status = np.where(time > end, "alive", np.where((cause == 0) | wrong, "cancer", "other"))
    table = {"entry": entry, "time": np.minimum(time, end), "status": status}
    table = pd.DataFrame(table | {"advanced": advanced, "age": age})[time > entry]
    outcome = bcr.Outcome("time", "status", censored="alive", entry="entry")
    mechanisms = [bcr.Misattribution("other", "cancer", RATE)]
    return bcr.Model("advanced + age", table, outcome=outcome, mechanisms=mechanisms)


def analyse(name, seed, posterior=True):
    made, start = model(name, seed), DESIGNS[name][0]
    results = {"kl": made.estimate("kl")}
    if posterior:
        results["posterior"] = made.fit(seed=seed, method="metropolis", progress=False)
    parts, true, times = [], truth(start), [start + HORIZON]
    for method, result in results.items():
        tables = {
            "risk": result.cumulative_incidence(times, start=start),
            "risk difference": result.compare(times, "advanced", start=start),
        }
        parts += [
            table.assign(term=table.outcome + f": {term}", method=method, true=true[term])
            for term, table in tables.items()
        ]
    return pd.concat(parts)[["term", "method", "true", "estimate", "se", "lower", "upper"]]


if __name__ == "__main__":
    chosen = options(__doc__, 300, DESIGNS)
    text = (
        "# Simulated average risks under delayed entry\n\nWritten by `python -m "
        f"tests.replication.late_entry --replicates {chosen.replicates}`. "
        "[Validation](../validation.md#averages-under-delayed-entry) describes the designs. "
        f"Figures are {HORIZON} years after the start, ± their Monte Carlo error.\n\n"
        f"{markdown(coverage('late_entry', analyse, chosen))}"
    )
    (chosen.out / "late_entry.md").write_text(text, encoding="utf-8")
    print(text)

"""The papers' simulations.

Each function takes a row of the published table and a seed, and runs one replicate.
"""

import numpy as np
import pandas as pd

import bayescr as bcr
from tests.replication.study import estimates


def ha_curves(seed, table, rate, slope, n):
    discrete = table == 2.2
    model = bcr.simulate.ha_curves(
        int(n), rate=rate, slope=slope, discrete=discrete, seed=seed
    ).model()
    methods = ["naive", "constrained", "sup", "pav"]
    rows = pd.concat(
        model.nonparametric(m).cumulative_hazard([7 if discrete else 4.32]).head(1) for m in methods
    )
    return rows[["estimate", "se", "lower", "upper"]].assign(
        method=methods, term="1", true=0.3041 if discrete else 0.216
    )


def ha_regression(seed, gompertz, beta):
    simulation = bcr.simulate.ha_regression(beta=beta, gompertz=bool(gompertz), seed=seed)
    model = simulation.model()
    return estimates(
        simulation.truth,
        profile=lambda: model.estimate("profile").summary(),
        kl=lambda: model.estimate("kl").summary(kind="model"),
    )


def chatterjee(seed, table, rule, missing):
    return _subtypes(
        bcr.simulate.chatterjee(missing=missing, rule=rule, proportional=table == 1, seed=seed),
        missing,
    )


def chatterjee_64(seed, n, missing):
    return _subtypes(bcr.simulate.chatterjee_64(int(n), missing=missing, seed=seed), missing)


def _subtypes(simulation, missing):
    model = simulation.model()
    attempts = {"two_stage": lambda: model.estimate("two_stage").summary()}
    if missing:  # the paper's complete-case variances are model-based
        attempts["complete_case"] = lambda: model.estimate("complete_case").summary(kind="model")
    return estimates(simulation.truth, **attempts)


def nevo(seed, table, n, observed_0=0.0, observed_1=0.0, odds_q=1.0, odds_cause=1.0):
    odds = (odds_q, odds_cause) if table == 2 else None
    simulation = bcr.simulate.nevo(
        int(n), observed=(observed_0, observed_1), odds_ratios=odds, seed=seed
    )
    model = simulation.model()
    terms = "x + I(1 * (time > 50))"
    shifted = simulation.model(mechanisms=[bcr.Missingness(f"0 + {terms}" if odds else "1")])
    attempts = {
        "complete_case": lambda: model.estimate("complete_case").summary(),
        "auxiliary": lambda: model.estimate("auxiliary", ratio="log").summary(),
        "nmar": lambda: shifted.estimate("nmar", ratio="log").summary(),
    }
    if odds:
        attempts["goetghebeur_ryan"] = lambda: model.estimate(
            "goetghebeur_ryan", ratio="log", missingness=terms
        ).summary()
    return estimates(simulation.truth, **attempts)


def zucker_spiegelman(seed, table, **design):
    size = {"n": 2_000, "incidence": 0.25} if table == 1 else {"n": 10_000, "incidence": 0.05}
    simulation = bcr.simulate.zucker_spiegelman(**size, **design, seed=seed)
    # Most are censored at 5.
    counted = simulation.data.value_counts(["time", "event", "exposed"]).reset_index()
    model = simulation.model(data=counted, weights="count", weighting="counts")
    attempts = {
        method: lambda m=method: model.estimate(m).summary(kind="model")
        for method in ("cox", "transformed_km", "weibull")
    }
    return estimates(simulation.truth, **attempts)


def statistic(name, rows):
    """A table's statistic over the replicates, with its Monte Carlo error."""
    error, size = rows.estimate - rows["true"], len(rows)
    squares = (error - error.mean()) ** 2 * size / (size - 1)
    if name == "sd":
        return np.sqrt(squares.mean()), squares.sem() / 2 / np.sqrt(squares.mean())
    if name == "coverage":
        covered = ((rows.lower < rows["true"]) & (rows["true"] < rows.upper)).sum()
        share = (covered + 2) / (size + 4)  # Agresti and Coull's, so that the error is never zero
        return 100 * covered / size, 100 * np.sqrt(share * (1 - share) / size)
    values = {
        "mean": rows.estimate,
        "se": rows.se,
        "bias_x100": 100 * error,
        "bias_percent": 100 * error / rows["true"],
        "variance_x100": 100 * squares,
        "estimated_variance_x100": 100 * rows.se**2,
    }[name]
    return values.mean(), values.sem()

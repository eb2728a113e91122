"""Simulated cohorts of the benchmarks' shapes."""

import numpy as np
import pandas as pd

import bayescr as bcr

TERMS = [f"x{at}" for at in range(10)]
PRIOR = [bcr.Misattribution("other", "prostate", bcr.Beta(8, 140))]


def continuous(n):
    """Ten normal covariates and two causes, with 5% of the second recorded as the first."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 10))
    censoring = rng.uniform(0, 20, n)
    latent = rng.exponential(size=(n, 2)) / np.exp(x @ rng.normal(0, 0.2, (10, 2))) / [0.02, 0.05]
    cause = np.where(latent.min(axis=1) < censoring, latent.argmin(axis=1) + 1, 0)
    cause[(cause == 2) & (rng.uniform(size=n) < 0.05)] = 1
    return pd.DataFrame(x, columns=TERMS).assign(
        time=np.minimum(latent.min(axis=1), censoring), cause=cause
    )


def wide(data, rate=None):
    mechanisms = [] if rate is None else [bcr.Misattribution(2, 1, rate)]
    return bcr.Model(
        " + ".join(TERMS), data, outcome=bcr.Outcome("time", "cause"), mechanisms=mechanisms
    )


def registry(n):
    return bcr.simulate.registry(n, seed=1).model(mechanisms=PRIOR)


def realistic(n):
    return bcr.simulate.realistic_registry(n, seed=1).model(mechanisms=PRIOR)


def reviewed(n):
    """The realistic registry, with 300 deaths of each recorded cause reviewed."""
    simulation = bcr.simulate.realistic_registry(n, seed=1)
    data = simulation.data
    chosen = data[data.status != "alive"].groupby("status").sample(300, random_state=0).index
    data = data.assign(committee=data.true_status.where(data.index.isin(chosen)))
    return simulation.model(data=data, mechanisms=[bcr.Reviewed("committee")])


def with_life_table(n):
    """The same with a vague rate, and a multiplier that suits its true other deaths."""
    simulation = bcr.simulate.realistic_registry(n, seed=1)
    data = simulation.data.assign(sex="male")

    def model(multiplier, *others, **changes):
        table = bcr.LifeTable(
            bcr.simulate.population_table(),
            year="year",
            by="sex",
            multiplier=multiplier,
            completed_years=False,
        )
        return simulation.model(data=data, mechanisms=[table, *others], **changes)

    ratio = (
        model(1, outcome=bcr.Outcome("months", "true_status", censored="alive", resolution=1))
        .expected_deaths()
        .ratio[0]
    )
    return model(
        bcr.Normal(ratio, ratio / 100), bcr.Misattribution("other", "prostate", bcr.Beta(1, 1))
    )


def with_gaps(n):
    """The realistic registry, with 15% of each of stage, grade and PSA missing."""
    simulation, rng = bcr.simulate.realistic_registry(n, seed=1), np.random.default_rng(0)
    data = simulation.data
    gaps = {name: data[name].mask(rng.uniform(size=n) < 0.15) for name in ("stage", "grade", "psa")}
    return simulation.model(data=data.assign(**gaps), mechanisms=PRIOR, missing="model")


def configurations(n, **error):
    """A misclassified exposure and two exact binary covariates: eight configurations."""
    rng = np.random.default_rng(0)
    simulation = bcr.simulate.zucker_spiegelman(n, seed=1)
    data = simulation.data.assign(a=rng.integers(0, 2, n), b=rng.integers(0, 2, n))
    data["checked"] = data.true_exposed.where(rng.uniform(size=n) < 0.1)
    return simulation.model(
        data=data,
        formula="exposed + a + b",
        **{"mechanisms": [bcr.Misclassified("exposed", **error)]} if error else {},
    )

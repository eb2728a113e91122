"""Coverage of the default posterior on simulations that are not from its model."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

import bayescr as bcr
from tests.replication.posterior import coverage
from tests.replication.study import markdown, options

SAMPLING = {"method": "nuts", "draws": 1000, "chains": 1, "tune": 150, "progress": False}


class Design(NamedTuple):
    model: bcr.Model
    log_ratios: dict  # by "outcome: term"
    curves: dict | None = None  # the true values by (outcome, time), for the subject `newdata`
    newdata: dict | None = None
    start: float | None = None
    curve: str = "cumulative_incidence"


def first_events(rng, cumulative, grid, linear):
    """Times and causes from 0, given each cause's cumulative baseline on a fine grid and (n,
    causes) log risks.
    """
    needed = rng.exponential(size=linear.shape) / np.exp(linear)
    latent = np.array(
        [
            np.interp(one, own, grid, right=np.inf)
            for one, own in zip(needed.T, cumulative, strict=True)
        ]
    )
    return latent.min(axis=0), latent.argmin(axis=0)


def incidence(cumulative, grid, names, times):
    curves = [
        cumulative_trapezoid(np.exp(-cumulative.sum(axis=0)), own, initial=0) for own in cumulative
    ]
    return {
        (name, t): np.interp(t, grid, curve)
        for name, curve in zip(names, curves, strict=True)
        for t in times
    }


def bathtub(seed, n=1500):
    """5% die of the cancer in the first weeks, then hardly any, and then ever more.

    A tenth of the other deaths, which follow Gompertz's law, are certified as cancer.
    """
    rng = np.random.default_rng(seed)
    grid = np.r_[0, np.geomspace(1e-6, 11, 5000)]
    cumulative = np.array(
        [-0.05 * np.expm1(-grid / 0.05) + 0.004 * grid + (grid / 12) ** 4, 0.1 * np.expm1(grid / 8)]
    )
    x = rng.integers(0, 2, n)
    time, cause = first_events(rng, cumulative, grid, np.outer(x, [0.5, -0.3]))
    end = rng.uniform(5, 10.5, n)
    wrong = rng.uniform(size=n) < 0.1
    status = np.where(time > end, "alive", np.where((cause == 0) | wrong, "cancer", "other"))
    model = bcr.Model(
        "x",
        pd.DataFrame({"time": np.minimum(time, end), "status": status, "x": x}),
        outcome=bcr.Outcome("time", "status", censored="alive"),
        mechanisms=[bcr.Misattribution("other", "cancer", 0.1)],
    )
    truth = incidence(cumulative, grid, ["cancer", "other"], [0.05, 0.5, 3, 8])
    curves = {key: value for key, value in truth.items() if key[0] == "cancer" or key[1] > 1}
    return Design(model, {"cancer: x": 0.5, "other: x": -0.3}, curves, {"x": 0})


def gompertz(seed, n=5000):
    """Age is the time scale, follow-up is short, the exposure goes with age, and age at entry has
    no effect.
    """
    rng = np.random.default_rng(seed)
    age = rng.uniform(50, 85, n)
    x = 1 * (rng.uniform(size=n) < expit((age - 67) / 5))
    death = 70 + 10 * np.log(
        np.exp((age - 70) / 10) + rng.exponential(size=n) / (0.2 * np.exp(0.4 * x))
    )
    end = age + rng.uniform(1, 8, n)
    table = pd.DataFrame(
        {"age": age, "exit": np.minimum(death, end), "died": 1 * (death < end), "x": x}
    )
    model = bcr.Model("x + age", table, outcome=bcr.Outcome("exit", "died", entry="age"))
    curves = {("1", t): -np.expm1(-0.2 * (np.exp((t - 70) / 10) - np.exp(-0.5))) for t in (68, 75)}
    return Design(model, {"1: x": 0.4, "1: age": 0.0}, curves, {"x": 0, "age": 65}, start=65)


def markers(seed, n=5000, missing=0.5):
    """Two markers with an odds ratio of about 16.

    Doubly negative tumours come early, and doubly positive late.
    """
    rng = np.random.default_rng(seed)
    grid = np.r_[0, np.geomspace(1e-6, 16, 5000)]
    early = -np.expm1(-((grid / 3) ** 1.8))
    cumulative = np.array(
        [0.07 * early, 0.012 * grid / 15, 0.05 * (grid / 15) ** 1.1, 0.14 * (grid / 15) ** 1.6]
    )
    x = rng.integers(0, 2, n)
    time, subtype = first_events(rng, cumulative, grid, np.outer(x, [0.8, 0.6, 0.1, -0.1]))
    end = rng.uniform(5, 15, n)
    case = time < end
    traits = {
        name: np.where(case & (rng.uniform(size=n) > missing), level, np.nan)
        for name, level in zip(("er", "pr"), divmod(subtype, 2), strict=True)
    }
    table = pd.DataFrame({"time": np.minimum(time, end), "case": 1 * case, "x": x, **traits})
    model = bcr.Model(
        "x", table, outcome=bcr.Outcome("time", "case", traits=bcr.Traits(["er", "pr"]))
    )
    truth = incidence(cumulative, grid, model._cohort.states.names, [3, 10])
    curves = {
        key: value
        for key, value in truth.items()
        if key[1] == 10 or key[0] in ("er=0, pr=0", "er=1, pr=1")
    }
    return Design(model, {"reference: x": 0.8, "er=1: x": -0.7, "pr=1: x": -0.2}, curves, {"x": 0})


def ha(seed, **baseline):
    model = bcr.simulate.ha_curves(500, rate=0.3, seed=seed).model(
        baseline=bcr.Baseline(**baseline)
    )
    return Design(model, {}, {("1", 4.32): 0.216}, curve="cumulative_hazard")


DESIGNS = {
    "Bathtub": bathtub,
    "Gompertz by age": gompertz,
    "Correlated markers": markers,
    "Ha, Table 2.1": ha,
    "Ha, Table 2.1, 60 intervals": partial(ha, intervals=60),
}


def analyse(name, seed):
    design = DESIGNS[name](seed)
    fit = design.model.fit(seed=seed, **SAMPLING)
    table = fit.summary().assign(term=lambda d: d.outcome.astype(str) + ": " + d.term.astype(str))
    parts = [table.assign(true=table.term.map(design.log_ratios))]
    for (outcome, time), true in (design.curves or {}).items():
        curve = getattr(fit, design.curve)(
            [time], design.newdata, outcomes=outcome, start=design.start
        )
        parts.append(
            curve.assign(term=f"{outcome}: {design.curve.replace('_', ' ')} at {time:g}", true=true)
        )
    found = pd.concat(
        part[["term", "true", "estimate", "se", "lower", "upper"]] for part in parts if len(part)
    )
    return found.assign(method="posterior")


if __name__ == "__main__":
    chosen = options(__doc__, 400, DESIGNS)
    table = coverage("outside", analyse, chosen)
    text = (
        "# Simulations from outside the model\n\nWritten by `python -m tests.replication.outside "
        f"--replicates {chosen.replicates}`. [Validation](../validation.md) describes the "
        "designs. Figures are of log hazard ratios or of curves, ± their Monte Carlo error.\n\n"
        f"{markdown(table.drop(columns='method'))}"
    )
    (chosen.out / "outside.md").write_text(text, encoding="utf-8")
    print(text)

"""Misattributed causes of death."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from bayescr.mechanisms import Misattribution
from bayescr.simulate._simulation import (
    Seed,
    Simulation,
    first_event,
    over_attribute,
    simulation,
    weibull_times,
)
from bayescr.spec.outcome import Outcome
from bayescr.spec.priors import Logit


def registry(
    n: int = 25_000, *, rate: float = 0.05, curvature: float = 0.0, seed: Seed = None
) -> Simulation:
    """A prostate cancer registry in which other deaths are certified as prostate cancer at `rate`.

    `curvature` multiplies the cancer hazard by `exp(curvature (u^2 - 1))`, where u is age in
    decades from 67. The model omits that curve, so it shows what a small misfit does.
    """
    rng = np.random.default_rng(seed)
    covariates = {name: rng.integers(0, 2, n) for name in ("advanced", "high_grade", "treated")}
    covariates["age"] = rng.integers(50, 85, n)
    beta = {"other": [0.1, 0.05, -0.3, 0.08], "prostate": [1.2, 0.8, -0.5, 0.01]}
    x = np.column_stack(list(covariates.values())) - [0, 0, 0, 67]
    linear = x @ np.array([beta["prostate"], beta["other"]]).T
    linear[:, 0] += curvature * ((x[:, 3] / 10) ** 2 - 1)
    latent = weibull_times(rng, linear, np.array([0.015, 0.05]), 1.0)
    years, cause = first_event(latent, rng.uniform(0, 20, n))
    labels = np.array(["alive", "prostate", "other"])
    return simulation(
        {
            "years": years,
            "status": labels[over_attribute(rng, cause, rate)],
            **covariates,
            "true_status": labels[cause],
        },
        {outcome: dict(zip(covariates, values, strict=True)) for outcome, values in beta.items()},
        formula=" + ".join(covariates),
        outcome=Outcome("years", "status", censored="alive"),
        mechanisms=[Misattribution("other", "prostate", rate)],
    )


def ha_curves(
    n: int = 500,
    *,
    rate: float = 0.3,
    slope: float = 0.0,
    discrete: bool = False,
    seed: Seed = None,
) -> Simulation:
    """Ha's (2011) Tables 2.1 and 2.2.

    The hazards are 0.05 and 0.15, and `logit r(t) = logit(rate) + slope t`.

    The first cause's cumulative hazard is 0.216 at time 4.32. With `discrete`, times are rounded up
    to whole years, and the target at time 7 is 0.3041.
    """
    rng = np.random.default_rng(seed)
    time, cause = first_event(rng.exponential([1 / 0.05, 1 / 0.15], (n, 2)), rng.uniform(0, 15, n))
    time = np.ceil(time) if discrete else time
    stated = Logit({"Intercept": logit(rate), "time": slope}) if slope else rate
    recorded = over_attribute(rng, cause, expit(logit(rate) + slope * time))
    return simulation(
        {"time": time, "cause": recorded, "true_cause": cause},
        {},
        formula="1",
        outcome=Outcome("time", "cause"),
        mechanisms=[Misattribution(2, 1, stated)],
    )


def ha_regression(
    n: int = 300, *, beta: float = 2.0, gompertz: bool = False, seed: Seed = None
) -> Simulation:
    """Ha's (2011) Table 3.1.

    With `gompertz`, the ratio of the two baseline hazards changes with time.
    """
    rng = np.random.default_rng(seed)
    z, a = rng.integers(0, 2, n), rng.normal(size=n)
    other = 2 * np.log1p(rng.exponential(size=n)) if gompertz else rng.exponential(1 / 0.7, n)
    time, cause = first_event(np.column_stack([rng.exponential(np.exp(-beta * z)), other]), np.inf)
    recorded = over_attribute(rng, cause, expit(0.1 - 0.5 * time - 0.5 * z + 0.1 * a))
    stated = Logit({"Intercept": 0.1, "time": -0.5, "z": -0.5, "a": 0.1})
    return simulation(
        {"time": time, "cause": recorded, "z": z, "a": a, "true_cause": cause},
        {"1": {"z": beta}},
        formula={"1": "z", "2": "1"},
        outcome=Outcome("time", "cause", censored=None),
        mechanisms=[Misattribution(2, 1, stated)],
    )

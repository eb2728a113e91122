"""Misclassified exposures."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from bayescr.mechanisms import Misattribution, Misclassified
from bayescr.simulate._simulation import (
    Seed,
    Simulation,
    first_event,
    over_attribute,
    simulation,
    weibull_times,
)
from bayescr.spec.outcome import Outcome


def zucker_spiegelman(
    n: int = 2_000,
    *,
    prevalence: float = 0.25,
    error: float = 0.1,
    relative_risk: float = 2.0,
    incidence: float = 0.25,
    seed: Seed = None,
) -> Simulation:
    """Zucker and Spiegelman's (2004) Table 1. Table 2 has `n=10_000` and `incidence=0.05`.

    The exposure is flipped with probability `error`, and `incidence` is the unexposed's over five
    years.
    """
    rng = np.random.default_rng(seed)
    true = 1 * (rng.uniform(size=n) < prevalence)
    rate = (-np.log1p(-incidence)) ** 0.2 / 5
    latent = weibull_times(rng, np.log(relative_risk) * true[:, None], rate, 5.0)
    time, event = first_event(latent, np.minimum(rng.exponential(100, n), 5))
    joint = np.array([[1 - error, error], [error, 1 - error]]) * [1 - prevalence, prevalence]
    recorded = true ^ (rng.uniform(size=n) < error)
    return simulation(
        {"time": time, "event": event, "exposed": recorded, "true_exposed": true},
        {"1": {"exposed": np.log(relative_risk)}},
        formula="exposed",
        outcome=Outcome("time", "event"),
        mechanisms=[Misclassified("exposed", predictive=joint / joint.sum(axis=1, keepdims=True))],
    )


def three_mechanisms(n: int = 10_000, *, seed: Seed = None) -> Simulation:
    """A misclassified exposure, misattributed causes and unknown causes, all at once.

    Smoking is reported with sensitivity 0.8 and specificity 0.9, and is commoner in men. A fifth of
    other deaths are certified as cancer, and then 40% of all causes are lost.
    """
    rng = np.random.default_rng(seed)
    male = rng.integers(0, 2, n)
    true = 1 * (rng.uniform(size=n) < expit(male - 1.0))
    beta = {"cancer": [1.0, -0.3], "other": [0.0, 0.6]}
    linear = np.column_stack([true, male]) @ np.array(list(beta.values())).T
    latent = weibull_times(rng, linear, np.array([0.03, 0.06]), np.array([1.0, 1.3]))
    years, cause = first_event(latent, rng.uniform(2, 15, n))
    labels = np.array(["alive", "cancer", "other"])
    is_lost = (cause > 0) & (rng.uniform(size=n) < 0.4)
    status = np.where(is_lost, "unknown", labels[over_attribute(rng, cause, 0.2)])
    smoker = 1 * (rng.uniform(size=n) < np.where(true, 0.8, 0.1))
    truth = {name: dict(zip(("smoker", "male"), own, strict=True)) for name, own in beta.items()}
    return simulation(
        {
            "years": years,
            "status": status,
            "smoker": smoker,
            "male": male,
            "true_smoker": true,
            "true_status": labels[cause],
        },
        truth,
        formula="smoker + male",
        outcome=Outcome("years", "status", censored="alive", unknown="unknown"),
        mechanisms=[
            Misclassified("smoker", sensitivity=0.8, specificity=0.9),
            Misattribution("other", "cancer", 0.2),
        ],
    )

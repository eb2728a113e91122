"""A whole cancer registry, with as many covariates as a real analysis has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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
from bayescr.support.arrays import Array

_CAUSES = ("prostate", "other")


class _FactorLevel(NamedTuple):
    share: float
    prostate: float = 0.0  # the log hazard ratios
    other: float = 0.0


# The first level of each factor, which is also the first in the alphabet, is its reference.
_FACTORS = {
    "stage": {
        "T1": _FactorLevel(0.45),
        "T2": _FactorLevel(0.38, 0.3, 0.0),
        "T3": _FactorLevel(0.12, 0.9, 0.05),
        "T4": _FactorLevel(0.05, 1.9, 0.25),
    },
    "grade": {
        "G1": _FactorLevel(0.35),
        "G2": _FactorLevel(0.35, 0.4, 0.05),
        "G3": _FactorLevel(0.18, 0.9, 0.1),
        "G4": _FactorLevel(0.12, 1.4, 0.15),
    },
    "race": {
        "A": _FactorLevel(0.79),
        "B": _FactorLevel(0.15, 0.15, 0.2),
        "C": _FactorLevel(0.056, -0.3, -0.25),
        "D": _FactorLevel(0.004, 0.2, 0.2),
    },
    "treatment": {
        "conservative": _FactorLevel(0.4),
        "curative": _FactorLevel(0.599, -0.6, -0.35),
        "experimental": _FactorLevel(0.001, -0.2, -0.1),
    },
    "region": {
        "central": _FactorLevel(0.2),
        "east": _FactorLevel(0.25, -0.05, -0.05),
        "north": _FactorLevel(0.02, 0.1, 0.0),
        "south": _FactorLevel(0.23, 0.1, 0.15),
        "west": _FactorLevel(0.3, 0.0, -0.1),
    },
}
_SLOPES = {"log(psa)": (0.35, 0.05), "married": (-0.2, -0.3), "year": (-0.02, -0.01)}


def realistic_registry(n: int = 100_000, *, rate: float = 0.05, seed: Seed = None) -> Simulation:
    """A prostate cancer registry with nine covariates, which make 21 columns.

    Follow-up is in completed months, and other deaths are certified as prostate cancer at `rate`.
    One race has 0.4% of the men, and one treatment 0.1%. The hazards are Weibull, and curve with
    age. `truth` leaves out the coefficients of the spline that follows that curve.
    """
    rng = np.random.default_rng(seed)
    age = np.clip(np.round(rng.normal(68, 9, n)), 40, 95)
    severity = rng.normal(size=n)  # ties stage, grade and PSA together
    psa = np.maximum(np.round(np.exp(2 + 0.5 * severity + rng.normal(0, 0.6, n)), 1), 0.1)
    married, year = 1 * (rng.uniform(size=n) < 0.7), rng.integers(2004, 2020, n)

    decades = (age - 68) / 10
    linear = np.column_stack([0.25 * decades + 0.05 * decades**2, 0.9 * decades])
    linear += np.column_stack([np.log(psa) - 2, married, year - 2012]) @ list(_SLOPES.values())
    terms, factors = dict(_SLOPES), {}
    for name, levels in _FACTORS.items():
        table = np.array(list(levels.values()))
        score = rng.normal(size=n) + (severity if name in ("stage", "grade") else 0)
        level = _by_rank(score, table[:, 0])
        factors[name] = np.array(list(levels))[level]
        linear += table[level, 1:]
        terms |= {f"{name}[T.{label}]": levels[label][1:] for label in list(levels)[1:]}

    latent = weibull_times(rng, linear, np.array([0.006, 0.04]), np.array([1.1, 1.25]))
    years, cause = first_event(latent, 2021 - year - rng.uniform(size=n))
    labels = np.array(["alive", *_CAUSES])
    truth = {name: {term: own[k] for term, own in terms.items()} for k, name in enumerate(_CAUSES)}
    formula = (
        "cr(age, df=3) + log(psa) + stage + grade + race + married + treatment + region + year"
    )
    return simulation(
        {
            "months": np.floor(12 * years).astype(int),
            "status": labels[over_attribute(rng, cause, rate)],
            "age": age.astype(int),
            "psa": psa,
            **factors,
            "married": married,
            "year": year,
            "true_status": labels[cause],
        },
        truth,
        formula=formula,
        outcome=Outcome("months", "status", censored="alive", resolution=1, unit="months"),
        mechanisms=[Misattribution("other", "prostate", rate)],
    )


def _by_rank(score: Array, shares: Array) -> Array:
    """Cut `score` at its quantiles into levels, from 0, that have these shares."""
    return np.quantile(score, shares.cumsum()[:-1]).searchsorted(score)

"""Designs in which a review of deaths, or a life table, informs the misattribution rate."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayescr.mechanisms import LifeTable, Misattribution, Reviewed
from bayescr.simulate._simulation import (
    Seed,
    Simulation,
    first_event,
    over_attribute,
    simulation,
    weibull_times,
)
from bayescr.spec.outcome import Outcome
from bayescr.spec.priors import Beta
from bayescr.support.arrays import Array

_LABELS = np.array(["alive", "cancer", "other"])
_OUTCOME = Outcome("years", "status", censored="alive")
_FIRST_YEAR, _LAST_YEAR = 1995, 2024


def reviewed_trial(
    n: int = 6000,
    *,
    rate: float = 0.08,
    odds_ratio: float = 3.0,
    reviewed: tuple[float, float] = (0.4, 0.1),
    seed: Seed = None,
) -> Simulation:
    """A screening trial in which a committee reviews some deaths, more of them recorded as cancer.

    Other deaths are certified as cancer at `rate` among the controls, and with `odds_ratio` times
    those odds among the screened. In both arms, 10% of cancer deaths are certified as other.
    `reviewed` are the chances of review for deaths recorded as cancer, and as other.
    """
    rng = np.random.default_rng(seed)
    screened, age = rng.integers(0, 2, n), np.round(rng.normal(65, 7, n), 1)
    beta = {"cancer": [-0.4, 0.03], "other": [0.0, 0.08]}
    linear = np.column_stack([screened, age - 65]) @ np.array(list(beta.values())).T
    latent = weibull_times(rng, linear, np.array([0.025, 0.045]), np.array([1.2, 1.4]))
    years, cause = first_event(latent, rng.uniform(8, 16, n))
    recorded = over_attribute(rng, cause, expit(logit(rate) + np.log(odds_ratio) * screened))
    recorded[(cause == 1) & (rng.uniform(size=n) < 0.1)] = 2
    is_reviewed = rng.uniform(size=n) < np.array([0, *reviewed])[recorded]
    truth = {name: dict(zip(("screened", "age"), own, strict=True)) for name, own in beta.items()}
    return simulation(
        {
            "years": years,
            "status": _LABELS[recorded],
            "screened": screened,
            "age": age,
            "committee": np.where(is_reviewed, _LABELS[cause], ""),
            "true_status": _LABELS[cause],
        },
        truth,
        formula="screened + age",
        outcome=_OUTCOME,
        mechanisms=[Reviewed("committee", "screened")],
    )


def population_table() -> pd.DataFrame:
    """A simulated life table by age, year and sex: Gompertz's law, falling by 1.5% a year."""
    levels = [["female", "male"], range(_FIRST_YEAR, _LAST_YEAR + 1), range(111)]
    table = pd.MultiIndex.from_product(levels, names=["sex", "year", "age"]).to_frame(index=False)
    age, year, sex = (table[name].to_numpy() for name in ("age", "year", "sex"))
    return table.assign(rate=_population_rate(age, year, sex == "male"))


def _population_rate(age: Array, year: Array, male: Array) -> Array:
    age, year = np.floor(np.minimum(age, 110)), np.floor(np.minimum(year, _LAST_YEAR))
    return np.round(0.014 * np.exp(0.1 * (age - 70) - 0.015 * (year - 2010) + 0.45 * male), 8)


def relative_survival(
    n: int = 8000, *, rate: float = 0.15, multiplier: float = 0.9, seed: Seed = None
) -> Simulation:
    """A registry whose other deaths follow `population_table`, times `multiplier`.

    They are certified as cancer at `rate`, which the model is left to learn. The column `died` has
    no cause, for the excess-hazard model.
    """
    rng = np.random.default_rng(seed)
    age, year = np.round(rng.uniform(50, 85, n), 2), np.round(rng.uniform(2000, 2012, n), 2)
    male, advanced = rng.integers(0, 2, n), 1 * (rng.uniform(size=n) < 0.35)
    beta = {"advanced": 1.2, "age": 0.02}
    cancer = weibull_times(rng, beta["advanced"] * advanced + beta["age"] * (age - 68), 0.015, 0.8)

    # By thinning: deaths are proposed at the highest rate that each subject reaches in follow-up.
    end, other = np.minimum(2018 - year, 15), np.zeros(n)
    highest = multiplier * _population_rate(age + end, year, male)
    waiting = np.arange(n)
    while waiting.size:
        other[waiting] += rng.exponential(1 / highest[waiting])
        own = multiplier * _population_rate(age + other, year + other, male)[waiting]
        rejected = rng.uniform(size=waiting.size) > own / highest[waiting]
        waiting = waiting[rejected & (other[waiting] < end[waiting])]

    years, cause = first_event(np.column_stack([cancer, other]), end)
    table = population_table()
    life_table = LifeTable(table, "other", age="age", year="year", by="sex", multiplier=multiplier)
    return simulation(
        {
            "years": years,
            "status": _LABELS[over_attribute(rng, cause, rate)],
            "died": 1 * (cause > 0),
            "advanced": advanced,
            "age": age,
            "year": year,
            "sex": np.array(["female", "male"])[male],
            "true_status": _LABELS[cause],
        },
        {"cancer": beta},
        formula={"cancer": "advanced + age", "other": "1"},
        outcome=_OUTCOME,
        mechanisms=[Misattribution("other", "cancer", Beta(1, 1)), life_table],
    )

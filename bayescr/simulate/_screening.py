"""A population followed into an era of screening."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescr.mortality import Registry
from bayescr.simulate._simulation import Seed
from bayescr.spec.outcome import Outcome

_AGES = np.arange(50, 85)
_FIRST = 1973
_LAST = 1999
_SCREENING = 1988


@dataclass(frozen=True)
class SimulatedRegistry:
    """A simulated registry. `population.true_deaths` holds what an analyst would not see.

    Attributes:
        cases: The case listing.
        population: By age and year.
        lead_time: By year and stage.
        standard: A made-up standard population.
    """

    cases: pd.DataFrame = field(repr=False)
    population: pd.DataFrame = field(repr=False)
    lead_time: pd.DataFrame = field(repr=False)
    standard: Mapping[int, float] = field(repr=False)

    def registry(self, **changes: Any) -> Registry:
        """The `Registry` that matches the design. Keywords replace its arguments."""
        arguments: dict[str, Any] = {
            "cases": self.cases,
            "population": self.population,
            "lead_time": self.lead_time,
            "outcome": Outcome("years", "status", censored="alive"),
            "cause": "prostate",
            "frozen": _SCREENING - 1,
            "stage": "stage",
            "treatment": "treatment",
        }
        return Registry(**arguments | changes)


def screening_era(
    men: int = 30_000,
    *,
    rate: float = 0.076,
    window: tuple[int, int] = (1988, 1995),
    seed: Seed = None,
) -> SimulatedRegistry:
    """Men aged 50 to 84 in 1973 to 1999, man by man.

    Screening from 1988 saves nobody, so true mortality is flat.

    Args:
        men: How many reach the age of 50 each year. There are about 10 cases for each.
        rate: Pr(recorded prostate | truly other) just after diagnosis. Its odds fall by 40% a year.
        window: The first and last year of diagnosis in which that happens.
        seed: Of the random numbers.
    """
    rng = np.random.default_rng(seed)
    cohorts = [
        _birth_cohort(rng, men, start, rate, window)
        for start in range(_FIRST - _AGES.size + 1, _LAST + 1)
    ]
    cases, population = (pd.concat(part, ignore_index=True) for part in zip(*cohorts, strict=True))
    screened = cases[cases["year"] >= _SCREENING]
    shares = screened.groupby(["year", "stage"])["lead"].value_counts(normalize=True)
    standard = {int(age): float(np.exp(-0.04 * (age - 50))) for age in _AGES}
    population = population[population["year"].between(_FIRST, _LAST)]
    population = population.sort_values(["year", "age"], ignore_index=True)
    return SimulatedRegistry(
        cases.drop(columns="lead"), population, shares.reset_index(name="probability"), standard
    )


def _birth_cohort(
    rng: np.random.Generator, men: int, start: int, rate: float, window: tuple[int, int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate one birth cohort, and return its case listing and its population table.

    Times run in years from `start`, when these men are 50. All are born on New Year's Day.
    """

    def gompertz(level: float, slope: float) -> np.ndarray:
        return np.log1p(slope / level * rng.exponential(size=men)) / slope

    other = gompertz(0.007, 0.08)
    symptoms = gompertz(0.003, 0.07)
    local = rng.uniform(size=men) < 0.92
    treated = rng.uniform(size=men) < np.where(local, 0.6, 0.2)
    hazard = np.where(local, 0.012, 0.25) * 0.6**treated * np.exp(0.02 * symptoms)
    cancer = symptoms + rng.exponential(size=men) / hazard
    offered = rng.uniform(_SCREENING, _SCREENING + 4, men) - start
    screened = np.maximum(offered, rng.uniform(0, 4, men))
    detectable = local & (rng.uniform(size=men) < 0.7)
    found = np.where(detectable, np.maximum(symptoms - rng.exponential(9, men), screened), np.inf)
    diagnosis = np.minimum(symptoms, found)
    death = np.minimum(other, cancer)
    year = start + np.floor(diagnosis)
    since = death - diagnosis
    in_window = (window[0] <= year) & (year <= window[1])
    odds = rate / (1 - rate) * np.exp(-0.5 * np.maximum(since, 0)) * (since > 0) * in_window
    recorded = (cancer < other) | (rng.uniform(size=men) < odds / (1 + odds))
    status = np.where(start + death > _LAST + 1, "alive", np.where(recorded, "prostate", "other"))
    listed = (since > 0) & (year >= _FIRST) & (year <= _LAST) & (diagnosis < _AGES.size)
    cases = {
        "year": year.astype(int),
        "age": (50 + diagnosis).astype(int),
        "stage": np.where(local, "local", "distant"),
        "treatment": np.where(treated, "radical", "none"),
        "years": np.minimum(since, _LAST + 1 - start - diagnosis),
        "status": status,
        "lead": symptoms.astype(int) - diagnosis.astype(int),
    }

    def by_age(weights: np.ndarray) -> np.ndarray:
        return np.bincount(death.astype(int), weights, _AGES.size)[: _AGES.size].round().astype(int)

    counts = {
        "population": men - by_age(np.ones(men)).cumsum() + by_age(death % 1),
        "deaths": by_age(recorded),
        "true_deaths": by_age(cancer < other),
    }
    listing = pd.DataFrame({name: values[listed] for name, values in cases.items()})
    return listing, pd.DataFrame({"year": start + _AGES - 50, "age": _AGES, **counts})

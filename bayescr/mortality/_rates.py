"""Misattribution by year of diagnosis, Ha's scenarios, and deaths from other causes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.errors import DataError, SpecError
from bayescr.mechanisms import Misattribution
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.mortality._grid import RegistryGrid
from bayescr.spec.fields import label_key
from bayescr.spec.priors import Logit, plug_in
from bayescr.support.arrays import Array


def window(where: str | None) -> tuple[float, float]:
    """Return the first and last year of diagnosis in which a rate applies."""
    if where is None:
        return -np.inf, np.inf
    if not (years := re.fullmatch(r"(\d{4})-(\d{4})", where)) or years[1] > years[2]:
        raise SpecError(
            "In a registry, where is a span of years of diagnosis such as '1988-1995', not "
            f"{where!r}."
        )
    return int(years[1]), int(years[2])


def scenarios(true: str, recorded: str, time: str, year: float) -> dict[str, list[Misattribution]]:
    """Return by name the scenarios of Ha's (2011) equation 4.5, and two calibrated models."""
    rates: dict[str, float | Logit] = {"0.02": 0.02, "0.05": 0.05}
    for intercept, slope in ((-3.5, -0.3), (-2.5, -0.5)):
        name = f"logit {intercept} - {-slope}t"
        rates[name] = Logit({"Intercept": intercept, time: slope / year})
    plans = [[(name, where)] for where in (None, "1986-1995", "1988-1995") for name in rates]
    low, high, slow, fast = rates
    plans += [[(low, "1986-1990"), (high, "1991-1994")], [(slow, "1986-1990"), (fast, "1991-1995")]]
    return {
        ", then ".join(f"{name} in {where or 'all years'}" for name, where in plan): [
            Misattribution(true, recorded, rates[name], where=where) for name, where in plan
        ]
        for plan in plans
    }


def central(rate: StatedRate) -> dict[str, float]:
    """Return the plug-in value of each of a misattribution rate's parameters, by name."""
    return {name: plug_in(prior)[0] for name, prior in rate.priors.items()}


def on_grid(
    rate: StatedRate, values: Mapping[str, float], grid: RegistryGrid, time: str, year: float
) -> Array:
    """Evaluate a misattribution rate in the middle of each calendar year since diagnosis.

    The result is (years, ages, 1, years since). `values` holds the rate's parameters, `time` names
    the time column, and `year` is the length of a year in its unit.
    """
    stated, size = rate.declared.rate, grid.ages.size
    first, last = window(rate.declared.where)
    in_window = (first <= grid.years) & (grid.years <= last)
    applies = in_window[:, None, None, None] * np.ones((size, 1, size))
    if not isinstance(stated, Logit):
        return applies * values[rate.name]
    terms: dict[str, Any] = {
        "intercept": 1.0,
        label_key(time): year * np.maximum(np.arange(size), 0.25),
        label_key(grid.year): grid.years[:, None, None, None],
        label_key(grid.age): grid.ages[:, None, None],
    }
    logit = 0.0
    for key in stated.coefficients:
        if label_key(key) not in terms:
            raise SpecError(
                "In a registry a Logit may depend on time, age and year of diagnosis, but not on "
                f"{key!r}."
            )
        logit = logit + values[f"{rate.name}: {key}"] * terms[label_key(key)]
    return applies * scipy.special.expit(logit)


def shifted(mechanism: Misattribution, shift: float) -> Misattribution:
    """Return the mechanism with its odds multiplied by `exp(shift)`. A prior becomes its mean."""
    if isinstance(mechanism.rate, Logit):
        means = {key: plug_in(prior)[0] for key, prior in mechanism.rate.coefficients.items()}
        means["Intercept"] += shift
        return replace(mechanism, rate=Logit(means))
    mean, _ = plug_in(mechanism.rate)
    return replace(mechanism, rate=float(scipy.special.expit(scipy.special.logit(mean) + shift)))


def other_mortality(cohort: Cohort, cancer: int, age: Array, ages: Array, year: float) -> Array:
    """Return the yearly chance (ages,) of another death, by Gompertz's law fitted to the cases."""
    rows, deaths = cohort.follow_up, _other_deaths(cohort, cancer)
    origin = np.mean(ages)
    start, end = age - origin + rows.entry / year, age - origin + rows.time / year

    def exposure(slope: float) -> float:
        """The integral of exp(slope * age) over all follow-up."""
        return float(rows.weight @ (np.exp(slope * end) - np.exp(slope * start)) / slope)

    def score(slope: float) -> float:
        """The mean age under that weight, less the mean age at death."""
        moment = rows.weight @ (end * np.exp(slope * end) - start * np.exp(slope * start))
        mean_age = moment / slope / exposure(slope) - 1 / slope
        return mean_age - deaths @ end[rows.cases] / deaths.sum()

    try:
        slope = scipy.optimize.brentq(score, -0.2, 0.5001)
    except ValueError as error:
        raise DataError(
            "Other-cause mortality cannot be estimated from these cases. Give the population table "
            "a column other_mortality."
        ) from error
    hazard = deaths.sum() / exposure(slope) * np.exp(slope * (ages - origin + 0.5))
    return -np.expm1(-hazard)


def _other_deaths(cohort: Cohort, cancer: int) -> Array:
    """Return each death's count (cases,) as another cause's, corrected for misattribution.

    Deaths of known cause are weighted up to stand for those of unknown cause too.
    """
    rows, causes = cohort.follow_up, cohort.axes[0]
    over, under = np.zeros((2, rows.cases.size))
    for stated in stated_rates_of(cohort):
        total = over if stated.recorded == cancer else under
        total += stated.rate(central(stated), rows.cases, rows.time[rows.cases])
    weight = rows.weight[rows.cases]
    corrected = causes.known * weight * (causes.allowed[:, 1 - cancer] - under) / (1 - over - under)
    return corrected * weight.sum() / (weight @ causes.known)

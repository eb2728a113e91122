"""Misattribution over years of diagnosis: windows, the dissertation's scenarios, and deaths from
other causes.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.classical.inputs import moments
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.recording import Error
from bayescr.errors import DataError, SpecError
from bayescr.mortality._grid import Grid
from bayescr.spec.fields import label_key
from bayescr.spec.mechanisms import Misattribution
from bayescr.spec.priors import Logit, Normal


def window(where: str | None) -> tuple[float, float]:
    """The first and last year of diagnosis in which a rate applies."""
    if where is None:
        return -np.inf, np.inf
    if not (years := re.fullmatch(r"(\d{4})-(\d{4})", where)) or years[1] > years[2]:
        raise SpecError(
            "In a registry, where is a span of years of diagnosis such as '1988-1995', not "
            f"{where!r}."
        )
    return int(years[1]), int(years[2])


def scenarios(true: str, recorded: str, time: str, year: float) -> dict[str, list[Misattribution]]:
    """Ha's (2011) equation 4.5, and the two calibrated models that follow it."""
    rates: dict[str, float | Logit] = {"0.02": 0.02, "0.05": 0.05}
    for intercept, slope in ((-3.5, -0.3), (-2.5, -0.5)):
        rates[f"logit {intercept} - {-slope}t"] = Logit(
            {"Intercept": intercept, time: slope / year}
        )
    plans = [[(name, where)] for where in (None, "1986-1995", "1988-1995") for name in rates]
    low, high, slow, fast = rates
    plans += [[(low, "1986-1990"), (high, "1991-1994")], [(slow, "1986-1990"), (fast, "1991-1995")]]
    return {
        ", then ".join(f"{name} in {where or 'all years'}" for name, where in plan): [
            Misattribution(true, recorded, rates[name], where=where) for name, where in plan
        ]
        for plan in plans
    }


def central(error: Error) -> dict[str, float]:
    return {name: moments(prior)[0] for name, prior in error.priors.items()}


def on_grid(
    mechanism: Misattribution,
    error: Error,
    values: Mapping[str, float],
    grid: Grid,
    time: str,
    year: float,
) -> Array:
    """(years, ages, 1, ages): the rate in the middle of each calendar year's share of the time
    since diagnosis.
    """
    first, last = window(mechanism.where)
    inside = ((first <= grid.years) & (grid.years <= last))[:, None, None, None] * np.ones(
        (grid.ages.size, 1, grid.ages.size)
    )
    if not isinstance(mechanism.rate, Logit):
        return inside * values[error.name]
    terms: dict[str, Any] = {
        "intercept": 1.0,
        label_key(time): year * np.maximum(np.arange(grid.ages.size), 0.25),
    }
    terms |= {
        label_key(grid.year): grid.years[:, None, None, None],
        label_key(grid.age): grid.ages[:, None, None],
    }
    for key in mechanism.rate.coefficients:
        if label_key(key) not in terms:
            raise SpecError(
                "In a registry a Logit may depend on time, age and year of diagnosis, but not on "
                f"{key!r}."
            )
    return inside * scipy.special.expit(
        sum(
            values[f"{error.name}: {key}"] * terms[label_key(key)]
            for key in mechanism.rate.coefficients
        )
    )


def shifted(mechanism: Misattribution, shift: float) -> Misattribution:
    """The same pattern with its odds multiplied by `exp(shift)`.

    A prior is replaced by its mean.
    """
    if isinstance(mechanism.rate, Logit):
        fixed = {
            key: value.mean if isinstance(value, Normal) else value
            for key, value in mechanism.rate.coefficients.items()
        }
        return replace(mechanism, rate=Logit(fixed | {"Intercept": fixed["Intercept"] + shift}))
    return replace(
        mechanism,
        rate=float(scipy.special.expit(scipy.special.logit(moments(mechanism.rate)[0]) + shift)),
    )


def other_mortality(
    cohort: Cohort, cancer: int, age: Array, ages: Sequence[int] | Array, year: float
) -> Array:
    """(ages,) the yearly chance of another death: Gompertz's law, fitted to the cases' corrected
    counts.
    """
    rows, recorded = cohort.follow_up, cohort.axes[0].allowed
    over, under = np.zeros((2, rows.cases.size))
    for error in cohort.errors:
        (over if error.recorded == cancer else under)[:] += error.rate(
            central(error), rows.cases, rows.time[rows.cases]
        )
    known = recorded.sum(axis=1) == 1
    weight = rows.weight[rows.cases]
    deaths = (
        known
        * weight
        * (recorded[:, 1 - cancer] - under)
        / (1 - over - under)
        * weight.sum()
        / (weight @ known)
    )
    start, end = (age - np.mean(ages) + values / year for values in (rows.entry, rows.time))

    def expected(slope: float) -> tuple[float, float]:
        """The integral of exp(slope * age) over all follow-up, and the mean age under that
        weight.
        """
        at_start = np.exp(slope * start)
        at_end = np.exp(slope * end)
        total = rows.weight @ (at_end - at_start) / slope
        return float(total), float(
            rows.weight @ (end * at_end - start * at_start) / slope / total - 1 / slope
        )

    try:
        slope = scipy.optimize.brentq(
            lambda s: expected(s)[1] - deaths @ end[rows.cases] / deaths.sum(), -0.2, 0.5001
        )
    except ValueError as error:
        raise DataError(
            "Other-cause mortality cannot be estimated from these cases. Give the population "
            "table a column other_mortality."
        ) from error
    return -np.expm1(
        -deaths.sum()
        / expected(slope)[0]
        * np.exp(slope * (np.asarray(ages) - np.mean(ages) + 0.5))
    )

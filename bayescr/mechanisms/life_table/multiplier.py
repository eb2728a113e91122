"""The multiplier of the population's hazard, as it is stated and as it is used."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescr import advice
from bayescr.errors import SpecError
from bayescr.spec import fields
from bayescr.spec.priors import Beta, Between, Logit, Normal, Validation

NAME = "life table multiplier"
Multiplier = float | Normal | Between
_Z = 1.959964


def checked(stated: Any) -> Multiplier:
    if stated is None:
        raise SpecError(
            f"{advice.either('LifeTable needs a multiplier', '--life-table needs --multiplier')}: "
            "the patients' true hazard of that cause over the population's. Give 1 if they are "
            "alike, a number such as 0.85 if they are healthier, or a prior such as Normal(0.9, "
            "0.05). It has no default, because a wrong one looks exactly like misattribution."
        )
    if isinstance(stated, Beta | Validation | Logit) or (
        isinstance(stated, Normal) and stated.mean <= 0
    ):
        raise SpecError(
            "The multiplier must be a number, or a Normal or Between on its own scale, where 1 is "
            f"the population's hazard, not {stated}."
        )
    return (
        stated
        if isinstance(stated, Normal | Between)
        else fields.number("The multiplier", stated, above=0)
    )


def of_log(stated: Multiplier) -> float | Normal:
    """It is log-normal, with a `Normal`'s mean and s.d., or with a `Between`'s central 95%."""
    if isinstance(stated, Between):
        ends = np.log([stated.low, stated.high])
        return Normal(ends.mean(), np.ptp(ends) / (2 * _Z))
    if isinstance(stated, Normal):
        variance = np.log1p((stated.sd / stated.mean) ** 2)
        return Normal(np.log(stated.mean) - variance / 2, np.sqrt(variance))
    return float(np.log(stated))


def in_words(stated: Multiplier) -> str:
    prior = of_log(stated)
    if not isinstance(prior, Normal):
        return f"{stated:g}"
    middle, low, high = np.exp(prior.mean + _Z * prior.sd * np.array([0, -1, 1]))
    return f"about {middle:.3g} (log-normal, with 95% from {low:.3g} to {high:.3g})"

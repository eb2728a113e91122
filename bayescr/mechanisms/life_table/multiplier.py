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
_Z = 1.959964  # the normal distribution's 97.5% quantile


def checked(stated: Any) -> Multiplier:
    """Return the stated multiplier, refusing none, or one that is not on a positive scale."""
    if stated is None:
        who = advice.python_or_cli("LifeTable needs a ", "--life-table needs --")
        raise SpecError(
            f"{who}multiplier: the patients' true hazard of that cause over the population's. Give "
            "1 if they are alike, a number such as 0.85 if they are healthier, or a prior such as "
            "Normal(0.9, 0.05). It has no default: a wrong one looks exactly like misattribution."
        )
    is_not_positive = isinstance(stated, Normal) and stated.mean <= 0
    if isinstance(stated, Beta | Validation | Logit) or is_not_positive:
        raise SpecError(
            "The multiplier must be a number, or a Normal or Between on its own scale, where 1 is "
            f"the population's hazard, not {stated}."
        )
    if isinstance(stated, Normal | Between):
        return stated
    return fields.number("The multiplier", stated, above=0)


def of_log(stated: Multiplier) -> float | Normal:
    """Return the log multiplier, or its normal prior.

    The multiplier is log-normal, with a `Normal`'s mean and s.d., or a `Between`'s central 95%.
    """
    if isinstance(stated, Between):
        ends = np.log([stated.low, stated.high])
        return Normal(ends.mean(), np.ptp(ends) / (2 * _Z))
    if isinstance(stated, Normal):
        variance = np.log1p((stated.sd / stated.mean) ** 2)
        return Normal(np.log(stated.mean) - variance / 2, np.sqrt(variance))
    return float(np.log(stated))


def in_words(stated: Multiplier) -> str:
    """Describe the multiplier: its value, or its prior's median and central 95%."""
    prior = of_log(stated)
    if not isinstance(prior, Normal):
        return f"{stated:g}"
    middle, low, high = np.exp(prior.mean + _Z * prior.sd * np.array([0, -1, 1]))
    return f"about {middle:.3g} (log-normal, with 95% from {low:.3g} to {high:.3g})"

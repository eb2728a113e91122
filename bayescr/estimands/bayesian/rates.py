"""The table of the bias parameters, before and after the data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.cohort.labels.names import Names
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import intervals
from bayescr.estimands.common.fitted_regression import names_of
from bayescr.support.numerals import percent
from bayescr.support.printing import with_note

_WHOLE = 0.995  # which would be printed as 100%


def table(posterior: Posterior, level: float = 0.95) -> pd.DataFrame:
    """Tabulate each bias parameter's prior mean and s.d. beside its posterior."""
    points = posterior.points
    before = {
        "name": points.rate_names,
        "prior_mean": posterior.constant("rate_prior_mean"),
        "prior_sd": posterior.constant("rate_prior_sd"),
    }
    found = intervals.table(before, intervals.from_draws(points.rates, level)).astype({"name": str})
    note = what_the_record_allows(posterior, names_of(posterior))
    return with_note(found, note) if note else found


def what_the_record_allows(posterior: Posterior, names: Names) -> str:
    """Say how much of each prior a cut kept, unless that is all of them whole."""
    points, shares = posterior.points, posterior.constant("rate_prior_allowed")
    trimmed = np.flatnonzero(shares < _WHOLE)
    if not posterior.is_cut or not trimmed.size:
        return ""
    parts, kept = [], []
    for position in trimmed:
        name, draws = points.rate_names[position], points.rates[:, position]
        low, high = np.quantile(draws, [0.025, 0.975])
        share = f"{shares[position]:.0%}" if shares[position] >= 0.01 else "under 1%"
        parts.append(f"{share} of the prior for {names.rate(name)}")
        kept.append(f"{percent(draws.mean())} (95% range {percent(low)} to {percent(high)})")
    return (
        f"The record allows {' and '.join(parts)}, since an error rate cannot exceed the recorded "
        f"share of its label. The results rest on that part alone: {' and '.join(kept)}."
    )

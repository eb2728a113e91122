"""The table of the bias parameters, before and after the data."""

from __future__ import annotations

import pandas as pd

from bayescr.estimands import intervals
from bayescr.estimands.posterior import Posterior


def table(posterior: Posterior, level: float = 0.95) -> pd.DataFrame:
    points = posterior.points
    before = {
        "name": points.rate_names,
        "prior_mean": posterior.constant("rate_prior_mean"),
        "prior_sd": posterior.constant("rate_prior_sd"),
    }
    return intervals.table(before, intervals.from_draws(points.rates, level)).astype({"name": str})

"""Whether the error in an exposure is unrelated to the outcome, as a table."""

from __future__ import annotations

import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.estimands.common import intervals
from bayescr.estimators.solving import recorded_effects
from bayescr.support.printing import with_note


def check(cohort: Cohort) -> pd.DataFrame:
    """Tabulate the hazard ratios of the recorded levels given the true ones, which should be 1."""
    effects = recorded_effects(cohort)
    values = intervals.from_errors(effects["estimate"].to_numpy(), effects["se"].to_numpy(), 0.95)
    labels = {name: effects[name].tolist() for name in ("column", "recorded")}
    table = intervals.hazard_ratio_table(labels, values).assign(p=effects["p"])
    p = effects["p"].min()
    verdict = (
        "is rejected" if p < 0.05 else "is not rejected, though a small sample can hide a fault"
    )
    return with_note(table, f"Non-differential error {verdict} (p = {p:.2g}).")

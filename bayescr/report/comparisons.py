"""A posterior laid beside the other analyses of the same cohort."""

from __future__ import annotations

import pandas as pd

from bayescr.checks import crosscheck, diagnostics
from bayescr.classical.solving import solve
from bayescr.cohort.cohort import Cohort
from bayescr.errors import BayescrError, ConvergenceWarning, recording, warn
from bayescr.estimands import intervals, step_curves
from bayescr.estimands.estimated import Estimated
from bayescr.estimands.hazard_ratios import wald_summary
from bayescr.estimands.posterior import Posterior

FACE_VALUE, POSTERIOR = "Face value (Cox)", "Posterior"


def hazard_ratios(posterior: Posterior) -> pd.DataFrame:
    """The columns of `summary`, and `source`. One with no solution is left out, with a warning."""
    cohort, parts = posterior.cohort, {}
    try:
        with recording(mute=True):
            parts[FACE_VALUE] = wald_summary(Estimated(solve(cohort, "cox", {})))
    except BayescrError as failure:
        warn(ConvergenceWarning, f"The face-value analysis is left out: {failure}")
    try:
        check = crosscheck.by_default(posterior)
        if len(check) and check["method"][0] != "cox":
            values = intervals.from_errors(
                check["estimate"].to_numpy(), check["se"].to_numpy(), 0.95
            )
            table = intervals.hazard_ratio_table(cohort.structure.labels, values)
            parts[f"Frequentist ({check['method'][0]})"] = table
    except BayescrError as failure:
        warn(ConvergenceWarning, f"The frequentist estimate is left out: {failure}")
    parts[POSTERIOR] = diagnostics.with_mixing(posterior)
    labelled = [part.assign(source=source) for source, part in parts.items()]
    return pd.concat(labelled, ignore_index=True)


def curves(cohort: Cohort, incidence: pd.DataFrame, start: float | None) -> pd.DataFrame:
    """The posterior's `incidence` of each cause, with the PAV estimate as `observed`."""
    table = incidence.copy()
    with recording(mute=True):
        steps = step_curves.estimate(cohort, "pav", (), cohort.table)
        observed = step_curves.curves(steps, table["time"].unique(), 0.95, start)
    table["observed"] = observed["estimate"]
    return table

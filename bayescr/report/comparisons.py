"""A posterior laid beside the other analyses of the same cohort."""

from __future__ import annotations

import pandas as pd

from bayescr.errors import BayescrError, ConvergenceWarning, recording, warn
from bayescr.results import tables
from bayescr.results.draws import Posterior
from bayescr.results.estimate import Estimate
from bayescr.results.nonparametric import Curves

FACE_VALUE, POSTERIOR = "Face value (Cox)", "Posterior"


def hazard_ratios(fit: Posterior) -> pd.DataFrame:
    """The columns of `summary` and `source`.

    An analysis that has no solution is left out, with a warning.
    """
    cohort, parts = fit._patients(), {}
    try:
        with recording(mute=True):
            parts[FACE_VALUE] = Estimate(cohort, "cox", {}).summary()
    except BayescrError as failure:
        warn(ConvergenceWarning, f"The face-value analysis is left out: {failure}")
    try:
        check = fit._beside_estimator()
        if len(check) and check["method"][0] != "cox":
            values = tables.from_errors(check["estimate"].to_numpy(), check["se"].to_numpy(), 0.95)
            parts[f"Frequentist ({check['method'][0]})"] = tables.hazard_ratio_table(
                cohort.structure.labels, values
            )
    except BayescrError as failure:
        warn(ConvergenceWarning, f"The frequentist estimate is left out: {failure}")
    parts[POSTERIOR] = fit.summary()
    return pd.concat(
        [part.assign(source=source) for source, part in parts.items()], ignore_index=True
    )


def curves(fit: Posterior, start: float | None) -> pd.DataFrame:
    """The cohort's cumulative incidence, with the PAV estimate as `observed`."""
    cohort = fit._patients()
    posterior = fit.cumulative_incidence(outcomes=cohort.states.causes, start=start)
    with recording(mute=True):
        steps = Curves(cohort, "pav", (), cohort.table).cumulative_incidence(
            posterior["time"].unique(), start=start
        )
    posterior["observed"] = steps["estimate"]
    return posterior

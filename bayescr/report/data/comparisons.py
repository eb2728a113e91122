"""A regression laid beside the other analyses of the same cohort."""

from __future__ import annotations

import pandas as pd

from bayescr.checks.against_estimator import crosscheck
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import Names
from bayescr.errors import BayescrError, ConvergenceWarning, message_of
from bayescr.estimands import tracked_estimands
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.nonparametric import step_curves
from bayescr.estimands.reported_hazard_ratios import ReportedRatio
from bayescr.estimands.wald.estimated import Estimated
from bayescr.warning import recording, warn

FACE_VALUE, POSTERIOR = "Face value (Cox)", "Posterior"


def hazard_ratios(
    inference: Inference, face: Estimated | None, lines: list[ReportedRatio], names: Names
) -> pd.DataFrame:
    """Stack the hazard ratios of each analysis, for a forest plot.

    An analysis with no solution is left out, with a warning.
    """
    own, parts = tracked_estimands.of_reported_ratios(lines, names, inference), {}
    if face is not None:
        parts[FACE_VALUE] = own.beside(
            tracked_estimands.of_reported_ratios(lines, names, face).intervals(face)
        )
    if isinstance(inference, Posterior):
        try:
            estimator = crosscheck.estimator(inference)
            if estimator.method != "cox":
                parts[f"Frequentist ({estimator.method})"] = own.intervals(estimator)
        except BayescrError as failure:
            text = f"The frequentist estimate is left out: {message_of(failure).packed}"
            warn(ConvergenceWarning, "estimate_left_out", text)
    name = f"Estimate ({inference.method})" if isinstance(inference, Estimated) else POSTERIOR
    parts[name] = own.intervals(inference)
    several = len(names.structure.states.names) > 1
    labels = [
        f"{names.outcome(each.outcome)}: {each.whose}" if several else each.whose
        for each in own.quantities
    ]
    return pd.concat(
        pd.DataFrame(
            {"label": labels, "source": source, "hr": hr, "hr_lower": low, "hr_upper": high}
        )
        for source, (hr, _, low, high) in parts.items()
    )


def curves(cohort: Cohort, incidence: pd.DataFrame, start: float | None) -> pd.DataFrame:
    """Add the nonparametric estimate, as `observed`, to the posterior's `incidence`."""
    table, method = incidence.copy(), step_curves.suitable_method(cohort)
    with recording(mute=True):
        steps = step_curves.estimate(cohort, method, (), cohort.table)
        observed = step_curves.curves(steps, table["time"].unique(), 0.95, start)
    keys = ["outcome", "time"]
    table["observed"] = table[keys].merge(observed, how="left", on=keys)["estimate"]
    table.attrs["method"] = "life table" if method == step_curves.RELATIVE else "PAV"
    return table

"""`Estimate`: a frequentist result, labelled."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayescr.checks.incomplete_covariates import with_quadrature_checked
from bayescr.cohort.cohort import Cohort
from bayescr.estimands import hazard_ratios
from bayescr.estimands.common import intervals
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.solving import solve
from bayescr.report.text import printed_results
from bayescr.results.regression import RegressionResult
from bayescr.support.printing import Page, Printable, cautions


class Estimate(RegressionResult, Printable):
    """What `Model.estimate` returns.

    If Cox regression has no solution for some causes, their rows hold NaN.

    Attributes:
        method: The estimator's name.
        notes: What a reader must know about how it was applied.
        warnings: The warnings that the data and the estimator gave.
        tau: The time at which `"transformed_km"` or `"hybrid"` cut follow-up, or None.
    """

    _inference: Estimated

    def __init__(self, cohort: Cohort, method: str | None, options: dict[str, Any]) -> None:
        solution = with_quadrature_checked(solve(cohort, method, options))
        self._inference = Estimated(solution)
        self.method, self.notes, self.warnings = solution.method, solution.notes, solution.warnings
        self.tau = solution.result.details.get("tau")

    def summary(self, *, level: float = 0.95, kind: str = "sandwich") -> pd.DataFrame:
        """The hazard ratios and their logs, with Wald intervals and p-values.

        The errors come from the covariance of this `kind`.
        """
        return hazard_ratios.wald_summary(self._inference, level, kind)

    def contrast(
        self, profile: object, reference: object, *, outcomes: Outcomes = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The hazard ratio between two profiles, with the columns of `summary`.

        The arguments are those of `Fit.contrast`.
        """
        table, _ = hazard_ratios.between(self._inference, profile, reference, outcomes, level)
        ends = Intervals(*(table[name] for name in Intervals._fields))
        return table.assign(p=intervals.wald_p(ends))

    def covariance(self, kind: str = "sandwich") -> pd.DataFrame:
        """The covariance of the log hazard ratios, in the order of `summary`.

        `kind` is `"sandwich"` or `"model"`.
        """
        names = self._inference.structure.coefficient_names
        return pd.DataFrame(self._inference.covariance(kind), names, names)

    def _page(self) -> Page:
        return [*printed_results.of_estimate(self._inference), *cautions(self.warnings)]


def estimated_of(estimate: Estimate) -> Estimated:
    """Return the solved estimator behind an `Estimate`."""
    return estimate._inference  # noqa: SLF001 (the one way behind this face, for the command line)

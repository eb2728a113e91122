"""`Curves`: nonparametric curves, labelled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import Labels, Names
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.curve_request import HAZARD, TIME_LOST
from bayescr.estimands.common.groups import At
from bayescr.estimands.nonparametric import step_curves
from bayescr.estimands.standardised_risks import Question
from bayescr.report.text import printed_results
from bayescr.support.printing import Page, Printable, findings_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Curves(Printable):
    """What `Model.nonparametric` returns.

    Every table has the columns `outcome`, `time`, `estimate`, `se`, `lower` and `upper`, and
    `group` if the curves are by group. `times` defaults to 51 evenly spaced ones. Intervals are
    pointwise. With `start`, the curves are for those who are free of events at that time, which is
    added as a column.

    Attributes:
        method: The estimator's name.
        warnings: The warnings that the data and the estimator gave.
    """

    def __init__(
        self,
        cohort: Cohort,
        method: str,
        by: Sequence[str],
        table: pd.DataFrame,
        kind: str | None = None,
    ) -> None:
        self._steps = step_curves.estimate(cohort, method, by, table, kind)
        self.method, self.warnings = self._steps.method, self._steps.warnings

    def findings(self) -> pd.DataFrame:
        """The warnings as a table: each one's stable `code`, its `message`, and its `remedy`."""
        return findings_table(self.warnings)

    def cumulative_hazard(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """The cumulative hazard of each true cause."""
        return step_curves.curves(self._steps, times, level, start, HAZARD)

    def net_survival(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """Survival if the other causes were removed, and were independent of this one.

        It is `exp(-cumulative hazard)`.
        """
        return step_curves.net_survival(self._steps, times, level, start)

    def cumulative_incidence(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """The probability of having had an event of each true cause."""
        return step_curves.curves(self._steps, times, level, start)

    def time_lost(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """The restricted mean time lost to each true cause: the area under its incidence."""
        return step_curves.curves(self._steps, times, level, start, TIME_LOST)

    def compare(
        self,
        times: ArrayLike | None = None,
        at: At = None,
        *,
        estimand: str = "incidence",
        measure: str = "difference",
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """Compare each group with the first, as `Fit.compare` does, but adjusted for nothing.

        `at` picks groups, and sets their order. The errors allow for what the groups share: an
        uncertain rate, clusters, and subjects who move between them.
        """
        question = Question(times, level=level, start=start, at=at, kind=estimand)
        return step_curves.compare(self._steps, question, measure)

    def plot_cumulative_incidence(
        self,
        *,
        outcomes: Outcomes = None,
        start: float | None = None,
        at: At = None,
        labels: Labels = None,
        face_value: bool = True,
    ) -> Figure:
        """Plot the curves as `Fit.plot_cumulative_incidence` does.

        `at` picks groups, and face value is Aalen-Johansen's.
        """
        from bayescr.report.data import risk_curves
        from bayescr.report.plots import risk_plot

        steps, cohort = self._steps, self._steps.cohort
        names = Names(cohort.spec, cohort.structure, cohort.covariates | steps.covariates, labels)
        question = Question(outcomes=outcomes, start=start, at=at)
        face = steps.at_face_value() if face_value else None
        return risk_plot.figure(risk_curves.of_steps(steps, question, names, face), names)

    def _page(self) -> Page:
        return printed_results.of_step_curves(self._steps)

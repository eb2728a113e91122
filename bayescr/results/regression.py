"""What a `Fit` and an `Estimate` answer alike."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.cohort.labels.names import Labels
from bayescr.estimands import (
    case_probabilities,
    hazard_ratios,
    main_cause,
    reported_hazard_ratios,
    standardised_risks,
)
from bayescr.estimands import face_value as believing
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.curve_request import HAZARD, TIME_LOST
from bayescr.estimands.common.fitted_regression import Inference, names_of
from bayescr.estimands.common.groups import At
from bayescr.estimands.standardised_risks import Question
from bayescr.estimands.wald.estimated import Estimated
from bayescr.messages import Finding
from bayescr.support.printing import findings_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayescr.report.tables.table_formats import Table


class RegressionResult:
    """The methods that `Fit` and `Estimate` share. Each calls a function in `estimands`."""

    _inference: Inference
    warnings: tuple[Finding, ...]

    def findings(self) -> pd.DataFrame:
        """The warnings as a table: each one's stable `code`, its `message`, and its `remedy`."""
        return findings_table(self.warnings)

    def hazard_ratios(self, outcomes: Outcomes = None, *, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratios of each outcome, where `summary` has contrasts between subtypes.

        Args:
            outcomes: Causes, subtypes or margins, such as `{"er": "negative"}` or `"er=negative"`.
                By default, every cause and subtype. A margin's log hazard ratio is the mean of its
                subtypes', weighted by their estimated shares of the cohort's cases, which are
                treated as known.
            level: Of the intervals.
        """
        return hazard_ratios.by_outcome(self._inference, outcomes, level)

    def heterogeneity(self, *, level: float = 0.95) -> pd.DataFrame:
        """Test whether effects differ between subtypes, or between causes if there are no traits.

        There is a row for each single contrast, with its difference in log hazard ratio, and a row
        marked `"all"` for each group: by term and trait, by term, by trait, and overall. An
        estimate gives Wald's `statistic` and `p`. A fit gives `prob_positive`, and
        `tail_probability`: the posterior probability of lying further from the posterior mean than
        "no difference" does.
        """
        return hazard_ratios.heterogeneity(self._inference, level)

    def gap_probabilities(self, column: str) -> pd.DataFrame:
        """The distribution of a covariate for each subject who lacks it, given their record.

        A factor has a column for each level, and a measurement has `mean` and `sd`, and a column
        for each of any bands.
        """
        return case_probabilities.gap_probabilities(self._inference, column)

    def complete_cases(self, *, level: float = 0.95) -> pd.DataFrame:
        """The hazard ratios, beside those of the same model without the subjects who have gaps."""
        from bayescr.checks import incomplete_covariates

        return incomplete_covariates.beside_complete_cases(self._inference, level)

    def cumulative_hazard(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """The true cause-specific cumulative hazards.

        The arguments are those of `cumulative_incidence`.
        """
        question = Question(times, newdata, outcomes, level, start, at, HAZARD)
        return standardised_risks.curves(self._inference, question)

    def cumulative_incidence(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """The probability of having had an event of each true cause.

        Args:
            times: Within follow-up; by default 51 evenly spaced.
            newdata: A DataFrame or dict of true covariates and strata. With several rows, the
                result has a column `row`. By default the curves are averaged over the cohort, each
                subject keeping the covariates of their first row. With `start`, that is over those
                who are followed beyond it. Late entrants are weighted to stand for the cohort at
                the start.
            outcomes: Causes, subtypes or margins, as for `hazard_ratios`.
            level: Of the pointwise intervals.
            start: The curves are for those who are free of events at this time, which is added as a
                column. By default it is the earliest entry.
            at: Standardise: `{"stage": ["I", "II"]}` gives everybody each value in turn, and adds
                the column `group`. Several keys are crossed. A column's name alone takes all its
                levels, the reference first, and a list of dicts states each group by itself.
        """
        question = Question(times, newdata, outcomes, level, start, at)
        return standardised_risks.curves(self._inference, question)

    def time_lost(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """The restricted mean time lost to each true cause: the area under its incidence.

        It is in the unit of the time column. The arguments are those of `cumulative_incidence`.
        """
        question = Question(times, newdata, outcomes, level, start, at, TIME_LOST)
        return standardised_risks.curves(self._inference, question)

    def net_survival(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """Survival if the other causes were removed, and were independent given the covariates.

        It is the mean of each subject's `exp(-cumulative hazard)`. The arguments are those of
        `cumulative_incidence`. By default the outcomes are all causes but a life table's.
        """
        question = Question(times, newdata, outcomes, level, start, at)
        return standardised_risks.net_survival(self._inference, question)

    def compare(
        self,
        times: ArrayLike | None,
        at: At,
        *,
        estimand: str = "incidence",
        measure: str = "difference",
        newdata: object = None,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """Compare each group's standardised curve with the first group's.

        Args:
            times: As for `cumulative_incidence`, like `outcomes`, `level` and `start`.
            at: Two or more groups, as for `cumulative_incidence`.
            estimand: `"incidence"`, `"time_lost"` or `"cumulative_hazard"`.
            measure: `"difference"` or `"ratio"`.
            newdata: A subgroup, or one row, with the other covariates. The curves are averaged over
                its rows, and not over the cohort.

        Returns:
            `outcome`, `time`, `group`, `reference`, `estimate`, `se`, `lower` and `upper`. For a
            ratio all four are on the ratio's own scale, and are empty where either curve is 0.
        """
        question = Question(times, newdata, outcomes, level, start, at, estimand)
        return standardised_risks.compare(self._inference, question, measure)

    def cause_probabilities(self, outcomes: Outcomes = None) -> pd.DataFrame:
        """The probability of each true cause or subtype for each case, under its row label."""
        return case_probabilities.cause_probabilities(self._inference, outcomes)

    def table(
        self, outcomes: Outcomes = None, *, labels: Labels = None, level: float = 0.95
    ) -> Table:
        """A paper's table: each level's counts, and its hazard ratio before and after correction.

        A spline is read at a low and a high value against the median, and an interaction at the
        other covariate's values. `Table.save` writes it for Word, or in another format.

        Args:
            outcomes: By default every cause, and one with subtypes by each level of each trait.
            labels: Your words for a column, a cause or a level, as in
                `{"grade": "Gleason grade", "grade=poor": "poorly differentiated"}`.
            level: Of the intervals.
        """
        from bayescr.report.tables import paper_table

        names = names_of(self._inference, labels)
        lines = reported_hazard_ratios.reported_ratios(self._inference.cohort, names, outcomes)
        return paper_table.table(self._inference, self._face_value(outcomes), lines, names, level)

    def plot_forest(self, outcomes: Outcomes = None, *, labels: Labels = None) -> Figure:
        """The hazard ratios of `table`. A fit also has those of its matching estimator."""
        from bayescr.report.data import comparisons
        from bayescr.report.plots import fit_plots

        names = names_of(self._inference, labels)
        lines = reported_hazard_ratios.reported_ratios(self._inference.cohort, names, outcomes)
        face = self._face_value(outcomes)
        return fit_plots.forest(comparisons.hazard_ratios(self._inference, face, lines, names))

    def plot_hazard_ratio(
        self,
        along: str,
        *,
        against: float | None = None,
        of: At = None,
        at: At = None,
        outcomes: Outcomes = None,
        labels: Labels = None,
    ) -> Figure:
        """The hazard ratio along a continuous covariate, from its 1st to its 99th percentile.

        Args:
            along: That covariate.
            against: The value whose hazard is the reference; by default the median.
            of: Groups, such as `"treated"`. The plot is then of their hazard ratio at each value.
            at: Values of the covariates that the ratio also depends on, with a line for each. By
                default they are a factor's levels and a number's median.
            outcomes: As for `table`, like `labels`.
        """
        from bayescr.report.plots import ratio_plot

        asked = ratio_plot.Along(along, against, of, at, outcomes)
        names = names_of(self._inference, labels)
        face = self._face_value(outcomes) if believing.is_corrected(self._inference) else None
        return ratio_plot.figure(self._inference, asked, names, face)

    def plot_cumulative_incidence(
        self,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        start: float | None = None,
        at: At = None,
        labels: Labels = None,
        face_value: bool = True,
    ) -> Figure:
        """The curves of `cumulative_incidence`, with their bands and the numbers at risk.

        Groups, or the rows of `newdata`, share one pair of axes for each outcome. With
        `face_value`, the uncorrected curves are dashed. `labels` is as for `table`.
        """
        from bayescr.report.data import risk_curves
        from bayescr.report.plots import risk_plot

        inference, names = self._inference, names_of(self._inference, labels)
        if outcomes is None:
            outcomes = main_cause.causes_from(
                inference.structure, main_cause.of_inference(inference)
            )
        face = None
        if face_value and inference.has_rows and believing.is_corrected(inference):
            face = believing.for_outcomes(inference.cohort, outcomes)
        question = Question(None, newdata, outcomes, start=start, at=at)
        return risk_plot.figure(risk_curves.of_regression(inference, question, names, face), names)

    def plot_net_survival(self, *, start: float | None = None, labels: Labels = None) -> Figure:
        """Plot face-value, corrected and relative survival together. It needs a `LifeTable`."""
        from bayescr.report.plots import net_plot

        return net_plot.figure(self._inference, names_of(self._inference, labels), start)

    def _face_value(self, outcomes: Outcomes) -> Estimated | None:
        """Return the Cox regression that takes the record at face value, or None if this is it."""
        is_cox = isinstance(self._inference, Estimated) and self._inference.method == "cox"
        return None if is_cox else believing.for_outcomes(self._inference.cohort, outcomes)

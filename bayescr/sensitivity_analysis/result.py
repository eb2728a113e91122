"""`Sensitivity`: a finished sensitivity analysis, labelled."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.checks.sampling import diagnostics
from bayescr.cohort.labels.names import Labels, Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.estimands import standardised_risks
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.curve_request import HAZARD, INCIDENCE, TIME_LOST
from bayescr.estimands.common.groups import At
from bayescr.estimands.standardised_risks import Question
from bayescr.estimands.tracked_estimands import Target
from bayescr.model import Model, source_of
from bayescr.results.fit import Fit, posterior_of
from bayescr.sensitivity_analysis import across_scenarios, presenting, scenarios
from bayescr.sensitivity_analysis.record import SensitivityRecord
from bayescr.sensitivity_analysis.scenarios import Scenario, ScenarioResult
from bayescr.spec import fields
from bayescr.spec.estimand import Estimand
from bayescr.spec.sampling import Sampling
from bayescr.support.printing import Page, Printable, findings_table, stacked
from bayescr.tipping.quick_fits import Cohorts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sensitivity(Printable):
    """What `sensitivity` returns.

    Wherever `term` and `outcome` are taken, they pick rows of `summary`. An `Estimand` in place of
    the term is followed for that outcome.

    Attributes:
        seed: The seed that repeats the study.
    """

    def __init__(
        self,
        model: Model,
        bias_parameters: list[BiasParameter],
        planned: list[Scenario],
        results: dict[str, ScenarioResult],
        sampling: Sampling,
        cohorts: Cohorts | None = None,
        progress: bool = False,
    ) -> None:
        source = source_of(model)
        cohorts = cohorts or Cohorts(source.data)
        self._study = SensitivityRecord(
            source, bias_parameters, planned, results, sampling, cohorts, progress
        )
        self.seed = sampling.seed

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The table of `Fit.summary` for every scenario, after a column `scenario`."""
        return self._study.summary(level)

    def crosscheck(self) -> pd.DataFrame:
        """The table of `Fit.crosscheck` for every scenario, after a column `scenario`."""
        return self._study.crosscheck()

    def scenarios(self) -> pd.DataFrame:
        """The `method` of each scenario, its own `warnings`, and the `error` if it failed."""
        return self._study.statuses()

    def findings(self) -> pd.DataFrame:
        """The warnings of every scenario, with the columns of `Fit.findings`."""
        records = self._study.records.items()
        return stacked({name: findings_table(record.warnings) for name, record in records})

    def fit(self, scenario: str | float) -> Fit:
        """One scenario's posterior, with everything that a `Fit` can do."""
        name = f"{scenario:g}" if isinstance(scenario, int | float) else str(scenario)
        posterior = self._study.with_rows(name)
        return Fit(posterior.record, posterior.cohort)

    def contrast(
        self, profile: object, reference: object, *, outcomes: Outcomes = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The table of `Fit.contrast` for every scenario, after a column `scenario`."""
        return self._study.by_scenario(
            lambda posterior: diagnostics.contrast(posterior, profile, reference, outcomes, level)
        )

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
        """The table of `Fit.cumulative_incidence` for every scenario, after a column `scenario`."""
        question = Question(times, newdata, outcomes, level, start, at, INCIDENCE)
        return self._study.by_scenario(partial(standardised_risks.curves, question=question))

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
        """The table of `Fit.cumulative_hazard` for every scenario, after a column `scenario`."""
        question = Question(times, newdata, outcomes, level, start, at, HAZARD)
        return self._study.by_scenario(partial(standardised_risks.curves, question=question))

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
        """The table of `Fit.time_lost` for every scenario, after a column `scenario`."""
        question = Question(times, newdata, outcomes, level, start, at, TIME_LOST)
        return self._study.by_scenario(partial(standardised_risks.curves, question=question))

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
        """The table of `Fit.net_survival` for every scenario, after a column `scenario`."""
        question = Question(times, newdata, outcomes, level, start, at)
        return self._study.by_scenario(partial(standardised_risks.net_survival, question=question))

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
        """The table of `Fit.compare` for every scenario, after a column `scenario`."""
        question = Question(times, newdata, outcomes, level, start, at, estimand)
        return self._study.by_scenario(
            partial(standardised_risks.compare, question=question, measure=measure)
        )

    def tipping_point(
        self,
        term: str | Estimand | None = None,
        outcome: fields.Label | None = None,
        *,
        versus: fields.Label | None = None,
        threshold: float | None = None,
        level: float = 0.95,
        prior: Any = None,
        labels: Labels = None,
    ) -> pd.DataFrame:
        """Find how large the error must be before a conclusion changes.

        The search starts from no error, and fits the model again until an end of the interval meets
        `threshold`. A misattribution rate is followed as far as the data allow, and any other
        parameter as far as it was swept.

        Args:
            term: A term or an `Estimand`. By default, every term.
            outcome: By default, every outcome.
            versus: Another outcome, to follow the ratio of the two hazard ratios.
            threshold: On the estimand's own scale, such as 0.05 for five points of risk. By default
                it is 1 for a ratio, and 0 for a difference.
            level: Of the interval.
            prior: For `prior_probability`, if not the model's own.
            labels: For the statements, as in `Fit.table`.

        Returns:
            The `end` that crosses, the `rate` at which it does (NaN if it never does) with its
            Monte Carlo `rate_error`, the `prior_probability` of lying beyond that, whether the fit
            there is `doubtful`, and a `statement` in words.
        """
        study, names = self._study, self._study.names(labels)
        target = study.target(term, outcome, names, versus)
        tips = across_scenarios.tips(study, target, threshold, level, prior)
        return across_scenarios.tip_table(study, tips, names)

    def plot_curve(
        self,
        term: str | Estimand | None = None,
        outcome: fields.Label | None = None,
        *,
        tipping_point: bool = True,
        threshold: float | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Hazard ratios, or an `Estimand`, against the one swept parameter.

        By default, those of the cause that it inflates.
        """
        target, names = self._plotted(term, outcome, labels)
        return presenting.curve(self._study, target, names, threshold, tipping_point)

    def plot_contour(
        self,
        term: str | Estimand | None = None,
        outcome: fields.Label | None = None,
        *,
        threshold: float | None = None,
        labels: Labels = None,
    ) -> Figure:
        """Plot as `plot_curve` does, but over a two-way grid.

        It is hatched where the interval includes `threshold`.
        """
        return presenting.contour(self._study, *self._plotted(term, outcome, labels), threshold)

    def plot_forest(
        self,
        term: str | Estimand | None = None,
        outcome: fields.Label | None = None,
        *,
        labels: Labels = None,
    ) -> Figure:
        """Plot the quantities of `plot_curve`, with one line for each scenario."""
        return presenting.forest(self._study, self._plotted(term, outcome, labels)[0])

    def report(
        self,
        path: str | os.PathLike[str],
        fit: Fit | None = None,
        *,
        title: str | None = None,
        times: ArrayLike | None = None,
        start: float | None = None,
        by: At = None,
        outcome: fields.Label | None = None,
        estimand: str | None = None,
        measure: str | None = None,
        threshold: float | None = None,
        labels: Labels = None,
    ) -> None:
        """Write the report of `Fit.report` with this study in it.

        Without a `fit`, the model as stated is fitted.
        """
        from bayescr.report.data import primary_estimand
        from bayescr.report.html import document, sections

        study, cohort = self._study, self._study.source.cohort
        if fit is None:
            posterior = Posterior(scenarios.draw(cohort, study.sampling), cohort)
        else:
            posterior = posterior_of(fit)
        outcome = study.inflated if outcome is None else outcome
        asked = primary_estimand.ReportOptions(
            times, start, by, outcome, estimand, measure, threshold, labels
        )
        parts = sections.of_fit(posterior, asked, partial(presenting.section, study))
        document.write(path, parts, title or "Sensitivity analysis")

    def _plotted(
        self, term: str | Estimand | None, outcome: fields.Label | None, labels: Labels
    ) -> tuple[Target, Names]:
        study, names = self._study, self._study.names(labels)
        outcome = study.main_outcome(term) if outcome is None else outcome
        return study.target(term, outcome, names), names

    def _page(self) -> Page:
        return presenting.page(self._study)


def study_of(sensitivity: Sensitivity) -> SensitivityRecord:
    """Return the record behind a `Sensitivity`."""
    return sensitivity._study  # noqa: SLF001 (the one way behind this face, for the command line)

"""`Sensitivity`: a finished sensitivity analysis, labelled."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.estimands import risks
from bayescr.estimands.contrasts import Outcomes
from bayescr.estimands.posterior import Posterior
from bayescr.model import Model, source_of
from bayescr.printing import Page, Printable
from bayescr.protocol import Dial
from bayescr.results.fit import Fit, posterior_of
from bayescr.spec import fields
from bayescr.spec.sampling import Sampling
from bayescr.sweep import presenting, scenarios, tipping
from bayescr.sweep.scenarios import Cohorts, Finding, Scenario
from bayescr.sweep.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sensitivity(Printable):
    """What `sensitivity` returns.

    Wherever `term` and `outcome` are taken, they pick rows of `summary`.

    Attributes:
        seed: The seed that repeats the study.
    """

    def __init__(
        self,
        model: Model,
        dials: list[Dial],
        planned: list[Scenario],
        findings: dict[str, Finding],
        sampling: Sampling,
        cohorts: Cohorts | None = None,
        progress: bool = False,
    ) -> None:
        source = source_of(model)
        cohorts = cohorts or Cohorts(source.data)
        self._study = Study(source, dials, planned, findings, sampling, cohorts, progress)
        self.seed = sampling.seed

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """`scenario`, then the columns of `Fit.summary`."""
        return self._study.summary(level)

    def crosscheck(self) -> pd.DataFrame:
        """`scenario`, then the columns of `Fit.crosscheck`: each posterior's estimator."""
        return self._study.crosscheck()

    def scenarios(self) -> pd.DataFrame:
        """How each scenario was fitted, its own `warnings`, and the `error` if it failed."""
        return self._study.statuses()

    def fit(self, scenario: str | float) -> Fit:
        """One scenario's posterior, with everything that a `Fit` can do."""
        name = f"{scenario:g}" if isinstance(scenario, int | float) else str(scenario)
        posterior = self._study.with_rows(name)
        return Fit(posterior.record, posterior.cohort)

    def cumulative_incidence(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """`scenario`, then the columns of `Fit.cumulative_incidence`."""
        question = risks.Question(times, newdata, outcomes, level, start)
        return self._study.curves(question)

    def tipping_point(
        self,
        term: str | None = None,
        outcome: fields.Label | None = None,
        *,
        versus: fields.Label | None = None,
        threshold: float = 1.0,
        level: float = 0.95,
        prior: Any = None,
    ) -> pd.DataFrame:
        """How large the error must be before a conclusion changes.

        The search starts from no error, and fits the model again until an end of the interval meets
        `threshold`. A misattribution rate is followed as far as the data allow, and any other
        parameter as far as it was swept.

        Args:
            term: By default, every term.
            outcome: By default, every outcome.
            versus: Another outcome, to follow the ratio of the two hazard ratios.
            threshold: A hazard ratio.
            level: Of the interval.
            prior: For `prior_probability`, if not the model's own.

        Returns:
            The `end` that crosses, the `rate` at which it does (NaN if it never does) with its
            Monte Carlo `rate_error`, the `prior_probability` of lying beyond that, whether the fit
            there is `doubtful`, and a `statement` in words.
        """
        questions = tipping.questions(self._study, term, outcome, versus, threshold, level)
        return tipping.table(self._study, questions, prior)

    def plot_curve(
        self,
        term: str | None = None,
        outcome: fields.Label | None = None,
        *,
        tipping_point: bool = True,
    ) -> Figure:
        """Hazard ratios against the one swept parameter.

        By default, those of the cause that it inflates.
        """
        return presenting.curve(self._study, term, outcome, tipping_point=tipping_point)

    def plot_contour(self, term: str | None = None, outcome: fields.Label | None = None) -> Figure:
        """Hazard ratios over a two-way grid, hatched where the interval includes 1."""
        return presenting.contour(self._study, term, outcome)

    def plot_forest(self, term: str | None = None, outcome: fields.Label | None = None) -> Figure:
        """Hazard ratios with one line for each scenario."""
        return presenting.forest(self._study, term, outcome)

    def report(
        self,
        path: str | os.PathLike[str],
        fit: Fit | None = None,
        *,
        title: str | None = None,
        times: ArrayLike | None = None,
        start: float | None = None,
    ) -> None:
        """Write the report of `Fit.report` with this study in it.

        Without a `fit`, the model as stated is fitted.
        """
        from bayescr.report import document, sections

        study, cohort = self._study, self._study.source.cohort
        if fit is None:
            posterior = Posterior(scenarios.draw(cohort, study.sampling), cohort)
        else:
            posterior = posterior_of(fit)
        parts = sections.of_fit(posterior, times, start, presenting.section(study, start))
        document.write(path, parts, title or "Sensitivity analysis")

    def _page(self) -> Page:
        return presenting.page(self._study)


def study_of(sensitivity: Sensitivity) -> Study:
    return sensitivity._study  # noqa: SLF001 (the one way behind this face, for the command line)

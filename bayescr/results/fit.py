"""`Fit`: a posterior with everything that can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescr.checks import prior_influence
from bayescr.checks.against_estimator import crosscheck, explanation
from bayescr.checks.model_fit import pointwise, proportional_hazards
from bayescr.checks.sampling import diagnostics
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import Labels
from bayescr.errors import SpecError
from bayescr.estimands import case_probabilities, standardised_risks, tracked_estimands
from bayescr.estimands.bayesian import labelled_draws, rates
from bayescr.estimands.bayesian.posterior import Posterior, Record
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.fitted_regression import names_of
from bayescr.estimands.common.groups import At
from bayescr.estimands.standardised_risks import Question
from bayescr.report.text import printed_results
from bayescr.results import storage
from bayescr.results.for_arviz import for_arviz, leave_one_out
from bayescr.results.regression import RegressionResult
from bayescr.spec import fields
from bayescr.spec.estimand import Estimand
from bayescr.spec.sampling import Sampling
from bayescr.support.printing import Page, Printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(RegressionResult, Printable):
    """What `Model.fit`, `Model.from_pymc` and `load` return.

    Each plot is a matplotlib `Figure`, which `savefig` writes to a file.

    Attributes:
        seed: The seed that repeats this fit. None if it came from `Model.from_pymc`.
        method: How it was drawn: `"nuts"`, `"metropolis"`, `"laplace"` or `"pymc"`.
        cut: Whether these are draws of a cut posterior.
        warnings: The warnings that the data and the fit gave.
    """

    _inference: Posterior

    def __init__(self, record: Record, cohort: Cohort | None) -> None:
        self._inference = Posterior(record, cohort)
        self.seed = record.sampling.seed if isinstance(record.sampling, Sampling) else None
        self.method = record.sampling.method
        self.cut = self._inference.is_cut
        self.warnings = record.warnings

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws as an `xarray.DataTree`, which ArviZ takes in both its generations."""
        return for_arviz(self._inference.tree)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The posterior mean, s.d. and central interval of each log hazard ratio.

        `hr` is the exponential of the mean.
        """
        return diagnostics.with_mixing(self._inference, level)

    def contrast(
        self, profile: object, reference: object, *, outcomes: Outcomes = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The hazard ratio between two profiles, with the columns of `summary`.

        Args:
            profile: Such as `{"age": 70}`, or a row of the data. A list of values gives a row for
                each.
            reference: The same covariates' other values. Those that interact with them must be
                given in both profiles, and the rest cancel.
            outcomes: As for `hazard_ratios`. An effect that changes in time has a row for each
                period.
            level: Of the intervals.
        """
        return diagnostics.contrast(self._inference, profile, reference, outcomes, level)

    def rates(self, *, level: float = 0.95) -> pd.DataFrame:
        """The error rates and missingness shifts, before and after the data.

        A `Logit` is on its own scale.
        """
        return rates.table(self._inference, level)

    def diagnostics(self) -> pd.DataFrame:
        """The sampler's checks: each one's worst `value`, its `limit`, and whether it is `ok`."""
        return diagnostics.verdict(self._inference.tree)

    def crosscheck(self, method: str | None = None, **options: Any) -> pd.DataFrame:
        """The posterior beside an estimator, by default the one that matches the model.

        `z` is their difference in the estimator's standard errors. The table prints with a sentence
        that says what was compared and whether they agree; `attrs["note"]` holds it. If they
        disagree, the likely reasons are tried, by fitting again with Laplace's method, and the
        sentence names the one that explains the gap.
        """
        request = crosscheck.CrosscheckRequest(method, options, self._inference.cut)
        return explanation.explained_crosscheck(self._inference, request)

    def curve_draws(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        estimand: str = "incidence",
        outcomes: Outcomes = None,
        start: float | None = None,
        at: At = None,
    ) -> xr.DataArray:
        """The draws that a curve's table sums up, for any quantity of your own.

        The dimensions are `sample`, `outcome` and `time`, with `group` and `row` wherever the table
        has those columns. A sample's `chain` and `draw` find it in `idata`; costly curves are
        thinned. `estimand` is as for `compare`, and the rest as for `cumulative_incidence`.
        """
        question = Question(times, newdata, outcomes, start=start, at=at, kind=estimand)
        return labelled_draws.of_curve(self._inference, question)

    def class_probabilities(self) -> pd.DataFrame:
        """The probability of each true class of the misclassified covariates, for each subject.

        It is given all the data, the outcome included.
        """
        return case_probabilities.class_probabilities(self._inference)

    def variance_shares(
        self,
        times: ArrayLike | Estimand | None = None,
        newdata: object = None,
        *,
        larger: Sequence[float] = (2, 4, 10),
        start: float | None = None,
    ) -> pd.DataFrame:
        """The share of each estimand's posterior variance that is due to the bias parameters.

        Args:
            times: Adds the cumulative incidence at these times to the log hazard ratios. An
                `Estimand` here takes the place of both.
            newdata: One row of covariates for those curves. By default they are averaged over the
                cohort.
            larger: Sizes of a validation study with the same result, as multiples of what the
                priors are worth.
            start: Of those curves, as for `cumulative_incidence`.

        Returns:
            `bias_share`, then the interval's width as a share of today's: `width_x2` with a study
            twice as large, and so on, and `width_known` if the bias parameters were known exactly.
            With a review, `width_100_more_` and a cause is for 100 more events with that record.
        """
        asked: tracked_estimands.Resolved | Estimand | None = None
        if isinstance(times, Estimand):
            if newdata is not None or start is not None:
                raise SpecError("Give newdata and start to the Estimand itself.")
            asked = tracked_estimands.of_estimand(
                times, None, names_of(self._inference), self._inference
            )
        elif times is not None:
            asked = Estimand("incidence", times, newdata=newdata, start=start)
        return prior_influence.variance_shares(self._inference, asked, larger)

    def prior_sensitivity(self) -> pd.DataFrame:
        """ArviZ's power-scaling sensitivity of each coefficient (Kallioinen et al. 2024).

        Above 0.05 is notable.
        """
        return prior_influence.power_scaling(self._inference)

    def predictive_check(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """The predicted incidence of the *recorded* causes, and Aalen-Johansen's as `observed`.

        Events of unknown cause enter `observed` with their probabilities under the model.
        """
        from bayescr.checks.model_fit import predictive

        return predictive.posterior_predictive(self._inference, times, level, start)

    def proportional_hazards(self, *, level: float = 0.95) -> pd.DataFrame:
        """Test whether each hazard ratio changes with time.

        The model is fitted again, by Laplace's method, with separate effects before and after the
        median event time. `estimate` is the late log hazard ratio minus the early one, and `p` its
        normal tail probability.
        """
        return proportional_hazards.check(self._inference, level)

    def log_likelihood(self, draws: int = 1000) -> xr.DataTree:
        """Return `idata` with each subject's log-likelihood, as `arviz.loo` takes it.

        It is thinned to about `draws` draws.
        """
        return for_arviz(pointwise.log_likelihood(self._inference, draws))

    def loo(self, draws: int = 1000) -> Any:
        """ArviZ's leave-one-subject-out cross-validation, to compare models of one cohort."""
        return leave_one_out(self.log_likelihood(draws))

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write one NetCDF file, which `load` and ArviZ open.

        With `data=False` it holds no patient's row, and its warnings name none. The loaded fit then
        gives its tables, and curves for `newdata`, but nothing that averages over the cohort or
        describes single cases.
        """
        storage.save(self._inference, path, data=fields.flag("data", data))

    def report(
        self,
        path: str | os.PathLike[str],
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
        tipping_point: bool | None = None,
    ) -> None:
        """Write one self-contained HTML page, fit for a paper's supplement.

        It shows no patient's row.

        Args:
            path: Of the page.
            title: Its heading.
            times: At which it states risks. The opening has the last.
            start: Of every curve. By default, the earliest from which enough are at risk.
            by: Groups, as `at` takes them. The page then leads with their risks and contrasts.
            outcome: The cause, subtype or margin to lead with. By default, the one that errors
                inflate.
            estimand: What the tipping point follows, as in `Estimand`. By default it is the
                incidence with `by`, and otherwise that outcome's hazard ratios.
            measure: `"difference"`, the default, `"ratio"` or `"each"`.
            threshold: That an end of the interval is to reach. By default, no difference.
            labels: As for `table`.
            tipping_point: Whether to search for it, which takes about ten quick fits. By default
                that is done with `by`, or if the design has under 200,000 cells.
        """
        from bayescr.report.data import primary_estimand
        from bayescr.report.html import document, sections

        asked = primary_estimand.ReportOptions(
            times, start, by, outcome, estimand, measure, threshold, labels, tipping_point
        )
        document.write(path, sections.of_fit(self._inference, asked), title)

    def plot_crosscheck(self, *, start: float | None = None) -> Figure:
        """Plot each cause's posterior incidence over the nonparametric curve of `"pav"`."""
        from bayescr.report.data import comparisons
        from bayescr.report.plots import fit_plots

        incidence = standardised_risks.of_causes(self._inference, None, start)
        table = comparisons.curves(self._inference.cohort, incidence, start)
        table = printed_results.in_order(self._inference, table)
        return fit_plots.against_steps(table, names_of(self._inference))

    def plot_predictive_check(self, *, start: float | None = None) -> Figure:
        """The curves of `predictive_check`."""
        from bayescr.report.plots import fit_plots

        table = printed_results.in_order(self._inference, self.predictive_check(start=start))
        return fit_plots.predictive(table, names_of(self._inference))

    def plot_rates(self) -> Figure:
        """Plot each uncertain rate's prior against its posterior."""
        from bayescr.report.plots import fit_plots

        return fit_plots.rates(self._inference.tree, {})

    def _page(self) -> Page:
        return printed_results.of_posterior(self._inference)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one."""
    saved = storage.load(path)
    return Fit(saved.record, saved.cohort)


def posterior_of(fit: Fit) -> Posterior:
    """Return the posterior behind a `Fit`."""
    return fit._inference  # noqa: SLF001 (the one way behind this face, for the package's own use)

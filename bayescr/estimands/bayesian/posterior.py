"""A posterior's record, and the way from its draws to each estimand."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.cohort.background import background_paths
from bayescr.cohort.cache import Cache
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.design.covariates import Covariate, Covariates
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.sparse_risk_sets import SparseSpan
from bayescr.errors import DataError
from bayescr.estimands.bayesian import bayesian_bootstrap, posterior_curves
from bayescr.estimands.bayesian.posterior_curves import AverageCurves, CurveDraws
from bayescr.estimands.common import intervals, measures
from bayescr.estimands.common.cohort_average import ClassWeights
from bayescr.estimands.common.curve_request import TIME_LOST, CurveRequest
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.populations import CentralHazards, Population
from bayescr.messages import Finding
from bayescr.posterior.density import Density
from bayescr.posterior.draws import by_subject, sandwich_rescaling
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.spec.background import Paths
from bayescr.spec.sampling import Imported, Sampling
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array

_CLASS_DRAWS = 100  # over which the candidates' probabilities are averaged
_CURVES_KEPT = 8  # cohort averages that are cached
_FEW_CANDIDATES = 5000  # up to which all of them are weighed in every draw
# An attribute of a fit from before format 5, whose plain averages keep the intervals that they had.
AS_SAVED = "averages_as_saved"


class Record(NamedTuple):
    """Everything about a fit but the patients' rows."""

    spec: Specification
    structure: Structure
    sampling: Sampling | Imported
    tree: xr.DataTree
    warnings: tuple[Finding, ...]
    versions: dict[str, str]


class Posterior:
    """The `Inference` that computes each estimand in each draw of a posterior."""

    def __init__(self, record: Record, rows: Cohort | None) -> None:
        self.record, self.rows = record, rows
        self.spec, self.structure = record.spec, record.structure
        self.sampling, self.tree = record.sampling, record.tree
        self.cache = Cache()
        self._latest: dict[tuple[float, str, str, float], AverageCurves] = {}

    @property
    def cohort(self) -> Cohort:
        """The patients' rows. Raises DataError if the fit was saved without them."""
        if self.rows is None:
            raise DataError(
                "This needs the patients' rows, but the fit was saved with data=False. For curves, "
                "give newdata."
            )
        return self.rows

    @property
    def has_rows(self) -> bool:
        """True if `cohort` is available."""
        return self.rows is not None

    @property
    def background_cause(self) -> str | None:
        """The name of the cause whose baseline multiplies a background hazard, if there is one."""
        cause = self.spec.background_cause
        return cause and self.structure.states.select(cause)[0]

    @property
    def sparse_spans(self) -> list[SparseSpan]:
        """The spans of follow-up in which few are at risk."""
        if self.rows is not None:
            return self.rows.sparse_spans
        return [SparseSpan(*span) for span in self.structure.facts.get("thin_spans", [])]

    @property
    def covariates(self) -> Covariates:
        """The model's covariates and strata, by name."""
        if self.rows is not None:
            return self.rows.covariates
        saved = [Covariate(*stated) for stated in self.structure.facts.get("covariates", [])]
        return covariates.known_to(self.spec, self.structure) | {each.name: each for each in saved}

    @property
    def is_cut(self) -> bool:
        """True if a cut was asked for, and there was an uncertain bias parameter to hold."""
        return "cut_group" in self.tree["sample_stats"]

    @property
    def cut(self) -> bool | None:
        """The argument `cut` that holds the same bias parameters in another fit."""
        return self.sampling.cut if self.is_cut else False

    @property
    def origin(self) -> str:
        """A sentence about draws that the user took, and otherwise nothing."""
        return self.sampling.words if isinstance(self.sampling, Imported) else ""

    @property
    def fallback(self) -> str:
        """A sentence if the default method had to fall back to NUTS, and otherwise nothing."""
        return str(self.tree["sample_stats"].attrs.get("fallback", ""))

    @property
    def points(self) -> FlatDraws:
        """The draws of all chains, one after another."""
        return FlatDraws.of(self.tree["posterior"].to_dataset())

    @cached_property
    def density(self) -> Density:
        """The posterior density, which needs the patients' rows."""
        return Density(self.cohort)

    def constant(self, name: str) -> Array:
        """Return a variable of the group `constant_data`, or an empty array if it is left out."""
        constants = self.tree["constant_data"]
        return constants[name].values if name in constants else np.zeros(0)

    def combine(self, rows: Array, level: float) -> Intervals:
        """Summarise the draws of `rows @ coefficients`, for `rows` (quantities, C)."""
        return intervals.from_draws(self.points.beta @ rows.T, level)

    def evidence(self, rows: Array) -> dict[str, float]:
        """Return the posterior evidence against `rows @ coefficients` = 0.

        `tail_probability` is the share of draws that lie further from the mean than zero does, by
        Mahalanobis distance. `prob_positive` is given for a single row.
        """
        draws = self.points.beta @ rows.T
        mean = draws.mean(axis=0)
        precision = np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
        distance = ((draws - mean) @ precision * (draws - mean)).sum(axis=1)
        return {
            "prob_positive": float(np.mean(draws > 0)) if len(rows) == 1 else np.nan,
            "tail_probability": float(np.mean(distance > mean @ precision @ mean)),
        }

    def curves(self, request: CurveRequest, populations: list[Population]) -> Intervals:
        """Return each population's average curves, (populations x outcomes x times,)."""
        values = self.curve_draws(request, populations).values
        return intervals.from_draws(values.reshape(len(values), -1), request.level)

    def compare(
        self, request: CurveRequest, populations: list[Population], measure: str
    ) -> Intervals:
        """Return the difference or ratio of each later population's curves to the first's."""
        values = measures.in_draws(self.curve_draws(request, populations).values, measure)
        return measures.summarised(values, measure, request.level)

    def row_curves(self, request: CurveRequest, rows: Population) -> Intervals:
        """Return each pattern's own curves, (patterns x outcomes x times,)."""
        return posterior_curves.row_curves(request, rows, self.points)

    def curve_draws(self, request: CurveRequest, populations: list[Population]) -> CurveDraws:
        """Return the average curves (draws, populations, outcomes x times) in shared draws."""
        found = [self._averages(request, people) for people in populations]
        kept = min((averages.kept for averages in found), key=len)  # which the others contain
        parts = [
            self._as_sampled(posterior_curves.of_outcomes(request, averages, kept), request, people)
            for averages, people in zip(found, populations, strict=True)
        ]
        return CurveDraws(np.stack([part.values for part in parts], axis=1), kept)

    def _averages(self, request: CurveRequest, population: Population) -> AverageCurves:
        """Return a population's average curves. The cohort's are cached, as they are reused."""
        if population.subjects is None:
            return posterior_curves.averages(request, population, self.points)
        # A stated start changes the true classes' shares, even if it is the earliest entry.
        kind = f"{request.kind} {request.alone}"
        key = (request.start, kind, population.group, float(population.weight[0]))
        found = self._latest.pop(key, None)
        if found is None or not np.isin(request.times, found.times).all():
            found = posterior_curves.averages(request, population, self.points)
        self._latest = dict([*self._latest.items(), (key, found)][-_CURVES_KEPT:])
        return found

    def _as_sampled(
        self, draws: CurveDraws, request: CurveRequest, people: Population
    ) -> CurveDraws:
        """Add the sampling error of the covariates to the draws of an average over the cohort."""
        if people.subjects is None:
            return draws
        each = partial(posterior_curves.at_mean, request, points=self.points)
        is_plain = request.kind != TIME_LOST and not people.group
        as_saved = is_plain and AS_SAVED in self.tree["sample_stats"].attrs
        if self.spec.is_complex:
            design = self._sampling_error
            error = bayesian_bootstrap.under_design(
                people, each, draws.kept, design, shared=not as_saved
            )
        elif as_saved:
            return draws
        else:
            error = bayesian_bootstrap.of_subjects(people, each, draws.kept)
        error = bayesian_bootstrap.with_late_entry(error, people, each, self.points, draws.kept)
        return bayesian_bootstrap.add_to_draws(draws, error, request, keep_mean=not as_saved)

    def curve_source(self, given: Sequence[object]) -> tuple[Posterior, str]:
        """Return this posterior and no note, since it always gives its own curves."""
        return self, ""

    def paths(self, table: pd.DataFrame) -> Paths | None:
        """Return each row's background hazard, if one of the baselines multiplies it."""
        return background_paths(self.spec, self.structure.states, table)

    def central(self, kind: str) -> CentralHazards:
        """Return the hazards at the posterior mean, which are the same for every `kind`."""
        edges, mean = self.structure.edges, self.points.mean()
        baseline = np.exp(mean.log_baseline[0])

        def cumulative(times: Array, stratum: int) -> Array:
            time_in_interval = np.clip(times[:, None] - edges[:-1], 0, np.diff(edges))
            return time_in_interval @ baseline[:, stratum].T

        return CentralHazards(self.structure.by_state(mean.beta[0]), 0.0, cumulative)

    def case_mix(self) -> Array | None:
        """Return the expected number of cases in each state, (K,), or None without subtypes."""
        return None if self.structure.states.divided is None else self.constant("case_mix")

    def state_probabilities(self) -> Array:
        """Return Pr(true state | everything observed), (cases, K)."""
        return by_subject.state_probabilities(self.density, self.points)

    def class_weights(self) -> ClassWeights | None:
        """Return the candidates' probabilities, or None if no covariate is latent."""
        cohort, density, points = self.cohort, self.density, self.points
        if not cohort.covariates_in_doubt:
            return None
        has_gaps = bool(cohort.missing_covariates)
        if not has_gaps or cohort.latent_covariates.subject.size <= _FEW_CANDIDATES:
            in_draw = by_subject.candidates_in_draw(density, points, given_outcome=has_gaps)
            return ClassWeights(by_subject.mean(in_draw, points, _CLASS_DRAWS), in_draw)
        at_mean = self.cache.once(
            "versions",
            lambda: by_subject.candidates_in_draw(density, points.mean(), given_outcome=True)(0),
        )
        among = partial(by_subject.candidate_rows_in_draw, density, points, given_outcome=True)
        return ClassWeights(at_mean, lambda _: at_mean, among)

    @cached_property
    def _sampling_error(self) -> sandwich_rescaling.SamplingError:
        saved = self.tree[sandwich_rescaling.GROUP].to_dataset()
        return sandwich_rescaling.SamplingError(self.density, saved)

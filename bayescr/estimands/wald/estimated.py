"""An estimator's record, and the way from its influence to each estimand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

import frequentist as fq
from bayescr import advice
from bayescr.cohort.background import background_paths
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.design.covariates import Covariates
from bayescr.cohort.survival import small_strata
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.cohort.survival.sparse_risk_sets import SparseSpan
from bayescr.errors import ConvergenceError, SpecError, choose, listing
from bayescr.estimands.common import intervals, measures
from bayescr.estimands.common.cohort_average import ClassWeights
from bayescr.estimands.common.curve_request import CurveRequest
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.populations import CentralHazards, Population, names_strata
from bayescr.estimands.wald import estimated_curves
from bayescr.estimands.wald.estimated_curves import Influence, Linearised, estimated_curve
from bayescr.estimands.wald.estimated_rows import estimated_rows
from bayescr.estimators.solving import Solution, solve, translated
from bayescr.spec.background import Paths
from bayescr.support.arrays import Array
from bayescr.warning import recording

_POOLED = (
    "The strata are too small to have curves of their own. These come from the same model without "
    "strata, with the small strata as clusters, and so are population-averaged, and adjusted only "
    "for what is in the formula."
)


class Wald(NamedTuple):
    """An estimator's coefficients alone, which are NaN where they have no solution."""

    method: str
    estimate: Array  # (C,)
    covariance: Array

    def combine(self, rows: Array, level: float) -> Intervals:
        """Return Wald intervals for `rows @ estimate`, or NaN where a part has no solution."""
        se = np.sqrt(np.maximum(((rows @ self.covariance) * rows).sum(axis=1), 0))
        unknown = np.where(rows[:, np.isnan(self.estimate)].any(axis=1), np.nan, 0.0)
        estimate = rows @ np.nan_to_num(self.estimate)
        return intervals.from_errors(estimate + unknown, se + unknown, level)


class Estimated:
    """The `Inference` that takes each estimand's error from an estimator's influence function.

    Attributes:
        unsolved: (C,) the coefficients that have no solution. `result` holds zeros for them.
    """

    has_rows = True

    def __init__(self, solution: Solution) -> None:
        self.solution, self.method, self.cohort = solution, solution.method, solution.cohort
        self.spec, self.structure = self.cohort.spec, self.cohort.structure
        self.unsolved = np.isnan(solution.result.coefficients)
        self.result = replace(solution.result, parameters=np.nan_to_num(solution.result.parameters))

    @property
    def background_cause(self) -> str | None:
        """The name of the cause whose baseline multiplies a background hazard, if there is one."""
        background = self.cohort.background if self.method == "mle" else None
        return self.structure.states.names[background.state] if background else None

    @property
    def sparse_spans(self) -> list[SparseSpan]:
        """The spans of follow-up in which few are at risk."""
        return self.cohort.sparse_spans

    @property
    def covariates(self) -> Covariates:
        """The model's covariates and strata, by name."""
        return self.cohort.covariates

    @cached_property
    def hazards(self) -> fq.Hazards:
        """The baseline hazards. Raises SpecError if the method gives none."""
        if self.result.hazards is None:
            raise SpecError(
                f"{self.method!r} gives no baseline hazard here, so it has no curves. Use 'mle' "
                f"or {advice.FIT}."
            )
        return self.result.hazards()

    def covariance(self, kind: str) -> Array:
        """Return the "sandwich" or "model" covariance (C, C), NaN where there is no solution."""
        choose("kind of covariance", kind, ("sandwich", "model"))
        with translated(self.cohort, self.method):
            matrix = self.result.covariance(kind)
        return np.where(self.unsolved | self.unsolved[:, None], np.nan, matrix)

    @property
    def wald(self) -> Wald:
        """The coefficients with their sandwich covariance."""
        return Wald(self.method, self.solution.result.coefficients, self.result.covariance())

    def combine(self, rows: Array, level: float) -> Intervals:
        """Return Wald intervals for `rows @ coefficients`, for `rows` (quantities, C)."""
        return self.wald.combine(rows, level)

    def evidence(self, rows: Array) -> dict[str, float]:
        """Return the Wald chi-squared test of `rows @ coefficients` = 0."""
        singular = self.structure.facts.get("clusters", np.inf) <= len(rows)
        if rows[:, self.unsolved].any() or singular:
            return {"statistic": np.nan, "p": np.nan}
        difference = rows @ self.result.coefficients
        covariance = rows @ self.result.covariance() @ rows.T
        statistic = difference @ np.linalg.solve(covariance, difference)
        return {"statistic": statistic, "p": scipy.special.chdtrc(len(rows), statistic)}

    def curves(self, request: CurveRequest, populations: list[Population]) -> Intervals:
        """Return each population's average curves, (populations x outcomes x times,)."""
        fitted = self._linearised(request)
        parts = (estimated_curve(request, people, fitted) for people in populations)
        return self._where_solved(request, intervals.joined(parts))

    def compare(
        self, request: CurveRequest, populations: list[Population], measure: str
    ) -> Intervals:
        """Return the difference or ratio of each later population's curves to the first's."""
        found = estimated_curves.moments(request, populations, self._linearised(request))
        return self._where_solved(request, measures.wald(found, measure, request.level))

    def row_curves(self, request: CurveRequest, rows: Population) -> Intervals:
        """Return each pattern's own curves, (patterns x outcomes x times,)."""
        return self._where_solved(request, estimated_rows(request, rows, self._linearised(request)))

    def curve_alone(self, request: CurveRequest, population: Population) -> Array:
        """Return the average curves (outcomes x times,) with no errors, which is much quicker."""
        return estimated_curves.without_errors(request, population, self._linearised(request))

    def _linearised(self, request: CurveRequest) -> Linearised:
        """Gather what the curves need, or refuse if they need a hazard that has no solution."""
        lost = list(compress(self.structure.coefficients, self.unsolved))
        if lost and request.competing and not request.alone:
            outcomes = listing(dict.fromkeys(coefficient.outcome for coefficient in lost))
            raise ConvergenceError(
                f"Incidence needs every cause's hazard, but {outcomes} has no solution. Take the "
                f"term at fault out of that cause's formula, or use {advice.FIT}."
            )
        independent = partial(self._independent, risk_sets(self.cohort))
        return Linearised(self.result, self.hazards, independent)

    def _where_solved(self, request: CurveRequest, values: Intervals) -> Intervals:
        """Blank the curves of any outcome with a coefficient that has no solution."""
        lost = list(compress(self.structure.coefficients, self.unsolved))
        _, loading = loadings(lost, self.structure.states.size)
        unknown = np.repeat(request.members @ (loading != 0).any(axis=0) > 0, request.times.size)
        unknown = np.resize(unknown, values.estimate.size)  # the same for every row and group
        return Intervals(*(np.where(unknown, np.nan, column) for column in values))

    def curve_source(self, given: Sequence[object]) -> tuple[Estimated, str]:
        """Return this regression, or the unstratified one and a note if strata are too small."""
        small = self.cohort.small_strata
        if small is None or not small.matched or names_strata(self.spec, given):
            return self, ""
        small_strata.check_pooled_curves(small)
        if given:
            names = [column.name for column in self.structure.design.columns]
            small_strata.check_balance(self.cohort.follow_up, self.cohort.x, names)
        return self._without_strata, _POOLED

    def paths(self, table: pd.DataFrame) -> Paths | None:
        """Return each row's background hazard, if one of the baselines multiplies it."""
        if not self.background_cause:
            return None
        return background_paths(self.spec, self.structure.states, table)

    def central(self, kind: str) -> CentralHazards:
        """Return the hazards at the estimate, as curves of this `kind` take them."""
        hazards = estimated_curves.hazards_for(self.hazards, kind)

        def cumulative(times: Array, stratum: int) -> Array:
            return hazards.over(times, stratum).cumsum(axis=0)

        beta = self.structure.by_state(self.result.coefficients)
        return CentralHazards(beta, hazards.centre, cumulative)

    def case_mix(self) -> Array | None:
        """Return the expected number of cases in each state, (K,), if the method gives it."""
        if self.result.causes is None:
            return None
        follow_up = self.cohort.follow_up
        return follow_up.weight[follow_up.cases] @ np.nan_to_num(self.result.causes)

    def state_probabilities(self) -> Array:
        """Return Pr(true state | everything observed), (cases, K)."""
        if self.result.causes is None:
            raise SpecError(
                f"{self.method!r} gives no probabilities for single cases. Use 'mle' or "
                f"{advice.FIT}."
            )
        return self.result.causes

    def class_weights(self) -> ClassWeights | None:
        """Return the candidates' probabilities, or None if no covariate is latent."""
        classes = self.result.classes
        if classes is None or not self.cohort.covariates_in_doubt:
            return None
        central = classes(self.result.parameters).ravel()
        return ClassWeights(central, lambda parameters: classes(parameters).ravel())

    @cached_property
    def _without_strata(self) -> Estimated:
        with recording(mute=True):
            solution = solve(self.cohort.without_strata(), self.method, self.solution.options)
            return Estimated(solution)

    def _independent(
        self, sets: fq.RiskSets, population: Population, influence: Influence
    ) -> Array:
        """Return the influence of each independent unit, (units, quantities).

        A small stratum's baseline rests on its own subjects, whose influences cancel in their
        cluster's sum. So for that stratum's curve, each subject's direct influence is added.
        """
        rows = sets.independent(influence.direct + influence.indirect)
        are_clusters = self.spec.strata and self.cohort.small_strata and not self.spec.cluster
        if np.ptp(population.stratum) == 0 and are_clusters and sets.cluster is not None:
            is_small = sets.cluster[sets.strata == population.stratum[0]].min() >= 0
            if is_small:
                each = influence.direct / np.sqrt(sets.of_subject(sets.repeats))[:, None]
                rows = np.vstack([rows, each])
        return rows

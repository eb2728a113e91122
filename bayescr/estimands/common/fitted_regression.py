"""What the estimands need of a fitted regression, whether a posterior or an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.covariates import Covariates
from bayescr.cohort.labels.names import Labels, Names
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.sparse_risk_sets import SparseSpan
from bayescr.estimands.common.cohort_average import ClassWeights
from bayescr.estimands.common.curve_request import CurveRequest
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.populations import CentralHazards, Population
from bayescr.spec.background import Paths
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array


class Inference(Protocol):
    """A fitted regression: a `Posterior` with draws, or an `Estimated` with influence functions."""

    @property
    def spec(self) -> Specification:
        """The model as it was declared."""

    @property
    def structure(self) -> Structure:
        """The model's states, design, coefficients and time grid."""

    @property
    def cohort(self) -> Cohort:
        """The patients' rows. Raises DataError if the fit was saved without them."""

    @property
    def has_rows(self) -> bool:
        """True if `cohort` is available."""

    @property
    def background_cause(self) -> str | None:
        """The name of the cause whose baseline multiplies a background hazard, if there is one."""

    @property
    def sparse_spans(self) -> list[SparseSpan]:
        """The spans of follow-up in which few are at risk."""

    @property
    def covariates(self) -> Covariates:
        """The model's covariates and strata, by name."""

    def combine(self, rows: Array, level: float) -> Intervals:
        """Estimate the linear combinations `rows @ coefficients`, for `rows` (quantities, C)."""

    def evidence(self, rows: Array) -> dict[str, float]:
        """Measure the evidence against `rows @ coefficients` = 0, as a table's columns by name."""

    def curves(self, request: CurveRequest, populations: list[Population]) -> Intervals:
        """Return each population's average curves, (populations x outcomes x times,)."""

    def compare(
        self, request: CurveRequest, populations: list[Population], measure: str
    ) -> Intervals:
        """Return the difference or ratio of each later population's curves to the first's."""

    def row_curves(self, request: CurveRequest, rows: Population) -> Intervals:
        """Return each pattern's own curves, (patterns x outcomes x times,)."""

    def curve_source(self, given: Sequence[object]) -> tuple[Inference, str]:
        """Return the regression that gives the curves, with a note if it is not this one.

        `given` names the columns whose values the user has stated.
        """

    def paths(self, table: pd.DataFrame) -> Paths | None:
        """Return each row's background hazard, if one of the baselines multiplies it."""

    def central(self, kind: str) -> CentralHazards:
        """Return the central hazards, as curves of this `kind` take them."""

    def case_mix(self) -> Array | None:
        """Return the expected number of cases that truly have each state, (K,), if it is known."""

    def state_probabilities(self) -> Array:
        """Return Pr(true state | everything observed), (cases, K)."""

    def class_weights(self) -> ClassWeights | None:
        """Return the candidates' probabilities, or None if no covariate is latent."""


def names_of(inference: Inference, labels: Labels = None) -> Names:
    """Return the words for a regression's outcomes and covariates, with the user's `labels`."""
    return Names(inference.spec, inference.structure, inference.covariates, labels)

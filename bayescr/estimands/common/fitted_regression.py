"""What the estimands need of a fitted regression, whichever side it comes from."""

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
    """`Posterior` answers from draws, and `Estimated` from an estimate and its influence."""

    @property
    def spec(self) -> Specification: ...

    @property
    def structure(self) -> Structure: ...

    @property
    def cohort(self) -> Cohort:
        """It is refused if the fit was saved without the patients' rows."""

    @property
    def has_rows(self) -> bool: ...

    @property
    def background_cause(self) -> str | None:
        """The cause whose hazard this regression takes from a background hazard, as the tables name it."""

    @property
    def sparse_spans(self) -> list[SparseSpan]: ...

    @property
    def covariates(self) -> Covariates: ...

    def combine(self, rows: Array, level: float) -> Intervals:
        """The linear combinations `rows @ coefficients`."""

    def evidence(self, rows: Array) -> dict[str, float]:
        """By column: how strongly the data speak against all those combinations being zero."""

    def curves(self, request: CurveRequest, populations: list[Population]) -> Intervals:
        """Of each in turn, averaged over its patterns."""

    def compare(
        self, request: CurveRequest, populations: list[Population], measure: str
    ) -> Intervals:
        """Of each later one against the first."""

    def row_curves(self, request: CurveRequest, rows: Population) -> Intervals:
        """Of each pattern in turn."""

    def curve_source(self, given: Sequence[object]) -> tuple[Inference, str]:
        """The regression that gives the curves, with a note if it is not this one.

        `given` names the columns whose values the user has stated.
        """

    def paths(self, table: pd.DataFrame) -> Paths | None:
        """The known hazard of each row, if one of this regression's baselines multiplies it."""

    def central(self, kind: str) -> CentralHazards:
        """Return the central hazards, as curves of this `kind` take them."""

    def case_mix(self) -> Array | None:
        """(K,) the number of cases that truly have each state."""

    def state_probabilities(self) -> Array:
        """(cases, K): Pr(true state | everything observed)."""

    def class_weights(self) -> ClassWeights | None: ...


def names_of(inference: Inference, labels: Labels = None) -> Names:
    return Names(inference.spec, inference.structure, inference.covariates, labels)

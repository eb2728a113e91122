"""The validated cohort, as the arrays that the posterior and the estimators both read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.cohort.background import BackgroundHazard
from bayescr.cohort.cache import Cache, NoCache
from bayescr.cohort.design import covariates
from bayescr.cohort.design.covariates import Covariates
from bayescr.cohort.design.latent_covariates import LatentCovariates, TrueClasses
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import MisattributionRate
from bayescr.cohort.mechanism_protocol.hooks import (
    Conflict,
    DataTable,
    Description,
    LikelihoodPart,
    ReportingPart,
    Supplies,
)
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.cohort.survival.small_strata import SmallStrata
from bayescr.cohort.survival.sparse_risk_sets import SparseSpan, sparse_spans
from bayescr.cohort.survival.states import States
from bayescr.errors import DataError
from bayescr.messages import Finding
from bayescr.parameters.vector import LearntPriors
from bayescr.spec.fields import label_key
from bayescr.spec.priors import Beta, Normal
from bayescr.spec.specification import Mechanism, Specification
from bayescr.support.arrays import Array


class BoundMechanism(LikelihoodPart["Cohort"], ReportingPart["Cohort"]):
    """One kind of mechanism, with its columns in a cohort as arrays."""


SomeMechanism = TypeVar("SomeMechanism", bound=BoundMechanism)


@dataclass(frozen=True)
class RecordedAxis:
    """What was recorded about the cause, or about one trait."""

    names: list[str]
    level: Array  # (K,) of each state; -1 where a trait does not apply
    allowed: Array  # (cases, levels) the recorded levels that agree with the record

    @property
    def agrees(self) -> Array:
        """Mark the states that agree with each record at face value, (cases, K)."""
        return self.allowed[:, self.level] | (self.level < 0)

    @property
    def known(self) -> Array:
        """Mark the cases whose record names one level, (cases,)."""
        return self.allowed.sum(axis=1) == 1


@dataclass(frozen=True)
class Cohort:
    """A specification and its data, as validated arrays.

    K is the number of states, and P the number of the design's columns. Arrays by case follow the
    order of `follow_up.cases`.
    """

    spec: Specification
    table: pd.DataFrame  # the rows and columns in use, as they were given
    kept: Array  # by row of the user's table
    structure: Structure
    follow_up: FollowUp
    x: Array  # (rows, P) centred, as recorded, with a stand-in for each gap
    axes: list[RecordedAxis]  # the cause, then each trait
    small_strata: SmallStrata | None
    missing_covariates: Mapping[str, Array]  # by header, the rows of `table` that have a gap
    # In order of rank.
    bound_mechanisms: Mapping[type[Mechanism], BoundMechanism] = field(default_factory=dict)
    warnings: tuple[Finding, ...] = ()
    # From the command line: how the file was read, and how it was analysed.
    run: Mapping[str, Any] = field(default_factory=dict)
    # A sweep's cohorts share it. They differ in their mechanisms, so a key says how those matter.
    cache: Cache = field(default_factory=NoCache)

    @property
    def states(self) -> States:
        """The true causes and subtypes."""
        return self.structure.states

    @property
    def _bound(self) -> Iterable[BoundMechanism]:
        return self.bound_mechanisms.values()

    @cached_property
    def compatible(self) -> Array:
        """Mark the states that agree with the recorded cause and traits, (cases, K)."""
        return np.all([axis.agrees for axis in self.axes], axis=0)

    @property
    def complete(self) -> Array:
        """Mark the cases whose record names one state, (cases,)."""
        return self.compatible.sum(axis=1) == 1

    @cached_property
    def record_weights(self) -> Array:
        """The part of w_ik that has no parameters, (cases, K). It is 0 for an impossible state."""
        weights = 1.0 * self.compatible
        for bound in self._bound:
            weights = bound.record_weights(self, weights)
        return weights

    def with_mechanism(self, bound_mechanism: BoundMechanism) -> Cohort:
        """Return the cohort with this mechanism added, or in place of the one of its kind."""
        bound = {**self.bound_mechanisms, bound_mechanism.declaration: bound_mechanism}
        return replace(self, bound_mechanisms=bound)

    @cached_property
    def supplied(self) -> Supplies[Cohort]:
        """The mechanisms' supplies, each from the first mechanism that has it."""
        by_field = zip(*(bound.supplies() for bound in self._bound), strict=True)
        return Supplies(*(next(filter(None, offered), offered[0]) for offered in by_field))

    @property
    def classes(self) -> TrueClasses | None:
        """The true classes, or None if no covariate is misclassified."""
        return self.supplied.true_classes

    @property
    def covariates_in_doubt(self) -> bool:
        """Tell whether some covariate is misclassified or has gaps."""
        return self.classes is not None or bool(self.missing_covariates)

    @property
    def incomplete(self) -> Array:
        """Mark the rows of follow-up in which some covariate has a gap, (rows,)."""
        return self.lacks(self.missing_covariates)

    def lacks(self, names: Iterable[str]) -> Array:
        """Mark the rows of follow-up in which one of these covariates has a gap, (rows,)."""
        wanted, empty = set(map(label_key, names)), np.zeros(len(self.table), dtype=bool)
        for header, gaps in self.missing_covariates.items():
            empty |= gaps & (label_key(header) in wanted)
        return empty[self.follow_up.row]

    def has_gaps(self, names: Iterable[str]) -> bool:
        """Tell whether any of these covariates has a gap."""
        return not set(map(label_key, names)).isdisjoint(map(label_key, self.missing_covariates))

    def count_subjects(self, rows: Array) -> int:
        """The number of observed subjects whose first row is marked."""
        first = self.follow_up.first_rows
        return int(self.follow_up.repeats[first] @ rows[first])

    @cached_property
    def latent_covariates(self) -> LatentCovariates:
        """Every subject's candidates, over both gaps and true classes."""
        return self.supplied.latent_covariates or self.candidates_by_class()

    def candidates_by_class(self) -> LatentCovariates:
        """Return the candidates that the misclassified covariates alone give."""
        if self.classes is None:
            return LatentCovariates.certain(self.follow_up, self.x)
        return LatentCovariates.of_classes(self.follow_up, self.classes)

    @property
    def background(self) -> BackgroundHazard | None:
        """The background hazard, or None if the model has none."""
        return self.supplied.background

    @property
    def beliefs(self) -> LearntPriors | None:
        """The priors that evidence in the model gives to bias parameters, or None."""
        return self.supplied.learnt(self) if self.supplied.learnt else None

    @property
    def learnt(self) -> Mapping[str, Beta | Normal]:
        """The marginal distributions in `beliefs`, by the bias parameter's name."""
        return {} if self.beliefs is None else self.beliefs.by_name

    def with_only(self, kinds: tuple[type[Mechanism], ...]) -> Cohort:
        """Return the cohort as an estimator that knows only these mechanisms sees it."""
        kept = {kind: bound for kind, bound in self.bound_mechanisms.items() if kind in kinds}
        return replace(self, bound_mechanisms=kept)

    @property
    def errors_are_measured(self) -> bool:
        """Tell whether some mechanism measures the misattribution rates within the cohort."""
        return any(bound.measures_errors for bound in self._bound)

    @property
    def x_by_class(self) -> Array:
        """The design in each true class, (rows, classes, P). With none, there is one class."""
        return self.x[:, None, :] if self.classes is None else self.classes.x

    @property
    def misattribution_rates(self) -> list[MisattributionRate]:
        """Every mechanism's misattribution rates, between causes or a trait's levels."""
        return [rate for bound in self._bound for rate in bound.misattribution_rates(self)]

    @property
    def cause_misattribution_rates(self) -> list[MisattributionRate]:
        """The misattribution rates between causes."""
        return [rate for rate in self.misattribution_rates if rate.axis == 0]

    @property
    def words(self) -> list[Description]:
        """The description of each bound mechanism."""
        return [bound.words(self) for bound in self._bound]

    def bias_parameters(self) -> list[BiasParameter]:
        """Return the bias parameters that a sweep can set."""
        return [parameter for bound in self._bound for parameter in bound.bias_parameters(self)]

    def data_tables(self) -> dict[str, DataTable]:
        """Return the mechanisms' tables that need no fit, by name."""
        return dict(pair for bound in self._bound for pair in bound.data_tables(self).items())

    def conflicts(self) -> list[Conflict]:
        """Return the mechanisms' stated values that the records rule out."""
        return [conflict for bound in self._bound for conflict in bound.conflicts(self)]

    def bound_mechanism(self, kind: type[SomeMechanism]) -> SomeMechanism | None:
        """Return the bound mechanism of this class, or None."""
        return next((bound for bound in self._bound if isinstance(bound, kind)), None)

    @cached_property
    def case_table(self) -> pd.DataFrame:
        """The cases' rows of the table, with their event times as modelled."""
        return with_time(self.table, self.follow_up, self.follow_up.cases)

    @cached_property
    def covariates(self) -> Covariates:
        """The levels or range of each covariate and stratum, by name."""
        return self.cache.once("covariates", lambda: covariates.of_cohort(self))

    @cached_property
    def changing(self) -> list[str]:
        """The covariates and strata that change during some subject's follow-up."""
        return covariates.changing(self, self.covariates)

    def row_labels(self, rows: Array) -> pd.Index:
        """Return the labels that these rows of follow-up have in the user's table."""
        return self.table.index[self.follow_up.row[rows]]

    @cached_property
    def sparse_spans(self) -> list[SparseSpan]:
        """The stretches of follow-up with very few at risk, in each stratum."""
        return sparse_spans(self.follow_up, self.follow_up.stratum)

    def count_cases(self, among: Array) -> int:
        """The number of observed events in the cases that are marked."""
        return int(self.follow_up.repeats[self.follow_up.cases] @ among)

    def require_events(self) -> None:
        """Refuse a cohort in which everybody is censored."""
        if not self.follow_up.cases.size:
            raise DataError(
                f"Everybody is censored in column {self.spec.outcome.event!r}, so there is "
                f"nothing to fit. Only {advice.NONPARAMETRIC} applies."
            )

    def without_strata(self) -> Cohort:
        """Return the cohort with one baseline for all. Small strata go on being clusters."""
        pooled = {"stratum_ends": self.structure.edges[-1:], "stratum_clusters": None}
        return replace(
            self,
            spec=replace(self.spec, strata=()),
            structure=replace(self.structure, strata=[[]], facts=self.structure.facts | pooled),
            follow_up=replace(self.follow_up, stratum=0 * self.follow_up.stratum),
            cache=NoCache(),
        )


def with_time(table: pd.DataFrame, follow_up: FollowUp, rows: Array) -> pd.DataFrame:
    """Return the table at these rows of follow-up, with the times as they are modelled."""
    chosen = table.iloc[follow_up.row[rows]].copy()
    chosen.isetitem(0, follow_up.time[rows])  # `select` puts the time column first
    return chosen

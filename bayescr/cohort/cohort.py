"""The validated cohort, as the arrays that both sides read."""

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
from bayescr.cohort.protocol.bias_parameter import BiasParameter
from bayescr.cohort.protocol.factors import MisattributionRate
from bayescr.cohort.protocol.hooks import (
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
        """(cases, K): the record taken at face value."""
        return self.allowed[:, self.level] | (self.level < 0)

    @property
    def known(self) -> Array:
        """(cases,): the record names one level."""
        return self.allowed.sum(axis=1) == 1


@dataclass(frozen=True)
class Cohort:
    """Per-case arrays follow the order of `follow_up.cases`."""

    spec: Specification
    table: pd.DataFrame  # the rows and columns in use, as they were given
    kept: Array  # by row of the user's table
    structure: Structure
    follow_up: FollowUp
    x: Array  # (rows, P) centred, as recorded, with a stand-in for each gap
    axes: list[RecordedAxis]  # the cause, then each trait
    small_strata: SmallStrata | None
    missing_covariates: Mapping[
        str, Array
    ]  # by a covariate's header, the rows of `table` in which it is empty
    bound_mechanisms: Mapping[type[Mechanism], BoundMechanism] = field(
        default_factory=dict
    )  # in order of rank
    warnings: tuple[Finding, ...] = ()
    # From the command line: how the file was read, and how it was analysed.
    run: Mapping[str, Any] = field(default_factory=dict)
    # A sweep's cohorts share it. They differ in their mechanisms, so a key says how those matter.
    cache: Cache = field(default_factory=NoCache)

    @property
    def states(self) -> States:
        return self.structure.states

    @cached_property
    def compatible(self) -> Array:
        """(cases, K): the states that agree with each record, taken at face value."""
        return np.all([axis.agrees for axis in self.axes], axis=0)

    @property
    def complete(self) -> Array:
        """(cases,): the record names one state."""
        return self.compatible.sum(axis=1) == 1

    @cached_property
    def record_weights(self) -> Array:
        """(cases, K): the part of w_ik that has no parameters. It is 0 for an impossible state."""
        weights = 1.0 * self.compatible
        for bound_mechanism in self.bound_mechanisms.values():
            weights = bound_mechanism.record_weights(self, weights)
        return weights

    def with_mechanism(self, bound_mechanism: BoundMechanism) -> Cohort:
        """Return the cohort with this mechanism added, or in place of the one of its kind."""
        return replace(
            self,
            bound_mechanisms={
                **self.bound_mechanisms,
                bound_mechanism.declaration: bound_mechanism,
            },
        )

    @cached_property
    def supplied(self) -> Supplies[Cohort]:
        """What the mechanisms supply, each from the first that has it."""
        by_field = zip(
            *(bound_mechanism.supplies() for bound_mechanism in self.bound_mechanisms.values()),
            strict=True,
        )
        return Supplies(*(next(filter(None, offered), offered[0]) for offered in by_field))

    @property
    def classes(self) -> TrueClasses | None:
        return self.supplied.true_classes

    @property
    def covariates_in_doubt(self) -> bool:
        return self.classes is not None or bool(self.missing_covariates)

    @property
    def incomplete(self) -> Array:
        """(rows,): some covariate has a gap."""
        return self.lacks(self.missing_covariates)

    def lacks(self, names: Iterable[str]) -> Array:
        """(rows,): one of these covariates has a gap."""
        wanted, empty = set(map(label_key, names)), np.zeros(len(self.table), dtype=bool)
        for header, gaps in self.missing_covariates.items():
            empty |= gaps & (label_key(header) in wanted)
        return empty[self.follow_up.row]

    def has_gaps(self, names: Iterable[str]) -> bool:
        return not set(map(label_key, names)).isdisjoint(map(label_key, self.missing_covariates))

    def count_subjects(self, rows: Array) -> int:
        """The number of observed subjects whose first row is marked."""
        first = self.follow_up.first_rows
        return int(self.follow_up.repeats[first] @ rows[first])

    @cached_property
    def latent_covariates(self) -> LatentCovariates:
        return self.supplied.latent_covariates or self.candidates_by_class()

    def candidates_by_class(self) -> LatentCovariates:
        """Of the misclassified covariates alone."""
        if self.classes is None:
            return LatentCovariates.certain(self.follow_up, self.x)
        return LatentCovariates.of_classes(self.follow_up, self.classes)

    @property
    def background(self) -> BackgroundHazard | None:
        return self.supplied.background

    @property
    def beliefs(self) -> LearntPriors | None:
        return self.supplied.learnt(self) if self.supplied.learnt else None

    @property
    def learnt(self) -> Mapping[str, Beta | Normal]:
        return {} if self.beliefs is None else self.beliefs.by_name

    def with_only(self, kinds: tuple[type[Mechanism], ...]) -> Cohort:
        """As an estimator that knows only these mechanisms sees it."""
        return replace(
            self,
            bound_mechanisms={
                kind: own for kind, own in self.bound_mechanisms.items() if kind in kinds
            },
        )

    @property
    def errors_are_measured(self) -> bool:
        return any(
            bound_mechanism.measures_errors for bound_mechanism in self.bound_mechanisms.values()
        )

    @property
    def x_by_class(self) -> Array:
        """(rows, classes, P). If no covariate is in doubt, there is one class."""
        return self.x[:, None, :] if self.classes is None else self.classes.x

    @property
    def misattribution_rates(self) -> list[MisattributionRate]:
        return [
            misattribution_rate
            for bound_mechanism in self.bound_mechanisms.values()
            for misattribution_rate in bound_mechanism.misattribution_rates(self)
        ]

    @property
    def cause_misattribution_rates(self) -> list[MisattributionRate]:
        return [
            misattribution_rate
            for misattribution_rate in self.misattribution_rates
            if misattribution_rate.axis == 0
        ]

    @property
    def words(self) -> list[Description]:
        return [bound_mechanism.words(self) for bound_mechanism in self.bound_mechanisms.values()]

    def bias_parameters(self) -> list[BiasParameter]:
        return [
            parameter
            for bound_mechanism in self.bound_mechanisms.values()
            for parameter in bound_mechanism.bias_parameters(self)
        ]

    def data_tables(self) -> dict[str, DataTable]:
        by_reading = (
            bound_mechanism.data_tables(self) for bound_mechanism in self.bound_mechanisms.values()
        )
        return {name: data_table for own in by_reading for name, data_table in own.items()}

    def conflicts(self) -> list[Conflict]:
        return [
            found
            for bound_mechanism in self.bound_mechanisms.values()
            for found in bound_mechanism.conflicts(self)
        ]

    def bound_mechanism(self, kind: type[SomeMechanism]) -> SomeMechanism | None:
        return next(
            (held for held in self.bound_mechanisms.values() if isinstance(held, kind)), None
        )

    @cached_property
    def case_table(self) -> pd.DataFrame:
        return with_time(self.table, self.follow_up, self.follow_up.cases)

    @cached_property
    def covariates(self) -> Covariates:
        return self.cache.once("covariates", lambda: covariates.of_cohort(self))

    @cached_property
    def changing(self) -> list[str]:
        """The covariates and strata that change during some subject's follow-up."""
        return covariates.changing(self, self.covariates)

    def row_labels(self, rows: Array) -> pd.Index:
        """Of rows of follow-up, in the user's table."""
        return self.table.index[self.follow_up.row[rows]]

    @cached_property
    def sparse_spans(self) -> list[SparseSpan]:
        return sparse_spans(self.follow_up, self.follow_up.stratum)

    def count_cases(self, among: Array) -> int:
        """The number of observed events in the cases that are marked."""
        return int(self.follow_up.repeats[self.follow_up.cases] @ among)

    def require_events(self) -> None:
        if not self.follow_up.cases.size:
            raise DataError(
                f"Everybody is censored in column {self.spec.outcome.event!r}, so there is "
                f"nothing to fit. Only {advice.NONPARAMETRIC} applies."
            )

    def without_strata(self) -> Cohort:
        """One baseline for everybody. Small strata go on being clusters."""
        pooled = {"stratum_ends": self.structure.edges[-1:], "stratum_clusters": None}
        return replace(
            self,
            spec=replace(self.spec, strata=()),
            structure=replace(self.structure, strata=[[]], facts=self.structure.facts | pooled),
            follow_up=replace(self.follow_up, stratum=0 * self.follow_up.stratum),
            cache=NoCache(),
        )


def with_time(table: pd.DataFrame, follow_up: FollowUp, rows: Array) -> pd.DataFrame:
    """Rows of the table whose time column holds follow-up as it is modelled."""
    chosen = table.iloc[follow_up.row[rows]].copy()
    chosen.isetitem(0, follow_up.time[rows])  # `select` puts the time column first
    return chosen

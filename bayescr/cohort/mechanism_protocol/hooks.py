"""The hooks of a mechanism that is bound to a cohort. The protocol is internal.

They are generic in the cohort's type only because a `Cohort` holds its mechanisms in turn. A
mechanism derives from `cohort.BoundMechanism`, which is both parts for that type.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import pandas as pd

import frequentist as fq
from bayescr.cohort.background import BackgroundHazard
from bayescr.cohort.design.latent_covariates import LatentCovariates, TrueClasses
from bayescr.cohort.labels.names import Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor, MisattributionRate
from bayescr.parameters.vector import LearntPriors, Parameters
from bayescr.spec.specification import Mechanism
from bayescr.support.arrays import Array

CohortType = TypeVar("CohortType")


class LikelihoodPart(ABC, Generic[CohortType]):
    """What one kind of mechanism puts into the likelihood."""

    declaration: ClassVar[type[Mechanism]]
    measures_errors = False  # it gives the factor between causes, and stated rates are its priors
    is_implied = False  # it is bound even if none is declared

    @classmethod
    @abstractmethod
    def bind(cls, declared: Sequence[Any], cohort: CohortType) -> CohortType:
        """Read and check all of this kind, and add them to a cohort that has the lower ranks."""

    @abstractmethod
    def factors(self, cohort: CohortType, parameters: Parameters) -> Factors[LikelihoodFactor]:
        """Return its part of the posterior's likelihood, and add its own to `parameters`."""

    @abstractmethod
    def frequentist_factors(self, cohort: CohortType, sets: fq.RiskSets) -> Factors[fq.Factor]:
        """Return the same part for `frequentist`, with each prior as a mean and a variance."""

    def record_weights(self, cohort: CohortType, so_far: Array) -> Array:
        """Return (cases, K): `Cohort.record_weights`, given what the lower ranks made of them."""
        return so_far

    def misattribution_rates(self, cohort: CohortType) -> Sequence[MisattributionRate]:
        """Return the rates at which it has one label recorded as another."""
        return ()

    def supplies(self) -> Supplies[CohortType]:
        """Return what it supplies to the core's own concepts."""
        return Supplies()


class ReportingPart(ABC, Generic[CohortType]):
    """What one kind of mechanism says of itself, checks, and lets a sweep vary."""

    @abstractmethod
    def words(self, cohort: CohortType) -> Description:
        """Describe its priors, its method and its assumptions."""

    def in_brief(self, cohort: CohortType, names: Names) -> list[str]:
        """State what was assumed, in sentences for a clinician."""
        words = self.words(cohort)
        return [words.assumption or words.method]

    def for_methods(self, cohort: CohortType, names: Names) -> list[str]:
        """Return sentences on each prior and its source, to follow `Description.method`."""
        return []

    def bias_parameters(self, cohort: CohortType) -> list[BiasParameter]:
        """Return the bias parameters that a sweep can set."""
        return []

    def check(self, cohort: CohortType) -> None:
        """Warn where the data speak against it, before a regression that corrects for it."""
        return

    def check_groups(self, cohort: CohortType, groups: Groups) -> None:
        """Warn where the data speak against it, before nonparametric curves in these groups."""
        return

    def conflicts(self, cohort: CohortType) -> list[Conflict]:
        """Return the stated values that the records rule out."""
        return []

    def data_tables(self, cohort: CohortType) -> dict[str, DataTable]:
        """Return the tables that it shows with no fit, under the names of `Model`'s methods."""
        return {}


class Supplies(NamedTuple, Generic[CohortType]):
    """What a mechanism supplies beside its factors. `Cohort` gathers each from whichever has it."""

    background: BackgroundHazard | None = None
    learnt: Callable[[CohortType], LearntPriors | None] | None = None  # of the bias parameters
    true_classes: TrueClasses | None = None
    latent_covariates: LatentCovariates | None = None  # crossed with any true classes
    with_more_nodes: Callable[[CohortType], Any] | None = None  # itself, if those are a quadrature
    auxiliary_covariates: Sequence[Array] = ()  # each (cases,) or (cases, m)


class DataTable(NamedTuple):
    """A table that a mechanism shows with no fit. It is made when it is asked for."""

    title: str
    table: Callable[[], pd.DataFrame]  # with its note


class Description(NamedTuple):
    """What a mechanism says of its priors, its method and its assumptions."""

    priors: Sequence[str]  # a line for each thing that was stated or is estimated
    method: str  # a sentence for a methods paragraph
    citation: str = ""  # the work that this sentence cites
    assumption: str = ""  # what the data cannot confirm
    notes: Sequence[str] = ()  # on how an estimator takes the priors
    misfit: str = ""  # completes "Look for ...", when the fitted curves miss the data
    at_random: bool = True  # unknown causes are still taken to be missing at random
    uniform: str = ""  # a sentence on the groups and periods that share its error
    # By name, more evidence that could be had: by how much it would multiply each rate's.
    further_studies: Mapping[str, Mapping[str, float]] = MappingProxyType({})


class Groups(NamedTuple):
    """The groups that each get their own nonparametric curves."""

    columns: Sequence[str]
    names: list[str]  # one empty name if there is no grouping
    of_row: Array


class Conflict(NamedTuple):
    """A stated value that the records rule out."""

    everywhere: bool  # in the whole cohort, and not only in a group
    columns: Sequence[int]  # of the design: those whose coefficients it decides
    reason: str  # completes "The likely reason is ..."
    cure: str

"""`Auxiliary`: a variable q that is known for cases only, and tells the causes apart (Nevo et al.).

Its factor of w_ik is Pr(q_i | true state k), multinomial or normal. The linear predictor crosses
the formula's terms with the causes and the traits' main effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.design.selection import refuse_in_formula
from bayescr.cohort.labels.names import Names
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor, Maths
from bayescr.cohort.mechanism_protocol.hooks import Description, Supplies
from bayescr.errors import DataError, SpecError, choose
from bayescr.formula import syntax
from bayescr.formula.standard import standard_design, standardise
from bayescr.mechanisms import citations
from bayescr.mechanisms.multinomial import (
    Multinomial,
    against_first,
    cause_loadings,
    prior_words,
    trait_loadings,
)
from bayescr.parameters.vector import NUISANCE, Parameters
from bayescr.spec import fields
from bayescr.spec.priors import Normal
from bayescr.spec.specification import Mechanism, Needs, Specification
from bayescr.support.arrays import Array
from bayescr.values import columns

_MOST_CODES = 10  # numbers with no more distinct values than this could be codes


@dataclass(frozen=True)
class Auxiliary(Mechanism):
    """A variable known for cases only, modelled given the true cause (Nevo et al.).

    Attributes:
        column: The variable. Cases with an empty cell are kept, and contribute nothing to its
            model.
        formula: Covariates, time and earlier auxiliary variables on which it depends within a
            cause.
        kind: `"categorical"` (multinomial logit) or `"continuous"` (normal). By default text and
            two-valued columns are categorical, and numbers with more than ten values are
            continuous.
    """

    column: str
    formula: str = "1"
    _: KW_ONLY
    kind: str | None = None

    rank = 2

    def __post_init__(self) -> None:
        fields.text("Auxiliary's column", self.column)
        fields.text("Auxiliary's formula", self.formula)
        if self.kind is not None:
            choose("kind of auxiliary variable", self.kind, ("categorical", "continuous"))

    def needs(self, spec: Specification) -> Needs:
        return Needs(case_columns=[self.column], case_formulas=[self.formula])


@dataclass(frozen=True)
class AuxiliaryVariable:
    """One auxiliary covariate, with the design of its regression on the true state."""

    column: str
    levels: list[str] | None  # None if it is continuous
    values: Array  # (cases,) codes with -1 for a gap, or standardised numbers with NaN
    design: Array  # (cases, m)
    terms: list[str]
    by_state: Array  # (K, a)
    state_terms: list[str]

    @property
    def names(self) -> list[str]:
        """The names of the columns of `crossed`."""
        return [f"{state}: {term}" for state in self.state_terms for term in self.terms]

    def crossed(self, case: Array, state: Array) -> Array:
        """Return (pairs, a x m): the state's a columns crossed with the case's m."""
        products = self.by_state[state][:, :, None] * self.design[case][:, None, :]
        return products.reshape(case.size, -1)

    def observed(self, case: Array, state: Array) -> Array:
        """Return (pairs,): the case's value, whatever the state."""
        return self.values[case]


@dataclass(frozen=True)
class BoundAuxiliary(BoundMechanism):
    variables: list[AuxiliaryVariable]

    declaration = Auxiliary

    @classmethod
    def bind(cls, declared: Sequence[Auxiliary], cohort: Cohort) -> Cohort:
        _check_formulas(declared, cohort)
        variables = [_read_variable(mechanism, cohort) for mechanism in declared]
        if cohort.states.size == 1:
            raise SpecError(
                "An auxiliary variable helps to tell causes apart, but there is only one. Leave it "
                "out."
            )
        return cohort.with_mechanism(cls(variables))

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        return Factors([_factor(variable, parameters) for variable in self.variables])

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        return Factors([_frequentist_factor(variable) for variable in self.variables])

    def words(self, cohort: Cohort) -> Description:
        lines = []
        for variable in self.variables:
            family = "normal" if variable.levels is None else "multinomial"
            lines.append(
                f"Auxiliary {variable.column}: {family} given the true cause, "
                f"{prior_words(variable.terms)}"
            )
        method = "Variables known for cases only were modelled given the true cause (Nevo et al.)."
        return Description(lines, method, citations.NEVO)

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        return [
            f"For {variable.column} this was a "
            f"{'normal' if variable.levels is None else 'multinomial logistic'} regression."
            for variable in self.variables
        ]

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        columns = " and ".join(variable.column for variable in self.variables)
        return [f"What is known of the cases' {columns} helps to tell the causes apart."]

    def supplies(self) -> Supplies[Cohort]:
        covariates = []
        for variable in self.variables:
            if variable.levels is None:
                covariates.append(np.nan_to_num(variable.values))
            else:
                covariates.append(variable.values[:, None] == np.arange(len(variable.levels)))
        return Supplies(auxiliary_covariates=covariates)


class NormalTable(NamedTuple):
    value: Array  # (pairs,) q, or 0 for a gap
    seen: Array  # (pairs,) 0 for a gap
    mean_design: Array  # (pairs, a x m)
    sd_design: Array  # (pairs, a)
    mean: Array  # the positions in theta of the mean's coefficients
    log_sd: Array

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs): the normal log density of q, or 0 for a gap."""
        mean = theta[..., self.mean] @ self.mean_design.T
        log_sd = theta[..., self.log_sd] @ self.sd_design.T
        z = (self.value - mean) * maths.exp(-log_sd)
        return -self.seen * (z**2 / 2 + log_sd + np.log(2 * np.pi) / 2)


class NormalFactor(NamedTuple):
    """The factor Pr(q | true state) of a continuous auxiliary covariate."""

    keys: list[Array]
    variable: AuxiliaryVariable
    mean: Array
    log_sd: Array

    def table(self, unit: Array, state: Array) -> NormalTable:
        """Return the factor's arrays for these (case, state) pairs."""
        values = self.variable.values[unit]
        return NormalTable(
            value=np.nan_to_num(values),
            seen=1.0 * np.isfinite(values),
            mean_design=self.variable.crossed(unit, state),
            sd_design=self.variable.by_state[state],
            mean=self.mean,
            log_sd=self.log_sd,
        )


def _factor(variable: AuxiliaryVariable, parameters: Parameters) -> LikelihoodFactor:
    block = f"auxiliary {variable.column}"
    keys = [variable.values, variable.design]
    if variable.levels is not None:
        gamma = against_first(parameters, block, variable.levels, variable.names)
        return Multinomial(keys, gamma, variable.crossed, variable.observed)
    mean = parameters.add(block, [f"{block}: {name}" for name in variable.names], NUISANCE)
    sd_names = [f"{block} log sd: {name}" for name in variable.state_terms]
    return NormalFactor(keys, variable, mean, parameters.add(block, sd_names, Normal(0.0, 1.0)))


def _frequentist_factor(variable: AuxiliaryVariable) -> fq.Factor:
    width = len(variable.names)
    if variable.levels is None:
        return fq.normal(variable.crossed, variable.values, width, variable.by_state)
    return fq.categorical(variable.crossed, variable.observed, len(variable.levels), width)


def _check_formulas(declared: Sequence[Auxiliary], cohort: Cohort) -> None:
    """Refuse a formula that uses a misclassified covariate, or a variable not yet declared."""
    headers = [str(header) for header in cohort.table.columns]
    doubted = [name for needs in cohort.spec.needs for name in needs.doubted]
    for position, mechanism in enumerate(declared):
        used = syntax.parse(mechanism.formula, headers).variables
        not_yet = [later.column for later in declared[position:]]
        refuse_in_formula(used, not_yet, "must be declared before it is used")
        refuse_in_formula(used, doubted, "is misclassified, so no auxiliary model can use it")


def _read_variable(mechanism: Auxiliary, cohort: Cohort) -> AuxiliaryVariable:
    repeats = cohort.follow_up.repeats[cohort.follow_up.cases]
    levels, values = _read_values(mechanism, columns.find(cohort.case_table, mechanism.column))
    if levels is None:
        seen = np.isfinite(values)
        values[seen] = standardise(values[seen, None], repeats[seen])[:, 1]
    design = standard_design(mechanism.formula, cohort.case_table, repeats)
    loadings = cause_loadings(cohort.states) | trait_loadings(cohort.states)
    return AuxiliaryVariable(
        column=mechanism.column,
        levels=levels,
        values=values,
        design=design.matrix,
        terms=design.terms,
        by_state=np.column_stack(list(loadings.values())),
        state_terms=list(loadings),
    )


def _read_values(mechanism: Auxiliary, column: pd.Series) -> tuple[list[str] | None, Array]:
    """Return the levels and their codes, or None and the numbers."""
    name, kind = mechanism.column, mechanism.kind
    parsed = columns.variable(column, may_mix=kind == "categorical")
    distinct = pd.Series(parsed).nunique()
    if distinct < 2:
        raise DataError(
            f"The auxiliary variable {name!r} does not vary among the cases. Leave it out."
        )
    if kind is None:
        if isinstance(parsed, pd.Categorical) or distinct == 2:
            kind = "categorical"
        elif distinct <= _MOST_CODES:
            kinds = advice.in_spec("kind='categorical' or kind='continuous'")
            raise SpecError(
                f"The auxiliary variable {name!r} has {distinct} numeric values, which could be "
                f"codes or measurements. Say which: {kinds}."
            )
    if kind != "categorical":
        return None, columns.numbers(column).copy()
    labels = parsed if isinstance(parsed, pd.Categorical) else columns.labels(column)
    return list(labels.categories), labels.codes.astype(np.int64)

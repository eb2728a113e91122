"""Each stated rate, with the columns that it depends on read and checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

import frequentist as fq
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import SpecError, listing
from bayescr.mechanisms.misattribution.declaration import Misattribution, logit_terms
from bayescr.spec.priors import Beta, Logit, Normal, Probability, as_beta, plug_in
from bayescr.support.arrays import Array, distinct_rows
from bayescr.values import columns

_CASES = 200  # over which a rate that varies is averaged
_MOST_MATRICES = 5000  # distinct error matrices that are checked for being invertible


@dataclass(frozen=True)
class StatedRate:
    """One misattribution, at Ha's rate r(t, W).

    A logistic rate's terms are an intercept, then `covariates`, then time if it is `timed`.
    """

    declared: Misattribution
    name: str
    axis: int  # among `Cohort.axes`
    true: int  # a level of that axis
    recorded: int
    priors: dict[str, Probability | Normal]  # by parameter name; on the logit scale if `logit`
    covariates: Array  # (rows, a)
    timed: bool
    where: Array  # (rows,)

    @property
    def logit(self) -> bool:
        """True if the rate is a logistic regression, and not a constant."""
        return isinstance(self.declared.rate, Logit)

    @property
    def keys(self) -> list[Array]:
        """Arrays by row. Rows that agree in all of them have the same rate."""
        return [self.covariates, self.where]

    def design(self, follow_up: FollowUp) -> Array:
        """Return (cases, parameters): the design of the rate's logit."""
        cases = follow_up.cases
        terms = [np.ones(cases.size), self.covariates[cases]]
        if self.timed:
            terms.append(follow_up.time[cases])
        return np.column_stack(terms)

    def rate(self, values: Mapping[str, float], rows: Array, time: Array) -> Array:
        """Return the rate for `rows` at `time`, broadcast together, given `values` by name."""
        first, *slopes = (values[name] for name in self.priors)
        if not self.logit:
            return first * self.where[rows]
        logit = first + self.covariates[rows] @ slopes[: self.covariates.shape[1]]
        if self.timed:
            logit = logit + slopes[-1] * time
        return scipy.special.expit(logit) * self.where[rows]

    def at_cases(self, follow_up: FollowUp, quantile: float = 0.5) -> Array:
        """Return (cases,): a quantile of the rate's prior, or 0 where it does not apply."""
        prior = self.declared.rate
        if isinstance(prior, Logit):
            mean, variance = np.array([plug_in(prior) for prior in self.priors.values()]).T
            design = self.design(follow_up)
            spread = np.linalg.norm(design * np.sqrt(variance), axis=1)
            rate = scipy.special.expit(design @ mean + scipy.special.ndtri(quantile) * spread)
        elif isinstance(prior, float):
            rate = prior
        else:
            beta = as_beta(prior)
            rate = scipy.special.betaincinv(beta.a, beta.b, quantile)
        return rate * self.where[follow_up.cases]

    def mean_rate(self, elements: Array, cohort: Cohort, among: Array) -> Array:
        """Return the rate over the true events (draws,), from its `elements` (draws, parameters).

        `among` marks the cases that were recorded rightly. Each stands for 1 / (1 - rate) events.
        """
        rows = cohort.follow_up
        weight = (rows.weight[rows.cases] * among).cumsum()
        cases = weight.searchsorted((np.arange(_CASES) + 0.5) / _CASES * weight[-1])
        terms = np.column_stack([self.where[rows.cases[cases]], self.design(rows)[cases]])
        distinct, counts = np.unique(terms, axis=0, return_counts=True)
        rates = distinct[:, 0] * scipy.special.expit(elements @ distinct[:, 1:].T)
        odds = rates / np.maximum(1 - rates, 1e-9) @ counts / _CASES
        return odds / (1 + odds)

    def for_estimators(
        self, follow_up: FollowUp, learnt: Mapping[str, Beta | Normal]
    ) -> fq.ErrorRate:
        """Return the rate for `frequentist`, with what was `learnt` in place of its priors."""
        priors = [learnt.get(name, prior) for name, prior in self.priors.items()]
        values, variances = np.array(list(map(plug_in, priors))).T
        covariance: Array | None = np.diag(variances)
        if not self.logit:
            constant = fq.ErrorRate.constant(self.true, self.recorded, values[0], variances[0])
            values, covariance = constant.coefficients, constant.covariance
        time = follow_up.time[follow_up.cases, None] if self.timed else None
        design = fq.Logistic(self.covariates, time, None if self.where.all() else self.where)
        return fq.ErrorRate(self.true, self.recorded, values, covariance, design)


def read_stated_rates(declared: Sequence[Misattribution], cohort: Cohort) -> list[StatedRate]:
    """Read and check the rates between causes, and then those of each trait."""
    stated_rates = []
    for axis, trait in enumerate([None, *cohort.states.traits]):
        on_axis = [_read_rate(each, axis, cohort) for each in declared if each.trait == trait]
        if cohort.follow_up.cases.size:
            names = cohort.axes[axis].names
            _check_overlap(on_axis)
            _check_totals(on_axis, names, cohort.follow_up)
            _check_invertible(on_axis, len(names), cohort.follow_up)
        stated_rates += on_axis
    return stated_rates


def _read_rate(mechanism: Misattribution, axis: int, cohort: Cohort) -> StatedRate:
    names, table, rows = cohort.axes[axis].names, cohort.table, cohort.follow_up.row
    kind = "cause" if mechanism.trait is None else f"level of {mechanism.trait}"
    true = columns.position(kind, mechanism.true, names)
    recorded = columns.position(kind, mechanism.recorded, names)
    if true == recorded:
        raise SpecError(f"Misattribution needs two different labels, but both are {names[true]!r}.")
    name = f"{names[true]} -> {names[recorded]}"
    if mechanism.trait is not None:
        name = f"{mechanism.trait}: {name}"
    where = np.ones(len(table), dtype=bool)
    if mechanism.where is not None:
        name = f"{name} where {mechanism.where}"
        where = columns.flags(columns.find(table, mechanism.where))

    terms = logit_terms(mechanism.rate, cohort.spec.outcome.time)
    cure = ", or give Logit a column of 0 and 1"
    values = [columns.numbers(columns.find(table, key), cure)[rows] for key in terms.covariates]
    by_name: dict[str, Probability | Normal]
    if isinstance(mechanism.rate, Logit):
        keys = ["Intercept", *terms.covariates, *terms.time]
        by_name = {f"{name}: {key}": mechanism.rate.coefficients[key] for key in keys}
    else:
        by_name = {name: mechanism.rate}
    return StatedRate(
        declared=mechanism,
        name=name,
        axis=axis,
        true=true,
        recorded=recorded,
        priors=by_name,
        covariates=np.reshape(values, (len(values), rows.size)).T,
        timed=bool(terms.time),
        where=where[rows],
    )


def _check_overlap(stated_rates: list[StatedRate]) -> None:
    for position, stated in enumerate(stated_rates):
        for earlier in stated_rates[:position]:
            same_labels = (stated.true, stated.recorded) == (earlier.true, earlier.recorded)
            if same_labels and np.any(stated.where & earlier.where):
                raise SpecError(
                    f"Two rates are given for {stated.name!r}. Keep one, or give them `where` "
                    "columns that never overlap."
                )


def _check_totals(stated_rates: list[StatedRate], names: list[str], follow_up: FollowUp) -> None:
    for true, name in enumerate(names):
        leaving = [stated for stated in stated_rates if stated.true == true]
        quantile = 0.999 if len(leaving) > 1 else 0.5
        total = sum(stated.at_cases(follow_up, quantile) for stated in leaving)
        if np.max(total) >= 1:
            raise SpecError(
                f"The rates at which {name!r} is recorded wrongly can reach 1 in total: "
                f"{listing(each.name for each in leaving)}. Lower them, or narrow their priors."
            )


def _check_invertible(stated_rates: list[StatedRate], levels: int, follow_up: FollowUp) -> None:
    if len(stated_rates) < 2:
        return
    rates = np.column_stack([stated.at_cases(follow_up) for stated in stated_rates])
    examples, _ = distinct_rows([rates])
    rates = rates[examples[:_MOST_MATRICES]]
    matrix = np.tile(np.eye(levels), (len(rates), 1, 1))  # Pr(recorded | true)
    for stated, rate in zip(stated_rates, rates.T, strict=True):
        matrix[:, stated.recorded, stated.true] += rate
        matrix[:, stated.true, stated.true] -= rate
    if np.linalg.det(matrix).min() < 1e-8:
        raise SpecError(
            f"The error matrix of {listing(each.name for each in stated_rates)} is singular, or "
            "worse than chance: the record would say nothing about the truth. Rates in opposite "
            "directions must sum to less than 1."
        )

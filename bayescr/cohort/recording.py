"""What was recorded about each case's cause and traits, and the rates at which that goes wrong."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort.follow_up import FollowUp
from bayescr.cohort.states import States
from bayescr.errors import SpecError, listing
from bayescr.spec.fields import label_key
from bayescr.spec.mechanisms import Misattribution
from bayescr.spec.priors import Logit, Normal, Probability, as_beta
from bayescr.spec.specification import Specification
from bayescr.values import columns


@dataclass(frozen=True)
class Error:
    """One `Misattribution`.

    Its logit is an intercept, then `covariates`, then time if it is `timed`.
    """

    name: str
    true: int
    recorded: int
    priors: dict[str, Probability | Normal]  # by parameter name; on the logit scale if `logit`
    logit: bool
    covariates: Array  # (rows, a)
    timed: bool
    where: Array  # (rows,)

    def design(self, follow_up: FollowUp) -> Array:
        """(cases, parameters)."""
        cases = follow_up.cases
        return np.column_stack(
            [np.ones(cases.size), self.covariates[cases], *[follow_up.time[cases]] * self.timed]
        )

    def rate(self, values: Mapping[str, float], rows: Array, time: Array) -> Array:
        """The rate for `rows` at `time`, which broadcast together, given each parameter's value by
        name.
        """
        first, *slopes = (values[name] for name in self.priors)
        if not self.logit:
            return first * self.where[rows]
        logit = (
            first
            + self.covariates[rows] @ slopes[: self.covariates.shape[1]]
            + (slopes[-1] * time if self.timed else 0)
        )
        return scipy.special.expit(logit) * self.where[rows]

    def at_cases(self, follow_up: FollowUp, quantile: float = 0.5) -> Array:
        """(cases,) a quantile of the rate's prior."""
        priors = list(self.priors.values())
        if self.logit:
            mean = np.array([p.mean if isinstance(p, Normal) else p for p in priors])
            sd = np.array([p.sd if isinstance(p, Normal) else 0.0 for p in priors])
            design = self.design(follow_up)
            spread = np.linalg.norm(design * sd, axis=1)
            rate = scipy.special.expit(design @ mean + scipy.special.ndtri(quantile) * spread)
        elif isinstance(priors[0], float | Normal):
            rate = priors[0]
        else:
            rate = scipy.special.betaincinv(as_beta(priors[0]).a, as_beta(priors[0]).b, quantile)
        return rate * self.where[follow_up.cases]


@dataclass(frozen=True)
class Axis:
    """The cause, or one trait."""

    names: list[str]
    level: Array  # (K,) of each state; -1 where a trait does not apply
    allowed: Array  # (cases, levels) the recorded levels that agree with the record
    errors: list[Error]

    @property
    def agrees(self) -> Array:
        """(cases, K): the record taken at face value."""
        return self.allowed[:, self.level] | (self.level < 0)


def rate_columns(spec: Specification) -> list[str]:
    """The columns that the misattribution rates read, apart from time."""
    errors = spec.of_kind(Misattribution)
    keys = [
        key for error in errors if isinstance(error.rate, Logit) for key in error.rate.coefficients
    ]
    covariates = [
        key for key in keys if key != "Intercept" and label_key(key) != label_key(spec.outcome.time)
    ]
    return covariates + [error.where for error in errors if error.where is not None]


def read_axes(
    spec: Specification,
    states: States,
    causes: Array,
    traits: Array,
    table: pd.DataFrame,
    follow_up: FollowUp,
) -> list[Axis]:
    """`causes` is (cases, causes) as the labels allow, and `traits` (cases, traits) the recorded
    levels.
    """
    layout: list[tuple[str | None, list[str], Array, Array]] = [
        (None, states.causes, states.cause, causes)
    ]
    for (trait, names), level, recorded in zip(
        states.traits.items(), states.levels.T, traits.T, strict=True
    ):
        layout.append(
            (
                trait,
                names,
                level,
                (recorded[:, None] == np.arange(len(names))) | (recorded[:, None] < 0),
            )
        )
    axes = []
    for about, names, level, allowed in layout:
        stated = [error for error in spec.of_kind(Misattribution) if error.trait == about]
        errors = [_read_error(error, names, spec, table, follow_up) for error in stated]
        if follow_up.cases.size:
            _check_matrix(errors, names, follow_up)
        axes.append(Axis(names, level, allowed, errors))
    return axes


def stray_weights(states: States, axes: list[Axis], weights: Array) -> Array | None:
    """(cases, K): Pr(the recorded traits | state) for the causes that have no traits, and 1 for the
    subtypes.

    An event that is wrongly recorded as the divided cause is taken to show traits like any other
    recorded case. Their distribution is estimated by EM from those cases. None if this cannot
    happen.
    """
    if not any(error.recorded == states.divided for error in axes[0].errors):
        return None
    subtype = states.cause == states.divided
    patterns = np.all([axis.agrees[:, subtype] for axis in axes[1:]], axis=0)
    first, group = distinct_rows([axis.allowed for axis in axes[1:]])
    counts = np.bincount(group, weights)
    shares = np.full(subtype.sum(), 1 / subtype.sum())
    counts[patterns[first].all(axis=1)] = 0
    for _ in range(500):
        shares *= (counts / (patterns[first] @ shares)) @ patterns[first] / counts.sum()
    return np.where(subtype, 1.0, (patterns @ shares)[:, None])


def _read_error(
    error: Misattribution,
    names: list[str],
    spec: Specification,
    table: pd.DataFrame,
    follow_up: FollowUp,
) -> Error:
    kind = "cause" if error.trait is None else f"level of {error.trait}"
    true, recorded = (
        columns.position(kind, label, names) for label in (error.true, error.recorded)
    )
    name = f"{f'{error.trait}: ' if error.trait else ''}{names[true]} -> {names[recorded]}"
    where = np.ones(len(table), dtype=bool)
    if error.where is not None:
        name = f"{name} where {error.where}"
        where = columns.flags(columns.find(table, error.where))
    rows = follow_up.row
    if not isinstance(error.rate, Logit):
        return Error(
            name,
            true,
            recorded,
            {name: error.rate},
            False,
            np.zeros((rows.size, 0)),
            False,
            where[rows],
        )
    stated = error.rate.coefficients
    timed = [key for key in stated if label_key(key) == label_key(spec.outcome.time)]
    keys = [key for key in stated if key != "Intercept" and key not in timed]
    values = [
        columns.numbers(columns.find(table, key), ", or give Logit a column of 0 and 1")[rows]
        for key in keys
    ]
    priors: dict[str, Probability | Normal] = {
        f"{name}: {key}": stated[key] for key in ("Intercept", *keys, *timed[:1])
    }
    covariates = np.array(values).reshape(len(keys), rows.size).T
    return Error(name, true, recorded, priors, True, covariates, bool(timed), where[rows])


def _check_matrix(errors: list[Error], names: list[str], follow_up: FollowUp) -> None:
    for at, error in enumerate(errors):
        for other in errors[:at]:
            if (error.true, error.recorded) == (other.true, other.recorded) and np.any(
                error.where & other.where
            ):
                raise SpecError(
                    f"Two rates are given for {error.name!r}. Keep one, or give them `where` "
                    "columns that never overlap."
                )
    for true, name in enumerate(names):
        leaving = [error for error in errors if error.true == true]
        if (
            leaving
            and np.max(
                sum(
                    error.at_cases(follow_up, 0.999 if len(leaving) > 1 else 0.5)
                    for error in leaving
                )
            )
            >= 1
        ):
            raise SpecError(
                f"The rates at which {name!r} is recorded wrongly can reach 1 in total: "
                f"{listing(e.name for e in leaving)}. "
                "Lower them, or narrow their priors."
            )
    if len(errors) > 1:
        rates = np.column_stack([error.at_cases(follow_up) for error in errors])
        rates = rates[distinct_rows([rates])[0][:5000]]
        matrix = np.tile(np.eye(len(names)), (len(rates), 1, 1))
        for error, rate in zip(errors, rates.T, strict=True):
            matrix[:, error.recorded, error.true] += rate
            matrix[:, error.true, error.true] -= rate
        if np.linalg.det(matrix).min() < 1e-8:
            raise SpecError(
                f"The error matrix of {listing(e.name for e in errors)} is singular, or worse "
                "than chance: the record would say nothing about the truth. Rates in opposite "
                "directions must sum to less than 1."
            )

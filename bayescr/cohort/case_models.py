"""The arrays behind `Auxiliary` and `Missingness`, which model the cases alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.cohort.recording import Axis
from bayescr.cohort.states import States
from bayescr.errors import DataError, SpecError, listing
from bayescr.formula import rank
from bayescr.formula.encoder import Encoder
from bayescr.spec.mechanisms import Auxiliary, Missingness
from bayescr.spec.priors import Normal
from bayescr.values import columns


@dataclass(frozen=True)
class AuxiliaryData:
    """Its linear predictor crosses `by_state` with `design`."""

    column: str
    levels: list[str] | None  # None if it is continuous
    values: Array  # (cases,) codes with -1 for a gap, or standardised numbers with NaN
    design: Array  # (cases, m)
    terms: list[str]
    by_state: Array  # (K, a)
    state_terms: list[str]

    def rows(self, case: Array, state: Array) -> Array:
        return (self.by_state[state][:, :, None] * self.design[case][:, None, :]).reshape(
            case.size, -1
        )

    @property
    def names(self) -> list[str]:
        return [f"{state}: {term}" for state in self.state_terms for term in self.terms]


@dataclass(frozen=True)
class MissingnessData:
    """Its logit adds the shifts in `by_state` to `design`."""

    observed: Array  # (cases,) 1 or 0, and -1 for events that can never be incomplete
    design: Array  # (cases, m)
    terms: list[str]
    by_state: Array  # (K, s)
    shifts: dict[str, float | Normal | None]  # by parameter name

    def rows(self, case: Array, state: Array) -> Array:
        return np.hstack([self.design[case], self.by_state[state]])


def standard_design(
    formula: str, table: pd.DataFrame, repeats: Array
) -> tuple[Encoder, Array, list[str]]:
    """A formula's columns in units of their s.d., centred after an intercept if it has one."""
    encoder, matrix = Encoder.fit(formula, table, repeats)
    rank.full_rank(matrix, encoder.names, intercept=encoder.intercept)
    return (
        encoder,
        standardise(matrix, repeats, intercept=encoder.intercept),
        ["Intercept"] * encoder.intercept + encoder.names,
    )


def standardise(matrix: Array, repeats: Array, *, intercept: bool = True) -> Array:
    def mean(values: Array) -> Array:
        return np.average(values, axis=0, weights=repeats).mean(axis=tuple(range(matrix.ndim - 2)))

    centred = matrix - intercept * mean(matrix)
    scaled = centred / np.sqrt(mean(centred**2))
    return np.concatenate([np.ones((*matrix.shape[:-1], int(intercept))), scaled], axis=-1)


def read_auxiliary(
    mechanism: Auxiliary, states: States, cases: pd.DataFrame, repeats: Array
) -> AuxiliaryData:
    name = mechanism.column
    column = columns.find(cases, name)
    read = columns.variable(column, may_mix=mechanism.kind == "categorical")
    distinct = pd.Series(read).nunique()
    if distinct < 2:
        raise DataError(
            f"The auxiliary variable {name!r} does not vary among the cases. Leave it out."
        )
    kind = mechanism.kind
    if kind is None:
        if not isinstance(read, pd.Categorical) and 2 < distinct <= 10:
            raise SpecError(
                f"The auxiliary variable {name!r} has {distinct} numeric values, which could be "
                "codes or measurements. Say which: kind='categorical' or kind='continuous'."
            )
        kind = "categorical" if isinstance(read, pd.Categorical) or distinct == 2 else "continuous"
    if kind == "continuous":
        levels, values = None, columns.numbers(column)
        values, seen = values.copy(), np.isfinite(values)
        values[seen] = standardise(values[seen, None], repeats[seen])[:, 1]
    else:
        factor = read if isinstance(read, pd.Categorical) else columns.labels(column)
        levels = list(factor.categories)
        values = factor.codes.astype(np.int64)
    _, design, terms = standard_design(mechanism.formula, cases, repeats)
    parts = {cause: 1.0 * (states.cause == at) for at, cause in enumerate(states.causes)}
    parts |= {contrast.name: contrast.loading for contrast in states.contrasts(1, scored=False)}
    return AuxiliaryData(
        name, levels, values, design, terms, np.column_stack(list(parts.values())), list(parts)
    )


def read_missingness(
    mechanism: Missingness, states: States, axes: list[Axis], cases: pd.DataFrame, repeats: Array
) -> MissingnessData:
    observed = (np.all([axis.agrees for axis in axes], axis=0).sum(axis=1) == 1).astype(np.int64)
    if observed.all():
        raise SpecError(
            "Missingness is declared, but every case's cause is fully known. List the labels of "
            "unknown causes under Outcome's unknown, or leave Missingness out."
        )
    parts = {contrast.name: contrast.loading for contrast in states.contrasts(1, scored=False)}
    if np.any(axes[0].allowed.sum(axis=1) > 1):
        parts = {
            cause: 1.0 * (states.cause == at) for at, cause in enumerate(states.causes)
        } | parts
        default = list(parts)[1:]
    else:
        observed[~axes[0].allowed[:, states.divided]] = -1
        default = list(parts)
    effect = mechanism.cause_effect
    if isinstance(effect, Mapping):
        names = list(parts)
        shifts = {
            names[columns.position("cause or trait level", key, names)]: value
            for key, value in effect.items()
        }
        if all(cause in shifts and shifts[cause] is None for cause in states.causes):
            raise SpecError(
                "One cause must be the reference of Missingness. Leave it out of cause_effect, "
                "or fix it at 0."
            )
    elif effect is None or effect == 0 or len(default) == 1:
        shifts = dict.fromkeys(default, effect)
    else:
        raise SpecError(
            "There are several missingness shifts. Give cause_effect as a dict, with keys among "
            f"{listing(parts)}."
        )
    _, design, terms = standard_design(mechanism.formula, cases, repeats)
    by_state = np.array([parts[name] for name in shifts]).reshape(len(shifts), states.size).T
    return MissingnessData(
        observed, design, terms, by_state, {f"missingness shift: {k}": v for k, v in shifts.items()}
    )

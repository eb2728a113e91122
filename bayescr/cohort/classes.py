"""The true classes of misclassified covariates, and what is known about their error."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.arrays import Array
from bayescr.cohort.case_models import standardise
from bayescr.cohort.design import Design
from bayescr.cohort.follow_up import FollowUp
from bayescr.cohort.weights import event_weights
from bayescr.errors import DataError, DataWarning, SpecError, listing, warn
from bayescr.formula import rank
from bayescr.formula.encoder import Encoder
from bayescr.spec.fields import label_key
from bayescr.spec.mechanisms import Misclassified
from bayescr.spec.priors import Beta, Probability, Validation, as_beta
from bayescr.values import columns

_POSITIVE = {"yes", "y", "positive", "pos", "+", "exposed", "present"}


@dataclass(frozen=True)
class Exposure:
    """One misclassified covariate.

    Tables have recorded levels as rows and true levels as columns.
    """

    column: str
    levels: list[str]
    recorded: Array  # (subjects,)
    truth: Array  # (subjects,) -1 where it was not validated
    of_class: Array  # (classes,) the true level
    way: str  # "accuracy", "predictive", "counts" or "truth"
    # The stated table, the validated subjects' counts, or the central Pr(recorded | true).
    table: Array
    # By true level: name, Pr(recorded rightly), as stated.
    accuracy: list[tuple[str, float | Beta, Probability]]
    # (subjects, classes, m); None applies the predictive values as they stand
    prevalence: Array | None
    terms: list[str]
    shares: Array  # (levels,) of the recorded levels in the cohort

    @property
    def by_recorded(self) -> bool:
        """Whether the table's rows, and not its columns, are the distributions that were stated."""
        return self.way in ("predictive", "counts")


@dataclass(frozen=True)
class Classes:
    exposures: list[Exposure]
    x: Array  # (rows, classes, P)
    possible: Array  # (subjects, classes)

    @property
    def names(self) -> list[str]:
        parts = [
            [f"{one.column}={one.levels[at]}" for at in one.of_class] for one in self.exposures
        ]
        return [", ".join(names) for names in zip(*parts, strict=True)]


def read_classes(
    mechanisms: list[Misclassified], design: Design, table: pd.DataFrame, follow_up: FollowUp
) -> Classes:
    if follow_up.stratum.max() >= limits.STRATUM_PARAMETERS:
        raise SpecError(
            "Misclassified needs a baseline hazard in each stratum, and takes at most "
            f"{limits.STRATUM_PARAMETERS} of them. If they are matched sets, give them as cluster "
            "in place of strata."
        )
    factors = [_recorded(mechanism, design, table) for mechanism in mechanisms]
    if (size := math.prod(len(factor.categories) for factor in factors)) > limits.LATENT_CLASSES:
        raise SpecError(
            f"The misclassified covariates cross into {size} true classes, more than the limit of "
            f"{limits.LATENT_CLASSES}. Misclassified needs discrete covariates with few levels."
        )
    grid = np.array(list(product(*(range(len(factor.categories)) for factor in factors))))
    first = follow_up.row[follow_up.first_rows]
    versions = []
    for levels in grid:
        version = table.copy(deep=False)
        for mechanism, factor, level in zip(mechanisms, factors, levels, strict=True):
            example = int(np.argmax(factor.codes == level))
            column = columns.find(table, mechanism.column)
            version[_header(table, mechanism.column)] = column.iloc[
                np.full(len(table), example)
            ].array
        versions.append(version)
    sources = [design.sources(version) for version in versions]
    x = np.stack(
        [
            design.arrange({n: v[follow_up.row] for n, v in s.items()}, follow_up.time)
            for s in sources
        ],
        axis=1,
    )

    exposures = []
    for at, (mechanism, factor) in enumerate(zip(mechanisms, factors, strict=True)):
        levels = list(factor.categories)
        later = [one.column for one in mechanisms[at:]]
        recorded = _per_subject(factor.codes.astype(np.int64), mechanism.column, table, follow_up)
        truth = np.full(recorded.size, -1)
        if mechanism.truth is not None:
            codes = columns.codes_in(columns.find(table, mechanism.truth), levels)
            truth = _per_subject(codes, mechanism.truth, table, follow_up)
        weights = follow_up.weight[follow_up.first_rows]
        repeats = follow_up.repeats[follow_up.first_rows]
        worth = (
            event_weights(weights, truth[:, None] >= 0)
            if follow_up.weighting == "sampling"
            else 1.0
        )
        way, stated, accuracy = _error(mechanism, levels, recorded, truth, weights / worth)
        prevalence, terms = None, list[str]()
        if mechanism.prevalence is not None:
            prevalence, terms = _stated_prevalence(
                mechanism.prevalence,
                later,
                table.iloc[first],
                [v.iloc[first] for v in versions],
                repeats,
            )
        elif way in ("accuracy", "truth"):
            prevalence, terms = _default_prevalence(design, later, sources, first, follow_up)
        shares = np.bincount(recorded, weights) / weights.sum()
        exposures.append(
            Exposure(
                mechanism.column,
                levels,
                recorded,
                truth,
                grid[:, at],
                way,
                stated,
                accuracy,
                prevalence,
                terms,
                shares,
            )
        )
    _per_subject(
        follow_up.weight[np.unique(follow_up.row, return_index=True)[1]],
        "the weights",
        table,
        follow_up,
    )
    possible = np.all(
        [(one.truth[:, None] < 0) | (one.truth[:, None] == one.of_class) for one in exposures],
        axis=0,
    )
    return Classes(exposures, x, possible)


def _header(table: pd.DataFrame, name: str) -> object:
    return (
        name
        if name in table.columns
        else next(h for h in table.columns if label_key(h) == label_key(name))
    )


def _recorded(mechanism: Misclassified, design: Design, table: pd.DataFrame) -> pd.Categorical:
    column = columns.find(table, mechanism.column)
    if label_key(mechanism.column) not in map(label_key, design.variables):
        raise SpecError(
            f"{mechanism.column!r} is declared as misclassified but is in no formula. Add it, or "
            "leave it out."
        )
    return columns.labels(column, limits.LATENT_CLASSES)


def _per_subject(values: Array, name: str, table: pd.DataFrame, follow_up: FollowUp) -> Array:
    """One value for each subject, from a value for each row of the table."""
    own = values[follow_up.row[follow_up.first_rows]]
    if np.any(changed := values[follow_up.row] != own[follow_up.subject]):
        raise DataError(
            f"{name!r} changes within a subject in "
            f"{columns.rows(table.index[follow_up.row], changed)}. With a misclassified covariate "
            "it must be the same in all of a subject's rows."
        )
    return own


def _error(
    mechanism: Misclassified, levels: list[str], recorded: Array, truth: Array, weights: Array
) -> tuple[str, Array, list[tuple[str, float | Beta, Probability]]]:
    name = mechanism.column
    size = len(levels)
    accuracy = []
    if mechanism.truth is not None:
        way, known = "truth", truth >= 0
        table = np.bincount(recorded[known] * size + truth[known], weights[known], size**2).reshape(
            size, size
        )
        if not table.sum(axis=0).all():
            absent = listing(np.array(levels)[table.sum(axis=0) == 0])
            raise DataError(
                f"No validated subject in {mechanism.truth!r} truly has {absent}. Merge that "
                "level with another."
            )
    elif mechanism.sensitivity is not None and mechanism.specificity is not None:
        way = "accuracy"
        positive = _positive(mechanism, levels)
        stated = [
            (f"{name}: specificity", mechanism.specificity),
            (f"{name}: sensitivity", mechanism.sensitivity),
        ]
        accuracy = [
            (label, _chance_right(prior), prior)
            for label, prior in stated[:: 1 if positive else -1]
        ]
        right = [p if isinstance(p, float) else p.a / (p.a + p.b) for _, p, _ in accuracy]
        table = np.array([[right[0], 1 - right[1]], [1 - right[0], right[1]]])
    else:
        way = "predictive" if mechanism.counts is None else "counts"
        table = _aligned(getattr(mechanism, way), name, levels)
    scaled = table / table.sum(axis=1 if way in ("predictive", "counts") else 0, keepdims=True)
    if np.linalg.cond(scaled) > 1e6 or (way == "accuracy" and np.linalg.det(scaled) < 0):
        raise SpecError(
            f"The error matrix of {name!r} is singular, or worse than chance: the record would "
            "say nothing about the truth. Sensitivity and specificity must sum to more than 1, "
            "and no two rows of a table may be alike. Validation counts the errors, not the "
            "records that were right."
        )
    return way, scaled if way == "predictive" else table, accuracy


def _chance_right(prior: Probability) -> float | Beta:
    if isinstance(prior, float):
        return prior
    beta = as_beta(prior)
    return Beta(beta.b, beta.a) if isinstance(prior, Validation) else beta


def _positive(mechanism: Misclassified, levels: list[str]) -> int:
    name = mechanism.column
    keys = [label_key(level) for level in levels]
    if len(levels) != 2:
        raise SpecError(
            f"Sensitivity and specificity need two levels, but {name!r} has {listing(levels)}. "
            "State the error as predictive, counts or truth."
        )
    if mechanism.positive is not None:
        return columns.position(f"level of {name}", mechanism.positive, levels)
    if not any(columns.sort_key(key)[0] for key in keys):
        return int(float(keys[1]) > float(keys[0]))
    if sum(key in _POSITIVE for key in keys) != 1:
        raise SpecError(
            f"Say which level of {name!r} the sensitivity refers to: positive={levels[0]!r} or "
            f"{levels[1]!r}."
        )
    return int(keys[1] in _POSITIVE)


def _aligned(
    table: Mapping[str, Mapping[str, float]] | list[list[float]], name: str, levels: list[str]
) -> Array:
    if len(table) != len(levels):
        raise SpecError(
            f"The error table of {name!r} must have a row and a column for each of "
            f"{listing(levels)}."
        )
    if not isinstance(table, Mapping):
        ordered = sorted(levels, key=columns.sort_key)
        if ordered != levels:
            warn(
                DataWarning,
                f"The rows and columns of the error table of {name!r} are taken in sorted order, "
                f"{listing(ordered)}, which is not the column's own order. To be sure, give the "
                "table with its labels, as a dict.",
            )
        place = [ordered.index(level) for level in levels]
        return np.array(table)[np.ix_(place, place)]
    aligned = np.full((len(levels), len(levels)), np.nan)
    for recorded, row in table.items():
        for true, value in row.items():
            aligned[
                tuple(
                    columns.position(f"level of {name}", label, levels)
                    for label in (recorded, true)
                )
            ] = value
    if np.isnan(aligned).any():
        raise SpecError(
            f"The error table of {name!r} names a level twice. Its levels are {listing(levels)}."
        )
    return aligned


def _default_prevalence(
    design: Design,
    unknown: list[str],
    sources: list[dict[str, Array]],
    first: Array,
    follow_up: FollowUp,
) -> tuple[Array, list[str]]:
    """The model's other columns at each subject's first row, the earlier misclassified ones and the
    strata included.
    """
    barred = {label_key(name) for name in unknown}
    names = list(
        dict.fromkeys(c.source for c in design.columns if not barred & set(map(label_key, c.uses)))
    )
    strata = follow_up.stratum[follow_up.first_rows]
    dummies = {f"stratum {at + 1}": 1.0 * (strata == at) for at in range(1, strata.max() + 1)}
    by_class = [[*(source[name][first] for name in names), *dummies.values()] for source in sources]
    matrix = (
        np.array(by_class)
        .reshape(len(sources), -1 if names or dummies else 0, first.size)
        .transpose(2, 0, 1)
    )
    kept = rank.independent_columns(matrix.reshape(first.size * len(sources), matrix.shape[2]))
    repeats = follow_up.repeats[follow_up.first_rows]
    return standardise(matrix[:, :, kept], repeats), [
        "Intercept",
        *([*names, *dummies][at] for at in kept),
    ]


def _stated_prevalence(
    formula: str,
    unknown: list[str],
    subjects: pd.DataFrame,
    versions: list[pd.DataFrame],
    repeats: Array,
) -> tuple[Array, list[str]]:
    encoder, matrix = Encoder.fit(formula, subjects, repeats)
    if barred := [name for name in encoder.variables if label_key(name) in map(label_key, unknown)]:
        raise SpecError(
            f"The prevalence of {unknown[0]!r} cannot depend on {listing(barred)}: only on exact "
            "covariates and earlier misclassified ones."
        )
    rank.full_rank(matrix, encoder.names, intercept=encoder.intercept)
    by_class = np.stack([encoder.matrix(version) for version in versions], axis=1)
    return standardise(by_class, repeats, intercept=encoder.intercept), [
        "Intercept"
    ] * encoder.intercept + encoder.names

"""Pr(true | recorded) for misclassified covariates, with its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array, InputError
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._likelihood.factors import Factor, Terms
from frequentist._likelihood.full_likelihood import maximise
from frequentist._likelihood.mixture import Classes
from frequentist._likelihood.product import Product


class Sample(NamedTuple):
    """How predictive values depend on the cohort's own subjects, for a sandwich over clusters."""

    group: Array  # (n,) numbers from 0 that join the subjects who have the same effect; -1 for none
    effects: Array  # (groups, ...) the derivative of the values in the weight of a group's member
    outside: Array  # (m, ...) the independent errors that do not come from the cohort


@dataclass(frozen=True)
class Predictive:
    """The paper's A: `values[r, s]` is Pr(true configuration s | recorded configuration r).

    Both arrays may have a further axis, just before the last two, with a matrix for each stratum.

    Attributes:
        values: (K, K), each row summing to 1.
        errors: (m, K, K) independent errors of one standard deviation each, if `values` is
            estimated.
        sample: Set by `from_sample` and `from_classes`.
    """

    values: Array
    errors: Array | None = None
    sample: Sample | None = None

    @classmethod
    def from_counts(cls, counts: ArrayLike) -> Predictive:
        """Estimate A from a validation study's counts, with recorded configurations as rows."""
        table = np.asarray(counts, dtype=float)
        if np.any(table < 0):
            raise InputError(f"counts must not be negative, but one is {table.min():g}.")
        values, effects = _shares(table)
        return cls(values, np.einsum("m,m...->m...", np.sqrt(table[table > 0]), effects))

    @classmethod
    def from_sample(cls, sets: RiskSets, recorded: Array, true: Array, size: int) -> Predictive:
        """Estimate each stratum's A from the subjects whose `true` configuration is not -1.

        Weights are scaled to each row's effective size.
        """
        known = true >= 0
        counts, squares = np.zeros((2, sets.n_strata, size, size))
        cells = (sets.strata[known], recorded[known], true[known])
        np.add.at(counts, cells, sets.weights[known])
        np.add.at(squares, cells, (sets.weights**2 / sets.repeats)[known])
        total = counts.sum(axis=2, keepdims=True)
        squared = squares.sum(axis=2, keepdims=True)
        effective = cls.from_counts(counts * total / np.maximum(squared, 1e-300))
        group = np.full(sets.size, -1)
        group[known] = (counts > 0).cumsum().reshape(counts.shape)[cells] - 1
        sample = Sample(group, effects=_shares(counts)[1], outside=np.zeros((0, *counts.shape)))
        return replace(effective, sample=sample)

    @classmethod
    def from_classes(
        cls,
        classes: Classes,
        weights: Array,
        group: Array,
        examples: Array,
        *,
        counts: bool = False,
    ) -> Predictive:
        """Fit the classes' model to the recorded covariates alone.

        The values are (groups, classes).

        Args:
            classes: The true classes.
            weights: (subjects,).
            group: (subjects,) numbers from 0 that join the subjects whose factors are all alike.
            examples: One subject of each group.
            counts: The weights count subjects.
        """

        def of_examples(factor: Factor) -> Factor:
            def terms(parameters: Array, unit: Array, state: Array) -> Terms:
                return factor.terms(parameters, examples[unit], state)

            return replace(factor, terms=terms)

        factors = [of_examples(factor) for factor in classes.factors]
        prior = Product(classes.possible[examples], factors)
        total = np.bincount(group, weights)
        root = np.sqrt(total if counts else np.bincount(group, weights**2))

        def likelihood(parameters: Array, each: bool) -> tuple[float, Array]:
            terms = prior.terms(parameters)
            log, share = prior.marginalise(terms.log)
            scores = sum_by(prior.unit, terms.gradient, total.size, share)
            return float(total @ log), root[:, None] * scores if each else total @ scores

        def chances(parameters: Array) -> Array:
            _, share = prior.marginalise(prior.terms(parameters).log)
            return prior.table(share)

        size = prior.start.size
        maximum = maximise(
            likelihood,
            start=prior.start,
            scale=np.ones(size),
            free=prior.free,
            outside=prior.outside,
            may_vanish=np.zeros(size, dtype=bool),
            weight=weights.mean(),
        )
        changes = [
            chances(maximum.parameters + step) - chances(maximum.parameters - step)
            for step in 1e-5 * np.eye(size)
        ]
        slopes = np.reshape(changes, (size, *prior.shape)) / 2e-5  # (parameters, groups, classes)

        def errors(meat: Array) -> Array:
            variances, directions = np.linalg.eigh(maximum.sandwich.covariance(meat))
            of_parameters = (directions * np.sqrt(np.abs(variances))).T[variances > 1e-14]
            return np.tensordot(of_parameters, slopes, 1)

        meat = maximum.scores.T @ maximum.scores
        influence = maximum.sandwich.influence(maximum.scores / root[:, None])
        sample = Sample(group, effects=np.tensordot(influence, slopes, 1), outside=errors(0 * meat))
        return cls(chances(maximum.parameters), errors(meat), sample)

    def arranged(self, arrange: Callable[[Array], Array]) -> Predictive:
        """The same with the elements laid out anew.

        `arrange` takes and gives a stack of tables.
        """
        sample = self.sample
        if sample is not None:
            sample = Sample(sample.group, arrange(sample.effects), arrange(sample.outside))
        errors = None if self.errors is None else arrange(self.errors)
        return Predictive(arrange(self.values[None])[0], errors, sample)


def class_probabilities(
    classes: Classes, weights: Array, group: Array, examples: Array
) -> tuple[Array, Array]:
    """The `values` and `errors` of `Predictive.from_classes`."""
    fitted = Predictive.from_classes(classes, weights, group, examples)
    assert fitted.errors is not None
    return fitted.values, fitted.errors


def _shares(table: Array) -> tuple[Array, Array]:
    """Return each row as shares, and their derivative in the count of each cell that has any."""
    totals = table.sum(axis=-1, keepdims=True)
    if not totals.all():
        raise InputError(
            "A recorded level has nobody in the validation sample. Merge it with another level."
        )
    values = table / totals
    cells = np.argwhere(table > 0)
    unit = np.eye(table.shape[-1])
    effects = np.zeros((len(cells), *table.shape))
    for effect, cell in zip(effects, cells, strict=True):
        row, true = tuple(cell[:-1]), cell[-1]
        effect[row] = (unit[true] - values[row]) / totals[row]
    return values, effects

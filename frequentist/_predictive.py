"""Pr(true | recorded) for misclassified covariates, with its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError
from frequentist._factors import Factor, Product
from frequentist._full_likelihood import Classes, maximise
from frequentist._risk_sets import RiskSets, sum_by


class Sample(NamedTuple):
    """How predictive values depend on the cohort's own subjects, which a sandwich over clusters
    must know.
    """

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
        """From a validation study's counts, with recorded configurations as rows."""
        table = np.asarray(counts, dtype=float)
        values, effects = _shares(table)
        return cls(values, np.einsum("m,m...->m...", np.sqrt(table[table > 0]), effects))

    @classmethod
    def from_sample(cls, sets: RiskSets, recorded: Array, true: Array, size: int) -> Predictive:
        """From the subjects whose `true` configuration is not -1.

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
        return replace(
            effective, sample=Sample(group, _shares(counts)[1], np.zeros((0, *counts.shape)))
        )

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
            return replace(
                factor, terms=lambda point, unit, state: factor.terms(point, examples[unit], state)
            )

        prior = Product(
            classes.possible[examples], [of_examples(factor) for factor in classes.factors]
        )
        total = np.bincount(group, weights)
        root = np.sqrt(total if counts else np.bincount(group, weights**2))

        def likelihood(parameters: Array, each: bool) -> tuple[float, Array]:
            terms = prior.terms(parameters)
            log, share = prior.marginalise(terms.log)
            scores = sum_by(prior.unit, terms.gradient, total.size, share)
            return float(total @ log), root[:, None] * scores if each else total @ scores

        def chances(parameters: Array) -> Array:
            return prior.table(prior.marginalise(prior.terms(parameters).log)[1])

        ones = np.ones(prior.start.size)
        found = maximise(
            likelihood, prior.start, ones, prior.free, prior.outside, ones < 0, weights.mean()
        )
        changes = [
            chances(found.parameters + step) - chances(found.parameters - step)
            for step in np.diag(1e-5 * ones)
        ]
        slopes = np.reshape(changes, (ones.size, *prior.shape)) / 2e-5

        def errors(meat: Array) -> Array:
            values, vectors = np.linalg.eigh(found.sandwich.covariance(meat))
            return np.tensordot((vectors * np.sqrt(np.abs(values))).T[values > 1e-14], slopes, 1)

        meat = found.scores.T @ found.scores
        effects = found.sandwich.influence(found.scores / root[:, None])
        sample = Sample(group, np.tensordot(effects, slopes, 1), errors(0 * meat))
        return cls(chances(found.parameters), errors(meat), sample)

    def arranged(self, arrange: Callable[[Array], Array]) -> Predictive:
        """The same with the elements laid out anew by `arrange`, which takes and gives a stack of
        tables.
        """
        sample = self.sample and Sample(
            self.sample.group, arrange(self.sample.effects), arrange(self.sample.outside)
        )
        return Predictive(
            arrange(self.values[None])[0],
            None if self.errors is None else arrange(self.errors),
            sample,
        )


def class_probabilities(
    classes: Classes, weights: Array, group: Array, examples: Array
) -> tuple[Array, Array]:
    """The `values` and `errors` of `Predictive.from_classes`."""
    fitted = Predictive.from_classes(classes, weights, group, examples)
    assert fitted.errors is not None
    return fitted.values, fitted.errors


def _shares(table: Array) -> tuple[Array, Array]:
    """Each row as shares, and their derivative in the count of each cell that is not empty."""
    totals = table.sum(axis=-1, keepdims=True)
    if not totals.all():
        raise InputError(
            "A recorded level has nobody in the validation sample. Merge it with another level."
        )
    values, cells = table / totals, np.argwhere(table > 0)
    effects = np.zeros((len(cells), *table.shape))
    for effect, (*row, true) in zip(effects, cells, strict=True):
        effect[tuple(row)] = (np.eye(table.shape[-1])[true] - values[tuple(row)]) / totals[
            tuple(row)
        ]
    return values, effects

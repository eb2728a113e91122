"""Each subject's likelihood, marginalised over what their covariates could truly be.

A *candidate* is a subject with one such set of values, and there are V of them. A *candidate row*
is one row of a candidate's follow-up. The public `Versions` calls a candidate a version.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from frequentist._core.base import Array, InputError
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._likelihood.covariate_models import CovariateModel
from frequentist._likelihood.factors import Factor
from frequentist._likelihood.product import Product, UnitStatePairs


@dataclass(frozen=True)
class Classes:
    """The true classes of misclassified covariates.

    Attributes:
        possible: (subjects, classes) false where validation rules a class out.
        factors: Made by `error_table` and `categorical`, with subjects as units and classes as
            states. Their product is Pr(class, recorded covariates), or Pr(class | recorded
            covariates).
    """

    possible: Array
    factors: Sequence[Factor] = ()


@dataclass(frozen=True)
class Versions:
    """Each subject's own candidates, as when covariates have gaps. It generalises `Classes`.

    Attributes:
        subject: (V,) each candidate's subject, in increasing order.
        row: (candidate rows,) each one's row of follow-up.
        version: (candidate rows,) each one's candidate.
        log_weight: (V,) of a quadrature's node, and otherwise 0.
        models: Of the covariates that have gaps.
        true_class: (V,) of any misclassified covariates.
        factors: Of those, as in `Classes`.
    """

    subject: Array
    row: Array
    version: Array
    log_weight: Array
    models: Sequence[CovariateModel] = ()
    true_class: Array | None = None
    factors: Sequence[Factor] = ()


class Mixed(NamedTuple):
    log_likelihood: float
    row_weight: Array  # each candidate row's probability, times its weight
    gradient: Array  # in the factors' own parameters


class Mixture:
    """The likelihood's sum over each subject's candidates, with the weights a_ic.

    With `Classes`, the candidate rows are the rows by the classes, and the classes run fastest.

    Attributes:
        row, candidate: (candidate rows,) each one's row of follow-up, and its candidate.
        class_factors: The factors' product. Its parameters come first, then each covariate model's.
        start, free: Each parameter's starting value, and whether it is estimated here.
        outside: The covariance of those that were estimated elsewhere, and are held fixed.
        ridge: Each parameter's ridge penalty.
    """

    def __init__(self, sets: RiskSets, classes: Classes | Versions | None) -> None:
        n = sets.n_subjects
        classes = classes or Classes(np.ones((n, 1), dtype=bool))
        self.sets, self.is_ragged = sets, isinstance(classes, Versions)
        self.models: Sequence[CovariateModel] = ()
        if isinstance(classes, Versions):
            self.size = classes.subject.size
            shape = (n, self.size)
            pairs = UnitStatePairs(classes.subject, np.arange(self.size), classes.log_weight, shape)
            self.class_factors = Product(
                pairs, [_by_class(each, classes) for each in classes.factors]
            )
            self.models, self.subject = classes.models, classes.subject
            self.row, self.candidate = classes.row, classes.version
            self._of_pair = self.class_factors.state
        else:
            subjects, n_classes = classes.possible.shape
            if subjects != n:
                raise InputError(f"The classes need a row for each of the {n} subjects.")
            self.size, self.class_factors = (
                subjects * n_classes,
                Product(classes.possible, classes.factors),
            )
            self.row = np.repeat(np.arange(sets.size), n_classes)
            self.candidate = (sets.subject[:, None] * n_classes + np.arange(n_classes)).ravel()
            self._of_pair = self.class_factors.unit * n_classes + self.class_factors.state
        if impossible := self.class_factors.impossible[:5].tolist():
            raise InputError(f"No true class is possible for subjects {impossible}.")
        parts: list[Product | CovariateModel] = [self.class_factors, *self.models]
        self.start = np.concatenate([part.start for part in parts])
        self.free = np.concatenate([part.free for part in parts])
        self.outside = scipy.linalg.block_diag(np.zeros((0, 0)), *(part.outside for part in parts))
        self.ridge = np.concatenate(
            [0 * self.class_factors.start, *(each.ridge for each in self.models)]
        )
        self._ends = np.cumsum([part.start.size for part in parts])[:-1]
        self._latest: dict[int, tuple[bytes, tuple[Array, Array]]] = {}
        self.weights = sets.of_subject(sets.weights)
        self.is_certain = self.size == n and not (classes.factors or self.models)
        if not self.is_certain and np.any(self.weights[sets.subject] != sets.weights):
            raise InputError(
                "With covariates in doubt, all of a subject's rows must have the same weight."
            )

    def mix(self, parameters: Array, row_logs: Array, per_subject: bool) -> Mixed:
        """Sum over the candidates, given each candidate row's log-likelihood in any shape."""
        sets, class_factors = self.sets, self.class_factors
        if self.is_certain:
            weights = sets.weights[self.row]
            no_gradient = np.zeros((sets.n_subjects, 0) if per_subject else 0)
            total = float(weights @ row_logs.ravel())
            return Mixed(total, weights.reshape(row_logs.shape), no_gradient)

        terms, of_models = (
            class_factors.terms(self._split(parameters)[0]),
            self._of_models(parameters),
        )
        by_candidate = np.bincount(self.candidate, row_logs.ravel(), self.size)
        by_candidate += sum(log for log, _ in of_models)
        log, share = class_factors.marginalise(terms.log + by_candidate[self._of_pair])
        weighted = share * self.weights[class_factors.unit]
        if per_subject:
            gradients = [sum_by(class_factors.unit, terms.gradient, sets.n_subjects, weighted)]
        else:
            gradients = [weighted @ terms.gradient]
        weighted = np.bincount(self._of_pair, weighted, self.size)
        for model, (_, slopes) in zip(self.models, of_models, strict=True):
            gradients.append(
                model.gradient(slopes, weighted, self.subject if per_subject else None)
            )
        posterior = weighted[self.candidate].reshape(row_logs.shape)
        return Mixed(float(self.weights @ log), posterior, np.hstack(gradients))

    def probabilities(self, parameters: Array, row_logs: Array | None = None) -> Array:
        """Return Pr(candidate | recorded covariates), and given the outcomes too with `row_logs`.

        They are (V,), or (subjects, classes) with `Classes`.
        """
        by_candidate = np.zeros(self.size) + sum(log for log, _ in self._of_models(parameters))
        if row_logs is not None:
            by_candidate += np.bincount(self.candidate, row_logs, self.size)
        log = self.class_factors.terms(self._split(parameters)[0]).log + by_candidate[self._of_pair]
        shares = np.bincount(self._of_pair, self.class_factors.marginalise(log)[1], self.size)
        return shares if self.is_ragged else shares.reshape(self.sets.n_subjects, -1)

    def _split(self, parameters: Array) -> list[Array]:
        return np.split(parameters, self._ends)

    def _of_models(self, parameters: Array) -> list[tuple[Array, Array]]:
        """Evaluate each covariate's model, unless its parameters are the same as last time."""
        for number, own in enumerate(self._split(parameters)[1:]):
            if number not in self._latest or self._latest[number][0] != own.tobytes():
                self._latest[number] = own.tobytes(), self.models[number].evaluate(own)
        return [found for _, found in self._latest.values()]


def _by_class(factor: Factor, versions: Versions) -> Factor:
    """Turn a factor of true classes into a factor of candidates."""
    true_class = versions.true_class
    if true_class is None:
        raise InputError("Factors need each version's true class.")
    return replace(factor, terms=lambda own, unit, v: factor.terms(own, unit, true_class[v]))

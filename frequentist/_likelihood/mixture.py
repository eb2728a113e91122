"""The sum over what a subject's covariates could truly be, outside the subject's whole likelihood.

A *candidate* is a subject with one such set of values, and there are V of them. A *candidate row*
is one row of a candidate's follow-up.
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
    posterior: Array  # each candidate row's probability, times its weight
    gradient: Array  # in the factors' own parameters


class Mixture:
    """The likelihood's sum over each subject's candidates, with the weights a_ic.

    With `Classes`, the candidate rows are the rows by the classes, and the classes run fastest.

    Attributes:
        row, candidate: (candidate rows,) each one's row of follow-up, and its candidate.
        prior: The factors' product.
        start, free, outside: Of its parameters, and then those of each covariate's model.
        ridge: The same, as in `CovariateModel`.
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
            self.prior = Product(pairs, [_by_class(each, classes) for each in classes.factors])
            self.models, self.subject = classes.models, classes.subject
            self.row, self.candidate = classes.row, classes.version
            self._of_pair = self.prior.state
        else:
            subjects, each = classes.possible.shape
            if subjects != n:
                raise InputError(f"The classes need a row for each of the {n} subjects.")
            self.size, self.prior = subjects * each, Product(classes.possible, classes.factors)
            self.row = np.repeat(np.arange(sets.size), each)
            self.candidate = (sets.subject[:, None] * each + np.arange(each)).ravel()
            self._of_pair = self.prior.unit * each + self.prior.state
        if impossible := self.prior.impossible[:5].tolist():
            raise InputError(f"No true class is possible for subjects {impossible}.")
        parts: list[Product | CovariateModel] = [self.prior, *self.models]
        self.start = np.concatenate([part.start for part in parts])
        self.free = np.concatenate([part.free for part in parts])
        self.outside = scipy.linalg.block_diag(np.zeros((0, 0)), *(part.outside for part in parts))
        self.ridge = np.concatenate([0 * self.prior.start, *(each.ridge for each in self.models)])
        self._ends = np.cumsum([part.start.size for part in parts])[:-1]
        self._latest: dict[int, tuple[bytes, tuple[Array, Array]]] = {}
        self.weights = sets.of_subject(sets.weights)
        self.is_certain = self.size == n and not (classes.factors or self.models)
        if not self.is_certain and np.any(self.weights[sets.subject] != sets.weights):
            raise InputError(
                "With covariates in doubt, all of a subject's rows must have the same weight."
            )

    def mix(self, parameters: Array, row_logs: Array, each: bool) -> Mixed:
        """Sum over the candidates, given each candidate row's log-likelihood in any shape."""
        sets, prior = self.sets, self.prior
        if self.is_certain:
            weights = sets.weights[self.row]
            no_gradient = np.zeros((sets.n_subjects, 0) if each else 0)
            total = float(weights @ row_logs.ravel())
            return Mixed(total, weights.reshape(row_logs.shape), no_gradient)

        terms, of_models = prior.terms(self._split(parameters)[0]), self._of_models(parameters)
        by_candidate = np.bincount(self.candidate, row_logs.ravel(), self.size)
        by_candidate += sum(log for log, _ in of_models)
        log, share = prior.marginalise(terms.log + by_candidate[self._of_pair])
        weighted = share * self.weights[prior.unit]
        if each:
            gradients = [sum_by(prior.unit, terms.gradient, sets.n_subjects, weighted)]
        else:
            gradients = [weighted @ terms.gradient]
        weighted = np.bincount(self._of_pair, weighted, self.size)
        for model, (_, slopes) in zip(self.models, of_models, strict=True):
            gradients.append(model.gradient(slopes, weighted, self.subject if each else None))
        posterior = weighted[self.candidate].reshape(row_logs.shape)
        return Mixed(float(self.weights @ log), posterior, np.hstack(gradients))

    def probabilities(self, parameters: Array, row_logs: Array | None = None) -> Array:
        """Return Pr(candidate | recorded covariates), and given the outcomes too with `row_logs`.

        They are (V,), or (subjects, classes) with `Classes`.
        """
        by_candidate = np.zeros(self.size) + sum(log for log, _ in self._of_models(parameters))
        if row_logs is not None:
            by_candidate += np.bincount(self.candidate, row_logs, self.size)
        log = self.prior.terms(self._split(parameters)[0]).log + by_candidate[self._of_pair]
        shares = np.bincount(self._of_pair, self.prior.marginalise(log)[1], self.size)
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

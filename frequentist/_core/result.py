"""What an estimator returns, and the one sandwich."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from frequentist._core.base import Array, HoldsFunctions, InputError
from frequentist._core.hazards import Hazards
from frequentist._core.risk_sets import RiskSets


@dataclass(frozen=True)
class Result(HoldsFunctions):
    """Estimates with their covariance.

    Attributes:
        parameters: The regression coefficients, then any others in the order that the estimator
            documents.
        size: How many of the parameters are regression coefficients.
        sandwich: Robust covariance of all parameters, including the error of those taken from
            outside.
        model: The model-based counterpart, where the method has one.
        influence: (subjects, parameters): the derivative of the estimates in the log of a subject's
            weight.
        log_likelihood: The maximised objective, where there is one.
        hazards: A function that returns the baseline `Hazards`, where the method estimates them.
        causes: (E, K) Pr(true cause | each case's record), where the method gives it.
        classes: A function of the parameters that gives Pr(true class | recorded covariates) for
            each subject, where the method has it. With `Versions` it gives each candidate's
            probability, given the outcome too.
        details: Choices that the estimator made, such as `tau`.
        outside: The part of `sandwich` that is due to parameters from outside the cohort.
    """

    parameters: Array
    size: int
    sandwich: Array
    model: Array | None = None
    influence: Array | None = field(default=None, repr=False)
    log_likelihood: float | None = None
    hazards: Callable[[], Hazards] | None = field(default=None, repr=False)
    causes: Array | None = field(default=None, repr=False)
    classes: Callable[[Array], Array] | None = field(default=None, repr=False)
    details: Mapping[str, float] = field(default_factory=dict)
    outside: Array | None = field(default=None, repr=False)

    @property
    def coefficients(self) -> Array:
        """The regression coefficients, which are the first `size` parameters."""
        return self.parameters[: self.size]

    @property
    def se(self) -> Array:
        """Sandwich standard errors of the coefficients."""
        return np.sqrt(np.diag(self.covariance()))

    def covariance(self, kind: str = "sandwich") -> Array:
        """Covariance of the coefficients: `"sandwich"` or `"model"`."""
        if kind not in ("sandwich", "model"):
            raise InputError(f"kind must be 'sandwich' or 'model', not {kind!r}.")
        matrix = self.sandwich if kind == "sandwich" else self.model
        if matrix is None:
            raise InputError(
                "These estimating equations come from no likelihood, so only the sandwich exists."
            )
        return matrix[: self.size, : self.size]


class Sandwich:
    """The linearisation of estimating equations in the `free` parameters.

    The other parameters are held at values from outside the cohort, with covariance `outside` (zero
    in the rows of the free ones). Their error is independent of the cohort's, and is carried by the
    delta method.
    """

    def __init__(
        self, information: Array, free: Array | None = None, outside: Array | None = None
    ) -> None:
        free = np.ones(len(information), dtype=bool) if free is None else free
        block = np.ix_(free, free)
        self._bread = np.zeros(information.shape)
        self._bread[block] = np.linalg.inv(information[block])
        response = np.eye(free.size) - self._bread @ information
        self._carried = np.zeros(response.shape)
        if outside is not None:
            self._carried = response @ outside @ response.T

    def carry(self, variance: Array) -> None:
        """Add the `variance` (parameters,) of estimating functions from outside the cohort."""
        self._carried = self._carried + (self._bread * variance) @ self._bread.T

    def influence(self, scores: Array) -> Array:
        """Return the estimates' response to each row of `scores`. Both are (rows, parameters)."""
        return scores @ self._bread.T

    def covariance(self, meat: Array) -> Array:
        """Return the estimates' covariance, given that of the estimating functions, `meat`."""
        return self._bread @ meat @ self._bread.T + self._carried

    def result(
        self,
        sets: RiskSets,
        parameters: Array,
        *,
        size: int,
        scores: Array,
        model_meat: Array | None,
        hazards: Callable[[], Hazards] | None,
        log_likelihood: float | None = None,
        causes: Array | None = None,
        classes: Callable[[Array], Array] | None = None,
    ) -> Result:
        """Assemble a `Result` from the weighted `scores` (subjects, parameters).

        `model_meat` is the scores' model-based covariance, if the method has one.
        """
        independent = sets.independent(scores)
        return Result(
            parameters=parameters,
            size=size,
            sandwich=self.covariance(independent.T @ independent),
            model=None if model_meat is None else self.covariance(model_meat),
            influence=self.influence(scores),
            log_likelihood=log_likelihood,
            hazards=hazards,
            causes=causes,
            classes=classes,
            outside=self._carried,
        )

"""The flat, unconstrained parameter vector theta, and its prior.

Every element is either normal, or the logit of a beta variable, or held at a fixed value. Element 0
is held at zero, so that an index can point at "no parameter".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.spec.priors import Beta, Normal, Probability, as_beta

NEVER = 200.0  # minus this logit stands for a probability of 0, and is far from underflow
NUISANCE = Normal(0.0, 2.5)  # of the coefficient of a standardised column in a mechanism's model
Prior = float | Normal | Beta


class Parameter(NamedTuple):
    name: str
    block: str  # the variable of the PyMC model that it belongs to
    prior: Prior
    belief: Normal | Beta | None = None  # of a bias parameter: what a cut posterior keeps


class Quantity(NamedTuple):
    """A bias parameter as it is reported: a product of probabilities, or else one element."""

    name: str
    of: tuple[int, ...]  # the elements whose probabilities are multiplied
    complement: tuple[int, ...] = ()  # those that enter as one minus their probability
    probability: bool = True

    @property
    def elements(self) -> list[int]:
        return [*self.of, *self.complement]

    def value(self, theta: Array) -> Array:
        if not self.probability:
            return theta[..., self.of[0]]
        taken, left = theta[..., list(self.of)], theta[..., list(self.complement)]
        logits = np.concatenate([taken, -left], axis=-1)
        return np.where(logits > -NEVER, scipy.special.expit(logits), 0.0).prod(axis=-1)


class PriorTable(NamedTuple):
    """Each is (elements,), and zero where an element's prior is of the other family."""

    mean: Array
    precision: Array
    a: Array
    b: Array

    def log_density(self, theta: Array, xp: Any) -> Array:
        """Of each element, up to a constant. `xp` is NumPy or PyTensor."""
        normal = -self.precision * (theta - self.mean) ** 2 / 2
        # With p = expit(theta), a beta density and its Jacobian make p^a (1 - p)^b.
        return normal + self.a * theta - (self.a + self.b) * xp.logaddexp(0.0, theta)

    def score(self, theta: Array) -> Array:
        """The derivative of `log_density`."""
        of_beta = self.a - (self.a + self.b) * scipy.special.expit(theta)
        return of_beta - self.precision * (theta - self.mean)

    def curvature(self, theta: Array) -> Array:
        """Minus the second derivative of `log_density`."""
        expit = scipy.special.expit
        return self.precision + (self.a + self.b) * expit(theta) * expit(-theta)


@dataclass
class Parameters:
    items: list[Parameter] = field(default_factory=lambda: [Parameter("zero", "zero", 0.0)])
    quantities: list[Quantity] = field(default_factory=list)

    def add(self, block: str, names: Sequence[str], priors: Prior | Sequence[Prior]) -> Array:
        """Returns the new elements' positions."""
        first = len(self.items)
        each = priors if isinstance(priors, Sequence) else [priors] * len(names)
        for name, prior in zip(names, each, strict=True):
            self.items.append(Parameter(name, block, prior))
        return np.arange(first, len(self.items))

    def add_bias(self, name: str, prior: Prior, belief: Normal | Beta | None = None) -> int:
        """An element that a cut posterior holds to `belief`, which is its prior by default."""
        if belief is None and not isinstance(prior, float):
            belief = prior
        self.items.append(Parameter(name, name, prior, belief))
        return len(self.items) - 1

    def add_probability(self, name: str, stated: Probability) -> int:
        """A bias parameter that is reported as a probability. Its element is the logit."""
        position = self.add_bias(name, on_logit_scale(stated))
        self.quantities.append(Quantity(name, (position,)))
        return position

    def add_coefficient(self, name: str, stated: float | Normal) -> int:
        """A bias parameter that is reported on its own scale."""
        position = self.add_bias(name, stated)
        self.quantities.append(Quantity(name, (position,), probability=False))
        return position

    @property
    def free(self) -> Array:
        return np.array([not isinstance(item.prior, float) for item in self.items])

    @property
    def bias(self) -> Array:
        """The uncertain bias parameters."""
        return np.array([item.belief is not None for item in self.items])

    def start(self) -> tuple[Array, Array]:
        """Each element's central value and rough s.d."""
        summaries = [_summary(item.belief or item.prior) for item in self.items]
        return np.array([mean for mean, _ in summaries]), np.array([sd for _, sd in summaries])

    def prior_table(self) -> PriorTable:
        table = PriorTable(*np.zeros((4, len(self.items))))
        for position, item in enumerate(self.items):
            if isinstance(item.prior, Normal):
                table.mean[position] = item.prior.mean
                table.precision[position] = item.prior.sd**-2
            elif isinstance(item.prior, Beta):
                table.a[position] = item.prior.a
                table.b[position] = item.prior.b
        return table

    def quantiles(self, levels: Array) -> Array:
        """Turn uniform `levels` (..., elements) into draws from the beliefs, or else the priors."""
        theta = np.empty(levels.shape)
        for position, item in enumerate(self.items):
            theta[..., position] = _quantile(item.belief or item.prior, levels[..., position])
        return theta

    def moments(self, quantity: Quantity) -> tuple[float, float]:
        """The mean and s.d. that were believed before the cohort was seen."""
        items = [self.items[position] for position in quantity.elements]
        priors = [item.belief or item.prior for item in items]
        if not quantity.probability:
            return _summary(priors[0])
        mean = mean_square = 1.0
        for position, prior in zip(quantity.elements, priors, strict=True):
            if not isinstance(prior, Beta):
                return float(quantity.value(self.start()[0])), 0.0
            shape = prior.a if position in quantity.of else prior.b
            total = prior.a + prior.b
            mean = mean * shape / total
            mean_square = mean_square * shape * (shape + 1) / (total * (total + 1))
        return mean, float(np.sqrt(mean_square - mean**2))


def on_logit_scale(stated: Probability) -> float | Beta:
    """The prior of the element that stands for a probability."""
    return float(logit(stated)) if isinstance(stated, float) else as_beta(stated)


def logit(probability: Array | float) -> Array:
    return np.clip(scipy.special.logit(probability), -NEVER, NEVER)


def _quantile(prior: Prior, level: Array) -> Array | float:
    if isinstance(prior, Beta):
        return logit(scipy.special.betaincinv(prior.a, prior.b, level))
    if isinstance(prior, Normal):
        return prior.mean + prior.sd * scipy.special.ndtri(level)
    return prior


def _summary(prior: Prior) -> tuple[float, float]:
    if isinstance(prior, Beta):
        return float(np.log(prior.a / prior.b)), float(np.sqrt(1 / prior.a + 1 / prior.b))
    return (prior.mean, prior.sd) if isinstance(prior, Normal) else (prior, 0.0)

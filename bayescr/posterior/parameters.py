"""The flat, unconstrained parameter vector and its prior.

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
from bayescr.spec.priors import Beta, Normal

# Minus this logit stands for a probability of 0, far enough from underflow to stay fast.
NEVER = 200.0
# Of a coefficient of a standardised column in an auxiliary or missingness model.
NUISANCE = Normal(0.0, 2.5)
SHIFT = Normal(0.0, 1.5)  # of a missingness shift that is left to be estimated
Prior = float | Normal | Beta


class Parameter(NamedTuple):
    name: str
    block: str
    prior: Prior
    belief: Normal | Beta | None = None  # of a bias parameter: what a cut posterior keeps


class Quantity(NamedTuple):
    """A bias parameter as it is reported: a product of probabilities, or else one element as it
    stands.
    """

    name: str
    of: tuple[int, ...]
    complement: tuple[int, ...] = ()
    probability: bool = True

    def value(self, theta: Array) -> Array:
        if not self.probability:
            return theta[..., self.of[0]]
        logits = np.concatenate(
            [theta[..., list(self.of)], -theta[..., list(self.complement)]], axis=-1
        )
        return np.where(logits > -NEVER, scipy.special.expit(logits), 0.0).prod(axis=-1)


@dataclass
class Parameters:
    items: list[Parameter] = field(default_factory=lambda: [Parameter("zero", "zero", 0.0)])
    quantities: list[Quantity] = field(default_factory=list)

    def add(self, block: str, names: Sequence[str], priors: Prior | Sequence[Prior]) -> Array:
        each = priors if isinstance(priors, Sequence) else [priors] * len(names)
        self.items += [
            Parameter(name, block, prior) for name, prior in zip(names, each, strict=True)
        ]
        return np.arange(len(self.items) - len(names), len(self.items))

    def add_bias(self, name: str, prior: Prior, belief: Normal | Beta | None = None) -> int:
        self.items.append(
            Parameter(name, name, prior, belief or (None if isinstance(prior, float) else prior))
        )
        return len(self.items) - 1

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

    def prior_arrays(self) -> dict[str, Array]:
        def column(kind: type, value: Any) -> Array:
            return np.array(
                [value(item.prior) if isinstance(item.prior, kind) else 0.0 for item in self.items]
            )

        return {
            "mean": column(Normal, lambda prior: prior.mean),
            "precision": column(Normal, lambda prior: prior.sd**-2),
            "a": column(Beta, lambda prior: prior.a),
            "b": column(Beta, lambda prior: prior.b),
        }

    def quantiles(self, levels: Array) -> Array:
        """Turn uniform `levels` (..., elements) into draws from the priors, with the beliefs in
        place of theirs.
        """
        theta = np.empty(levels.shape)
        for at, item in enumerate(self.items):
            prior, level = item.belief or item.prior, levels[..., at]
            if isinstance(prior, Beta):
                logit = scipy.special.logit(scipy.special.betaincinv(prior.a, prior.b, level))
                theta[..., at] = np.clip(logit, -NEVER, NEVER)
            else:
                theta[..., at] = (
                    prior.mean + prior.sd * scipy.special.ndtri(level)
                    if isinstance(prior, Normal)
                    else prior
                )
        return theta

    def moments(self, quantity: Quantity) -> tuple[float, float]:
        """The mean and s.d. that were believed before the cohort was seen."""
        priors = [
            self.items[at].belief or self.items[at].prior
            for at in (*quantity.of, *quantity.complement)
        ]
        if not quantity.probability:
            return _summary(priors[0])
        first = second = 1.0
        for at, prior in enumerate(priors):
            if isinstance(prior, Beta):
                wanted = prior.a if at < len(quantity.of) else prior.b
                total = prior.a + prior.b
                first = first * wanted / total
                second = second * wanted * (wanted + 1) / (total * (total + 1))
            else:
                return float(quantity.value(self.start()[0])), 0.0
        return first, float(np.sqrt(second - first**2))


def log_prior(theta: Any, arrays: dict[str, Any], xp: Any) -> Any:
    """Each element's log density up to a constant, on the unconstrained scale.

    `xp` is NumPy or PyTensor.
    """
    normal = -arrays["precision"] * (theta - arrays["mean"]) ** 2 / 2
    return normal + arrays["a"] * theta - (arrays["a"] + arrays["b"]) * xp.logaddexp(0.0, theta)


def prior_curvature(theta: Array, arrays: dict[str, Array]) -> Array:
    """Minus the second derivative of `log_prior`."""
    return arrays["precision"] + (arrays["a"] + arrays["b"]) * scipy.special.expit(
        theta
    ) * scipy.special.expit(-theta)


def logit(probability: float) -> float:
    return float(np.clip(scipy.special.logit(probability), -NEVER, NEVER))


def _summary(prior: Prior) -> tuple[float, float]:
    if isinstance(prior, Beta):
        return float(np.log(prior.a / prior.b)), float(np.sqrt(1 / prior.a + 1 / prior.b))
    return (prior.mean, prior.sd) if isinstance(prior, Normal) else (prior, 0.0)

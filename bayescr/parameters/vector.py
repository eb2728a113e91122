"""The flat, unconstrained parameter vector theta, and its prior.

Every element is either normal, or the logit of a beta variable, or held at a fixed value. Element 0
is held at zero, so that an index can point at "no parameter".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.spec.priors import Beta, Normal, Probability, as_beta
from bayescr.support.arrays import Array

NEVER = 200.0  # minus this logit stands for a probability of 0, and is far from underflow
NUISANCE = Normal(0.0, 2.5)  # of the coefficient of a standardised column in a mechanism's model
RUN = 16  # the length of each run of a `BoundedPrior`'s draws
Prior = float | Normal | Beta


class Parameter(NamedTuple):
    """One element of theta, with its prior. A float holds it at that value."""

    name: str
    block: str  # the variable of the PyMC model that it belongs to
    prior: Prior
    belief: Normal | Beta | None = None  # of a bias parameter: what a cut posterior keeps
    is_internal: bool = False  # the cohort itself measures it, so the default fit estimates it


class ReportedParameter(NamedTuple):
    """A bias parameter as it is reported: a product of probabilities, or else one element."""

    name: str
    of: tuple[int, ...]  # the elements whose probabilities are multiplied
    complement: tuple[int, ...] = ()  # those that enter as one minus their probability
    probability: bool = True
    is_log: bool = False  # the element is the log of what is reported

    @property
    def elements(self) -> list[int]:
        """The positions in theta that it depends on."""
        return [*self.of, *self.complement]

    def value(self, theta: Array) -> Array:
        """Return the reported value (...,) from parameter vectors (..., elements)."""
        if not self.probability:
            element = theta[..., self.of[0]]
            return np.exp(element) if self.is_log else element
        taken, left = theta[..., list(self.of)], theta[..., list(self.complement)]
        logits = np.concatenate([taken, -left], axis=-1)
        return np.where(logits > -NEVER, scipy.special.expit(logits), 0.0).prod(axis=-1)


class LearntPriors(NamedTuple):
    """What evidence in the model says of some bias parameters, without the hazards' help."""

    by_name: dict[str, Beta | Normal]
    correlation: Array  # of their normal scores
    shapes: Mapping[str, Array] = {}  # sorted draws of an element, where its family is too rigid

    @classmethod
    def of(cls, by_name: dict[str, Beta | Normal], draws: Sequence[Array]) -> LearntPriors:
        """Return these priors, correlated as the normal scores of their `draws` are."""
        scores = [normal_scores(values) for values in draws]
        return cls(by_name, np.atleast_2d(np.corrcoef(scores)) if scores else np.eye(0))


def normal_scores(draws: Array) -> Array:
    """Return the standard normal quantile at each draw's rank, (draws,)."""
    return scipy.special.ndtri((draws.argsort().argsort() + 0.5) / draws.size)


def like(prior: Normal | Beta, elements: Array) -> Normal | Beta:
    """Return the distribution of `prior`'s family with the mean and variance of these draws.

    `elements` are on theta's scale, so they are logits for a beta.
    """
    if isinstance(prior, Normal):
        return Normal(elements.mean(), max(elements.std(), 1e-9 * prior.sd))
    chances = scipy.special.expit(elements)
    mean = np.clip(chances.mean(), 1e-12, 1 - 1e-12)
    size = np.clip(mean * (1 - mean) / max(chances.var(), 1e-300) - 1, 0.1, 1e9)
    return Beta(mean * size, (1 - mean) * size)


class NormalCopula(NamedTuple):
    """Beliefs that go together, by a normal copula."""

    positions: Array
    root: Array  # the symmetric one of their normal scores' correlations
    shapes: dict[int, Array]  # as in `LearntPriors`, by position


class BoundedPrior(NamedTuple):
    """The prior of one error's elements, weighed by the chance that the record allows them.

    The draws are in increasing order of the error's rate. With several uncertain elements, each
    `RUN` of them is then in order of the last. So two even levels pick an even spread of both.
    """

    positions: Array
    draws: Array  # (draws, positions)
    share: float  # of the stated prior


class PriorTable(NamedTuple):
    """The priors as arrays (elements,), each zero where a prior is of the other family."""

    mean: Array
    precision: Array
    a: Array
    b: Array

    def log_density(self, theta: Array, xp: Any) -> Array:
        """Return each element's log prior, up to a constant. `xp` is NumPy or PyTensor."""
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
    """The elements of theta in order, with their priors and what is reported of them."""

    items: list[Parameter] = field(default_factory=lambda: [Parameter("zero", "zero", 0.0)])
    quantities: list[ReportedParameter] = field(default_factory=list)
    dependent: list[NormalCopula] = field(default_factory=list)
    allowed: list[BoundedPrior] = field(default_factory=list)

    def add(self, block: str, names: Sequence[str], priors: Prior | Sequence[Prior]) -> Array:
        """Add an element for each name, and return their positions."""
        first = len(self.items)
        each = priors if isinstance(priors, Sequence) else [priors] * len(names)
        for name, prior in zip(names, each, strict=True):
            self.items.append(Parameter(name, block, prior))
        return np.arange(first, len(self.items))

    def add_bias(
        self,
        name: str,
        prior: Prior,
        belief: Normal | Beta | None = None,
        *,
        is_internal: bool = False,
    ) -> int:
        """Add a bias parameter, and return its position.

        A cut posterior holds it to `belief`, which is its prior by default.
        """
        if belief is None and not isinstance(prior, float):
            belief = prior
        self.items.append(Parameter(name, name, prior, belief, is_internal))
        return len(self.items) - 1

    def believe(self, beliefs: LearntPriors) -> None:
        """Replace what is believed of bias parameters that are there already."""
        names = [item.name for item in self.items]
        positions = [names.index(name) for name in beliefs.by_name]
        for position, belief in zip(positions, beliefs.by_name.values(), strict=True):
            self.items[position] = self.items[position]._replace(belief=belief)
        if positions:
            values, vectors = np.linalg.eigh(beliefs.correlation)
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            shapes = {names.index(name): draws for name, draws in beliefs.shapes.items()}
            self.dependent = [old for old in self.dependent if old.positions[0] not in positions]
            self.dependent.append(NormalCopula(np.array(positions), root, shapes))
            self.allowed = [old for old in self.allowed if shapes.keys().isdisjoint(old.positions)]

    def add_probability(self, name: str, stated: Probability) -> int:
        """Add a bias parameter that is a probability, and return the position of its logit."""
        position = self.add_bias(name, on_logit_scale(stated))
        self.quantities.append(ReportedParameter(name, (position,)))
        return position

    def add_coefficient(self, name: str, stated: float | Normal, *, learnt: bool = False) -> int:
        """Add a bias parameter that is reported on its own scale, and return its position.

        A cut estimates a `learnt` one too.
        """
        position = int(self.add(name, [name], stated)[0]) if learnt else self.add_bias(name, stated)
        self.quantities.append(ReportedParameter(name, (position,), probability=False))
        return position

    def add_multiplier(self, name: str, of_log: float | Normal) -> int:
        """Add a positive bias parameter, and return the position of its log."""
        position = self.add_bias(name, of_log)
        self.quantities.append(ReportedParameter(name, (position,), probability=False, is_log=True))
        return position

    def first(self, count: int) -> Parameters:
        """Return the first `count` elements, which must take in all the mechanisms' own."""
        return Parameters(self.items[:count], self.quantities, self.dependent, self.allowed)

    @property
    def free(self) -> Array:
        """Mark the elements that are not held at a fixed value, (elements,)."""
        return np.array([not isinstance(item.prior, float) for item in self.items])

    @property
    def bias(self) -> Array:
        """Mark the uncertain bias parameters, (elements,)."""
        return np.array([item.belief is not None for item in self.items])

    def held(self, cut: bool | None) -> Array:
        """Mark the bias parameters that a fit holds. By default they are those from outside."""
        if cut is None:
            return self.bias & ~np.array([item.is_internal for item in self.items])
        return self.bias & cut

    def start(self) -> tuple[Array, Array]:
        """Return each element's central value and rough s.d., both (elements,)."""
        summaries = [_centre_and_sd(item.belief or item.prior) for item in self.items]
        centre, sd = np.array(summaries).T
        for positions, draws, _ in self.allowed:
            centre[positions] = np.median(draws, axis=0)
        return centre, sd

    def prior_table(self) -> PriorTable:
        """Return the priors as arrays, for their log density and its derivatives."""
        table = PriorTable(*np.zeros((4, len(self.items))))
        for position, item in enumerate(self.items):
            if isinstance(item.prior, Normal):
                table.mean[position] = item.prior.mean
                table.precision[position] = item.prior.sd**-2
            elif isinstance(item.prior, Beta):
                table.a[position], table.b[position] = item.prior.a, item.prior.b
        return table

    def quantiles(self, levels: Array, *, within_record: bool = False) -> Array:
        """Turn uniform `levels` (..., elements) into draws from the beliefs, or else the priors.

        With `within_record` they are weighed by what the record allows, as under a cut.
        """
        theta, levels = np.empty(levels.shape), levels.copy()
        for positions, root, _ in self.dependent:
            scores = scipy.special.ndtri(levels[..., positions]) @ root
            levels[..., positions] = scipy.special.ndtr(scores)
        for position, item in enumerate(self.items):
            theta[..., position] = quantile(item.belief or item.prior, levels[..., position])
        for dependence in self.dependent:
            for position, draws in dependence.shapes.items():
                ranks = levels[..., position] * draws.size - 0.5
                theta[..., position] = np.interp(ranks, np.arange(draws.size), draws)
        for positions, draws, _ in self.allowed if within_record else ():
            own = np.minimum(levels[..., positions[self.free[positions]]], 1 - 1e-12)
            ranks = own[..., 0] * len(draws)
            if own.shape[-1] > 1:
                ranks = (ranks // RUN + own[..., -1]) * RUN
            theta[..., positions] = draws[ranks.astype(int)]
        return theta

    def share_allowed(self, quantity: ReportedParameter) -> float:
        """Return the share of a quantity's stated prior that the record allows."""
        shares = [each.share for each in self.allowed if quantity.of[0] in each.positions]
        return min(shares, default=1.0) if self.free[quantity.elements].any() else 1.0

    def moments(self, quantity: ReportedParameter) -> tuple[float, float]:
        """The mean and s.d. that were believed before the cohort was seen."""
        items = [self.items[position] for position in quantity.elements]
        priors = [item.belief or item.prior for item in items]
        if quantity.is_log:
            centre, spread = _centre_and_sd(priors[0])
            mean = float(np.exp(centre + spread**2 / 2))
            return mean, mean * float(np.sqrt(np.expm1(spread**2)))
        if not quantity.probability:
            return _centre_and_sd(priors[0])
        mean = mean_square = 1.0
        for position, prior in zip(quantity.elements, priors, strict=True):
            if not isinstance(prior, Beta):
                is_taken = position in quantity.of
                fixed = ReportedParameter("", (0,)) if is_taken else ReportedParameter("", (), (0,))
                share = float(fixed.value(np.array([prior])))
                mean, mean_square = mean * share, mean_square * share**2
                continue
            shape = prior.a if position in quantity.of else prior.b
            total = prior.a + prior.b
            mean = mean * shape / total
            mean_square = mean_square * shape * (shape + 1) / (total * (total + 1))
        is_uncertain = self.free[quantity.elements].any()
        return mean, float(np.sqrt(max(mean_square - mean**2, 0.0))) if is_uncertain else 0.0


def on_logit_scale(stated: Probability) -> float | Beta:
    """The prior of the element that stands for a probability."""
    return float(logit(stated)) if isinstance(stated, float) else as_beta(stated)


def logit(probability: Array | float) -> Array:
    """Return the logit, kept within `NEVER` of 0 so that 0 and 1 stay finite."""
    return np.clip(scipy.special.logit(probability), -NEVER, NEVER)


def quantile(prior: Prior, level: Array) -> Array | float:
    """Return a prior's quantile on the scale of its element, which is the logit for a beta."""
    if isinstance(prior, Beta):
        return logit(scipy.special.betaincinv(prior.a, prior.b, level))
    if isinstance(prior, Normal):
        return prior.mean + prior.sd * scipy.special.ndtri(level)
    return prior


def _centre_and_sd(prior: Prior) -> tuple[float, float]:
    if isinstance(prior, Beta):
        return float(np.log(prior.a / prior.b)), float(np.sqrt(1 / prior.a + 1 / prior.b))
    return (prior.mean, prior.sd) if isinstance(prior, Normal) else (prior, 0.0)

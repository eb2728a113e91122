"""Ways to state what is believed about a probability or a coefficient."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from bayescr.errors import SpecError
from bayescr.spec import fields
from bayescr.support.numerals import percent


@dataclass(frozen=True)
class Normal:
    """A normal prior for a coefficient."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        fields.settle(self, mean=fields.number("Normal's mean", self.mean))
        fields.settle(self, sd=fields.number("Normal's sd", self.sd, above=0))

    def __str__(self) -> str:
        return f"Normal({self.mean:g}, {self.sd:g})"


@dataclass(frozen=True)
class Beta:
    """A beta prior for a probability, with mean `a / (a + b)`."""

    a: float
    b: float

    def __post_init__(self) -> None:
        fields.settle(self, a=fields.number("Beta's a", self.a, above=0))
        fields.settle(self, b=fields.number("Beta's b", self.b, above=0))

    def __str__(self) -> str:
        return f"Beta({self.a:.4g}, {self.b:.4g})"


@dataclass(frozen=True)
class Between:
    """The beta prior whose central 95% runs from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low = fields.probability("Between's low", self.low, zero=False)
        high = fields.probability("Between's high", self.high, zero=False)
        if low >= high:
            raise SpecError(f"Between needs low < high, not {low:g} and {high:g}.")
        fields.settle(self, low=low, high=high)

    def __str__(self) -> str:
        return f"Between({self.low:g}, {self.high:g})"


@dataclass(frozen=True)
class Validation:
    """A validation study in which `errors` of `n` records were wrong.

    For a misattribution rate, `n` counts the deaths that were *truly* of the cause `true`. The
    posterior's prior is Jeffreys', Beta(errors + 1/2, n - errors + 1/2). Estimators use
    `errors / n` with its binomial variance. Given as a sensitivity or a specificity, it stands for
    `1 - errors / n`.
    """

    errors: int
    n: int

    def __post_init__(self) -> None:
        errors = fields.count("Validation's errors", self.errors)
        n = fields.count("Validation's n", self.n, least=1)
        if errors >= n:
            raise SpecError(f"Validation needs fewer errors than records, not {errors} of {n}.")
        fields.settle(self, errors=errors, n=n)

    def __str__(self) -> str:
        return f"Validation({self.errors} of {self.n})"


@dataclass(frozen=True)
class Logit:
    """A probability that is logistic in time and covariates.

    Keys are `"Intercept"` and numeric columns, the time column included, in their own units. Each
    value is a number or a `Normal`.
    """

    coefficients: Mapping[str, float | Normal]

    def __post_init__(self) -> None:
        stated = fields.mapping("Logit's coefficients", self.coefficients)
        if "Intercept" not in stated:
            raise SpecError("Logit needs an 'Intercept': the log odds when every other term is 0.")
        checked = {key: coefficient(f"Logit's {key!r}", value) for key, value in stated.items()}
        fields.settle(self, coefficients=checked)

    def __str__(self) -> str:
        terms = {
            key: f"{value:g}" if isinstance(value, float) else value
            for key, value in self.coefficients.items()
        }
        return "Logit(" + ", ".join(f"{key}: {value}" for key, value in terms.items()) + ")"


@dataclass(frozen=True)
class Priors:
    """Priors of the log hazard ratios.

    Attributes:
        scale: Prior s.d. of a log hazard ratio between the two values of a binary column, or across
            two s.d. of any other column.
        terms: A `Normal` for chosen coefficients, per unit of the column. A key is a term as
            `summary()` shows it, or `"outcome: term"` for one row alone.
        shrink: With traits, give the contrasts of each order from the second upwards a shared,
            estimated s.d.
    """

    scale: float = 2.5
    terms: Mapping[str, Normal] = field(default_factory=dict)
    shrink: bool = False

    def __post_init__(self) -> None:
        terms = fields.mapping("Priors' terms", self.terms)
        for term, prior in terms.items():
            if not isinstance(prior, Normal):
                raise SpecError(f"The prior of {term!r} must be a Normal(mean, sd), not {prior!r}.")
        fields.flag("Priors' shrink", self.shrink)
        fields.settle(self, scale=fields.number("Priors' scale", self.scale, above=0), terms=terms)


Probability = float | Beta | Between | Validation
Rate = Probability | Logit


def coefficient(name: str, value: Any) -> float | Normal:
    """Check that a value is a number or a `Normal`, and return it."""
    return value if isinstance(value, Normal) else fields.number(name, value)


def uncertain_probability(
    name: str, value: Any, *, zero: bool = True, one: bool = False
) -> Probability:
    """Check that a value is a probability or a prior for one, and return it."""
    if isinstance(value, Beta | Between | Validation):
        return value
    if isinstance(value, Normal | Logit | tuple | list):
        raise SpecError(
            f"{name} must be a number, Between(low, high), Validation(errors, n) or Beta(a, b), "
            f"not {value}."
        )
    return fields.probability(name, value, zero=zero, one=one)


def as_beta(prior: Beta | Between | Validation) -> Beta:
    """Return the beta distribution that a prior stands for. A `Validation` uses Jeffreys' prior."""
    if isinstance(prior, Validation):
        return Beta(prior.errors + 0.5, prior.n - prior.errors + 0.5)
    return _beta_between(prior.low, prior.high) if isinstance(prior, Between) else prior


def plug_in(prior: Probability | Normal) -> tuple[float, float]:
    """Return the value that an estimator uses for a prior, and its variance.

    A study with no error does not show a rate of 0, so it enters by Jeffreys' prior.
    """
    if isinstance(prior, float):
        return prior, 0.0
    if isinstance(prior, Normal):
        return prior.mean, prior.sd**2
    if isinstance(prior, Validation) and 0 < prior.errors < prior.n:
        share = prior.errors / prior.n
        return share, share * (1 - share) / prior.n
    beta = as_beta(prior)
    mean = beta.a / (beta.a + beta.b)
    return mean, mean * (1 - mean) / (beta.a + beta.b + 1)


def plug_in_notes(priors: Iterable[Probability | Normal]) -> list[str]:
    """Return a sentence for each validation study that found no error."""
    notes = []
    for prior in priors:
        if isinstance(prior, Validation) and prior.errors == 0:
            mean, variance = plug_in(prior)
            notes.append(
                f"{prior} is not a known rate: it enters as {mean:.3g}, with s.d. "
                f"{variance**0.5:.2g}."
            )
    return notes


def in_words(prior: Probability | Normal) -> str:
    """Describe a prior, with the mean and central 95% of a beta one."""
    from scipy import special

    if isinstance(prior, float):
        return f"fixed at {prior:g}"
    if isinstance(prior, Normal):
        return str(prior)
    beta = as_beta(prior)
    mean = beta.a / (beta.a + beta.b)
    low, high = special.betaincinv(beta.a, beta.b, [0.025, 0.975])
    origin = "" if beta is prior else f"{prior}, which is "
    return f"{origin}{beta}, with mean {mean:.3g} and 95% from {low:.3g} to {high:.3g}"


def in_prose(prior: Probability, source: Probability | None = None) -> str:
    """Complete a paper's sentence about a probability. `source` is the prior as it was stated."""
    if isinstance(prior, float):
        return f"was fixed at {percent(prior)}"
    beta, source = as_beta(prior), source or prior
    if isinstance(source, Validation):
        origin = f"from a validation study that found {source.errors} errors in {source.n} records"
    elif isinstance(source, Between):
        origin = "which was chosen to have that range"
    else:
        origin = f"from the stated shapes {beta.a:.4g} and {beta.b:.4g}"
    return "had a beta prior with mean {}{}, {}".format(*as_percent(beta), origin)


def coefficient_in_prose(prior: float | Normal) -> str:
    """Complete a paper's sentence about a coefficient."""
    if isinstance(prior, Normal):
        return f"had a normal prior with the stated mean {prior.mean:g} and s.d. {prior.sd:g}"
    return f"was fixed at {prior:g}"


def as_percent(prior: Probability) -> tuple[str, str]:
    """Return a prior's mean as a percentage, and a clause with any range and source."""
    from scipy import special

    if isinstance(prior, float):
        return percent(prior), ""
    beta = as_beta(prior)
    low, high = map(percent, special.betaincinv(beta.a, beta.b, [0.025, 0.975]))
    source = ""
    if isinstance(prior, Validation):
        source = f", from {prior.errors} errors in {prior.n} records"
    return percent(beta.a / (beta.a + beta.b)), f" (95% range {low} to {high}{source})"


@cache
def _beta_between(low: float, high: float) -> Beta:
    from scipy import optimize, special

    ends = special.logit([low, high])
    centre = special.expit(ends.mean())
    sd = np.ptp(ends) / 3.92
    start = np.log([1 / (sd**2 * (1 - centre)) + 0.3, 1 / (sd**2 * centre) + 0.3])
    found = optimize.root(
        lambda p: special.logit(special.betaincinv(*np.exp(p), [0.025, 0.975])) - ends, start
    )
    if not np.all(np.abs(found.fun) < 1e-6):
        raise SpecError(
            f"No beta prior was found with its central 95% from {low:g} to {high:g}. Give Beta(a, "
            "b)."
        )
    return Beta(*np.exp(found.x))

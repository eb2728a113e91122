"""The factors that a mechanism puts into the likelihood, and the rates behind them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from bayescr.support.arrays import Array

Side = TypeVar("Side")  # the posterior's factors, or those of `frequentist`


@dataclass(frozen=True)
class Factors(Generic[Side]):
    """A mechanism's factors, by their place in "The likelihood" of docs/methods.md."""

    of_events: Sequence[Side] = ()  # of w_ik: a unit is a case, and a state its true cause
    of_classes: Sequence[Side] = ()  # of a_ic: a unit is a subject, and a state its true class
    of_candidates: Sequence[Any] = ()  # of a_ic too: the regression of each covariate with gaps
    log_multiplier: int = 0  # of the background hazard: its position in theta


class LikelihoodFactor(Protocol):
    """The probability of something that was recorded about a *unit*, given its true *state*."""

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by unit. Units that agree in all have the same factor and record weights."""

    def table(self, unit: Array, state: Array) -> FactorTable:
        """The data of the given (unit, state) pairs."""


class FactorTable(Protocol):
    """A NamedTuple of arrays. In a graph, each is replaced by a symbolic one."""

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs) from whole parameter vectors (..., elements), one for each draw."""


class CovariateRegression(FactorTable, Protocol):
    """The table of a covariate's own model, with a row for each candidate.

    It is large and has many parameters, so it states its derivatives, and can be cut into blocks.
    """

    @property
    def elements(self) -> Array:
        """The positions in theta that it uses, (q,)."""

    def take(self, rows: Array | slice) -> CovariateRegression:
        """Return the table of these rows alone."""

    def in_batch(self, theta: Array) -> Array:
        """Return `log_probability` at each column of `theta`, (rows, draws)."""

    def score(self, theta: Array, counts: Array) -> Array:
        """Return the gradient (q,) of the sum over the rows, each taken `counts` times."""

    def information(self, theta: Array, counts: Array) -> Array:
        """Return minus the Hessian (q, q) of the sum over the rows, weighted by `counts`."""

    def scores(self, theta: Array) -> Array:
        """Return each row's gradient, (rows, q)."""


class Maths(NamedTuple):
    """The functions of an array library, so that a factor need not import one."""

    exp: Callable[[Array], Array]
    log: Callable[[Array], Array]
    sigmoid: Callable[[Array], Array]
    softplus: Callable[[Array], Array]  # log(1 + exp(x))
    log_sum_exp: Callable[[Array, int], Array]  # over an axis, which is kept with length 1


class MisattributionRate(Protocol):
    """Some events of one cause, or of one level of a trait, are recorded as another."""

    @property
    def axis(self) -> int:
        """The position among `Cohort.axes`, so 0 for the cause."""

    @property
    def true(self) -> int:
        """The true level, as a position on that axis."""

    @property
    def recorded(self) -> int:
        """The level that is recorded in its place."""

    @property
    def timed(self) -> bool:
        """Tell whether the rate changes with time."""

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by row. Rows that agree in all of them have the same rate."""

    def rate(self, values: Mapping[str, float], rows: Array, time: Array) -> Array:
        """Return the rate for `rows` at `time`, which broadcast together.

        `values` are the bias parameters by name.
        """


def element_key(name: str) -> str:
    """Return the key of an element of theta among the `values` of `MisattributionRate.rate`.

    The plain name is the key of the value that is reported.
    """
    return f"element {name}"

"""The people for whom a curve is wanted, as covariate patterns with weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr import limits
from bayescr.arrays import Array
from bayescr.cohort.strata import read_strata
from bayescr.cohort.structure import Structure
from bayescr.errors import DataError, listing
from bayescr.spec import fields
from bayescr.spec.background import Paths
from bayescr.spec.specification import Specification
from bayescr.values import frames

LARGEST_LOG_RISK = 200.0  # at which x'beta is capped, so that its exponential cannot overflow
_CHUNK = 1000  # patterns whose curves are held at once


# The known hazard of each row, if the model has one.
PathsOf = Callable[[pd.DataFrame], Paths | None]


@dataclass(frozen=True)
class Population:
    """Covariate patterns over which a curve is averaged. The weights sum to 1 over all strata."""

    x: Array  # (periods, patterns, P); periods end at the design's knots
    stratum: Array
    weight: Array
    # The weights in a draw, or at some parameters, if they depend on them.
    varying: Callable[[Any], Array] | None = None
    # (subjects, patterns): each subject's part in the weights, if they are a cohort's.
    subjects: scipy.sparse.csr_array | None = None
    counts: Array | None = None  # (subjects,) how many people each is, whenever they entered
    late: Entrants | None = None  # those whose weights rest on their chance of surviving to enter
    group: str = ""  # the values that they were all given
    known: Paths | None = None  # each pattern's hazard that one state's baseline multiplies
    # Of some patterns, a cheaper way to their weights in a draw, as multiples of `weight`.
    change_of: Callable[[Array], Callable[[Any], Array]] | None = None

    @property
    def size(self) -> int:
        return self.weight.size

    def at(self, point: Any) -> Population:
        if self.varying is None:
            return self
        return Population(self.x, self.stratum, self.varying(point), known=self.known)

    def take(self, patterns: Array | slice) -> Population:
        known = self.known and self.known.take(patterns)
        return Population(
            self.x[:, patterns], self.stratum[patterns], self.weight[patterns], known=known
        )

    def mean_known(self, start: float, ends: Array) -> Array:
        """(patterns, bins): the mean of the known hazard in each."""
        assert self.known is not None
        edges = np.r_[start, ends]
        widths = np.diff(edges)
        return np.diff(self.known.cumulative(edges)) / np.where(widths > 0, widths, 1.0)

    def by_stratum(self) -> Iterator[tuple[int, Array]]:
        """Each stratum, with the positions of its patterns a few at a time."""
        order = np.argsort(self.stratum, kind="stable")
        for patterns in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            for first in range(0, patterns.size, _CHUNK):
                yield int(self.stratum[patterns[0]]), patterns[first : first + _CHUNK]

    def sample(self, most: int, beta: Array) -> Population:
        """At most `most` patterns, spread evenly over the range of risk."""
        if self.size <= most:
            return (
                self
                if self.change_of is None
                else self._weighted(np.arange(self.size), self.weight)
            )
        log_risk = (self.x[0] @ beta).sum(axis=1)
        if self.known is not None:
            log_risk += np.log(self.known.level() + 1e-300)
        by_risk = np.lexsort((log_risk, self.stratum))
        chosen = by_risk[self.weight[by_risk].cumsum().searchsorted((np.arange(most) + 0.5) / most)]
        return self._weighted(chosen, np.full(most, 1 / most))

    def _weighted(self, chosen: Array, weight: Array) -> Population:
        """Those patterns, whose new weights vary in proportion to their old ones."""
        change = self.change_of and self.change_of(chosen)

        def varying(point: Any) -> Array:
            ratio = change(point) if change else self.at(point).weight[chosen] / self.weight[chosen]
            return weight * ratio / (weight @ ratio)

        return replace(self.take(chosen), weight=weight, varying=self.varying and varying)


class Central(NamedTuple):
    """The hazards at the estimate, or at the posterior mean."""

    beta: Array  # (P, K)
    centre: Array | float  # the covariates' origin
    cumulative: Callable[[Array, int], Array]  # of increasing times and a stratum: (times, K)


def some_by_share(share: Array, most: int) -> tuple[Array, Array]:
    """Return the units that have a share, or a sample of them by share, and their new shares."""
    present = np.flatnonzero(share)
    if present.size <= most:
        return present, share[present]
    shuffled = np.random.default_rng(2).permutation(present)
    evenly = (np.arange(most) + 0.5) / most * share.sum()
    return shuffled[share[shuffled].cumsum().searchsorted(evenly)], np.full(
        most, share.sum() / most
    )


def names_strata(spec: Specification, given: Iterable[object]) -> bool:
    return set(map(fields.label_key, spec.strata)) <= set(map(fields.label_key, given))


def of_newdata(
    spec: Specification, structure: Structure, table: pd.DataFrame, paths_of: PathsOf
) -> Population:
    """Each row is a pattern of weight 1."""
    design = structure.design
    given = [fields.label_key(name) for name in table.columns]
    needed = [*design.variables, *spec.strata]
    if absent := [name for name in needed if fields.label_key(name) not in given]:
        raise DataError(
            f"newdata also needs {listing(absent)}. Without newdata, curves are averaged over the "
            "cohort."
        )
    sources, count = design.sources(table), len(table)
    x = np.stack([design.arrange(sources, np.full(count, end)) for end in period_ends(structure)])
    stratum, _ = read_strata(spec.strata, table, structure.strata)
    return Population(x, stratum, np.ones(count), known=paths_of(table))


def as_table(newdata: object) -> pd.DataFrame:
    """Read `newdata`: a table, a dict of values or of columns, or one row."""
    if isinstance(newdata, pd.Series | dict):
        values = dict(newdata)
        has_columns = any(np.ndim(value) for value in values.values())
        newdata = pd.DataFrame(values if has_columns else [values])
    table = frames.as_pandas(newdata, "newdata") if frames.is_frame(newdata) else pd.DataFrame()
    if len(table) == 0:
        raise DataError(
            "newdata must be a DataFrame or a dict, with a value for each covariate and stratum."
        )
    limits.check(len(table), limits.NEWDATA_ROWS, "rows of newdata", "Ask for some at a time.")
    return table


def period_ends(structure: Structure) -> list[float]:
    return [*structure.design.knots, structure.edges[-1]]

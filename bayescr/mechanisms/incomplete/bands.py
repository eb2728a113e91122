"""A measurement that no normal distribution suits is modelled in bands of its values.

That is one with a heap at an end of its range, as positive nodes have at 0, or one at which a
formula jumps, as `I(psa > 10)` does. A normal model would put the wrong share on each side. The
band follows a multinomial logit, and within it a gap is spread as the recorded values are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.latent_covariates import Banded
from bayescr.cohort.design.matrix import Design
from bayescr.cohort.design.missing_covariates import with_placeholders
from bayescr.cohort.design.selection import header_of
from bayescr.errors import DataError
from bayescr.support.arrays import Array
from bayescr.values.columns import is_numeric, numbers

_HEAP = 0.1  # the share of the recorded values, at one end, that makes a heap
_STEEPER = 5.0  # than on either side, for a change between two recorded values to be a jump
_FAINT = 1e-3  # of a column's range: a smaller change is no jump
_MOST_JUMPS = 12  # more are small, and as good as a curve
_MOST_SETTINGS = 24  # of the other covariates, at which jumps are looked for
_SHARES = (0.5, 0.8, 0.25, 0.95)  # of the values outside a heap, at which a curve gets more bands
_FEWEST = 40  # subjects on each side of such a cut


class Nodes(NamedTuple):
    """The values (nodes,) that stand for a gap in a banded measurement."""

    value: Array
    log_weight: Array  # within its band
    is_likely: Array  # marks the median of the commonest band


class Bands(NamedTuple):
    """A measurement's bands. Each array is by distinct recorded value, in increasing order."""

    values: Array
    weight: Array
    band: Array
    is_flat: bool  # no formula tells the values of a band apart, so the sum over bands is exact

    @property
    def names(self) -> list[str]:
        """The bands' names, such as "1 to 3"."""
        ends = [(f"{own[0]:g}", f"{own[-1]:g}") for own in self._split(self.values)]
        return [" to ".join(dict.fromkeys(pair)) for pair in ends]

    def of(self, values: Array) -> Array:
        """Return the band of each of the `values`."""
        return self.band[self.values.searchsorted(values)]

    def summary(self) -> Banded:
        """Return each band's name, highest value, mean and variance."""
        total = np.bincount(self.band, self.weight)
        mean = np.bincount(self.band, self.weight * self.values) / total
        squares = (self.values - mean[self.band]) ** 2
        variance = np.bincount(self.band, self.weight * squares) / total
        highest = np.array([own[-1] for own in self._split(self.values)])
        return Banded(self.names, highest, mean, variance)

    def size(self, each: Array) -> Array:
        """Return the number of nodes, with `each` in every band that needs more than one."""
        spread = self._is_spread().sum()
        return self.band[-1] + 1 - spread + spread * each

    def nodes(self, count: int) -> Nodes:
        """Return `count` nodes: the means of equal shares of a band, with its median midmost."""
        is_spread = self._is_spread()
        each = (count - (~is_spread).sum()) // max(is_spread.sum(), 1)
        sizes, found = np.where(is_spread, each, 1), []
        weights = self._split(self.weight)
        for values, weight, size in zip(self._split(self.values), weights, sizes, strict=True):
            below = np.r_[0, weight.cumsum()] / weight.sum()
            totals = np.r_[0, (weight * values).cumsum()] / weight.sum()
            means = size * np.diff(np.interp(np.linspace(0, 1, size + 1), below, totals))
            means[size // 2] = values[below.searchsorted(0.5 - 1e-9) - 1]
            found.append(means.clip(values[0], values[-1]))
        commonest = int(np.argmax([weight.sum() for weight in weights]))
        likely = sizes[:commonest].sum() + sizes[commonest] // 2
        return Nodes(np.hstack(found), -np.log(sizes).repeat(sizes), np.arange(count) == likely)

    def _is_spread(self) -> Array:
        return (np.bincount(self.band) > 1) & (not self.is_flat)

    def _split(self, by_value: Array) -> list[Array]:
        return np.split(by_value, np.flatnonzero(np.diff(self.band)) + 1)


class _Columns(NamedTuple):
    """The columns of the hazards' formulas, as functions of one covariate."""

    design: Design
    table: pd.DataFrame  # with no gap
    header: str

    def at(self, values: Array) -> Array:
        """Return (columns, rows), with the covariate set to `values` (rows,)."""
        table = self.table.assign(**{self.header: values})
        return np.array(list(self.design.sources(table).values()))

    def settings(self, rows: int) -> Iterator[_Columns]:
        """Yield tables of like rows, for each mix of its partners' levels and extremes."""
        choices = {}
        for name in partners(self.design, [self.header], list(self.table.columns)):
            column = self.table[name]
            values = column.to_numpy() if is_numeric(column) else column.astype(str)
            _, own = np.unique(values, return_index=True)
            choices[name] = own[[0, -1]] if is_numeric(column) else own
        alike = self.table.iloc[np.zeros(rows, dtype=int)]
        for mix in islice(product(*choices.values()), _MOST_SETTINGS):
            fixed = {
                name: self.table[name].array.take([row] * rows)
                for name, row in zip(choices, mix, strict=True)
            }
            yield self._replace(table=alike.assign(**fixed))


def partners(design: Design, incomplete: Sequence[str], headers: list[str]) -> list[str]:
    """Name the covariates that share a column with the `incomplete`, as height does in a BMI."""
    uses = [{header_of(name, headers) for name in column.uses} for column in design.columns]
    return sorted(set().union(*(own for own in uses if own & set(incomplete))) - set(incomplete))


def bands_of(header: str, recorded: Array, cohort: Cohort) -> Bands | None:
    """Return the bands of a measurement `recorded` (subjects,), or None if it may be normal."""
    seen, subjects = ~np.isnan(recorded), cohort.follow_up.take(cohort.follow_up.first_rows)
    values, place = np.unique(recorded[seen], return_inverse=True)
    weight = np.bincount(place, subjects.weight[seen])
    table = with_placeholders(cohort.table, cohort.missing_covariates)
    columns = _Columns(cohort.structure.design, table, header)
    begins = _jumps(columns, values)  # marks the first value of each band but the lowest
    is_heap = np.isin(values, values[[0, -1]]) & (weight >= _HEAP * weight.sum())
    if begins.any() and _is_flat(columns, values, begins.cumsum()):
        return Bands(values, weight, begins.cumsum(), is_flat=True)
    if not begins.any() and not is_heap.any():
        return None

    begins[[1, -1]] |= is_heap[[0, -1]]
    repeats, outside = np.bincount(place, subjects.repeats[seen]), (weight * ~is_heap).cumsum()
    for share in _SHARES:
        band = begins.cumsum()
        above = np.arange(values.size) > outside.searchsorted((share - 1e-9) * outside[-1])
        own = repeats * (band == band[above.argmax()])
        begins[above.argmax()] |= min(own[above].sum(), own[~above].sum()) >= _FEWEST
    return Bands(values, weight, begins.cumsum(), is_flat=False)


def _jumps(columns: _Columns, values: Array) -> Array:
    """Mark the `values` just below which some column jumps."""
    with_middles = np.interp(np.arange(2 * values.size - 1) / 2, np.arange(values.size), values)
    jumps = np.zeros(values.size - 1, dtype=bool)
    for setting in columns.settings(with_middles.size):
        with suppress(DataError):  # as from log(x - y)
            jumps |= _jumps_in(setting.at(with_middles), values)
    return np.r_[False, jumps & (jumps.sum() <= _MOST_JUMPS)]


def _jumps_in(found: Array, values: Array) -> Array:
    """Mark the steps between `values` that are jumps, from the columns at and midway between."""
    change, of_halves = np.abs(np.diff(found[:, ::2])), np.abs(np.diff(found))
    slope = np.pad(change / np.diff(values), ((0, 0), (1, 1)), mode="reflect")
    is_steep = slope[:, 1:-1] > _STEEPER * np.maximum(slope[:, :-2], slope[:, 2:])
    is_sudden = np.minimum(of_halves[:, ::2], of_halves[:, 1::2]) < change / (2 * _STEEPER)
    return (is_steep & is_sudden & (change > _FAINT * np.ptp(found, axis=1)[:, None])).any(axis=0)


def _is_flat(columns: _Columns, values: Array, band: Array) -> bool:
    """Tell whether every row has the same columns at its own value as at its band's lowest."""
    own = numbers(columns.table[columns.header])
    lowest = values[band.searchsorted(band[values.searchsorted(own).clip(max=band.size - 1)])]
    return np.array_equal(columns.at(own), columns.at(lowest))

"""The hazard model's columns: every cause's formula together, centred.

Time-varying terms are cut into periods.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import SpecError, listing, unknown_name
from bayescr.formula.encoder import Encoder
from bayescr.support.arrays import Array


class Column(NamedTuple):
    """One column of the design matrix."""

    name: str
    source: str  # the formula's column, before it was cut into periods
    term: str
    uses: list[str]
    centre: float
    after: float | None = None  # the column applies on (after, until]; None is unbounded
    until: float | None = None


@dataclass(frozen=True)
class Design:
    """The P columns of the design matrix, and the encoders that make them from a table."""

    encoders: list[Encoder]
    columns: list[Column]
    unrepeatable: Sequence[str] = ()  # terms that would mean something else in other rows

    @classmethod
    def fit(
        cls,
        formulas: Iterable[str],
        table: pd.DataFrame,
        rows: FollowUp,
        varying: Mapping[str, Sequence[float]],
    ) -> tuple[Design, dict[str, Array]]:
        """Return the design, and the formulas' columns for `table` as `arrange` takes them."""
        encoders = []
        by_name = {}
        sources = {}
        unrepeatable = []
        for formula in dict.fromkeys(formulas):
            encoder, matrix = Encoder.fit(formula, table, rows.repeats)
            if not encoder.intercept:
                raise SpecError(
                    f"Take '0' or '- 1' out of {formula!r}: the baseline hazard is the intercept."
                )
            encoders.append(encoder)
            unrepeatable += encoder.unrepeatable_terms(table, matrix)
            described = zip(encoder.names, encoder.terms, encoder.uses, matrix.T, strict=True)
            for name, term, uses, values in described:
                centre = float(np.average(values, weights=rows.weight))
                by_name[name] = Column(name=name, source=name, term=term, uses=uses, centre=centre)
                sources[name] = values
        whole = cls(encoders, list(by_name.values()))
        knots = {
            position: times for term, times in varying.items() for position in whole.select(term)
        }
        cut = [
            part
            for position, column in enumerate(whole.columns)
            for part in _periods(column, knots.get(position))
        ]
        return cls(encoders, cut, unrepeatable), sources

    @property
    def knots(self) -> list[float]:
        """The times at which some effect changes, in increasing order."""
        return sorted({column.until for column in self.columns if column.until is not None})

    @property
    def variables(self) -> list[str]:
        """The table's columns that the formulas use."""
        return list(dict.fromkeys(name for encoder in self.encoders for name in encoder.variables))

    @property
    def references(self) -> dict[str, str]:
        """The reference level of each factor, by the name of its term."""
        return {
            term: level for encoder in self.encoders for term, level in encoder.references().items()
        }

    def select(self, term: str) -> list[int]:
        """Return the positions of the columns that a name stands for.

        The name is a formula term, or else a column or a variable in a term of its own.
        """
        wanted = _spelling(term)
        by_term = [[column.term] for column in self.columns]
        by_name = [[column.name, column.source] for column in self.columns]
        by_variable = [column.uses if len(column.uses) == 1 else [] for column in self.columns]
        for names_by_column in (by_term, by_name, by_variable):
            matches = [wanted in map(_spelling, names) for names in names_by_column]
            if any(matches):
                return [position for position, match in enumerate(matches) if match]
        terms = dict.fromkeys(column.term for column in self.columns)
        raise SpecError(unknown_name("term", term, terms))

    def matrix(self, table: pd.DataFrame, time: Array | float) -> Array:
        """Return the centred design of new rows at `time`, (rows, P)."""
        return self.arrange(self.sources(table), np.broadcast_to(time, len(table)))

    def sources(self, table: pd.DataFrame) -> dict[str, Array]:
        """Return the formulas' columns for new rows, by name."""
        if self.unrepeatable:
            raise SpecError(
                f"Nothing can be predicted, because {listing(self.unrepeatable)} gives other "
                "values for a few of the cohort's rows alone than it did in the fit. Make that "
                "term a column of the data, and fit again."
            )
        return self.fitted_sources(table)

    def fitted_sources(self, table: pd.DataFrame) -> dict[str, Array]:
        """Return the formulas' columns for the whole table that they were fitted to."""
        return {
            name: values
            for encoder in self.encoders
            for name, values in zip(encoder.names, encoder.matrix(table).T, strict=True)
        }

    def arrange(self, sources: Mapping[str, Array], time: Array) -> Array:
        """Return the design (rows, P): `sources` centred, and 0 outside a column's period."""
        matrix = np.empty((len(time), len(self.columns)), order="F")
        for values, column in zip(matrix.T, self.columns, strict=True):
            np.subtract(sources[column.source], column.centre, out=values)
            if column.name != column.source:
                values *= self.applies(column, time)
        return matrix

    @staticmethod
    def applies(column: Column, time: Array) -> Array:
        """Mark the times that lie in a column's period."""
        return (time > (column.after or 0.0)) & (time <= (column.until or np.inf))


def _periods(column: Column, knots: Sequence[float] | None) -> list[Column]:
    if not knots:
        return [column]
    periods = []
    for after, until in pairwise([None, *knots, None]):
        span = f"{after:g}+" if until is None else f"{after or 0:g}-{until:g}"
        periods.append(column._replace(name=f"{column.name} @ {span}", after=after, until=until))
    return periods


def _spelling(term: str) -> str:
    return "".join(term.replace("`", "").replace('"', "'").replace("^", "**").casefold().split())

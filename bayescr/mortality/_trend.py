"""Mortality by age and year, and its age adjustment."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.errors import DataError, SpecError
from bayescr.estimands.common import intervals
from bayescr.mechanisms import Misattribution
from bayescr.messages import Finding
from bayescr.spec import fields
from bayescr.support.arrays import Array
from bayescr.support.printing import Page, Printable, cautions, findings_table
from bayescr.values import columns, frames

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Standard: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame


class Trend(Printable):
    """What `Registry.mortality` returns.

    Attributes:
        rates: Deaths per 100,000 person-years, by `year` and `age`: the model's `true` and
            `recorded`, with a dimension `draw` from a posterior; `observed`, if the population
            table has deaths; and the `population`.
        mechanisms: The misattribution that was assumed.
        notes: How survival was fitted and extended.
        warnings: The warnings that the fits gave.
    """

    def __init__(
        self,
        rates: xr.Dataset,
        mechanisms: Sequence[Misattribution],
        notes: Sequence[str],
        warnings: Sequence[Finding],
    ) -> None:
        self.rates = rates
        self.mechanisms = tuple(mechanisms)
        self.notes = tuple(notes)
        self.warnings = tuple(warnings)

    def findings(self) -> pd.DataFrame:
        """The warnings as a table: each one's stable `code`, its `message`, and its `remedy`."""
        return findings_table(self.warnings)

    def age_adjusted(self, standard: Standard, *, level: float = 0.95) -> pd.DataFrame:
        """Directly standardised rates.

        The columns are `kind`, `year`, `estimate`, `se`, `lower` and `upper`.

        Args:
            standard: `{age: weight}` in any scale, for single ages or groups such as `"50-54"`, or
                a DataFrame with the columns `age` and `weight`. It may cover only some of the
                registry's ages.
            level: Of the credible bands, which only a posterior has.
        """
        weights, parts = self._weights(standard), []
        for kind in ("observed", "recorded", "true"):
            if kind not in self.rates:
                continue
            adjusted = (self.rates[kind].values * weights).sum(axis=-1)
            if adjusted.ndim == 2:
                values = intervals.from_draws(adjusted, level)
            else:
                values = intervals.from_errors(adjusted, np.full(adjusted.shape, np.nan), level)
            parts.append(intervals.table({"kind": kind, "year": self.rates["year"].values}, values))
        return pd.concat(parts, ignore_index=True)

    def plot(self, standard: Standard) -> Figure:
        """The observed, recorded and true age-adjusted trends."""
        from bayescr.report.plots import fit_plots

        return fit_plots.trends({"": self.age_adjusted(standard)})

    def _weights(self, standard: Standard) -> Array:
        """Return the standard weights (years, ages), which sum to 1 in each year.

        Within a group of ages, each year's population shares out the weight.
        """
        if frames.is_frame(standard):
            table = frames.as_pandas(standard, "The standard population")
            stated = columns.numbers(columns.find(table, "weight"))
            standard = pd.Series(stated, columns.find(table, "age"))
        if not isinstance(standard, Mapping | pd.Series) or not len(standard):
            raise SpecError(
                "The standard population must give a weight for each age or group of ages."
            )
        ages, people = self.rates["age"].values, self.rates["population"].values
        weights, mentions = np.zeros(people.shape), np.zeros(ages.size)
        for label, weight in standard.items():
            inside = _ages_in(fields.label_name(label), ages)
            weight = fields.number("A standard weight", weight, above=0)
            weights += weight * people * inside / (people @ inside)[:, None]
            mentions += inside
        covered = slice(np.flatnonzero(mentions)[0], np.flatnonzero(mentions)[-1] + 1)
        odd = ages[covered][mentions[covered] != 1]
        if odd.size:
            raise DataError(
                f"The standard population skips or repeats the ages {odd[:8].tolist()}. Write a "
                "group of ages with both its ends, as '50-54'."
            )
        return weights / weights.sum(axis=1, keepdims=True)

    def _page(self) -> Page:
        adjusted = self.age_adjusted(self.rates["population"].sum("year").to_series())
        table = adjusted.pivot(index="year", columns="kind", values="estimate").reset_index()
        title = "Deaths per 100,000, adjusted to the registry's own ages over all years"
        return [title, table, " ".join(self.notes), *cautions(self.warnings)]


def _ages_in(group: str, ages: Array) -> Array:
    span = re.fullmatch(r"(\d+)(?: ?[-\u2013] ?(\d+))?(?: years)?", group)
    if span:
        first, last = int(span[1]), int(span[2] or span[1])
        if ages[0] <= first <= last <= ages[-1]:
            return (ages >= first) & (ages <= last)
    raise DataError(
        f"The standard population has the age {group!r}, but the registry covers {ages[0]} to "
        f"{ages[-1]}. Give it single ages or groups such as '50-54' within those."
    )

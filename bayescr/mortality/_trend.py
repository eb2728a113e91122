"""Mortality by age and year, and its age adjustment."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.arrays import Array
from bayescr.errors import DataError, SpecError
from bayescr.results import tables
from bayescr.spec import fields
from bayescr.spec.mechanisms import Misattribution
from bayescr.values import columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Standard: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame


class Trend(tables.Printable):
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
        warnings: Sequence[str],
    ) -> None:
        self.rates = rates
        self.mechanisms = tuple(mechanisms)
        self.notes = tuple(notes)
        self.warnings = tuple(warnings)

    def age_adjusted(self, standard: Standard, *, level: float = 0.95) -> pd.DataFrame:
        """Directly standardised rates, with the columns `kind`, `year`, `estimate`, `se`, `lower`
        and `upper`.

        Args:
            standard: `{age: weight}` in any scale, for single ages or groups such as `"50-54"`, or
                a DataFrame with the columns `age` and `weight`. It may cover only some of the
                registry's ages.
            level: Of the credible bands, which only a posterior has.
        """
        weights, parts = self._weights(standard), []
        for kind in [kind for kind in ("observed", "recorded", "true") if kind in self.rates]:
            values = (self.rates[kind].values * weights).sum(axis=-1)
            found = (
                tables.from_draws(values, level)
                if values.ndim == 2
                else tables.from_errors(values, np.full(values.shape, np.nan), level)
            )
            parts.append(pd.DataFrame({"kind": kind, "year": self.rates["year"].values, **found}))
        return pd.concat(parts, ignore_index=True)

    def plot(self, standard: Standard) -> Figure:
        """The observed, recorded and true age-adjusted trends."""
        from bayescr.report import plots

        return plots.trends({"": self.age_adjusted(standard)})

    def _weights(self, standard: Standard) -> Array:
        """(years, ages).

        Within a group of ages, each year's own population shares out the weight.
        """
        if isinstance(standard, pd.DataFrame):
            standard = pd.Series(
                columns.numbers(columns.find(standard, "weight")), columns.find(standard, "age")
            )
        if not isinstance(standard, Mapping | pd.Series) or not len(standard):
            raise SpecError(
                "The standard population must give a weight for each age or group of ages."
            )
        ages, people = self.rates["age"].values, self.rates["population"].values
        weights = np.zeros(people.shape)
        times = np.zeros(ages.size)
        for label, weight in standard.items():
            span = re.fullmatch(
                r"(\d+)(?: ?[-\u2013] ?(\d+))?(?: years)?", fields.label_name(label)
            )
            if not span or not ages[0] <= int(span[1]) <= int(span[2] or span[1]) <= ages[-1]:
                raise DataError(
                    f"The standard population has the age {fields.label_name(label)!r}, but the "
                    f"registry covers {ages[0]} to {ages[-1]}. Give it single ages or groups such "
                    "as '50-54' within those."
                )
            inside = (ages >= int(span[1])) & (ages <= int(span[2] or span[1]))
            weights += (
                fields.number("A standard weight", weight, above=0)
                * people
                * inside
                / (people @ inside)[:, None]
            )
            times += inside
        covered = slice(np.flatnonzero(times)[0], np.flatnonzero(times)[-1] + 1)
        if np.any(odd := times[covered] != 1):
            raise DataError(
                "The standard population skips or repeats the ages "
                f"{ages[covered][odd][:8].tolist()}. Write a group of ages with both its ends, as "
                "'50-54'."
            )
        return weights / weights.sum(axis=1, keepdims=True)

    def _parts(self) -> list[str | pd.DataFrame]:
        own = self.rates["population"].sum("year").to_series()
        table = (
            self.age_adjusted(own)
            .pivot(index="year", columns="kind", values="estimate")
            .reset_index()
        )
        title = "Deaths per 100,000, adjusted to the registry's own ages over all years"
        return [title, table, " ".join(self.notes), *tables.cautions(self.warnings)]

"""The flat tables that both sides return."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array
from bayescr.spec import fields


class Verdict(pd.DataFrame):
    """A DataFrame that prints with a sentence under it, which is also in `attrs["note"]`."""

    _metadata: ClassVar[list[str]] = []

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        # The sentence is about the whole table, not about what is derived from it.
        return pd.DataFrame

    def __repr__(self) -> str:
        return as_page(self._parts())

    def _repr_html_(self) -> str:
        return as_markup(self._parts())

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            self.drop(columns=self.attrs.get("hidden", []), errors="ignore"),
            *self.attrs.get("note", "").split("\n"),
        ]


class Printable(ABC):
    """A result that shows the same sentences and tables in a terminal and in a notebook."""

    @abstractmethod
    def _parts(self) -> list[str | pd.DataFrame]: ...

    def __repr__(self) -> str:
        return as_page(self._parts())

    def _repr_html_(self) -> str:
        return as_markup(self._parts())


def cautions(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {text}" for text in warnings]


def with_note(table: pd.DataFrame, note: str, **attrs: Any) -> pd.DataFrame:
    verdict = Verdict(table)
    verdict.attrs.update(note=note, **attrs)
    return verdict


def stacked(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table under another, with its name in a first column `scenario`."""
    if not parts:
        return pd.DataFrame(columns=["scenario"])
    return pd.concat(parts, names=["scenario"]).reset_index("scenario").reset_index(drop=True)


def tail(level: float) -> float:
    return (1 - fields.probability("The interval's level", level, zero=False)) / 2


def from_draws(draws: Array, level: float) -> dict[str, Array]:
    """The mean, s.d. and central interval of `draws` (draws, quantities)."""
    lower, upper = np.quantile(draws, [tail(level), 1 - tail(level)], axis=0)
    fixed = np.ptp(draws, axis=0) == 0
    mean = np.where(fixed, draws[0], draws.mean(axis=0))
    sd = np.where(fixed, 0.0, draws.std(axis=0, ddof=1))
    return {"estimate": mean, "se": sd, "lower": lower, "upper": upper}


def from_errors(estimate: Array, se: Array, level: float) -> dict[str, Array]:
    margin = -scipy.special.ndtri(tail(level)) * se
    return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}


def hazard_ratio_table(labels: dict[str, list[str]], values: dict[str, Array]) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = {
            "hr": np.exp(values["estimate"]),
            "hr_lower": np.exp(values["lower"]),
            "hr_upper": np.exp(values["upper"]),
        }
    return pd.DataFrame({**labels, **values, **ratios})


def as_page(parts: Iterable[str | pd.DataFrame]) -> str:
    return "\n\n".join(
        textwrap.fill(p, 100, break_on_hyphens=False) if isinstance(p, str) else as_text(p)
        for p in parts
        if len(p)
    )


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [cell(value, str(name)) for value in table[name]] for name in table}, dtype=object
    )


def as_markup(parts: Iterable[str | pd.DataFrame]) -> str:
    shown = [part for part in parts if len(part)]
    return "".join(
        f"<p>{html.escape(p)}</p>" if isinstance(p, str) else rounded(p).to_html(index=False)
        for p in shown
    )


def as_text(table: pd.DataFrame) -> str:
    """Rounded for reading, with labels aligned left."""
    shown = rounded(table)
    lines = [[str(name) for name in shown], *shown.to_numpy().tolist()]
    widths = [max(len(line[at]) for line in lines) for at in range(shown.shape[1])]
    numeric = [table[name].dtype.kind in "iuf" for name in table]
    aligned = [
        [
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(line, widths, numeric, strict=True)
        ]
        for line in lines
    ]
    return "\n".join("  ".join(line).rstrip() for line in aligned)


def cell(value: Any, column: str = "") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return "" if value is None or value is pd.NA else str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if column == "p" and value < 1e-4:
        return "<0.0001"
    if column in ("time", "start", "limit"):
        return f"{value:.5g}"
    if 1000 <= abs(value) < 1e7 or value == 0 or column in ("ess", "df"):
        return f"{value:.0f}"
    return f"{value:.3f}" if 0.01 <= abs(value) < 1000 else f"{value:.2g}"

"""What the user states about a covariate's error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import SpecError
from bayescr.spec import fields, priors
from bayescr.spec.fields import Label
from bayescr.spec.priors import Probability
from bayescr.spec.specification import Mechanism, Needs, Specification
from bayescr.values import frames

StatedTable = Mapping[str, Mapping[str, float]] | list[list[float]]


@dataclass(frozen=True)
class Misclassified(Mechanism):
    """A discrete covariate is recorded with error (Zucker and Spiegelman 2004).

    State the error in one way.

    Attributes:
        column: The covariate as recorded. Formulas name this column, and get the true value's
            effect.
        sensitivity: Pr(recorded positive | truly positive), for two levels: a number or a prior.
        specificity: Pr(recorded negative | truly negative).
        predictive: Pr(true | recorded), with recorded levels as rows and true levels as columns: a
            DataFrame, `{recorded: {true: value}}`, or nested lists with the levels in sorted order.
        counts: An external validation study's counts, laid out like `predictive`.
        truth: A column with the true level, filled for the validated subjects only.
        positive: The level that `sensitivity` refers to. By default the larger number, "yes" or
            "positive".
        prevalence: Formula for the true level's log odds. With `sensitivity` or `truth` the default
            is the model's other covariates. `predictive` and `counts` are applied to everyone as
            stated unless a formula is given; Bayes' rule then turns them into Pr(recorded | true).
    """

    column: str
    _: KW_ONLY
    sensitivity: Probability | None = None
    specificity: Probability | None = None
    predictive: Any = None
    counts: Any = None
    truth: str | None = None
    positive: Label | None = None
    prevalence: str | None = None

    rank = 4
    prior_fields = ("sensitivity", "specificity")

    def __post_init__(self) -> None:
        fields.text("Misclassified's column", self.column)
        fields.optional_text(self, "truth", "prevalence")
        ways = self.sensitivity, self.predictive, self.counts, self.truth
        if (self.sensitivity is None) != (self.specificity is None):
            raise SpecError(
                f"The error in {self.column!r} needs both a sensitivity and a specificity. Give 1 "
                "for one that is perfect."
            )
        if sum(way is not None for way in ways) != 1:
            raise SpecError(
                f"State the error in {self.column!r} in exactly one way: sensitivity with "
                "specificity, predictive, counts or truth."
            )
        if self.positive is not None:
            fields.settle(self, positive=fields.label("positive", self.positive))
        for name in ("sensitivity", "specificity"):
            if (stated := getattr(self, name)) is not None:
                checked = priors.uncertain_probability(f"The {name}", stated, zero=False, one=True)
                fields.settle(self, **{name: checked})
        for name in ("predictive", "counts"):
            if (stated := getattr(self, name)) is not None:
                fields.settle(self, **{name: _square_table(name, stated)})

    def needs(self, spec: Specification) -> Needs:
        return Needs(
            formulas=fields.several(self.prevalence),
            doubted=[self.column],
            sparse=fields.several(self.truth),
        )


def _square_table(name: str, table: Any) -> StatedTable:
    """Check a table by recorded and true level, and return it as nested dicts or nested lists."""

    def labelled(row: Any) -> dict[str, float]:
        cells = fields.mapping(name, row)
        return {true: fields.number(name, value) for true, value in cells.items()}

    def unlabelled(row: Any) -> list[float]:
        return [fields.number(name, value) for value in fields.several(row)]

    if isinstance(table, pd.DataFrame):
        table = table.to_dict("index")
    elif frames.is_frame(table):
        raise SpecError(
            f"{name} needs the recorded levels as its rows' labels, which only a pandas DataFrame "
            "has. Give that, or {recorded: {true: value}}."
        )
    if not isinstance(table, Mapping):
        rows = [unlabelled(row) for row in fields.several(table)]
        _check_table(name, rows)
        return rows
    by_label = {recorded: labelled(row) for recorded, row in fields.mapping(name, table).items()}
    _check_table(name, [list(row.values()) for row in by_label.values()])
    return by_label


def _check_table(name: str, rows: list[list[float]]) -> None:
    if len(rows) < 2 or any(len(row) != len(rows) for row in rows):
        raise SpecError(
            f"{name} must be a square table, with recorded levels as rows and true levels as "
            "columns."
        )
    totals = np.sum(rows, axis=1)
    if np.min(rows) < 0 or totals.min() == 0:
        raise SpecError(
            f"{name} has a negative entry or an empty row. Merge a level that was never validated."
        )
    if name == "counts" and np.any(np.mod(rows, 1)):
        raise SpecError("counts must be whole numbers. Give proportions as predictive.")
    if name == "predictive" and np.abs(totals - 1).max() > 2e-3:
        raise SpecError(
            "Each row of predictive is Pr(true | recorded) and must sum to 1, but they sum to "
            f"{totals.round(4).tolist()}. Percentages must be divided by 100. If the columns sum "
            "to 1, the table is Pr(recorded | true): give sensitivity and specificity instead."
        )

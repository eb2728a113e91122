"""The ways in which a record can be wrong or incomplete."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayescr.errors import SpecError, choose
from bayescr.spec import fields, priors
from bayescr.spec.fields import Label
from bayescr.spec.priors import Logit, Normal, Probability, Rate


@dataclass(frozen=True)
class Misattribution:
    """Some events of the cause `true` are recorded as `recorded` (Ha 2011).

    Attributes:
        true: The real cause.
        recorded: The cause on record.
        rate: Pr(recorded as `recorded` | truly `true`): a number, `Validation`, `Beta`, `Between`
            or `Logit`. It is *not* the share of the `recorded` certificates that are wrong.
        where: A true/false column. Elsewhere this error does not occur.
        trait: A trait column, if `true` and `recorded` are levels of a marker that an assay
            misreads.
    """

    true: Label
    recorded: Label
    rate: Rate
    _: KW_ONLY
    where: str | None = None
    trait: str | None = None

    def __post_init__(self) -> None:
        fields.settle(
            self,
            true=fields.label("true", self.true),
            recorded=fields.label("recorded", self.recorded),
        )
        if fields.label_key(self.true) == fields.label_key(self.recorded):
            raise SpecError(
                f"Misattribution needs two different labels, but both are {self.true!r}."
            )
        fields.optional_text(self, "where", "trait")
        if not isinstance(self.rate, Logit):
            fields.settle(
                self, rate=priors.uncertain_probability("A misattribution rate", self.rate)
            )


@dataclass(frozen=True)
class Auxiliary:
    """A variable known for cases only, modelled given the true cause (Nevo et al.).

    Attributes:
        column: The variable. Cases with an empty cell are kept, and contribute nothing to its
            model.
        formula: Covariates, time and earlier auxiliary variables on which it depends within a
            cause.
        kind: `"categorical"` (multinomial logit) or `"continuous"` (normal). By default text and
            two-valued columns are categorical, and numbers with more than ten values are
            continuous.
    """

    column: str
    formula: str = "1"
    _: KW_ONLY
    kind: str | None = None

    def __post_init__(self) -> None:
        fields.text("Auxiliary's column", self.column)
        fields.text("Auxiliary's formula", self.formula)
        if self.kind is not None:
            choose("kind of auxiliary variable", self.kind, ("categorical", "continuous"))


@dataclass(frozen=True)
class Missingness:
    """Whether a cause is observed depends on the cause itself: not missing at random (Nevo et al.).

    Attributes:
        formula: Terms of the logit of Pr(cause fully observed).
        cause_effect: The shift in that logit for the second cause against the first: a number, a
            `Normal`, or None to estimate it. A dict gives one for each named cause (with traits,
            each `"trait=level"`), and leaves the others at 0.
    """

    formula: str = "1"
    cause_effect: float | Normal | Mapping[str, float | Normal | None] | None = None

    def __post_init__(self) -> None:
        def shift(value: Any) -> float | Normal | None:
            return None if value is None else priors.coefficient("Missingness' cause_effect", value)

        fields.text("Missingness' formula", self.formula)
        if isinstance(self.cause_effect, Mapping):
            stated = fields.mapping("cause_effect", self.cause_effect)
            fields.settle(self, cause_effect={name: shift(value) for name, value in stated.items()})
        else:
            fields.settle(self, cause_effect=shift(self.cause_effect))


@dataclass(frozen=True)
class Misclassified:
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

    def __post_init__(self) -> None:
        fields.text("Misclassified's column", self.column)
        fields.optional_text(self, "truth", "prevalence")
        ways = sum(
            way is not None for way in (self.sensitivity, self.predictive, self.counts, self.truth)
        )
        if (self.sensitivity is None) != (self.specificity is None):
            raise SpecError(
                f"The error in {self.column!r} needs both a sensitivity and a specificity. Give 1 "
                "for one that is perfect."
            )
        if ways != 1:
            raise SpecError(
                f"State the error in {self.column!r} in exactly one way: sensitivity with "
                "specificity, predictive, counts or truth."
            )
        if self.positive is not None:
            fields.settle(self, positive=fields.label("positive", self.positive))
        for name in ("sensitivity", "specificity"):
            if getattr(self, name) is not None:
                checked = priors.uncertain_probability(
                    f"The {name}", getattr(self, name), zero=False, one=True
                )
                fields.settle(self, **{name: checked})
        for name in ("predictive", "counts"):
            if getattr(self, name) is not None:
                fields.settle(self, **{name: _square_table(name, getattr(self, name))})


Mechanism = Misattribution | Auxiliary | Missingness | Misclassified


def _square_table(name: str, table: Any) -> dict[str, dict[str, float]] | list[list[float]]:
    """A table by recorded and true level, as nested dicts if it is labelled and as nested lists if
    not.
    """
    table = table.to_dict("index") if hasattr(table, "columns") else table
    plain: dict[str, dict[str, float]] | list[list[float]]
    if isinstance(table, Mapping):
        plain = {
            recorded: {
                true: fields.number(name, value)
                for true, value in fields.mapping(name, row).items()
            }
            for recorded, row in fields.mapping(name, table).items()
        }
        rows = [list(row.values()) for row in plain.values()]
    else:
        plain = rows = [
            [fields.number(name, value) for value in fields.several(row)]
            for row in fields.several(table)
        ]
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
    return plain

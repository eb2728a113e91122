"""What the user states about a review."""

from __future__ import annotations

from dataclasses import dataclass

from bayescr import advice
from bayescr.errors import SpecError
from bayescr.spec import fields
from bayescr.spec.specification import Mechanism, Needs, Specification


@dataclass(frozen=True)
class Reviewed(Mechanism):
    """The true cause is known for some events, as when a committee reviews a sample of deaths.

    They were chosen at random, given the recorded cause, time and covariates. They count as what
    they truly were, and teach the error rates in every direction. A `Misattribution` between two
    causes is the prior for its direction.

    Attributes:
        column: The true cause of the reviewed events. It is empty for the others.
        formula: What the errors depend on: time, covariates, or columns known for cases only.
    """

    column: str
    formula: str = "1"

    rank = 5

    def __post_init__(self) -> None:
        fields.text("Reviewed's column", self.column)
        fields.text(advice.REVIEW_FORMULA, self.formula)

    def needs(self, spec: Specification) -> Needs:
        if len(spec.of_kind(Reviewed)) > 1:
            raise SpecError(
                "A model takes one Reviewed. Put all the reviewed causes in one column."
            )
        return Needs(case_columns=[self.column], case_formulas=[self.formula])

"""A cohort's life table, as the rest of the package sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import scipy

import frequentist as fq
from bayescr import advice
from bayescr.cohort.background import BackgroundHazard, background_paths
from bayescr.cohort.cache import Cache
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.design.coefficients import COMMON
from bayescr.cohort.labels.names import Names, joined
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.mechanism_protocol.hooks import DataTable, Description, Supplies
from bayescr.cohort.screening import derived_covariates
from bayescr.errors import AssumptionWarning, SpecError, listing
from bayescr.mechanisms.life_table import expectancy, expected, multiplier, with_review
from bayescr.mechanisms.life_table.declaration import LifeTable
from bayescr.mechanisms.life_table.lexis import LexisPaths
from bayescr.mechanisms.life_table.placement import Beyond, check_covered, in_use
from bayescr.mechanisms.life_table.totals import RecordedTotals
from bayescr.mechanisms.reviewed.bound_mechanism import BoundReview
from bayescr.parameters.vector import LearntPriors, Parameters
from bayescr.spec import fields
from bayescr.spec.priors import Beta, plug_in
from bayescr.support.numerals import percent
from bayescr.warning import warn

_CITATION = (
    "Esteve J, Benhamou E, Croasdale M, Raymond L (1990). Relative survival and the estimation of "
    "net survival: elements for further discussion. Statistics in Medicine 9, 529-538."
)
_TRIALS = (0.8, 0.9, 1.1, 1.2)  # times the stated multiplier
_LEAST_RATE = 1e-8  # per year, where a small population's table has no deaths


@dataclass(frozen=True)
class BoundLifeTable(BoundMechanism):
    """A cohort's background hazard from a life table (docs/methods.md, "Life tables")."""

    declared: LifeTable
    lives: LexisPaths  # of each row of follow-up
    hazard: BackgroundHazard
    beyond: Beyond
    cache: Cache = field(default_factory=Cache)

    declaration = LifeTable

    @classmethod
    def bind(cls, declared: Sequence[LifeTable], cohort: Cohort) -> Cohort:
        (stated,) = declared
        doubted = {fields.label_key(name) for needs in cohort.spec.needs for name in needs.doubted}
        for name in stated.needs(cohort.spec).covariates:
            if fields.label_key(name) in doubted:
                raise SpecError(
                    f"{name!r} is misclassified, so it cannot place people in a life table."
                )
        lives = cast(LexisPaths, background_paths(cohort.spec, cohort.states, cohort.table))
        lives, rows = lives.take(cohort.follow_up.row), cohort.follow_up
        beyond = check_covered(stated.placement, lives, cohort)
        at_events = lives.take(rows.cases).hazard(rows.time[rows.cases])
        hazard = BackgroundHazard(
            paths=lives,
            at_events=np.maximum(at_events, _LEAST_RATE / lives.per_year),
            expected=np.maximum(lives.between(rows.entry, rows.time), 1e-300),
            log_multiplier=plug_in(multiplier.of_log(multiplier.checked(stated.multiplier))),
            multiplier_name=multiplier.NAME,
        )
        return cohort.with_mechanism(cls(stated, lives, hazard, beyond))

    @property
    def stated(self) -> Any:
        """The multiplier as it was declared: a number, `Normal` or `Between`."""
        return self.declared.multiplier

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        position = parameters.add_multiplier(multiplier.NAME, multiplier.of_log(self.stated))
        if (beliefs := self.cache.once("for a cut", lambda: self._for_cut(cohort))) is not None:
            parameters.believe(beliefs)
        return Factors(log_multiplier=position)

    def _for_cut(self, cohort: Cohort) -> LearntPriors | None:
        """Return what the totals, with any review, say of the rates and the multiplier."""
        if (review := cohort.bound_mechanism(BoundReview)) is not None:
            return with_review.beliefs(review, cohort, self.hazard)
        if self.learnt(cohort) is None and cohort.axes[0].known.any():
            return RecordedTotals(cohort, self.hazard).multiplier_beliefs()
        return self.learnt(cohort)

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        return Factors()

    def supplies(self) -> Supplies[Cohort]:
        return Supplies(background=self.hazard, learnt=self.learnt)

    def words(self, cohort: Cohort) -> Description:
        declared, cause = self.declared, cohort.states.names[self.hazard.state]
        keys = ", ".join(["attained age", *["year"] * (declared.year is not None), *declared.by])
        grid, used = declared.grid, in_use(declared.placement, self.lives, cohort)
        lines = [
            f"{multiplier.NAME}, the hazard of {cause} over the population's by {keys}: "
            f"{multiplier.in_words(self.stated)}",
            f"life table: {expectancy.in_words(grid, used)}",
        ]
        spans = grid.ages, grid.years
        for what, count, span in zip(Beyond._fields, self.beyond, spans, strict=True):
            if count:
                lines.append(
                    f"life table: its last {what}, {span.end - 1:g}, is used for the {count:,} "
                    "subjects who are followed beyond it"
                )
        lines += [
            f"{name}, by the life table and the recorded totals alone: {found}"
            for name, found in self._findings(cohort).items()
        ]
        if declared.completed_years:
            lines.append(
                "life table: whole ages and years in its own columns are completed ones, and have "
                "a half added"
            )
        on_record = cohort.axes[0].known.any()
        rests = "A misattribution rate that it gives" if on_record else "The excess hazard"
        assumption = (
            f"The cohort cannot confirm the life table's multiplier. {rests} is only as good as "
            "that multiplier: patients who are healthier than the population look exactly like "
            f"deaths that are missing from {cause!r}."
        )
        if cohort.errors_are_measured:
            assumption = (
                "The review and the life table give the rates and the multiplier together, so a "
                "multiplier that is stated wrongly, and too firmly, pulls the rates with it."
            )
        held = "The life table's multiplier is held, and its variance is included in the errors."
        return Description(
            lines,
            method="One cause's hazard was modelled on a life table (Esteve et al. 1990).",
            citation=_CITATION,
            assumption=assumption,
            notes=[held] if self.hazard.log_multiplier[1] else [],
            misfit=(
                "a multiplier or a rate that is wrong, or deaths that depart from the life table "
                f"with time (see {advice.python_or_cli('expected_deaths()', 'bayescr describe')})"
            ),
        )

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        declared, cause = self.declared, names.event(cohort.states.names[self.hazard.state])
        year = ["calendar year"] if declared.year else []
        by = ["attained age", *year, *map(names.column, declared.by)]
        stated = "was fixed at" if isinstance(self.stated, float) else "had a stated prior of"
        sentences = [
            f"The hazard of {cause} was the population's by {joined(by)}, times a multiplier that "
            f"{stated} {multiplier.in_words(self.stated)}."
        ]
        for what, count in self.beyond._asdict().items():
            if count:
                sentences.append(f"The table's last {what} served for any follow-up beyond it.")
        if not cohort.axes[0].known.any():
            sentences.append("No cause was on record, so the model was for the excess hazard.")
        return sentences + [
            f"The table and the recorded totals gave {names.rate(name)} as {found}."
            for name, found in self._findings(cohort).items()
        ]

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        cause = names.event(cohort.states.names[self.hazard.state])
        findings = "".join(
            f"That gives {names.rate(name)} as {found}. "
            for name, found in self._findings(cohort).items()
        )
        if self.stated == 1:
            return [
                f"The hazard of {cause} is the population's. {findings}The results rest on that."
            ]
        return [
            f"The hazard of {cause} is {multiplier.in_words(self.stated)} times the population's. "
            f"{findings}The results are only as good as that multiplier."
        ]

    def _findings(self, cohort: Cohort) -> dict[str, str]:
        """Describe each learnt parameter's mean and 95% range, by name."""
        found, beliefs = {}, self.learnt(cohort)
        for name, draws in beliefs.shapes.items() if beliefs else ():
            is_rate = isinstance(cohort.learnt[name], Beta)
            values = scipy.special.expit(draws) if is_rate else draws
            figures = [values.mean(), *np.quantile(values, [0.025, 0.975])]
            mean, low, high = (percent(each) if is_rate else f"{each:.3g}" for each in figures)
            found[name] = f"{mean} (95% range {low} to {high})"
        return found

    def bias_parameters(self, cohort: Cohort) -> list[BiasParameter]:
        plain = BiasParameter.of_field(multiplier.NAME, cohort.spec, self.declared, "multiplier")
        # No value means "no error", so a search starts from the stated one.
        centre = float(f"{np.exp(self.hazard.log_multiplier[0]):.3g}")
        trials = [round(centre * each, 3) for each in _TRIALS]
        return [replace(plain, neutral=centre, trials=trials)]

    def learnt(self, cohort: Cohort) -> LearntPriors | None:
        """Return what the totals say of the rates: None with a review, or if all are fixed."""
        if cohort.errors_are_measured:
            return None
        return self.cache.once("beliefs", lambda: RecordedTotals(cohort, self.hazard).beliefs())

    def check(self, cohort: Cohort) -> None:
        _check_common(cohort)
        if (review := cohort.bound_mechanism(BoundReview)) is not None:
            with_review.check_agreement(review, cohort, self.hazard)
        else:
            RecordedTotals(cohort, self.hazard).check_plausible()

    def _expected_deaths(self, cohort: Cohort) -> pd.DataFrame:
        self.check(cohort)
        return expected.table(cohort, self.lives, self.hazard)

    def data_tables(self, cohort: Cohort) -> dict[str, DataTable]:
        table = partial(self._expected_deaths, cohort)
        return {"expected_deaths": DataTable("Deaths against the life table", table)}


def _check_common(cohort: Cohort) -> None:
    """Warn of a common effect that ties other causes to a departure from the life table."""
    structure, background = cohort.structure, cohort.background
    assert background is not None
    shared = [
        name
        for each in structure.coefficients
        if each.outcome == COMMON and each.loading[background.state]
        for name in structure.design.columns[each.column].uses
        if cohort.spec.is_background_column(name)
        or derived_covariates.is_background_proxy(cohort, name)
    ]
    if shared:
        warn(
            AssumptionWarning,
            "common_effect_with_life_table",
            f"The life table has its own effect of {listing(dict.fromkeys(shared))}. A common "
            "effect ties the other causes to the departure from that, and so biases their hazard "
            "ratios. Let each cause have its own.",
            terms=list(dict.fromkeys(shared)),
        )

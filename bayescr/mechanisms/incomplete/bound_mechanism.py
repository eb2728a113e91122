"""A cohort's gaps in covariates, as the rest of the package sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

import frequentist as fq
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.design.latent_covariates import LatentCovariates
from bayescr.cohort.labels.names import Names, joined
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.mechanism_protocol.hooks import DataTable, Description, Supplies
from bayescr.errors import AssumptionWarning, listing
from bayescr.mechanisms.incomplete import checks, factor
from bayescr.mechanisms.incomplete.declaration import Incomplete
from bayescr.mechanisms.incomplete.sequential_regressions import Chain, ChainRegression
from bayescr.mechanisms.incomplete.variables import IncompleteCovariate, read_variables
from bayescr.mechanisms.multinomial import prior_words
from bayescr.parameters.vector import Parameters
from bayescr.spec.priors import Normal, coefficient_in_prose, in_words, plug_in_notes
from bayescr.spec.specification import Mechanism
from bayescr.support.arrays import distinct_rows
from bayescr.support.numerals import percent
from bayescr.support.printing import with_note
from bayescr.warning import warn

_CITATION = (
    "Ibrahim JG, Lipsitz SR, Chen MH (1999). Missing covariates in generalized linear models when "
    "the missing data mechanism is non-ignorable. Journal of the Royal Statistical Society B 61, "
    "173-190."
)
_SHIFT_GRID = (-1.5, -1.0, -0.5, 0.5, 1.0, 1.5)  # log odds ratios, or s.d.s of a measurement


@dataclass(frozen=True)
class BoundIncomplete(BoundMechanism):
    """A cohort's regressions for its gaps (docs/methods.md, "Gaps in covariates")."""

    regressions: list[ChainRegression]
    latent_covariates: LatentCovariates

    declaration = Incomplete
    is_implied = True  # missing="model" asks for it, with no declaration

    @classmethod
    def bind(cls, declared: Sequence[Incomplete], cohort: Cohort) -> Cohort:
        variables = read_variables(declared, cohort)
        return cohort.with_mechanism(cls.of(variables, cohort)) if variables else cohort

    @classmethod
    def of(
        cls, variables: Sequence[IncompleteCovariate], cohort: Cohort, *, finer: bool = False
    ) -> BoundIncomplete:
        """Build the chain of regressions. With `finer`, every quadrature has more nodes."""
        chain = Chain(variables, cohort, finer=finer)
        return cls(chain.regressions, chain.candidates)

    @property
    def variables(self) -> list[IncompleteCovariate]:
        """The covariates with gaps, in the order of the chain."""
        return [link.variable for link in self.regressions]

    @property
    def shifts(self) -> dict[str, float | Normal]:
        """The stated shifts, by the name of their bias parameter."""
        return {
            variable.shift_name(level): shift
            for variable in self.variables
            for level, shift in variable.shifts.items()
        }

    def supplies(self) -> Supplies[Cohort]:
        has_nodes = any(variable.has_nodes for variable in self.variables)
        finer = partial(BoundIncomplete.of, self.variables, finer=True) if has_nodes else None
        return Supplies(latent_covariates=self.latent_covariates, with_more_nodes=finer)

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        return Factors(
            of_candidates=[factor.regression(link, parameters) for link in self.regressions]
        )

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        return Factors(of_candidates=list(map(factor.frequentist_factor, self.regressions)))

    def check(self, cohort: Cohort) -> None:
        for link in self.regressions:
            checks.check_blank_groups(link.variable, cohort)
            checks.check_censoring(link, self.latent_covariates.likely, cohort)
        if changing := cohort.changing:
            warn(
                AssumptionWarning,
                "gaps_beside_changing_covariate",
                "The gaps' regressions see only each subject's first value of "
                f"{listing(changing)}. If its later values depend on what is missing, as a "
                "relapse does on stage, the results are biased. Report the complete cases beside "
                "them.",
                columns=list(changing),
            )

    def words(self, cohort: Cohort) -> Description:
        lines = []
        for link in self.regressions:
            name, scale, (fewest, most) = link.variable.header, link.variable.scale, link.nodes
            model, summed = "a multinomial logit", f"summed over its {most} levels"
            if link.variable.bands is not None:
                summed = f"summed over the bands {', '.join(link.variable.levels)}"
            elif scale is not None:
                model = f"a normal regression of {scale.words(name)}"
                nodes = " to ".join(map(str, dict.fromkeys([fewest, most])))
                summed = f"integrated on {nodes} nodes"
            count = cohort.count_subjects(cohort.lacks([name]))
            lines.append(
                f"{name}: {count:,} gaps are {summed}, by {model} {prior_words(link.terms)}"
            )
        lines += [f"{name}: {in_words(shift)}" for name, shift in self.shifts.items()]
        return Description(
            lines,
            method=(
                "Subjects with missing covariates were kept, by summing the likelihood over a "
                "chain of regressions on the other covariates (Ibrahim, Lipsitz and Chen 1999)."
            ),
            citation=_CITATION,
            assumption="Whether a covariate has a gap depends on the outcome and on the recorded "
            "covariates alone, and not on its own value"
            + (", apart from the stated shift." if self.shifts else ".")
            + " Its regression on the others is right. Censoring does not depend on a missing "
            "value. So each cause that the covariate affects must be modelled, with that covariate "
            "in its formula.",
            notes=plug_in_notes(self.shifts.values()),
        )

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        count = cohort.count_subjects(cohort.incomplete)
        subjects = cohort.structure.facts["subjects"]
        lacking = " or ".join(names.column(variable.header) for variable in self.variables)
        return [
            f"The {count:,} subjects ({percent(count / subjects)}) who lack {lacking} are kept. "
            "Their values are assumed missing at random, given the outcome and the rest of the "
            "record" + (", but for a stated shift." if self.shifts else "."),
            *self._shifts_in_prose(names),
        ]

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        lacking = []
        for variable in self.variables:
            model = "multinomial logistic regression" + " of its bands" * bool(variable.bands)
            if variable.scale is not None:
                is_logged = variable.scale.offset is not None
                model = "normal regression" + " of its logarithm" * is_logged
            count = cohort.count_subjects(cohort.lacks([variable.header]))
            lacking.append(f"{names.column(variable.header)} for {count:,} ({model})")
        return [
            f"Of the subjects, we lacked {joined(lacking)}.",
            "Those were taken to be missing at random, given the outcome and the other covariates"
            + (", but for a stated shift." if self.shifts else "."),
            *self._shifts_in_prose(names),
        ]

    def _shifts_in_prose(self, names: Names) -> list[str]:
        sentences = []
        for variable in self.variables:
            for level, shift in variable.shifts.items():
                name, stated = variable.header, coefficient_in_prose(shift)
                if level:
                    what = f"the log odds of {names.setting(name, level)}"
                else:
                    what = names.column(name)
                sentences.append(f"Among those who lack it, the shift in {what} {stated}.")
        return sentences

    def bias_parameters(self, cohort: Cohort) -> list[BiasParameter]:
        """Return a shift for each level or measurement. A report tries only the stated ones."""
        found = []
        for variable in self.variables:
            unit = 1.0 if variable.scale is None else variable.scale.spread
            for level in variable.levels or [""]:
                name, shifts = variable.shift_name(level), variable.shifts
                with_value = partial(_with_shift, variable.declared, shifts, level)
                trials = [float(f"{unit * value:.2g}") for value in _SHIFT_GRID]
                tried = trials if level in shifts else ()
                found.append(BiasParameter(name, with_value, shifts.get(level, 0.0), trials=tried))
        return found

    def data_tables(self, cohort: Cohort) -> dict[str, DataTable]:
        return {"gap_patterns": DataTable("Gaps in covariates", partial(self._patterns, cohort))}

    def _patterns(self, cohort: Cohort) -> pd.DataFrame:
        follow_up, headers = cohort.follow_up, [each.header for each in self.variables]
        gaps = np.column_stack([variable.gap for variable in self.variables])
        examples, pattern = distinct_rows([gaps])
        of_row, repeats = pattern[follow_up.subject], follow_up.repeats
        subjects = np.bincount(pattern, repeats[follow_up.first_rows])
        events = np.bincount(of_row, repeats * follow_up.event)
        time = np.bincount(of_row, repeats * (follow_up.time - follow_up.entry))
        table = pd.DataFrame(
            {
                "lacks": [", ".join(compress(headers, row)) or "nothing" for row in gaps[examples]],
                "subjects": subjects.astype(int),
                "share": subjects / subjects.sum(),
                "events": events.astype(int),
                "relative_rate": events / time / max(events.sum() / time.sum(), 1e-300),
            }
        )
        order = np.lexsort((-subjects, gaps[examples].sum(axis=1)))
        return with_note(
            table.iloc[order].reset_index(drop=True),
            "The last column is the crude rate of events, divided by the cohort's. If it differs "
            "between the patterns, leaving out those with gaps can bias the results.",
        )


def _with_shift(
    declared: Any, shifts: dict[str, Any], level: str, mechanisms: Sequence[Any], value: Any
) -> list[Mechanism]:
    """Return the mechanisms with one shift set, keeping any that were set before it."""
    for position, other in enumerate(mechanisms):
        if isinstance(other, type(declared)) and other.column == declared.column:
            stated = shifts if other == declared else other.shift
            changed = replace(other, shift={**(stated or {}), level: value} if level else value)
            return [*mechanisms[:position], changed, *mechanisms[position + 1 :]]
    return [*mechanisms, replace(declared, shift={level: value} if level else value)]

"""The record of a finished sweep, and its tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr.checks.sampling import diagnostics
from bayescr.cohort.design.coefficients import Coefficient
from bayescr.cohort.labels.names import Labels, Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.structure import Structure
from bayescr.errors import ConvergenceError, SpecError, unknown_name
from bayescr.estimands import tracked_estimands
from bayescr.estimands.bayesian.posterior import Posterior, Record
from bayescr.estimands.tracked_estimands import Target
from bayescr.estimands.wald.estimated import Wald
from bayescr.messages import Message
from bayescr.model import Source
from bayescr.sensitivity_analysis.scenarios import Scenario, ScenarioResult
from bayescr.spec import fields
from bayescr.spec.estimand import Estimand
from bayescr.spec.sampling import Sampling
from bayescr.support.printing import stacked, with_note
from bayescr.tipping.quick_fits import Cohorts, QuickFits
from bayescr.values import columns

_KEYS = ["scenario", "outcome", "term"]


@dataclass(frozen=True)
class SensitivityRecord:
    """A finished sweep: the model, what was varied, and each scenario's result."""

    source: Source
    bias_parameters: list[BiasParameter]
    planned: list[Scenario]
    results: dict[str, ScenarioResult]
    sampling: Sampling
    cohorts: Cohorts
    progress: bool

    @property
    def structure(self) -> Structure:
        """The structure of the model as it was stated."""
        return self.source.cohort.structure

    @property
    def records(self) -> dict[str, Record]:
        """The posterior's record in each scenario that did not fail, by name."""
        return {name: found.record for name, found in self.results.items() if found.record}

    def with_rows(self, name: str) -> Posterior:
        """Return a scenario's posterior with its cohort, or raise if the scenario failed."""
        if name not in self.results:
            raise SpecError(unknown_name("scenario", name, self.results))
        record, _, problem, _ = self.results[name]
        if record is None:
            raise ConvergenceError(f"The scenario {name!r} failed: {problem}")
        return Posterior(record, self.cohorts.of(record.spec))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Stack the scenarios' tables of hazard ratios."""
        tables = {
            name: diagnostics.with_mixing(Posterior(record, None), level)
            for name, record in self.records.items()
        }
        return stacked(tables)

    def crosscheck(self) -> pd.DataFrame:
        """Stack the cross-checks of the scenarios that have one."""
        checks = {name: result.crosscheck for name, result in self.results.items()}
        return stacked({name: pd.DataFrame(check) for name, check in checks.items() if check})

    def statuses(self, *, anonymous: bool = False) -> pd.DataFrame:
        """Tabulate each scenario's method, its own warnings and any error."""

        def worded(message: Message | None) -> str:
            return "" if message is None else message.anonymous if anonymous else str(message)

        rows = []
        for name, (record, _, problem, _) in self.results.items():
            if record is None:
                rows.append((name, "", "", worded(problem)))
                continue
            shared = self.source.cohort.warnings
            warnings = [worded(text) for text in record.warnings if text not in shared]
            if problem:
                warnings.append(f"There is no frequentist estimate: {worded(problem)}")
            rows.append((name, record.sampling.method, " ".join(warnings), ""))
        return pd.DataFrame(rows, columns=["scenario", "method", "warnings", "error"])

    def by_scenario(self, answer: Callable[[Posterior], pd.DataFrame]) -> pd.DataFrame:
        """Stack the table that `answer` gives for each scenario, under the first one's note."""
        parts = {name: answer(self.with_rows(name)) for name in self.records}
        attrs = next(iter(parts.values())).attrs
        return with_note(stacked(parts), **attrs) if attrs else stacked(parts)

    def estimator(self, name: str) -> Wald | None:
        """Return the estimator of a scenario's cross-check, if it had a solution."""
        _, check, _, covariance = self.results[name]
        if not check or not check["method"]:
            return None
        estimate = np.array(check["estimate"], dtype=float)
        return Wald(check["method"][0], estimate, np.array(covariance))

    def beside(self, term: str | None = None, outcome: fields.Label | None = None) -> pd.DataFrame:
        """Tabulate the posterior beside the estimator, by coefficient and scenario."""
        labels = [(chosen.outcome, chosen.term) for chosen in self.select(term, outcome).values()]
        wanted = pd.DataFrame(labels, columns=["outcome", "term"], dtype=str)
        check = self.crosscheck().reindex(columns=[*_KEYS, "method", "estimate", "se", "agrees"])
        estimate, margin = check.pop("estimate"), 1.959964 * check.pop("se")
        check = check.assign(
            method_hr=np.exp(estimate),
            method_lower=np.exp(estimate - margin),
            method_upper=np.exp(estimate + margin),
        )
        as_text = dict.fromkeys(_KEYS, str)
        return wanted.merge(self.summary().astype(as_text)).merge(check.astype(as_text), how="left")

    def select(self, term: str | None, outcome: fields.Label | None) -> dict[int, Coefficient]:
        """Return the coefficients of a term and an outcome, by position. None stands for all."""
        chosen = list(enumerate(self.structure.coefficients))
        if outcome is not None:
            names = list(dict.fromkeys(self.structure.labels["outcome"]))
            name = names[columns.position("outcome", outcome, names)]
            chosen = [(position, row) for position, row in chosen if row.outcome == name]
        if term is None:
            return dict(chosen)
        if exact := {position: row for position, row in chosen if row.term == term}:
            return exact
        of_term = self.structure.design.select(term)
        if within := {position: row for position, row in chosen if row.column in of_term}:
            return within
        raise SpecError(f"The outcome {outcome!r} has no coefficient for {term!r}.")

    @property
    def values(self) -> pd.DataFrame:
        """The bias parameters' values, in the scenarios that set every one to a number."""
        rows = [
            {"scenario": name, **settings}
            for name, _, settings in self.planned
            if settings and all(isinstance(value, float) for value in settings.values())
        ]
        names = [parameter.name for parameter in self.bias_parameters]
        return pd.DataFrame(rows, columns=["scenario", *names])

    @property
    def has_curve(self) -> bool:
        """Tell whether one bias parameter was swept, over two or more numbers."""
        return len(self.bias_parameters) == 1 and len(self.values) > 1

    @property
    def has_contour(self) -> bool:
        """Tell whether two bias parameters were swept, each over two or more numbers."""
        is_two_way = len(self.bias_parameters) == 2
        return is_two_way and self.values.drop(columns="scenario").nunique().min() > 1

    @property
    def inflated(self) -> str | None:
        """The cause that the first bias parameter adds recorded events to, if any."""
        recorded = self.bias_parameters[0].recorded if self.bias_parameters else None
        return recorded if recorded in self.structure.states.causes else None

    def main_outcome(self, term: str | Estimand | None = None) -> str | None:
        """Return the inflated cause, unless coefficients are asked for and it has none."""
        is_known = isinstance(term, Estimand) or self.inflated in self.structure.labels["outcome"]
        return self.inflated if is_known else None

    @cached_property
    def quick_fits(self) -> QuickFits:
        """The fits along the one swept bias parameter, starting with those of the scenarios."""
        if len(self.bias_parameters) != 1:
            raise SpecError(
                "A tipping point needs a sweep of one bias parameter: rates, or a grid with one "
                "name."
            )
        records, parameter = self.records, self.bias_parameters[0]
        by_name = self.values.set_index("scenario")[parameter.name].items()
        swept = {value: records[name] for name, value in by_name if name in records}
        return QuickFits(self.source.cohort.spec, parameter, self.cohorts, self.sampling, swept)

    @property
    def swept(self) -> list[float]:
        """The numbers that the first bias parameter was set to."""
        return self.values[self.bias_parameters[0].name].tolist()

    def names(self, labels: Labels = None) -> Names:
        """Return the display names of the model's columns and causes, with the user's `labels`."""
        cohort = self.source.cohort
        return Names(cohort.spec, cohort.structure, cohort.covariates, labels)

    def target(
        self,
        term: str | Estimand | None,
        outcome: fields.Label | None,
        names: Names,
        versus: fields.Label | None = None,
    ) -> Target:
        """Return what to follow across scenarios: an `Estimand`, or the chosen coefficients."""
        if isinstance(term, Estimand):
            if versus is not None:
                raise SpecError("versus compares two outcomes' coefficients, and no Estimand.")
            outcomes: Any = outcome
            return partial(tracked_estimands.of_estimand, term, outcomes, names)
        if term is not None:
            fields.text("The term, unless it is an Estimand,", term)
        rivals = None if versus is None else list(self.select(None, versus))
        found = tracked_estimands.of_coefficients(names, list(self.select(term, outcome)), rivals)
        return lambda _: found

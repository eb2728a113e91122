"""The record of a finished sweep, and its tables."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.checks import diagnostics
from bayescr.cohort.coefficients import Coefficient
from bayescr.cohort.structure import Structure
from bayescr.errors import ConvergenceError, SpecError, unknown_name
from bayescr.estimands import risks
from bayescr.estimands.posterior import Posterior, Record
from bayescr.model import Source
from bayescr.printing import stacked, with_note
from bayescr.protocol import Dial
from bayescr.spec import fields
from bayescr.spec.sampling import Sampling
from bayescr.sweep import scenarios
from bayescr.sweep.scenarios import Cohorts, Finding, Scenario
from bayescr.values import columns

_KEYS = ["scenario", "outcome", "term"]


class Probe(NamedTuple):
    """A fit at one value of the dial."""

    coefficients: Array  # (draws, C)
    ess: float
    fault: str


@dataclass(frozen=True)
class Study:
    source: Source
    dials: list[Dial]
    planned: list[Scenario]
    findings: dict[str, Finding]
    sampling: Sampling
    cohorts: Cohorts
    progress: bool
    _probes: dict[float, Probe] = field(default_factory=dict)

    @property
    def structure(self) -> Structure:
        return self.source.cohort.structure

    @property
    def records(self) -> dict[str, Record]:
        """Of the scenarios that did not fail."""
        return {name: found.record for name, found in self.findings.items() if found.record}

    def with_rows(self, name: str) -> Posterior:
        if name not in self.findings:
            raise SpecError(unknown_name("scenario", name, self.findings))
        record, _, problem = self.findings[name]
        if record is None:
            raise ConvergenceError(f"The scenario {name!r} failed: {problem}")
        return Posterior(record, self.cohorts.of(record.spec))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        posteriors = {name: Posterior(record, None) for name, record in self.records.items()}
        return stacked(
            {
                name: diagnostics.with_mixing(posterior, level)
                for name, posterior in posteriors.items()
            }
        )

    def crosscheck(self) -> pd.DataFrame:
        checks = {name: finding.crosscheck for name, finding in self.findings.items()}
        return stacked({name: pd.DataFrame(check) for name, check in checks.items() if check})

    def statuses(self) -> pd.DataFrame:
        rows = []
        for name, (record, _, problem) in self.findings.items():
            if record is None:
                rows.append((name, "", "", problem))
                continue
            warnings = [text for text in record.warnings if text not in self.source.cohort.warnings]
            if problem:
                warnings.append(f"There is no frequentist estimate: {problem}")
            rows.append((name, record.sampling.method, " ".join(warnings), ""))
        return pd.DataFrame(rows, columns=["scenario", "method", "warnings", "error"])

    def curves(self, question: risks.Question) -> pd.DataFrame:
        parts = {name: risks.curves(self.with_rows(name), question) for name in self.records}
        attrs = next(iter(parts.values())).attrs
        return with_note(stacked(parts), **attrs) if attrs else stacked(parts)

    def beside(self, term: str | None = None, outcome: fields.Label | None = None) -> pd.DataFrame:
        """The posterior and the estimator, coefficient by coefficient."""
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
        """By position."""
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
        """The scenarios in which every dial is a number."""
        rows = [
            {"scenario": name, **settings}
            for name, _, settings in self.planned
            if settings and all(isinstance(value, float) for value in settings.values())
        ]
        return pd.DataFrame(rows, columns=["scenario", *(dial.name for dial in self.dials)])

    @property
    def has_curve(self) -> bool:
        return len(self.dials) == 1 and len(self.values) > 1 and bool(self.structure.coefficients)

    @property
    def has_contour(self) -> bool:
        return len(self.dials) == 2 and self.values.drop(columns="scenario").nunique().min() > 1

    @property
    def main_outcome(self) -> str | None:
        """The cause that the first dial inflates, if it has coefficients."""
        recorded = self.dials[0].recorded if self.dials else None
        return recorded if recorded in self.structure.labels["outcome"] else None

    @cached_property
    def swept(self) -> dict[float, Record]:
        """By the first dial's value: the scenarios that are fitted already."""
        by_name = self.values.set_index("scenario")[self.dials[0].name].items()
        records = self.records
        return {value: records[name] for name, value in by_name if name in records}

    def probe(self, value: float) -> Probe:
        """Fit the model with the first dial at `value`, once."""
        if value not in self._probes:
            if value in self.swept:
                tree = self.swept[value].tree
                checks = diagnostics.checks(tree)
            else:
                spec = self.source.cohort.spec
                spec = replace(spec, mechanisms=self.dials[0].turn(spec.mechanisms, value))
                _, tree, checks = scenarios.draw_unchecked(self.cohorts.of(spec), self.sampling)
            beta = tree["posterior"]["beta"].values
            ess = diagnostics.mixing(tree, beta).ess_bulk.min()
            fault = " ".join(diagnostics.problems(checks))
            self._probes[value] = Probe(np.concatenate(beta), ess, fault)
        return self._probes[value]

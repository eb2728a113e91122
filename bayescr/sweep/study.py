"""A finished sensitivity analysis."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.errors import ConvergenceError, SpecError, unknown_name
from bayescr.fit import Fit
from bayescr.model import Model
from bayescr.results import diagnostics, horizon, tables
from bayescr.results.contrasts import Outcomes
from bayescr.spec import fields
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification
from bayescr.sweep import scenarios as fitting
from bayescr.sweep import tipping
from bayescr.sweep.dials import Dial
from bayescr.values import columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayescr.report.document import Section


class Scenario(NamedTuple):
    name: str
    spec: Specification
    settings: dict[str, Any]  # by dial; empty for a named scenario


class Sensitivity(tables.Printable):
    """What `sensitivity` returns.

    Wherever `term` and `outcome` are taken, they pick rows of `summary`.

    Attributes:
        seed: The seed that repeats the study.
    """

    def __init__(
        self,
        model: Model,
        dials: list[Dial],
        planned: list[Scenario],
        findings: dict[str, fitting.Finding],
        sampling: Sampling,
    ) -> None:
        self._model = model
        self._dials = dials
        self._findings = findings
        self._sampling = sampling
        self._planned, self.seed = {one.name: one for one in planned}, sampling.seed
        self._fits = {
            name: Fit(one.record, None) for name, one in findings.items() if one.record is not None
        }
        self._probes: dict[float, tipping.Probe] = {}

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """`scenario`, then the columns of `Fit.summary`."""
        return tables.stacked({name: fit.summary(level=level) for name, fit in self._fits.items()})

    def crosscheck(self) -> pd.DataFrame:
        """`scenario`, then the columns of `Fit.crosscheck`: the frequentist estimate beside each
        posterior.
        """
        return tables.stacked(
            {
                name: pd.DataFrame(one.crosscheck)
                for name, one in self._findings.items()
                if one.crosscheck
            }
        )

    def scenarios(self) -> pd.DataFrame:
        """How each scenario was fitted, its own `warnings`, and the `error` if it failed."""
        rows = []
        for name, (record, _, problem) in self._findings.items():
            own = (
                []
                if record is None
                else [t for t in record.warnings if t not in self._model._cohort.warnings]
            )
            own += (
                [f"There is no frequentist estimate: {problem}"]
                if record is not None and problem
                else []
            )
            method = "" if record is None else record.sampling.method
            rows.append(
                {
                    "scenario": name,
                    "method": method,
                    "warnings": " ".join(own),
                    "error": "" if record else problem,
                }
            )
        return pd.DataFrame(rows)

    def fit(self, scenario: str | float) -> Fit:
        """One scenario's posterior, with everything that a `Fit` can do."""
        name = f"{scenario:g}" if isinstance(scenario, int | float) else str(scenario)
        if name not in self._findings:
            raise SpecError(unknown_name("scenario", name, self._findings))
        record, _, problem = self._findings[name]
        if record is None:
            raise ConvergenceError(f"The scenario {name!r} failed: {problem}")
        return Fit(record, fitting.cohort_of(record.spec, self._model._data))

    def cumulative_incidence(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """`scenario`, then the columns of `Fit.cumulative_incidence`."""
        options: dict[str, Any] = {"outcomes": outcomes, "level": level, "start": start}
        parts = {
            name: self.fit(name).cumulative_incidence(times, newdata, **options)
            for name in self._fits
        }
        table = tables.stacked(parts)
        said = next(iter(parts.values())).attrs
        return tables.with_note(table, **said) if said else table

    def tipping_point(
        self,
        term: str | None = None,
        outcome: fields.Label | None = None,
        *,
        versus: fields.Label | None = None,
        threshold: float = 1.0,
        level: float = 0.95,
        prior: Any = None,
    ) -> pd.DataFrame:
        """How large the error must be before a conclusion changes.

        The search starts from no error, and fits the model again until an end of the interval meets
        `threshold`. A misattribution rate is followed as far as the data allow, and any other
        parameter as far as it was swept.

        Args:
            term: By default, every term.
            outcome: By default, every outcome.
            versus: Another outcome, to follow the ratio of the two hazard ratios.
            threshold: A hazard ratio.
            level: Of the interval.
            prior: For `prior_probability`, if not the model's own.

        Returns:
            The `end` that crosses, the `rate` at which it does (NaN if it never does) with its
            Monte Carlo `rate_error`, the `prior_probability` of lying beyond that, whether the fit
            there is `doubtful`, and a `statement` in words.
        """
        if len(self._dials) != 1:
            raise SpecError(
                "A tipping point needs a sweep of one bias parameter: rates, or a grid with one "
                "name."
            )
        dial = self._dials[0]
        unit = np.eye(len(self._model._cohort.structure.coefficients))
        limit = fields.number("The threshold", threshold, above=0)
        rows = []
        for at, (name, label) in self._select(term, outcome).items():
            weights = unit[at]
            if versus is not None:
                rivals = {
                    one: (other, own)
                    for other, (own, one) in self._select(None, versus).items()
                    if other != at
                }
                if label not in rivals:
                    continue
                other, rival = rivals[label]
                name = f"{name} vs {rival}"
                weights = weights - unit[other]
            question = tipping.Question(name, label, weights, limit, level)
            for route in tipping.routes(dial, self._values()[dial.name].tolist()):
                rows.append(
                    tipping.search(
                        self._probe, dial, route, question, dial.stated if prior is None else prior
                    )
                )
        if not rows:
            raise SpecError(
                "There is nothing to search: sweep some numbers, and give a versus that differs "
                "from outcome and shares the term."
            )
        return tables.with_note(
            pd.DataFrame(rows), "\n".join(row["statement"] for row in rows), hidden=["statement"]
        )

    def plot_curve(
        self,
        term: str | None = None,
        outcome: fields.Label | None = None,
        *,
        tipping_point: bool = True,
    ) -> Figure:
        """Hazard ratios against the one swept parameter.

        By default, those of the cause that it inflates.
        """
        from bayescr.report import sweep_plots

        if not self._has_curve():
            raise SpecError(
                "This plot needs two or more numbers for one bias parameter. Use plot_forest or "
                "plot_contour."
            )
        outcome = self._main_outcome() if outcome is None else outcome
        tips = self.tipping_point(term, outcome) if tipping_point else None
        return sweep_plots.curve(self._against_dials(term, outcome), self._dials[0].label, tips)

    def plot_contour(self, term: str | None = None, outcome: fields.Label | None = None) -> Figure:
        """Hazard ratios over a two-way grid, hatched where the interval includes 1."""
        from bayescr.report import sweep_plots

        values = self._values().drop(columns="scenario")
        if len(self._dials) != 2 or values.nunique().min() < 2:
            raise SpecError(
                "A contour plot needs a grid of two bias parameters, with two or more numbers "
                "for each."
            )
        table = self._against_dials(term, self._main_outcome() if outcome is None else outcome)
        return sweep_plots.contour(table, *(dial.label for dial in self._dials))

    def plot_forest(self, term: str | None = None, outcome: fields.Label | None = None) -> Figure:
        """Hazard ratios with one line for each scenario."""
        from bayescr.report import sweep_plots

        return sweep_plots.forest(
            self._beside(term, self._main_outcome() if outcome is None else outcome)
        )

    def report(
        self,
        path: str | os.PathLike[str],
        fit: Fit | None = None,
        *,
        title: str | None = None,
        times: ArrayLike | None = None,
        start: float | None = None,
    ) -> None:
        """Write the report of `Fit.report` with this study in it.

        Without a `fit`, the model as stated is fitted.
        """
        from bayescr.report import document, sections

        cohort = self._model._cohort
        fit = Fit(fitting.draw(cohort, self._sampling), cohort) if fit is None else fit
        document.write(
            path,
            sections.of_fit(fit, times, start, self._section(start)),
            title or "Sensitivity analysis",
        )

    def _section(self, start: float | None) -> Section:
        from bayescr.report.document import Bullets, Section

        kind = (
            "keeps its stated prior (a cut posterior)"
            if self._sampling.cut
            else "is updated by the cohort"
        )
        varied = " and ".join(repr(dial.name) for dial in self._dials) or "the mechanisms"
        blocks: list[Any] = [
            f"The model was fitted in {len(self._findings)} scenarios for {varied}, with seed "
            f"{self.seed}. An uncertain rate {kind}."
        ]
        counts = self._values().drop(columns="scenario").nunique()
        findings = []
        if not self._model._cohort.structure.coefficients:
            curves = self.cumulative_incidence(
                horizon.round_times(self._model._cohort.structure, start), start=start
            )
            blocks += [curves, curves.attrs.get("note", "")]
        elif self._has_curve():
            findings = self.tipping_point(None, self._main_outcome())["statement"].tolist()
            blocks += [self.plot_curve(), Bullets(findings)]
        else:
            blocks.append(
                self.plot_contour() if len(counts) == 2 and counts.min() > 1 else self.plot_forest()
            )
        return Section(
            "Sensitivity analysis", [*blocks, *self._parts()[1:]], findings, self._call()
        )

    def _call(self) -> str:
        """The code that repeats the study."""
        named = {
            one.name: list(one.spec.mechanisms)
            for one in self._planned.values()
            if not one.settings
        }
        settings = [one.settings for one in self._planned.values() if one.settings]
        grid = {
            dial.name: list({repr(own[dial.name]): own[dial.name] for own in settings}.values())
            for dial in self._dials
        }
        how = self._sampling
        arguments: dict[str, Any] = {
            "grid": grid or None,
            "scenarios": named or None,
            "cut": how.cut,
            "seed": how.seed,
            "draws": how.draws,
        }
        arguments["method"] = "nuts" if how.method == "nuts" else None
        return (
            "sensitivity(model, "
            f"{', '.join(f'{k}={v!r}' for k, v in arguments.items() if v is not None)})"
        )

    def _parts(self) -> list[str | pd.DataFrame]:
        status = self.scenarios()
        title = (
            f"{'Cut' if self._sampling.cut else 'Joint'} posteriors in {len(self._findings)} "
            f"scenarios, seed {self.seed}"
        )
        notes = [
            f"Scenario {row.scenario} failed: {row.error}"
            for row in status.itertuples()
            if row.error
        ]
        notes += [
            f"Warning in scenario {row.scenario}: {row.warnings}"
            for row in status.itertuples()
            if row.warnings
        ]
        if not self._beside(None, None)["agrees"].dropna().all():
            notes.append(
                "Where the two disagree, that scenario's rates and proportional hazards do not "
                "both fit the data."
            )
        shown = [
            "outcome",
            "term",
            "scenario",
            "hr",
            "hr_lower",
            "hr_upper",
            "method",
            "method_hr",
            "agrees",
        ]
        return [title, self._beside(None, None)[shown], *notes]

    def _beside(self, term: str | None, outcome: fields.Label | None) -> pd.DataFrame:
        """The posterior and the estimator, coefficient by coefficient."""
        chosen = pd.DataFrame(
            list(self._select(term, outcome).values()), columns=["outcome", "term"], dtype=str
        )
        check = self.crosscheck().reindex(
            columns=["scenario", "outcome", "term", "method", "estimate", "se", "agrees"]
        )
        keys = dict.fromkeys(("scenario", "outcome", "term"), str)
        margin = 1.959964 * check["se"]
        ends = {"method_hr": 0, "method_lower": -margin, "method_upper": margin}
        other = check.assign(
            **{name: np.exp(check["estimate"] + shift) for name, shift in ends.items()}
        )
        return chosen.merge(self.summary().astype(keys)).merge(
            other.drop(columns=["estimate", "se"]).astype(keys), how="left"
        )

    def _against_dials(self, term: str | None, outcome: fields.Label | None) -> pd.DataFrame:
        return self._beside(term, outcome).merge(
            self._values().rename(columns={d.name: d.label for d in self._dials})
        )

    def _select(self, term: str | None, outcome: fields.Label | None) -> dict[int, tuple[str, str]]:
        structure = self._model._cohort.structure
        chosen = dict(enumerate(structure.coefficients))
        if outcome is not None:
            names = list(dict.fromkeys(structure.labels["outcome"]))
            name = names[columns.position("outcome", outcome, names)]
            chosen = {at: one for at, one in chosen.items() if one.outcome == name}
        if term is not None:
            exact = {at: one for at, one in chosen.items() if one.term == term}
            chosen = exact or {
                at: one for at, one in chosen.items() if one.column in structure.design.select(term)
            }
            if not chosen:
                raise SpecError(f"The outcome {outcome!r} has no coefficient for {term!r}.")
        return {at: (one.outcome, one.term) for at, one in chosen.items()}

    def _has_curve(self) -> bool:
        return (
            len(self._dials) == 1
            and len(self._values()) > 1
            and bool(self._model._cohort.structure.coefficients)
        )

    def _main_outcome(self) -> str | None:
        recorded = next((dial.recorded for dial in self._dials), None)
        return recorded if recorded in self._model._cohort.structure.labels["outcome"] else None

    def _values(self) -> pd.DataFrame:
        """The scenarios in which every dial is a number."""
        settings = {name: one.settings for name, one in self._planned.items() if one.settings}
        rows = [
            {"scenario": name, **own}
            for name, own in settings.items()
            if all(isinstance(v, float) for v in own.values())
        ]
        return pd.DataFrame(rows, columns=["scenario", *(dial.name for dial in self._dials)])

    def _probe(self, value: float) -> tipping.Probe:
        if value not in self._probes:
            spec = replace(
                self._model._spec,
                mechanisms=self._dials[0].turn(self._model._spec.mechanisms, value),
            )
            fit = Fit(
                fitting.draw(fitting.cohort_of(spec, self._model._data), self._sampling), None
            )
            self._probes[value] = tipping.Probe(
                fit._beta,
                fit.summary()["ess"].min(),
                " ".join(diagnostics.problems(fit.diagnostics())),
            )
        return self._probes[value]

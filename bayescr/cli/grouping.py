"""From --by and its companions to what a report leads with, and the tables that go with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayescr import advice
from bayescr.cli.declaring import pair, recall
from bayescr.cli.flags import GROUPS
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.labels.names import Names
from bayescr.errors import DataWarning, SpecError, listing, message_of
from bayescr.estimands.common.curve_request import INCIDENCE
from bayescr.estimands.common.measures import MEASURES
from bayescr.estimands.tracked_estimands import EACH
from bayescr.model import Model, source_of, with_origin
from bayescr.report.data import primary_estimand
from bayescr.report.data.primary_estimand import PrimaryEstimand, ReportOptions
from bayescr.spec import serial
from bayescr.spec.estimand import HAZARD_RATIO
from bayescr.spec.fields import label_key
from bayescr.support.printing import Page, note_of
from bayescr.warning import warn


class Compared(NamedTuple):
    """The results by group: a page to print, each group's curve, and the contrasts."""

    page: Page
    each: pd.DataFrame | None = None
    contrasts: pd.DataFrame | None = None

    def files(self, command: str) -> dict[str, pd.DataFrame | None]:
        """Return the two tables by the names of their files."""
        return dict(zip(file_names(command), [self.each, self.contrasts], strict=True))


def file_names(command: str) -> list[str]:
    """Name the files of results by group after the command, since several may share a folder."""
    return [f"{command}_by_group.csv", f"{command}_comparison.csv"]


def inherit(flags: dict[str, Any], command: str, model: Model) -> Model:
    """Fill in the flags that were not given from another command's question in the file.

    The model that is returned passes that question on.
    """
    plain = serial.read_plain(flags["spec"]) if flags["spec"] else {}
    earlier = [name for name in ("fit", "estimate") if name in plain]
    if command in earlier or not earlier:
        return model
    names = [name for name in (*GROUPS, "outcome", "threshold") if name in flags]
    if any(flags.get(name) for name in ("by", "estimand", "measure", "outcome")):
        names = [name for name in names if name != "threshold"]  # which was on another scale
    if command == "estimate" and (
        flags["kind"] == "model" or not (flags["by"] or "by" in plain[earlier[0]])
    ):
        names = ["labels"]  # it will state no risks
    asked, cohort = dict(flags), source_of(model).cohort
    question = recall(asked, earlier[0], names, only=True)
    try:
        read(asked, cohort)
    except SpecError as failure:
        text = (
            f"The question under [{earlier[0]}] is not asked of this model. "
            f"{message_of(failure).packed}"
        )
        warn(DataWarning, "question_not_asked", text)
        return model
    flags.update(asked)
    own = {**cohort.run.get(command, {}), **question}
    run = cohort.run if command == "sensitivity" else {**cohort.run, command: own}
    return with_origin(model, (), run)


def read(flags: Mapping[str, Any], cohort: Cohort, outcome: str | None = None) -> PrimaryEstimand:
    """Read the primary estimand from the flags. `outcome` is the default of --outcome."""
    asked = ReportOptions(
        times=flags["times"] or None,
        start=flags["start"],
        by=_by(flags["by"], cohort),
        outcome=flags.get("outcome") or outcome,
        estimand=flags["estimand"],
        measure=flags["measure"],
        threshold=flags.get("threshold"),
        labels=labels(flags["labels"], cohort),
        tipping_point=flags.get("tipping_point"),
    )
    return primary_estimand.read(cohort, asked)


def compared(result: Any, chosen: PrimaryEstimand | None, cohort: Cohort) -> Compared:
    """Compare the groups of --by under a `Fit`, an `Estimate` or a `Sensitivity`."""
    if chosen is None or not chosen.groups:
        return Compared([])
    if cohort.changing and chosen.asked.estimand != HAZARD_RATIO:
        reason = (
            f"{listing(cohort.changing)} changes during follow-up, so the model gives no risks by "
            f"group. The report of {advice.FIT} has those that need no model."
        )
        return Compared([reason])
    kind = INCIDENCE if chosen.kind == HAZARD_RATIO else chosen.kind
    causes = chosen.names.structure.states.causes
    outcomes = causes if chosen.outcome in causes else chosen.outcome
    shared = {"outcomes": outcomes, "start": chosen.start}
    curve = getattr(result, "cumulative_incidence" if kind == INCIDENCE else kind)
    each = curve(chosen.times, at=chosen.at, **shared)
    if chosen.asked.estimand == HAZARD_RATIO:
        reference, *later = chosen.groups
        tables = [result.contrast(group, reference) for group in later]
    else:
        measures = MEASURES if chosen.asked.measure in (None, EACH) else [chosen.measure]
        compare = partial(result.compare, chosen.times, chosen.at, estimand=kind, **shared)
        tables = [compare(measure=measure).assign(measure=measure) for measure in measures]
    contrasts = pd.concat(tables, ignore_index=True)
    heading = f"Standardised {kind.replace('_', ' ')} by group"
    page = [heading, chosen.in_order(each), note_of(each), "Each group against the first"]
    page.append(chosen.in_order(contrasts))
    if cohort.changing:
        page, each = page[-2:], None
    return Compared(page, each, contrasts)


def _by(texts: Sequence[str], cohort: Cohort) -> dict[str, list[str] | None] | None:
    """Read --by COLUMN[=VALUE,...] as each column's values, with None for all its levels."""
    by: dict[str, list[str] | None] = {}
    for text in texts:
        is_column = label_key(text) in map(label_key, cohort.covariates)
        name, _, values = (text, "", "") if is_column else text.partition("=")
        covariate = covariates.find(cohort.covariates, name.strip())
        if not values and not covariate.levels:
            low, high = covariates.quantiles(cohort, covariate.name, [0.25, 0.75])
            raise SpecError(f'Give its values, as in --by "{covariate.name}={low:g},{high:g}".')
        is_level = label_key(values) in map(label_key, covariate.levels)
        stated = [values] if is_level else values.split(",")
        by[covariate.name] = [*(by.get(covariate.name) or []), *stated] if values else None
    return by or None


def labels(texts: Sequence[str], cohort: Cohort) -> dict[Any, str]:
    """Read --label NAME=TEXT. A name can hold "=" itself, so the longest known one is taken."""
    known = set(map(label_key, Names(cohort.spec, cohort.structure, cohort.covariates).keys()))
    found: dict[Any, str] = {}
    for text in texts:
        signs = [place for place, sign in enumerate(text) if sign == "="]
        signs = [place for place in signs if label_key(text[:place]) in known]
        if signs:
            key, words = text[: signs[-1]], text[signs[-1] + 1 :]
        else:
            key, words = pair("--label", text, "NAME=TEXT")
        found[key] = words.strip()
    Names(cohort.spec, cohort.structure, cohort.covariates, found)  # which checks them
    return found

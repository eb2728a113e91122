"""A model in words and counts: the data as read, the cut points and every prior."""

from __future__ import annotations

import textwrap

import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.structure import Structure
from bayescr.errors import listing
from bayescr.parameters.vector import Parameters
from bayescr.posterior.priors import hazard_ratio_prior
from bayescr.posterior.priors.baseline_components import RATIO_SD
from bayescr.posterior.priors.time_bases import CAUSE_SIZE, LEVEL_SD, TREND_SD
from bayescr.spec.specification import Specification
from bayescr.support.printing import Page, as_page, as_text, note_of
from bayescr.warning import recording


def size(structure: Structure) -> str:
    """State the numbers of subjects and events, and the span of follow-up."""
    facts, edges = structure.facts, structure.edges
    text = f"{facts['subjects']:,} subjects"
    if facts["rows"] != facts["subjects"]:
        text += f" in {facts['rows']:,} rows"
    if len(structure.strata) > 1:
        text += f" in {len(structure.strata):,} strata"
    text += (
        f", with {facts['events']:,} events and follow-up from {edges[0]:.5g} to "
        f"{edges[-1]:.5g}{structure.unit_suffix}."
    )
    if facts.get("entry_rounded"):
        text += " Entry times are taken to be rounded like the exits."
    if facts["dropped"]:
        text += f" Rows dropped for gaps: {facts['dropped']:,}."
    return text


def design(spec: Specification, structure: Structure) -> str:
    """Name the sampling weights and the clusters, as a phrase. It is empty if there are none."""
    parts = []
    if spec.weighting == "sampling":
        parts.append(f"the sampling weights {spec.weights!r}")
    if spec.cluster:
        parts.append(f"{structure.facts['clusters']:,} clusters of {listing(spec.cluster)}")
    return " and ".join(parts)


def rescaled(spec: Specification, structure: Structure) -> str:
    """Say that the draws were rescaled to the sandwich variance, if the design is complex."""
    if not spec.is_complex:
        return ""
    return (
        "The posterior's draws are rescaled to the sandwich variance, to allow for "
        f"{design(spec, structure)} (Williams and Savitsky 2021)."
    )


def references(structure: Structure) -> str:
    """State the reference level of each factor."""
    levels = [f"{level!r} for {term}" for term, level in structure.design.references.items()]
    return f"Reference levels: {'; '.join(levels)}." if levels else ""


def reading_guide(spec: Specification, structure: Structure) -> str:
    """Return the note that goes under a table of coefficients."""
    names = coefficient_labels.unlabelled(spec, structure)
    return f"{references(structure)} {coefficient_labels.reading_guide(names)}".strip()


def labels(structure: Structure) -> pd.DataFrame:
    """Tabulate each label of the outcome, what it was read as, and its number of rows."""
    return pd.DataFrame(structure.facts["labels"], columns=["label", "read_as", "rows"])


def patterns(structure: Structure) -> pd.DataFrame:
    """Tabulate how many cases lack which traits."""
    rows = [(", ".join(traits) or "none", count) for traits, count in structure.facts["patterns"]]
    table = pd.DataFrame(rows, columns=["missing_traits", "cases"])
    return table.assign(share=table["cases"] / table["cases"].sum())


def mechanisms(cohort: Cohort) -> list[str]:
    """Return the lines in which the mechanisms state their priors."""
    return [line for words in cohort.words for line in words.priors]


def data_tables(cohort: Cohort) -> dict[str, pd.DataFrame]:
    """Return the mechanisms' tables of the data by title, without warnings, which a fit gives."""
    with recording(mute=True):
        return {title: table() for title, table in cohort.data_tables().values()}


def data_table_page(cohort: Cohort) -> Page:
    """Return the mechanisms' tables of the data as a page, each with its title and note."""
    tables = data_tables(cohort)
    return [part for title, table in tables.items() for part in (title, table, note_of(table))]


def coefficient_priors(cohort: Cohort) -> pd.DataFrame:
    """Tabulate the prior mean and s.d. of each log hazard ratio."""
    parameters = Parameters()
    mean, sd = hazard_ratio_prior.coefficient_prior(cohort, parameters).prior_moments(parameters)
    return pd.DataFrame({**cohort.structure.labels, "prior_mean": mean, "prior_sd": sd})


def baseline(cohort: Cohort) -> str:
    """State the cut points and the priors of the baseline hazards."""
    edges, stated = cohort.structure.edges, cohort.spec.baseline
    cuts = ", ".join(f"{cut:.4g}" for cut in edges[1:-1]) or "no time"
    if stated.roughness is None:
        more = "and more wherever the events show a rougher hazard"
        walk = f"s.d. {CAUSE_SIZE:g} over follow-up, {more}"
    else:
        walk = f"s.d. {stated.roughness:g} over follow-up"
    text = (
        f"Baseline hazards: {len(edges) - 1} intervals, cut at {cuts}. Each log hazard has a level "
        f"(s.d. {LEVEL_SD:g} about the crude rate), trends in time and log time (s.d. {TREND_SD:g} "
        f"per s.d.) and a random walk ({walk})."
    )
    if cohort.background is not None:
        text += f" That of {cohort.spec.background_cause!r} is the life table's instead."
    if cohort.states.divided is not None:
        ratio = f"The ratio of the subtypes' baselines is {stated.ratio!r},"
        if stated.ratio == "adaptive":
            ratio = (
                "Each subtype has its own level and shape in time, shrunk towards a log-linear "
                "design"
            )
        text += f" {ratio} with s.d. {RATIO_SD:g} for each log contrast."
    if cohort.spec.priors.shrink:
        shrinkage = hazard_ratio_prior.SHRINKAGE
        text += f" Higher-order contrasts share an s.d. whose log is {shrinkage}."
    return text


def describe(cohort: Cohort) -> str:
    """Return the text that a model shows when it is printed."""
    structure = cohort.structure
    parts = [size(structure), as_text(labels(structure))]
    if cohort.spec.is_complex:
        parts.append(textwrap.fill(f"Errors allow for {design(cohort.spec, structure)}.", 100))
    if structure.design.references:
        parts.append(textwrap.fill(references(structure), 100))
    if structure.facts["patterns"]:
        traits = structure.states.traits.items()
        levels = "; ".join(f"{trait}: {', '.join(names)}" for trait, names in traits)
        parts.append(f"Traits, reference level first ({levels})\n{as_text(patterns(structure))}")
    if lines := mechanisms(cohort):
        indented = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="    ")
        parts.append("\n".join(["Mechanisms", *map(indented.fill, lines)]))
    if page := data_table_page(cohort):
        parts.append(as_page(page))
    parts.append(textwrap.fill(baseline(cohort), 100))
    if structure.coefficients:
        priors = as_text(coefficient_priors(cohort))
        parts.append(f"Normal priors of the log hazard ratios\n{priors}")
    return "\n\n".join(parts)

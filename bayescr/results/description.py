"""A model in words and counts: the data as read, the mechanisms, the cut points and every prior."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
import scipy

from bayescr.cohort.classes import Exposure
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.errors import listing
from bayescr.posterior import baseline_prior, hazard_prior
from bayescr.posterior.parameters import NUISANCE, SHIFT, Parameters
from bayescr.results.tables import as_text
from bayescr.spec.priors import Beta, Between, Normal, Validation, as_beta
from bayescr.spec.specification import Specification


def unit(structure: Structure) -> str:
    """To follow a time in a sentence."""
    return f" {structure.facts['unit']}" if structure.facts["unit"] else ""


def size(structure: Structure) -> str:
    facts = structure.facts
    rows = f" in {facts['rows']:,} rows" if facts["rows"] != facts["subjects"] else ""
    strata = f" in {len(structure.strata):,} strata" if len(structure.strata) > 1 else ""
    dropped = f" Rows dropped for gaps: {facts['dropped']:,}." if facts["dropped"] else ""
    entries = (
        " Entry times are taken to be rounded like the exits." if facts.get("entry_rounded") else ""
    )
    return (
        f"{facts['subjects']:,} subjects{rows}{strata}, with {facts['events']:,} events and "
        f"follow-up from {structure.edges[0]:.5g} to "
        f"{structure.edges[-1]:.5g}{unit(structure)}.{entries}{dropped}"
    )


def design(spec: Specification, structure: Structure) -> str:
    """To follow "with" in a sentence. Empty unless the design is complex."""
    parts = [f"the sampling weights {spec.weights!r}"] if spec.weighting == "sampling" else []
    parts += (
        [f"{structure.facts['clusters']:,} clusters of {listing(spec.cluster)}"]
        if spec.cluster
        else []
    )
    return " and ".join(parts)


def rescaled(spec: Specification, structure: Structure) -> str:
    if not spec.is_complex:
        return ""
    return (
        "The posterior's draws are rescaled to the sandwich variance, to allow for "
        f"{design(spec, structure)} (Williams and Savitsky 2021)."
    )


def references(structure: Structure) -> str:
    found = [f"{level!r} for {term}" for term, level in structure.design.references.items()]
    return f"Reference levels: {'; '.join(found)}." if found else ""


def labels(structure: Structure) -> pd.DataFrame:
    return pd.DataFrame(structure.facts["labels"], columns=["label", "read_as", "rows"])


def patterns(structure: Structure) -> pd.DataFrame:
    """How many cases lack which traits."""
    found = [(", ".join(traits) or "none", count) for traits, count in structure.facts["patterns"]]
    table = pd.DataFrame(found, columns=["missing_traits", "cases"])
    return table.assign(share=table["cases"] / table["cases"].sum())


def mechanisms(cohort: Cohort) -> list[str]:
    lines = []
    for axis in cohort.axes:
        for error in axis.errors:
            chance = f"Pr(recorded {axis.names[error.recorded]} | truly {axis.names[error.true]})"
            scale = ", a term of the logit of " if error.logit else ", "
            lines += [
                f"{name}{scale}{chance}: {_prior(prior)}" for name, prior in error.priors.items()
            ]
    for one in cohort.auxiliaries:
        kind = "normal" if one.levels is None else "multinomial"
        lines.append(
            f"Auxiliary {one.column}: {kind} given the true cause, on {' + '.join(one.terms)}; "
            f"{NUISANCE} per s.d. of each term"
        )
    if cohort.missingness is not None:
        lines.append(
            "Missingness: the logit of Pr(observed) is on "
            f"{' + '.join(cohort.missingness.terms)}; {NUISANCE} per s.d. of each term"
        )
        lines += [
            f"{n}: {f'estimated, {SHIFT}' if s is None else _prior(s)}"
            for n, s in cohort.missingness.shifts.items()
        ]
    for exposure in cohort.classes.exposures if cohort.classes else []:
        lines += _exposure(exposure)
    return lines


def _exposure(one: Exposure) -> list[str]:
    table = "; ".join(
        f"recorded {level}: {np.round(row, 4).tolist()}"
        for level, row in zip(one.levels, one.table, strict=True)
    )
    source = {
        "predictive": "fixed Pr(true | recorded)",
        "counts": "Pr(true | recorded) from external counts, with Jeffreys' prior",
        "truth": "Pr(recorded | true) from the validated subjects, with Jeffreys' prior",
    }
    if one.accuracy:
        stated = zip(one.accuracy, one.levels, strict=True)
        lines = [
            f"{name}, Pr(recorded {level} | truly {level}): {_prior(prior)}"
            for (name, prior, _), level in stated
        ]
    else:
        lines = [f"{one.column}: {source[one.way]}, by true level {one.levels} ({table})"]
    if one.prevalence is not None:
        lines.append(
            f"{one.column}: true prevalence is on {' + '.join(one.terms)}; {NUISANCE} per s.d. of "
            "each term"
        )
    return lines


def _prior(prior: float | Normal | Beta | Between | Validation) -> str:
    if isinstance(prior, float | Normal):
        return f"fixed at {prior:g}" if isinstance(prior, float) else str(prior)
    beta = as_beta(prior)
    low, high = scipy.special.betaincinv(beta.a, beta.b, [0.025, 0.975])
    origin = "" if beta is prior else f"{prior}, which is "
    return (
        f"{origin}{beta}, with mean {beta.a / (beta.a + beta.b):.3g} and 95% from {low:.3g} to "
        f"{high:.3g}"
    )


def coefficient_priors(cohort: Cohort) -> pd.DataFrame:
    parameters = Parameters()
    mean, sd = hazard_prior.coefficient_moments(
        hazard_prior.coefficient_prior(cohort, parameters), parameters
    )
    return pd.DataFrame({**cohort.structure.labels, "prior_mean": mean, "prior_sd": sd})


def baseline(cohort: Cohort) -> str:
    edges, stated = cohort.structure.edges, cohort.spec.baseline
    cuts = ", ".join(f"{cut:.4g}" for cut in edges[1:-1]) or "no time"
    walk = (
        f"s.d. {baseline_prior.CAUSE_SIZE:g} over follow-up, and more wherever the events show a "
        "rougher hazard"
    )
    if stated.roughness is not None:
        walk = f"s.d. {stated.roughness:g} over follow-up"
    text = (
        f"Baseline hazards: {len(edges) - 1} intervals, cut at {cuts}. Each log hazard has a "
        f"level (s.d. {baseline_prior.LEVEL_SD:g} about the crude rate), trends in time and log "
        f"time (s.d. {baseline_prior.TREND_SD:g} per s.d.) and a random walk ({walk})."
    )
    if cohort.states.divided is not None:
        ratio = f"The ratio of the subtypes' baselines is {stated.ratio!r},"
        if stated.ratio == "adaptive":
            ratio = (
                "Each subtype has its own level and shape in time, shrunk towards a log-linear "
                "design"
            )
        text += f" {ratio} with s.d. {baseline_prior.RATIO_SD:g} for each log contrast."
    if cohort.spec.priors.shrink:
        text += f" Higher-order contrasts share an s.d. whose log is {hazard_prior.SHRINKAGE}."
    return text


def describe(cohort: Cohort) -> str:
    structure = cohort.structure
    parts = [size(structure), as_text(labels(structure))]
    parts += (
        [textwrap.fill(f"Errors allow for {words}.", 100)]
        if (words := design(cohort.spec, structure))
        else []
    )
    parts += [textwrap.fill(references(structure), 100)] if structure.design.references else []
    if structure.facts["patterns"]:
        traits = "; ".join(
            f"{trait}: {', '.join(levels)}" for trait, levels in structure.states.traits.items()
        )
        parts.append(f"Traits, reference level first ({traits})\n{as_text(patterns(structure))}")
    if lines := mechanisms(cohort):
        parts.append(
            "\n".join(
                [
                    "Mechanisms",
                    *(
                        textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ")
                        for line in lines
                    ),
                ]
            )
        )
    parts.append(textwrap.fill(baseline(cohort), 100))
    if structure.coefficients:
        parts.append(
            f"Normal priors of the log hazard ratios\n{as_text(coefficient_priors(cohort))}"
        )
    return "\n\n".join(parts)

"""What the report says about a fit, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.checks import (
    crosscheck,
    diagnostics,
    explanation,
    influence,
    predictive,
    proportional_hazards,
)
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.errors import BayescrError, recording
from bayescr.estimands import hazard_ratios, horizon, rates, risks
from bayescr.estimands.posterior import Posterior
from bayescr.printing import cautions, note_of
from bayescr.progress import track
from bayescr.report import comparisons, description, findings, plots, prose
from bayescr.report.document import Bullets, Caution, Code, Section, Subheading
from bayescr.spec import serial
from bayescr.spec.sampling import Imported, Sampling

_LONG = 200_000  # cells of the design, from which there is a progress bar
_SUMMARY = ["outcome", "term", "hr", "hr_lower", "hr_upper", "estimate", "se", "ess", "r_hat"]


def of_fit(
    posterior: Posterior, times: ArrayLike | None, start: float | None, study: Section | None = None
) -> list[Section]:
    cohort = posterior.cohort
    with recording(mute=True) as raised:
        stated = horizon.round_times(posterior.structure, start) if times is None else times
        curves, shown = _incidence(posterior, stated, start)
        beside = comparisons.hazard_ratios(posterior)
        parts = [
            partial(_data, cohort.structure),
            partial(_assumptions, cohort),
            partial(_results, posterior, beside, curves, shown),
            partial(_crosscheck, posterior, curves, start),
            partial(_sensitivity, posterior, study, start),
            partial(_diagnostics, posterior, start),
        ]
        body = [part() for part in track(parts, len(parts), "Report", cohort.x.size >= _LONG)]
    sentences = findings.hazard_ratios(beside, cohort)
    sentences += [text for section in body for text in section.findings]
    paragraph, references = prose.methods(posterior)
    return [
        _opening(posterior, sentences, raised),
        *body,
        Section("Methods", [paragraph, Bullets(references)]),
        _reproduction(posterior, study.call if study else ""),
    ]


def _incidence(
    posterior: Posterior, times: ArrayLike, start: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """At the default times and at `times`.

    The posterior keeps its draws, so both are asked first.
    """
    spans = [horizon.of_model(posterior.structure, some, start) for some in (None, times)]
    with recording(mute=True):
        risks.of_causes(posterior, np.union1d(*(span.times for span in spans)), start)
    return risks.of_causes(posterior, None, start), risks.of_causes(posterior, times, start)


def _optional(title: str, blocks: Callable[[], list[Any]]) -> list[Any]:
    """A part that does not apply, or has no solution, says so in its place."""
    try:
        return [Subheading(title), *blocks()]
    except BayescrError as failure:
        return [Subheading(title), f"Not shown. {failure}"]


def _opening(posterior: Posterior, sentences: list[str], raised: list[str]) -> Section:
    cohort = posterior.cohort
    blocks: list[Any] = [description.size(cohort.structure)]
    blocks += [f"Assumed: {line}." for line in description.mechanisms(cohort)]
    if posterior.origin:
        blocks.append(posterior.origin)
    if cohort.spec.is_complex:
        blocks.append(description.rescaled(cohort.spec, cohort.structure))
    blocks += map(Caution, cautions(dict.fromkeys([*posterior.record.warnings, *raised])))
    return Section("Findings", [*blocks, Bullets(sentences), findings.key(posterior)])


def _data(structure: Structure) -> Section:
    blocks = [
        description.size(structure),
        description.labels(structure),
        description.references(structure),
    ]
    if structure.facts["patterns"]:
        blocks.append(description.patterns(structure))
    return Section("Data as read", blocks)


def _assumptions(cohort: Cohort) -> Section:
    stated = Bullets([*prose.assumptions(cohort), *description.mechanisms(cohort)])
    blocks = [stated, description.baseline(cohort)]
    if cohort.structure.coefficients:
        key = "The log hazard ratios have normal priors, per unit of each term:"
        blocks += [key, description.coefficient_priors(cohort)]
    return Section("Assumptions and priors", blocks)


def _results(
    posterior: Posterior, beside: pd.DataFrame, curves: pd.DataFrame, shown: pd.DataFrame
) -> Section:
    structure = posterior.structure
    blocks: list[Any] = []
    if structure.coefficients:
        table = diagnostics.with_mixing(posterior)[_SUMMARY].dropna(axis=1, how="all")
        key = (
            "HR is the hazard ratio per unit of the term, with its 95% interval. Estimate and se "
            "are of its logarithm."
        )
        blocks += [Subheading("Hazard ratios"), plots.forest(beside), key, table]
    if structure.states.traits:
        title = "Differences between subtypes"
        blocks += _optional(title, lambda: [hazard_ratios.heterogeneity(posterior, 0.95)])

    figure = plots.incidence(curves, description.time_label(posterior.spec))
    key = (
        "The probability of an event of each true cause, averaged over the cohort. "
        f"{note_of(shown)}"
    )
    blocks += [Subheading("Cumulative incidence"), key, figure, shown]

    bias = rates.table(posterior)
    if len(bias):
        blocks += [Subheading("Error rates"), bias]
    if bias["prior_sd"].any():
        blocks.append(plots.rates(posterior.tree))
    return Section("Results", blocks, [findings.incidence(shown, structure.unit_suffix)])


def _crosscheck(posterior: Posterior, incidence: pd.DataFrame, start: float | None) -> Section:
    try:
        request = crosscheck.Request(None, {}, posterior.is_cut)
        table = explanation.explained_crosscheck(posterior, request)
        blocks, verdict = [note_of(table), table], table.attrs["verdict"]
    except BayescrError as failure:
        verdict = (
            "The frequentist cross-check has no solution, so nothing independent confirms the "
            "posterior."
        )
        blocks = [verdict, str(failure)]

    def curves() -> list[Any]:
        table = comparisons.curves(posterior.cohort, incidence, start)
        key = "The two should be close, unless entry or censoring depends on the covariates."
        return [plots.against_steps(table, description.time_label(posterior.spec)), key]

    blocks += _optional("Against the nonparametric curves", curves)
    return Section("Cross-check", blocks, [verdict])


def _sensitivity(posterior: Posterior, study: Section | None, start: float | None) -> Section:
    def shares() -> list[Any]:
        key = (
            "Bias share is the part of each posterior variance that is due to the uncertain error "
            "rates. The widths compare the interval with today's, for a validation study 2, 4 or "
            "10 times as large, or for known rates."
        )
        last_time = horizon.round_times(posterior.structure, start)[-1:]
        return [key, influence.variance_shares(posterior, last_time, None, (2, 4, 10), start)]

    def powers() -> list[Any]:
        key = (
            "How far each posterior moves when a prior or the likelihood is power-scaled. A prior "
            "above 0.05 is notable; the likelihood should matter."
        )
        table = influence.power_scaling(posterior)
        return [f"{key} {note_of(table)}".strip(), table.round(3)]

    blocks = list(study.blocks) if study else []
    if posterior.constant("rate_prior_sd").any():
        blocks += _optional("What a larger validation study would add", shares)
    blocks += _optional("Sensitivity to the priors", powers)
    return Section("Sensitivity", blocks, study.findings if study else ())


def _diagnostics(posterior: Posterior, start: float | None) -> Section:
    sampler, sentences = diagnostics.verdict(posterior.tree), []

    def proportional() -> list[Any]:
        table = proportional_hazards.check(posterior)
        sentences.append(note_of(table))
        return [note_of(table), table]

    blocks = [Subheading("Sampler"), f"{posterior.fallback} {note_of(sampler)}".strip(), sampler]
    key = (
        "The recorded causes that the posterior predicts, against those observed. The dashes "
        "should stay near the band."
    )
    predicted = predictive.of_posterior(posterior, None, 0.95, start)
    figure = plots.predictive(predicted, description.time_label(posterior.spec))
    blocks += _optional("Proportional hazards", proportional)
    blocks += [Subheading("Posterior predictive check"), key, figure]
    if not diagnostics.problems(sampler):
        sentences.append("The sampler's diagnostics all pass.")
    return Section("Diagnostics", blocks, sentences)


def _call(sampling: Sampling | Imported) -> str:
    if isinstance(sampling, Imported):
        return (
            "import pymc as pm\n"
            "with model.pymc():\n"
            "    # Add here what was added, and give the sampler's own settings.\n"
            f"    idata = pm.sample({sampling.draws}, chains={sampling.chains})\n"
            "model.from_pymc(idata)"
        )
    settings = asdict(sampling)
    for unused in ["progress", *(() if sampling.method == "nuts" else ("tune", "target_accept"))]:
        del settings[unused]
    return f"model.fit({', '.join(f'{name}={value!r}' for name, value in settings.items())})"


def _reproduction(posterior: Posterior, study: str) -> Section:
    opening = "from bayescr import *\nmodel = Model.from_spec('model.toml', data)"
    lines = [opening, _call(posterior.sampling), study]
    versions = ", ".join(map(" ".join, posterior.record.versions.items()))
    blocks = [
        "Save this specification as model.toml:",
        Code(serial.to_toml(posterior.spec, posterior.cohort.run)),
        "Then run:",
        Code("\n".join(lines).strip()),
        f"Versions: {versions}.",
    ]
    return Section("To reproduce", blocks)

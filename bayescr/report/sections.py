"""What the report says about a fit, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from numpy.typing import ArrayLike

from bayescr.errors import BayescrError, recording
from bayescr.report import comparisons, plots, prose
from bayescr.report.document import Bullets, Caution, Code, Section, Subheading
from bayescr.results import description, diagnostics, horizon
from bayescr.results.checked import CheckedPosterior
from bayescr.spec import serial


def of_fit(
    fit: CheckedPosterior,
    times: ArrayLike | None,
    start: float | None,
    study: Section | None = None,
) -> list[Section]:
    with recording(mute=True) as raised:
        beside = comparisons.hazard_ratios(fit)
        crosscheck = _crosscheck(fit, start)
        checks = _checks(fit, start)
        body = [
            _data(fit),
            _assumptions(fit),
            _results(fit, beside, times, start),
            crosscheck,
            _sensitivity(fit, study, start),
            checks,
        ]
    findings = [
        *prose.hazard_ratios(beside, fit._patients()),
        *(text for part in body for text in part.findings),
    ]
    cautions = [Caution(f"Warning: {text}") for text in dict.fromkeys([*fit.warnings, *raised])]
    stated = [f"Assumed: {line}." for line in description.mechanisms(fit._patients())]
    stated += [description.rescaled(fit._spec, fit._structure)] * fit._spec.is_complex
    first = Section(
        "Findings",
        [
            description.size(fit._structure),
            *stated,
            *cautions,
            Bullets(findings),
            prose.key(fit._record),
        ],
    )
    paragraph, references = prose.methods(fit._record, fit._patients())
    return [
        first,
        *body,
        Section("Methods", [paragraph, Bullets(references)]),
        _reproduction(fit, study.call if study else ""),
    ]


def _optional(title: str, blocks: Callable[[], list[Any]]) -> list[Any]:
    """A part that does not apply, or has no solution, says so in its place."""
    try:
        return [Subheading(title), *blocks()]
    except BayescrError as failure:
        return [Subheading(title), f"Not shown. {failure}"]


def _data(fit: CheckedPosterior) -> Section:
    structure = fit._structure
    patterns = [description.patterns(structure)] if structure.facts["patterns"] else []
    return Section(
        "Data as read",
        [
            description.size(structure),
            description.labels(structure),
            description.references(structure),
            *patterns,
        ],
    )


def _assumptions(fit: CheckedPosterior) -> Section:
    cohort = fit._patients()
    blocks = [
        Bullets([*prose.assumptions(cohort), *description.mechanisms(cohort)]),
        description.baseline(cohort),
    ]
    if cohort.structure.coefficients:
        blocks += [
            "The log hazard ratios have normal priors, per unit of each term:",
            description.coefficient_priors(cohort),
        ]
    return Section("Assumptions and priors", blocks)


def _results(
    fit: CheckedPosterior, beside: Any, times: ArrayLike | None, start: float | None
) -> Section:
    structure, blocks = fit._structure, list[Any]()
    if structure.coefficients:
        table = fit.summary()[
            ["outcome", "term", "hr", "hr_lower", "hr_upper", "estimate", "se", "ess", "r_hat"]
        ]
        key = (
            "HR is the hazard ratio per unit of the term, with its 95% interval. Estimate and se "
            "are of its logarithm."
        )
        blocks += [
            Subheading("Hazard ratios"),
            plots.forest(beside),
            key,
            table.dropna(axis=1, how="all"),
        ]
    if structure.states.traits:
        blocks += _optional("Differences between subtypes", lambda: [fit.heterogeneity()])
    curves = fit.cumulative_incidence(outcomes=structure.states.causes, start=start)
    shown = fit.cumulative_incidence(
        horizon.round_times(structure, start) if times is None else times,
        outcomes=structure.states.causes,
        start=start,
    )
    key = (
        "The probability of an event of each true cause, averaged over the cohort. "
        f"{shown.attrs.get('note', '')}"
    )
    blocks += [
        Subheading("Cumulative incidence"),
        key,
        plots.incidence(curves, fit._time_label),
        shown,
    ]
    if len(rates := fit.rates()):
        blocks += [
            Subheading("Error rates"),
            rates,
            *([plots.rates(fit._tree)] if rates["prior_sd"].any() else []),
        ]
    return Section("Results", blocks, [prose.incidence(shown, description.unit(structure))])


def _crosscheck(fit: CheckedPosterior, start: float | None) -> Section:
    try:
        table = fit.crosscheck()
        blocks, verdict = [table.attrs["note"], table], table.attrs["verdict"]
    except BayescrError as failure:
        verdict = (
            "The frequentist cross-check has no solution, so nothing independent confirms the "
            "posterior."
        )
        blocks = [verdict, str(failure)]

    def curves() -> list[Any]:
        key = "The two should be close, unless entry or censoring depends on the covariates."
        return [
            plots.over_steps(
                comparisons.curves(fit, start), fit._time_label, "Posterior", "Nonparametric (PAV)"
            ),
            key,
        ]

    return Section(
        "Cross-check", [*blocks, *_optional("Against the nonparametric curves", curves)], [verdict]
    )


def _sensitivity(fit: CheckedPosterior, study: Section | None, start: float | None) -> Section:
    def shares() -> list[Any]:
        key = (
            "Bias share is the part of each posterior variance that is due to the uncertain "
            "error rates. The widths compare the interval with today's, for a validation study "
            "2, 4 or 10 times as large, or for known rates."
        )
        return [
            key,
            fit.variance_shares(horizon.round_times(fit._structure, start)[-1:], start=start),
        ]

    def powers() -> list[Any]:
        return [
            "How far each posterior moves when a prior or the likelihood is power-scaled. A "
            "prior above 0.05 is notable; the likelihood should matter.",
            fit.prior_sensitivity().round(3),
        ]

    blocks = list(study.blocks) if study else []
    blocks += (
        _optional("What a larger validation study would add", shares)
        if fit.rates()["prior_sd"].any()
        else []
    )
    blocks += _optional("Sensitivity to the priors", powers)
    return Section("Sensitivity", blocks, study.findings if study else ())


def _checks(fit: CheckedPosterior, start: float | None) -> Section:
    sampler, findings = fit.diagnostics(), []

    def proportional() -> list[Any]:
        table = fit.proportional_hazards()
        findings.append(table.attrs["note"])
        return [table.attrs["note"], table]

    blocks = [
        Subheading("Sampler"),
        sampler.attrs["note"],
        sampler,
        *_optional("Proportional hazards", proportional),
    ]
    key = (
        "The recorded causes that the posterior predicts, against those observed. The dashes "
        "should stay near the band."
    )
    blocks += [
        Subheading("Posterior predictive check"),
        key,
        plots.predictive(fit.predictive_check(start=start), fit._time_label),
    ]
    passed = [] if diagnostics.problems(sampler) else ["The sampler's diagnostics all pass."]
    return Section("Diagnostics", blocks, [*findings, *passed])


def _reproduction(fit: CheckedPosterior, study: str) -> Section:
    arguments = ", ".join(
        f"{name}={value!r}" for name, value in asdict(fit._sampling).items() if name != "progress"
    )
    versions = ", ".join(f"{name} {version}" for name, version in fit._record.versions.items())
    call = (
        "from bayescr import *\nmodel = Model.from_spec('model.toml', data)\n"
        f"model.fit({arguments})\n{study}"
    ).strip()
    blocks = [
        "Save this specification as model.toml:",
        Code(serial.to_toml(fit._spec, fit._patients().run)),
        "Then run:",
        Code(call),
    ]
    return Section("To reproduce", [*blocks, f"Versions: {versions}."])

"""The report's assumptions, and its methods paragraph."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import Names, capital
from bayescr.estimands.bayesian import rates
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.report.text import adjustment, description

_CHATTERJEE = (
    "Chatterjee N, Sinha S, Diver WR, Feigelson HS (2010). Analysis of cohort studies with "
    "multivariate, partially observed, disease classification data."
)
_PLUMMER = (
    "Plummer M (2015). Cuts in Bayesian graphical models. Statistics and Computing 25, 37-43."
)
_WILLIAMS = (
    "Williams MR, Savitsky TD (2021). Uncertainty estimation for pseudo-Bayesian inference under "
    "complex sampling. International Statistical Review 89, 72-107."
)


class _Sentence(NamedTuple):
    text: str
    citation: str = ""


def brief_assumptions(cohort: Cohort, names: Names) -> list[str]:
    """Return what each mechanism takes to be so, in sentences for a clinician."""
    return [
        capital(text)
        for bound in cohort.bound_mechanisms.values()
        for text in [*bound.in_brief(cohort, names), bound.words(cohort).uniform]
        if text
    ]


def assumptions(cohort: Cohort) -> list[str]:
    """List the model's assumptions, and then each mechanism's."""
    sentences = [
        "Each true cause's hazards are proportional, and censoring is independent given the "
        "covariates."
    ]
    if _has_unknown_causes(cohort) and all(words.at_random for words in cohort.words):
        sentences.append(
            "Unknown causes and traits are missing at random, given time, covariates and what "
            "was recorded."
        )
    return sentences + [
        text for words in cohort.words for text in (words.assumption, words.uniform) if text
    ]


def methods(posterior: Posterior, names: Names, by_group: bool) -> tuple[str, list[str]]:
    """Return the methods paragraph, and the works that it cites."""
    sentences = [
        *_hazards(posterior, names),
        *_corrections(posterior, names),
        *_inference(posterior),
        *_risks(posterior, by_group),
    ]
    citations = dict.fromkeys(sentence.citation for sentence in sentences if sentence.citation)
    return " ".join(sentence.text for sentence in sentences), list(citations)


def _has_unknown_causes(cohort: Cohort) -> bool:
    """Return whether causes are on record, but some case lacks its cause or a trait."""
    return bool(cohort.axes[0].known.any()) and not cohort.complete.all()


def _hazards(posterior: Posterior, names: Names) -> Iterator[_Sentence]:
    baseline, structure = posterior.spec.baseline, posterior.structure
    is_learnt = baseline.roughness is None
    learnt = ", whose roughness was estimated by empirical Bayes" if is_learnt else ""
    yield _Sentence(
        "We fitted a Bayesian cause-specific proportional hazards model with the Python package "
        f"bayescr, version {posterior.record.versions['bayescr']}. "
        f"{' '.join(adjustment.sentences(posterior.cohort, names))} "
        "The baseline hazards were constant within "
        f"{len(structure.edges) - 1} intervals, smoothed by a random walk on the log scale{learnt}."
    )
    if structure.states.traits:
        text = "Effects on subtypes followed a model in the traits (Chatterjee et al. 2010)."
        yield _Sentence(text, _CHATTERJEE)
        if baseline.ratio == "adaptive":
            yield _Sentence(
                "Each subtype had its own baseline hazard, shrunk towards a log-linear model."
            )


def _corrections(posterior: Posterior, names: Names) -> Iterator[_Sentence]:
    cohort = posterior.cohort
    if _has_unknown_causes(cohort):
        yield _Sentence(
            "Cases of unknown or partly known cause were kept, by summing over the causes "
            "compatible with the record (Chatterjee et al. 2010)."
            + " They were taken to be missing at random."
            * all(each.at_random for each in cohort.words),
            _CHATTERJEE,
        )
    for bound_mechanism in cohort.bound_mechanisms.values():
        words = bound_mechanism.words(cohort)
        own = [words.method, *bound_mechanism.for_methods(cohort, names), words.uniform]
        yield _Sentence(" ".join(filter(None, own)), words.citation)
    if posterior.is_cut:
        yield _Sentence(
            "The posterior was cut (Plummer 2015), so that the form of the hazards could not "
            "update what was known of the errors"
            + (" from outside the model." if posterior.cut is None else "."),
            _PLUMMER,
        )
        if allowed := rates.what_the_record_allows(posterior, names):
            yield _Sentence(allowed)
    if cohort.spec.is_complex:
        yield _Sentence(description.rescaled(cohort.spec, cohort.structure), _WILLIAMS)


def _inference(posterior: Posterior) -> Iterator[_Sentence]:
    priors, sampling = posterior.spec.priors, posterior.sampling
    yield _Sentence(
        f"Log hazard ratios had normal priors with s.d. {priors.scale:g} across a binary covariate "
        f"or two s.d. of another{', except where stated' if priors.terms else ''}."
    )
    count = f"{sampling.chains * sampling.draws:,}"
    if posterior.origin:
        yield _Sentence(f"{posterior.origin} There were {count} draws.")
    elif sampling.method == "laplace":
        way = "a Laplace approximation with Pareto-smoothed importance resampling"
        yield _Sentence(f"We took {count} draws by {way}.")
    elif sampling.method == "metropolis":
        yield _Sentence(
            f"We took {count} draws by Metropolis chains, which proposed from an approximation at "
            "the posterior's mode and accepted by the exact likelihood."
        )
    else:
        package = "PyMC" if sampling.method == "pymc" else "nutpie"
        yield _Sentence(f"We took {count} draws by the No-U-Turn sampler ({package}).")
    yield _Sentence(
        "Hazard ratios are the exponentials of posterior means, with central 95% credible "
        "intervals."
    )


def _risks(posterior: Posterior, by_group: bool) -> Iterator[_Sentence]:
    if posterior.cohort.changing:
        text = "Risks came from the Aalen-Johansen estimator, corrected for any misattribution."
        yield _Sentence(text)
        return
    if by_group:
        yield _Sentence(
            "Risks by group were standardised to the whole cohort's covariates, whose own "
            "sampling error was added by a first-order Bayesian bootstrap."
        )
    if posterior.cohort.follow_up.staggered and posterior.structure.facts.get("weighs_late_entry"):
        yield _Sentence(
            "In average risks, late entrants were weighted by the inverse of their chance of "
            "surviving to enter."
        )

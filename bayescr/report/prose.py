"""The report's findings in plain words, and its methods paragraph."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.cohort.coefficients import Coefficient
from bayescr.cohort.cohort import Cohort
from bayescr.report.comparisons import FACE_VALUE, POSTERIOR
from bayescr.results import description
from bayescr.results.fitting import Record

_MOST_FINDINGS = 10
_REFERENCES = {
    "Ha 2011": (
        "Ha J (2011). Effects of a misattributed cause of death on cancer mortality. PhD "
        "dissertation, University of Michigan."
    ),
    "Chatterjee et al. 2010": (
        "Chatterjee N, Sinha S, Diver WR, Feigelson HS (2010). Analysis of cohort studies with "
        "multivariate, partially observed, disease classification data."
    ),
    "Nevo et al.": (
        "Nevo D, Nishihara R, Ogino S, Wang M. The competing risks Cox model with and without "
        "auxiliary case covariates under weaker or no missing-at-random cause of failure. "
        "Preprint."
    ),
    "Williams and Savitsky 2021": (
        "Williams MR, Savitsky TD (2021). Uncertainty estimation for pseudo-Bayesian inference "
        "under complex sampling. International Statistical Review 89, 72-107."
    ),
    "Zucker and Spiegelman 2004": (
        "Zucker DM, Spiegelman D (2004). Inference for the proportional hazards model with "
        "misclassified discrete-valued covariates."
    ),
}


def hazard_ratios(table: pd.DataFrame, cohort: Cohort) -> list[str]:
    """One sentence for each coefficient: first those whose conclusion the correction changes."""
    posterior = table[table["source"] == POSTERIOR].reset_index()
    naive = table[table["source"] == FACE_VALUE].reset_index()
    inflated = [cohort.states.causes[error.recorded] for error in cohort.axes[0].errors]
    corrected = bool(cohort.spec.mechanisms) or not cohort.complete.all()
    found = []
    for at, (row, one) in enumerate(
        zip(posterior.itertuples(), cohort.structure.coefficients, strict=True)
    ):
        subject = {"all": "all causes", "reference": "the reference subtype"}.get(
            one.outcome, one.outcome
        )
        quantity = "hazard ratio against the reference subtype's" if one.traits else "hazard ratio"
        text = (
            f"For {subject}, {_term(one, cohort)} has a {quantity} of {_ratio(row.hr, row)} (95% "
            f"interval {_ratio(row.hr_lower, row)} to {_ratio(row.hr_upper, row)})"
        )
        changed = False
        if corrected and len(naive) and np.isfinite(naive["hr"][at]):
            changed = _side(naive.iloc[at]) != _side(row)
            text += f"; at face value it is {_ratio(naive['hr'][at], row)}"
            text += f", with an interval that {_side(naive.iloc[at])} 1" * changed
        found.append((not changed, one.outcome not in inflated, at, f"{text}."))
    rest = [f"The other {len(found) - _MOST_FINDINGS} hazard ratios are under Results."] * (
        len(found) > _MOST_FINDINGS
    )
    return [text for *_, text in sorted(found)[:_MOST_FINDINGS]] + rest


def _term(one: Coefficient, cohort: Cohort) -> str:
    """A factor's level is spelt out, with its reference."""
    design = cohort.structure.design
    column = design.columns[one.column]
    if column.term not in design.references:
        return one.term
    level = column.source.removeprefix(f"{column.term}[T.").removesuffix("]")
    period = one.term.removeprefix(column.source)
    return f"{column.uses[0]} {level!r} against {design.references[column.term]!r}{period}"


def incidence(table: pd.DataFrame, unit: str) -> str:
    last = table[table["time"] == table["time"].max()]
    parts = [
        f"{row.estimate:.1%} for {row.outcome} ({row.lower:.1%} to {row.upper:.1%})"
        for row in last.itertuples()
    ]
    among = (
        f" among those free of events at {table.attrs['start']:.5g}"
        if "start" in table.attrs
        else ""
    )
    when = f"{'time ' * (not unit)}{last['time'].iloc[0]:g}{unit}"
    return f"By {when}, the cumulative incidence{among} is {', '.join(parts)}."


def _side(row: pd.Series) -> str:
    return "lies above" if row.lower > 0 else "lies below" if row.upper < 0 else "includes"


def _ratio(value: float, row: pd.Series) -> str:
    """With more digits where the interval is narrow."""
    width = row.hr_upper - row.hr_lower
    return (
        f"{value:.{2 if width > 0.1 else 3 if width > 0.005 else 5}f}"
        if 0.01 <= value < 1000
        else f"{value:.2g}"
    )


def key(record: Record) -> str:
    kind = "cut" if "cut_group" in record.idata["sample_stats"] else "joint"
    return (
        f"These are from the {kind} posterior; another run or sampler gives slightly different "
        "last digits. Face value is an ordinary Cox model with robust errors. With few events, "
        "part of the gap from it is due to the priors and the smoothed baseline. The frequentist "
        "estimate under Results shows the correction alone."
    )


def assumptions(cohort: Cohort) -> list[str]:
    found = [
        "Each true cause's hazards are proportional, and censoring is independent given the "
        "covariates."
    ]
    if cohort.errors:
        found.append(
            "The cohort cannot confirm a misattribution rate. The results are only as good as "
            "the stated one."
        )
    if not cohort.complete.all() and cohort.missingness is None:
        found.append(
            "Unknown causes and traits are missing at random, given time, covariates and what "
            "was recorded."
        )
    if cohort.classes is not None:
        found.append(
            "A misclassified covariate's error is unrelated to the outcome, given its true value."
        )
    return found


def methods(record: Record, cohort: Cohort) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    how = record.sampling
    intervals = len(record.structure.edges) - 1
    cut = "cut_group" in record.idata["sample_stats"]
    traits = cohort.states.traits
    learnt = ", whose roughness was estimated by empirical Bayes"
    steps = {
        (
            "Misattribution was modelled by the chance of the recorded label given the true one "
            "(Ha 2011)."
        ): cohort.errors,
        (
            "Cases of unknown or partly known cause were kept, by summing over the causes "
            "compatible with the record (Chatterjee et al. 2010)."
        ): not cohort.complete.all(),
        "Effects on subtypes followed a model in the traits (Chatterjee et al. 2010).": traits,
        "Each subtype had its own baseline hazard, shrunk towards a log-linear model.": traits
        and record.spec.baseline.ratio == "adaptive",
        "Variables known for cases only were modelled given the true cause (Nevo et al.).": (
            cohort.auxiliaries
        ),
        "Whether a cause was observed could depend on the cause itself (Nevo et al.).": (
            cohort.missingness
        ),
        "Each subject's likelihood was summed over the true values of the misclassified covariates "
        "(Zucker and Spiegelman 2004).": cohort.classes,
        (
            "The posterior was cut, so that the cohort could not update the priors of the bias "
            "parameters."
        ): cut,
        description.rescaled(record.spec, record.structure): record.spec.is_complex,
    }
    way = (
        "the No-U-Turn sampler (nutpie)"
        if how.method == "nuts"
        else "a Laplace approximation with Pareto-smoothed importance resampling"
    )
    text = " ".join(
        [
            "We fitted a Bayesian cause-specific proportional hazards model with bayescr "
            f"{record.versions['bayescr']}. The baseline hazards were constant within {intervals} "
            "intervals, smoothed by a random walk on the log "
            f"scale{learnt * (record.spec.baseline.roughness is None)}.",
            *(sentence for sentence, used in steps.items() if used),
            *(f"We assumed {line}." for line in description.mechanisms(cohort)),
            f"Log hazard ratios had normal priors with s.d. {record.spec.priors.scale:g} across a "
            "binary covariate or two s.d. of "
            f"another{', except where stated' * bool(record.spec.priors.terms)}.",
            f"We took {how.chains * how.draws:,} draws by {way}. Hazard ratios are the "
            "exponentials of posterior means, with central 95% credible intervals.",
        ]
    )
    return text, [reference for key, reference in _REFERENCES.items() if key in text]

"""The demos: simulated data whose truth is known."""

from __future__ import annotations

from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayescr.cli import flags as shared
from bayescr.cli import population_mortality
from bayescr.warning import recording

if TYPE_CHECKING:
    import pandas as pd

    from bayescr.cli.output import Output
    from bayescr.model import Model
    from bayescr.results.fit import Fit

_FILES = [
    "simulated.csv",
    "model.toml",
    "hazard_ratios.csv",
    "hazard_ratios.png",
    "cumulative_incidence.png",
    "report.html",
]
_STORIES = {
    "causes": (
        "A simulated prostate cancer registry, in which 5% of other deaths are certified as "
        "prostate cancer. The analyst knows only a validation study, where 8 of 148 were."
    ),
    "subtypes": (
        "A simulated cohort with tumours typed by two markers. Each marker is missing for half "
        "the cases, and at face value those cases are lost. 'reference' has both markers at 1, "
        "and the other rows are contrasts."
    ),
    "exposure": (
        "A simulated cohort in which smoking is reported with sensitivity 0.8 and specificity "
        "0.9, a fifth of other deaths are certified as cancer, and 40% of all causes are unknown."
    ),
    "review": (
        "A simulated screening trial. Other deaths are certified as cancer more often among the "
        "screened, which hides the benefit. A committee reviewed 40% of the deaths recorded as "
        "cancer, and 10% of the others."
    ),
    "life-table": (
        "A simulated registry in which 15% of other deaths are certified as cancer. The analyst "
        "knows only a life table, and that the patients' other deaths are 0.9 of the population's."
    ),
    "mortality": (
        "A simulated prostate cancer registry. Screening starts in 1988 and saves nobody, so "
        "true mortality is flat. Some other deaths soon after a diagnosis in 1988 to 1995 are "
        "certified as prostate cancer."
    ),
}


@click.command()
@click.argument("topic", type=click.Choice(list(_STORIES)), default="causes")
@shared.seed
@shared.output
def demo(topic: str, **flags: Any) -> None:
    """Analyse simulated data whose truth is known.

    Files go to --out, or to a new folder bayescr-demo.
    """
    from bayescr.cli.output import Output

    numbered = (f"bayescr-demo-{number}" for number in count(2))
    folders = map(Path, chain(["bayescr-demo"], numbered))
    flags["out"] = flags["out"] or next(folder for folder in folders if not folder.exists())
    if topic == "mortality":
        _mortality(Output(flags, population_mortality.FILES), flags["seed"])
    else:
        _cohort(topic, Output(flags, _FILES), flags["seed"])


def _cohort(topic: str, out: Output, seed: int) -> None:
    """Simulate and fit the topic's cohort, and deliver the results."""
    import bayescr as bcr
    from bayescr.model import source_of
    from bayescr.report.text import description, printed_results
    from bayescr.results.fit import posterior_of
    from bayescr.support.printing import note_of, noted

    simulators: dict[str, Any] = {
        "causes": bcr.simulate.registry,
        "subtypes": bcr.simulate.chatterjee,
        "exposure": bcr.simulate.three_mechanisms,
        "review": bcr.simulate.reviewed_trial,
        "life-table": bcr.simulate.relative_survival,
    }
    simulation = simulators[topic](seed=seed)
    studied = [bcr.Misattribution("other", "prostate", bcr.Validation(8, 148))]
    model = simulation.model(mechanisms=studied) if topic == "causes" else simulation.model()
    fit = model.fit(seed=seed)
    table = _beside_truth(simulation.truth, model, fit)
    table = noted(printed_results.in_order(posterior_of(fit), table), note_of(fit.summary()))
    page = [
        f"{_STORIES[topic]} It has {description.size(source_of(model).cohort.structure)}",
        "Hazard ratios, with the posterior's 95% interval:",
        table,
        note_of(table),
        fit.rates(),
        *description.data_table_page(source_of(model).cohort),
        note_of(fit.crosscheck()),
        note_of(fit.diagnostics()),
    ]

    def report(path: Path) -> None:
        title = "Analysis of simulated data"
        if topic == "causes":
            study = bcr.sensitivity(model, [0, 0.025, 0.05, 0.1, 0.15], seed=seed)
            study.report(path, fit, title=title)
        else:
            fit.report(path, title=title)

    plots = fit.plot_forest(), fit.plot_cumulative_incidence()
    contents = [simulation.data, model.to_toml(), table, *plots, report]
    out.deliver(dict(zip(_FILES, contents, strict=True)), table, page)


def _beside_truth(truth: pd.DataFrame, model: Model, fit: Fit) -> pd.DataFrame:
    """Tabulate the true hazard ratios beside the face-value, frequentist and posterior ones."""
    import numpy as np

    keys, check = ["outcome", "term"], fit.crosscheck()
    with recording(mute=True):
        face_value = model.estimate("cox").summary()
    table = truth.assign(true=np.exp(truth["true"]))
    parts = {"face_value": face_value, "frequentist": check, "corrected": fit.summary()}
    for name, part in parts.items():
        table = table.merge(part[keys].assign(**{name: np.exp(part["estimate"])}))
    interval = fit.summary()[["outcome", "term", "hr_lower", "hr_upper"]]
    return table.merge(interval.rename(columns={"hr_lower": "lower", "hr_upper": "upper"}))


def _mortality(out: Output, seed: int) -> None:
    """Simulate a registry, and deliver its mortality under two scenarios."""
    from bayescr.simulate import screening_era

    simulation = screening_era(seed=seed)
    made = simulation.registry()
    trends = {
        name: made.mortality(made.scenarios()[name])
        for name in ("0.02 in all years", "logit -2.5 - 0.5t in 1988-1995")
    }
    findings = []
    for name, trend in trends.items():
        adjusted = trend.age_adjusted(simulation.standard)
        rates = adjusted.pivot(index="year", columns="kind", values="estimate")
        excess = rates["recorded"] - rates["true"]
        findings.append(
            f"Under {name!r}, recorded mortality exceeds the true by {excess[1985]:.1f} in 1985, "
            f"{excess[1991]:.1f} in 1991 and {excess[1999]:.1f} in 1999."
        )
    story = f"{_STORIES['mortality']} It has {len(simulation.cases):,} cases."
    population_mortality.present(out, trends, simulation.standard, [story], findings)

"""The commands that analyse one cohort."""

from __future__ import annotations

import json
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from bayescr.cli import flags as shared
from bayescr.errors import BayescrError, ConvergenceWarning, SpecError, warn

if TYPE_CHECKING:
    import pandas as pd

    from bayescr.results.fit import Fit

_SAMPLING = ("seed", "draws", "chains", "tune", "target_accept", "method", "cut")


@click.command()
@shared.model
@shared.output
def describe(**flags: Any) -> None:
    """Show the data as read, the cut points and every prior."""
    from bayescr.cli import declaring, output
    from bayescr.model import source_of
    from bayescr.report import description

    out = output.Output(flags, ["description.txt", "model.toml"])
    model = declaring.model(flags)
    files = {"description.txt": f"{model!r}\n", "model.toml": model.to_toml()}
    out.deliver(files, description.labels(source_of(model).cohort.structure), repr(model))


@click.command()
@shared.model
@shared.seed
@click.option("--draws", type=int, default=1000, show_default=True, help="For each chain.")
@click.option("--chains", type=int, default=4, show_default=True)
@click.option(
    "--tune", type=int, default=400, show_default=True, help="Warm-up draws for each chain."
)
@click.option(
    "--target-accept",
    type=float,
    help="Of NUTS, by default 0.8 or 0.9. Raise it if there are divergences.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "nuts", "metropolis", "laplace"]),
    default="auto",
    show_default=True,
    help="auto is NUTS for a small cohort, and the much quicker metropolis for a large one.",
)
@click.option(
    "--cut/--no-cut",
    help="Keep the priors of the error rates, so that the cohort cannot update them.",
)
@click.option(
    "--times",
    type=float,
    multiple=True,
    metavar="TIME",
    help="At which to state the cumulative incidence.",
)
@shared.start
@click.option("--no-data", is_flag=True, help="Leave the patients' rows out of fit.nc.")
@shared.output
def fit(**flags: Any) -> None:
    """Corrected hazard ratios and cumulative incidence, with a frequentist cross-check."""
    from bayescr.cli import declaring, output
    from bayescr.estimands import horizon
    from bayescr.model import source_of
    from bayescr.printing import note_of
    from bayescr.report import description, pages
    from bayescr.results.fit import posterior_of

    tables = ["summary.csv", "rates.csv", "crosscheck.csv", "cumulative_incidence.csv"]
    out = output.Output(flags, ["fit.nc", "model.toml", *tables, "report.html"])
    model = declaring.model(flags, "fit", (*_SAMPLING, "times", "start", "no_data"))
    structure, start = source_of(model).cohort.structure, flags["start"]
    asked = flags["times"] or horizon.round_times(structure, start)
    times = horizon.of_model(structure, asked, start).times  # refused before the fit, if need be

    result = model.fit(**{name: flags[name] for name in _SAMPLING})
    summary, rates, check = result.summary(), result.rates(), crosscheck(result)
    incidence = partial(result.cumulative_incidence, outcomes=structure.states.causes, start=start)
    curves, at_times = incidence(), incidence(times)
    page = [
        description.size(structure),
        pages.title(posterior_of(result).sampling),
        summary.drop(columns=["lower", "upper"]),
        description.references(structure),
        rates,
    ]
    if check is not None:
        page += [check, note_of(check)]
    heading = "Cumulative incidence of the true causes, averaged over the cohort"
    page += [heading, at_times, note_of(at_times)]
    files = {
        "fit.nc": partial(result.save, data=not flags["no_data"]),
        "model.toml": model.to_toml(),
        "report.html": partial(result.report, times=times, start=start),
        **dict(zip(tables, [summary, rates, check, curves], strict=True)),
    }
    out.deliver(files, summary, page)


def crosscheck(result: Fit) -> pd.DataFrame | None:
    try:
        return result.crosscheck()
    except BayescrError as failure:
        warn(ConvergenceWarning, f"There is no frequentist cross-check: {failure}")
        return None


@click.command()
@shared.model
@click.option(
    "--method", help="cox, kl, two_stage, mle and so on. [default: the one that suits the model]"
)
@click.option(
    "--option",
    "options",
    metavar="NAME=VALUE",
    multiple=True,
    help="The method's own, such as ties=efron.",
)
@click.option(
    "--kind",
    type=click.Choice(["sandwich", "model"]),
    default="sandwich",
    help="Robust or model-based errors.",
)
@shared.output
def estimate(**flags: Any) -> None:
    """A frequentist estimate with sandwich errors."""
    from bayescr.classical.solving import solve
    from bayescr.cli import declaring, output
    from bayescr.estimands.estimated import Estimated
    from bayescr.estimands.hazard_ratios import wald_summary
    from bayescr.model import source_of
    from bayescr.printing import cautions
    from bayescr.report import description, pages

    out = output.Output(flags, ["estimate.csv", "estimate.txt", "model.toml"])
    model = declaring.model(flags, "estimate", ("method", "options", "kind"))
    pairs = [declaring.pair("--option", text, "NAME=VALUE") for text in flags["options"]]
    options = {name: _value(text) for name, text in pairs}
    estimated = Estimated(solve(source_of(model).cohort, flags["method"], options))
    summary = wald_summary(estimated, kind=flags["kind"])
    page = [description.size(estimated.structure), *pages.of_estimate(estimated, flags["kind"])]
    text = output.as_text([*page, *cautions(estimated.solution.warnings)])
    files = {"estimate.csv": summary, "estimate.txt": f"{text}\n", "model.toml": model.to_toml()}
    out.deliver(files, summary, page)


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except ValueError:
        return text


@click.command()
@shared.model
@click.option(
    "--rates", metavar="RATE,RATE,...", help="Values or priors for the one misattribution rate."
)
@click.option(
    "--grid",
    metavar="NAME=VALUE,...",
    multiple=True,
    help='Such as "prostate -> other=0,0.05". Two are crossed.',
)
@click.option(
    "--scenarios", type=shared.FILE, help="A TOML file with a list of mechanisms under each name."
)
@click.option(
    "--joint", is_flag=True, help="Let the cohort update the priors. By default they are kept."
)
@click.option(
    "--threshold",
    type=float,
    default=1.0,
    show_default=True,
    help="The hazard ratio of the tipping points.",
)
@click.option("--draws", type=int, default=500, show_default=True, help="For each of four chains.")
@click.option("--jobs", type=int, default=1, show_default=True, help="Workers; -1 uses every core.")
@shared.start
@shared.seed
@shared.output
def sensitivity(**flags: Any) -> None:
    """How the conclusions move with the error rates, and where they tip.

    With --out, an interrupted run resumes from its finished scenarios.
    """
    from bayescr.cli import declaring, output
    from bayescr.spec import serial
    from bayescr.sweep import plan, presenting, tipping
    from bayescr.sweep.result import study_of

    if not (flags["rates"] or flags["grid"] or flags["scenarios"]):
        raise SpecError("Say what to vary: --rates 0,0.02,0.05,0.1, or --grid, or --scenarios.")
    tables = [
        "sensitivity.csv",
        "sensitivity_crosscheck.csv",
        "scenarios.csv",
        "tipping_points.csv",
    ]
    out = output.Output(flags, [*tables, "sensitivity.html"])
    pairs = [declaring.pair("--grid", text, "NAME=VALUE,...") for text in flags["grid"]]
    grid = {name: declaring.rates(text) for name, text in pairs}
    scenarios = None
    if flags["scenarios"]:
        scenarios = serial.from_tagged(serial.read_plain(flags["scenarios"]))
    result = plan.sensitivity(
        declaring.model(flags),
        grid=grid or None,
        rates=declaring.rates(flags["rates"]) if flags["rates"] else None,
        scenarios=scenarios,
        cut=not flags["joint"],
        seed=flags["seed"],
        draws=flags["draws"],
        n_jobs=flags["jobs"],
        store=out.folder and out.folder / "scenarios",
    )
    study, summary = study_of(result), result.summary()
    page, tips = presenting.page(study), None
    if study.has_curve and (out.folder or flags["style"] == "text"):
        tips = tipping.of_main_outcome(study, flags["threshold"])
        page += list(tips["statement"])
    files = {
        "sensitivity.html": partial(result.report, start=flags["start"]),
        **dict(zip(tables, [summary, result.crosscheck(), result.scenarios(), tips], strict=True)),
    }
    out.deliver(files, summary, page)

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

    from bayescr.fit import Fit

_SAMPLING = ("seed", "draws", "chains", "tune", "target_accept", "method", "cut")


@click.command()
@shared.model
@shared.output
def describe(**flags: Any) -> None:
    """Show the data as read, the cut points and every prior."""
    from bayescr.cli import declaring, output
    from bayescr.results import description

    out = output.Output(flags, ["description.txt", "model.toml"])
    model = declaring.model(flags)
    files = {"description.txt": f"{model!r}\n", "model.toml": model.to_toml()}
    out.deliver(files, description.labels(model._cohort.structure), repr(model))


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
    default=0.9,
    show_default=True,
    help="Raise it if there are divergences.",
)
@click.option("--method", type=click.Choice(["nuts", "laplace"]), default="nuts", show_default=True)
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
    from bayescr.results import description, horizon

    tables = ["summary.csv", "rates.csv", "crosscheck.csv", "cumulative_incidence.csv"]
    out = output.Output(flags, ["fit.nc", "model.toml", *tables, "report.html"])
    model = declaring.model(flags, "fit", (*_SAMPLING, "times", "start", "no_data"))
    structure, start = model._cohort.structure, flags["start"]
    times = horizon.of_model(
        structure, flags["times"] or horizon.round_times(structure, start), start
    ).times
    result = model.fit(**{name: flags[name] for name in _SAMPLING})
    summary = result.summary()
    check = crosscheck(result)
    curves = result.cumulative_incidence(outcomes=structure.states.causes, start=start)
    page = [
        description.size(result._structure),
        result._title(),
        summary.drop(columns=["lower", "upper"]),
        description.references(result._structure),
        result.rates(),
    ]
    page += [] if check is None else [check, check.attrs["note"]]
    stated = result.cumulative_incidence(times, outcomes=structure.states.causes, start=start)
    page += [
        "Cumulative incidence of the true causes, averaged over the cohort",
        stated,
        stated.attrs.get("note", ""),
    ]
    files = {
        "fit.nc": lambda path: result.save(path, data=not flags["no_data"]),
        "model.toml": model.to_toml(),
        "report.html": lambda path: result.report(path, times=times, start=start),
    }
    out.deliver(
        files | dict(zip(tables, [summary, result.rates(), check, curves], strict=True)),
        summary,
        page,
    )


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
    from bayescr.cli import declaring, output
    from bayescr.results import description, tables

    out = output.Output(flags, ["estimate.csv", "estimate.txt", "model.toml"])
    model = declaring.model(flags, "estimate", ("method", "options", "kind"))
    options = {
        name: _value(text)
        for name, text in (
            declaring.pair("--option", one, "NAME=VALUE") for one in flags["options"]
        )
    }
    result = model.estimate(flags["method"], **options)
    summary = result.summary(kind=flags["kind"])
    page = [description.size(result._structure), *result._findings(flags["kind"])]
    text = output.as_text([*page, *tables.cautions(result.warnings)])
    out.deliver(
        {"estimate.csv": summary, "estimate.txt": f"{text}\n", "model.toml": model.to_toml()},
        summary,
        page,
    )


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
    from bayescr.sweep.plan import sensitivity as sweep

    if not (flags["rates"] or flags["grid"] or flags["scenarios"]):
        raise SpecError("Say what to vary: --rates 0,0.02,0.05,0.1, or --grid, or --scenarios.")
    tables = [
        "sensitivity.csv",
        "sensitivity_crosscheck.csv",
        "scenarios.csv",
        "tipping_points.csv",
    ]
    out = output.Output(flags, [*tables, "sensitivity.html"])
    grid = {
        name: declaring.rates(text)
        for name, text in (declaring.pair("--grid", one, "NAME=VALUE,...") for one in flags["grid"])
    }
    study = sweep(
        declaring.model(flags),
        declaring.rates(flags["rates"]) if flags["rates"] else None,
        grid=grid or None,
        scenarios=serial.from_tagged(serial.read_plain(flags["scenarios"]))
        if flags["scenarios"]
        else None,
        cut=not flags["joint"],
        seed=flags["seed"],
        draws=flags["draws"],
        n_jobs=flags["jobs"],
        store=out.folder and out.folder / "scenarios",
    )
    wanted = study._has_curve() and (out.folder or flags["style"] == "text")
    tips = (
        study.tipping_point(None, study._main_outcome(), threshold=flags["threshold"])
        if wanted
        else None
    )
    contents = [study.summary(), study.crosscheck(), study.scenarios(), tips]
    files = dict(zip(tables, contents, strict=True)) | {
        "sensitivity.html": partial(study.report, start=flags["start"])
    }
    out.deliver(
        files, study.summary(), [*study._parts(), *([] if tips is None else tips["statement"])]
    )

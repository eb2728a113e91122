"""The commands that analyse one cohort."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayescr import advice
from bayescr.cli import flags as shared
from bayescr.errors import BayescrError, ConvergenceWarning, SpecError, message_of
from bayescr.spec.sampling import METHODS, Sampling
from bayescr.warning import warn

if TYPE_CHECKING:
    import pandas as pd

    from bayescr.cohort.cohort import Cohort
    from bayescr.cohort.labels.names import Labels
    from bayescr.report.data.primary_estimand import PrimaryEstimand
    from bayescr.results.estimate import Estimate
    from bayescr.results.fit import Fit
    from bayescr.sensitivity_analysis.record import SensitivityRecord

_SAMPLING = ("seed", "draws", "chains", "tune", "target_accept", "method", "cut")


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
    type=click.Choice(METHODS),
    default="auto",
    show_default=True,
    help="auto is metropolis, which compiles nothing, and nuts if that fails its checks.",
)
@click.option(
    "--cut/--no-cut",
    default=None,
    help=(
        "Keep the priors of the error rates, so that the hazards' form cannot update them. "
        "[default: those that come from outside the cohort]"
    ),
)
@shared.groups
@shared.followed
@click.option(
    "--tipping-point/--no-tipping-point",
    default=None,
    help="Search for it in the report. [default: with --by, or unless the cohort is very large]",
)
@click.option("--no-data", is_flag=True, help="Leave the patients' rows out of fit.nc.")
@shared.table_format
@shared.output
def fit(**flags: Any) -> None:
    """Corrected hazard ratios and cumulative incidence, with a frequentist cross-check."""
    from bayescr.cli import declaring, grouping, output
    from bayescr.estimands.common import horizon
    from bayescr.model import source_of
    from bayescr.report.text import description, printed_results
    from bayescr.results.fit import posterior_of
    from bayescr.support.printing import note_of

    tables = ["summary.csv", "rates.csv", "crosscheck.csv", "cumulative_incidence.csv"]
    names = ["fit.nc", "model.toml", *tables, *grouping.file_names("fit"), *_table_names("fit")]
    out = output.Output(flags, [*names, "fit_net_survival.csv", "report.html"])
    settings = (*_SAMPLING, *shared.GROUPS, "outcome", "threshold", "tipping_point", "no_data")
    model = grouping.inherit(flags, "fit", declaring.model(flags, "fit", settings))
    cohort, start = source_of(model).cohort, flags["start"]
    structure, chosen = cohort.structure, grouping.read(flags, cohort)
    asked = flags["times"] or horizon.round_times(structure, start)
    times = horizon.of_model(structure, asked, start).times  # refused before the fit, if need be
    settings_of_fit = {name: flags[name] for name in _SAMPLING}
    sampling = Sampling(**settings_of_fit)
    sampling.check_size(structure.hazard_parameters)
    drawn_bytes = 8 * sampling.chains * sampling.draws * structure.hazard_parameters
    out.need(drawn_bytes + (0 if flags["no_data"] else cohort.table.size))

    result = model.fit(**settings_of_fit)
    summary, rates, check = result.summary(), result.rates(), _crosscheck(result)
    incidence = partial(result.cumulative_incidence, outcomes=structure.states.causes, start=start)
    curves, at_times = incidence(), incidence(times)
    by_group = grouping.compared(result, chosen, cohort)
    page = [
        description.size(structure),
        *by_group.page,
        printed_results.title(posterior_of(result).sampling),
        chosen.in_order(summary).drop(columns=["lower", "upper"]),
        description.reading_guide(cohort.spec, structure),
        note_of(summary),
        rates,
    ]
    if check is not None:
        page += [chosen.in_order(check), note_of(check)]
    heading = "Cumulative incidence of the true causes"
    if cohort.changing:
        heading += ", if no covariate ever changed"
    page += [heading, chosen.in_order(at_times), note_of(at_times)]
    net = None
    if cohort.background is not None:
        net = result.net_survival(start=start)
        page += ["Net survival", result.net_survival(times, start=start)]
    files = {
        "fit.nc": partial(result.save, data=not flags["no_data"]),
        "model.toml": model.to_toml(),
        "report.html": partial(result.report, **chosen.asked._asdict()),
        f"fit_table.{flags['table_format']}": _paper_table(result, cohort, chosen.asked.labels),
        "fit_net_survival.csv": net,
        **by_group.files("fit"),
        **dict(zip(tables, [_with_guide(summary, cohort), rates, check, curves], strict=True)),
    }
    out.deliver(files, summary, page)


def _table_names(command: str) -> list[str]:
    """Name the paper's table in every format, so that an earlier run's is not left beside it."""
    return [f"{command}_table.{ending}" for ending in shared.TABLE_FORMATS]


def _with_guide(summary: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """Note which of a table's coefficients are no hazard ratios."""
    from bayescr.cohort.labels import coefficient_labels
    from bayescr.support.printing import noted

    names = coefficient_labels.unlabelled(cohort.spec, cohort.structure)
    return noted(summary, coefficient_labels.reading_guide(names))


def _paper_table(
    result: Fit | Estimate, cohort: Cohort, labels: Labels
) -> Callable[[Path], None] | None:
    """Return a function that saves the paper's table, or None if there are no coefficients."""
    if not cohort.structure.coefficients:
        return None
    return lambda path: result.table(labels=labels).save(path)


def _crosscheck(result: Fit) -> pd.DataFrame | None:
    """Return the fit's cross-check, or warn and return None if it has no solution."""
    try:
        return result.crosscheck()
    except BayescrError as failure:
        text = f"There is no frequentist cross-check: {message_of(failure).packed}"
        warn(ConvergenceWarning, "estimate_left_out", text)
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
@shared.groups
@shared.table_format
@shared.output
def estimate(**flags: Any) -> None:
    """A frequentist estimate with sandwich errors."""
    from bayescr.cli import declaring, grouping, output
    from bayescr.model import source_of
    from bayescr.report.text import description, printed_results
    from bayescr.results.estimate import Estimate, estimated_of
    from bayescr.support.printing import as_page, cautions

    names = ["estimate.csv", "estimate.txt", "model.toml", *grouping.file_names("estimate")]
    out = output.Output(flags, [*names, *_table_names("estimate")])
    model = declaring.model(flags, "estimate", ("method", "options", "kind", *shared.GROUPS))
    own_groups, model = flags["by"], grouping.inherit(flags, "estimate", model)
    pairs = [declaring.pair("--option", text, "NAME=VALUE") for text in flags["options"]]
    cohort = source_of(model).cohort
    for_groups = ("times", "start", "estimand", "measure")
    idle = [name for name in for_groups if flags[name] not in (None, ())]
    if idle and not flags["by"]:
        raise SpecError(f"--{idle[0]} applies to risks by group. Give --by COLUMN too.")
    if flags["by"] and flags["kind"] == "model":
        raise SpecError(
            "Risks by group have only sandwich errors. Leave out --kind model, or use "
            f"{advice.FIT}."
        )
    chosen = grouping.read(flags, cohort) if flags["by"] else None
    labels = grouping.labels(flags["labels"], cohort)
    result = Estimate(cohort, flags["method"], {name: _value(text) for name, text in pairs})
    summary = result.summary(kind=flags["kind"])
    try:
        by_group = grouping.compared(result, chosen, cohort)
    except BayescrError as failure:  # some estimators have no curves
        if own_groups:
            raise
        by_group = grouping.Compared([f"No risks by group are given. {failure}"])
    page = [
        description.size(cohort.structure),
        *by_group.page,
        *printed_results.of_estimate(estimated_of(result), flags["kind"]),
    ]
    text = as_page([*page, *cautions(result.warnings)])
    paper_table = _paper_table(result, cohort, labels) if flags["kind"] == "sandwich" else None
    files = {
        "estimate.csv": _with_guide(summary, cohort),
        "estimate.txt": f"{text}\n",
        "model.toml": model.to_toml(),
        f"estimate_table.{flags['table_format']}": paper_table,
        **by_group.files("estimate"),
    }
    out.deliver(files, summary, page)


def _value(text: str) -> Any:
    """Read an option's value as JSON if it is that, and otherwise as text."""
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
@shared.groups
@shared.followed
@click.option("--draws", type=int, default=500, show_default=True, help="For each of four chains.")
@click.option("--jobs", type=int, default=1, show_default=True, help="Workers; -1 uses every core.")
@shared.seed
@shared.output
def sensitivity(**flags: Any) -> None:
    """How the conclusions move with the error rates, and where they tip.

    With --out, an interrupted run resumes from its finished scenarios.
    """
    from bayescr.cli import declaring, grouping, output
    from bayescr.model import source_of
    from bayescr.sensitivity_analysis import plan, presenting
    from bayescr.sensitivity_analysis.result import study_of
    from bayescr.spec import serial

    if not (flags["rates"] or flags["grid"] or flags["scenarios"]):
        raise SpecError("Say what to vary: --rates 0,0.02,0.05,0.1, or --grid, or --scenarios.")
    tables = [
        "sensitivity.csv",
        "sensitivity_crosscheck.csv",
        "scenarios.csv",
        "tipping_points.csv",
    ]
    out = output.Output(flags, [*tables, *grouping.file_names("sensitivity"), "sensitivity.html"])
    pairs = [declaring.pair("--grid", text, "NAME=VALUE,...") for text in flags["grid"]]
    grid = {name: declaring.rates(text) for name, text in pairs}
    scenarios = None
    if flags["scenarios"]:
        scenarios = serial.from_tagged(serial.read_plain(flags["scenarios"]))
    model = grouping.inherit(flags, "sensitivity", declaring.model(flags))
    grouping.read(flags, source_of(model).cohort)  # a mistake is refused before the fits
    result = plan.sensitivity(
        model,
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
    chosen = grouping.read(flags, study.source.cohort, study.inflated)
    by_group, tips = grouping.compared(result, chosen, study.source.cohort), None
    page = [*by_group.page, *presenting.page(study)]
    if study.has_curve and (out.folder or flags["style"] == "text"):
        tips = _tipping_points(study, chosen, flags["outcome"])
        page += [] if tips is None else list(tips["statement"])
    options = chosen.asked._asdict()
    del options["tipping_point"]
    files = {
        "sensitivity.html": partial(result.report, **options),
        **dict(zip(tables, [summary, result.crosscheck(), result.scenarios(), tips], strict=True)),
        **by_group.files("sensitivity"),
    }
    out.deliver(files, summary, page)


def _tipping_points(
    study: SensitivityRecord, chosen: PrimaryEstimand, outcome: str | None
) -> pd.DataFrame | None:
    """Tabulate the tipping points, or return None if nothing could tip.

    They are the coefficients', unless the flags name groups or an estimand.
    """
    from bayescr.sensitivity_analysis import across_scenarios

    asked, with_coefficients = chosen.asked, study.structure.labels["outcome"]
    if asked.threshold is None and chosen.measure == "each" and chosen.kind != "hazard_ratio":
        return None
    has_own = bool(with_coefficients) and outcome in (None, *with_coefficients)
    if has_own and not chosen.groups and not asked.estimand:
        target = study.target(None, outcome or study.main_outcome(), chosen.names)
    else:
        target = chosen.target
    tips = across_scenarios.tips(study, target, asked.threshold)
    return across_scenarios.tip_table(study, tips, chosen.names)

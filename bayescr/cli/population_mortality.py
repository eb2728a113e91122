"""The command for population mortality."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from bayescr.cli import flags as shared
from bayescr.errors import SpecError

if TYPE_CHECKING:
    from bayescr.cli.output import Output
    from bayescr.mortality import Trend

FILES = ["age_adjusted.csv", "rates_by_age.csv", "mortality.png"]


@click.command()
@shared.model
@click.option(
    "--population",
    type=shared.FILE,
    required=True,
    help="By age and year: population, and optionally deaths.",
)
@click.option(
    "--standard", type=shared.FILE, required=True, help="The standard population: age and weight."
)
@click.option(
    "--cancer", metavar="CAUSE", required=True, help="The cause whose mortality is wanted."
)
@click.option(
    "--frozen",
    type=int,
    metavar="YEAR",
    required=True,
    help="The last year of diagnosis before screening.",
)
@click.option("--age", metavar="COLUMN", default="age", show_default=True, help="Age at diagnosis.")
@click.option(
    "--year", metavar="COLUMN", default="year", show_default=True, help="Year of diagnosis."
)
@click.option("--stage", metavar="COLUMN")
@click.option("--treatment", metavar="COLUMN")
@click.option("--lead-time", type=shared.FILE, help="A table of lead, probability and year.")
@click.option(
    "--mean-lead-time",
    type=float,
    metavar="YEARS",
    help="Or an exponential one, for all diagnoses after --frozen.",
)
@click.option(
    "--period",
    type=int,
    metavar="YEAR",
    multiple=True,
    help="The first year of a period of diagnosis.",
)
@click.option(
    "--window",
    metavar="FIRST-LAST",
    help="The years of diagnosis to which --misattribution is confined.",
)
@click.option("--scenarios", is_flag=True, help="Run Ha's 14 scenarios.")
@click.option("--calibrate", is_flag=True, help="Scale the rates to fit the observed deaths.")
@click.option("--method", type=click.Choice(["kl", "posterior"]), default="kl", show_default=True)
@shared.seed
@shared.output
def mortality(**flags: Any) -> None:
    """True and recorded population mortality, from a registry's case listing DATA."""
    from dataclasses import replace

    from bayescr.cli import declaring, output
    from bayescr.files.reading import Options, read_numbered
    from bayescr.mechanisms import Misattribution
    from bayescr.mortality import LeadTime, Registry
    from bayescr.spec import serial

    out = output.Output(flags, FILES)
    declaring.recall(flags, "read", declaring.READING)
    plain = declaring.specification(flags)
    spec = serial.from_plain(plain)
    if spec.strata or spec.weights or spec.cluster or not isinstance(spec.formula, str):
        raise SpecError("A registry takes one formula, and no strata, weights or clusters.")
    if flags["lead_time"] and flags["mean_lead_time"] is not None:
        raise SpecError("Give --lead-time or --mean-lead-time, not both.")
    population, standard, lead_time = (
        flags[name] and read_numbered(flags[name], Options())
        for name in ("population", "standard", "lead_time")
    )
    if flags["mean_lead_time"] is not None:
        lead_time = LeadTime(flags["mean_lead_time"], flags["frozen"] + 1)
    registry = Registry(
        declaring.table(flags),
        population,
        outcome=spec.outcome,
        cause=flags["cancer"],
        lead_time=lead_time,
        periods=flags["period"] or None,
        formula=None if spec.formula == "1" else spec.formula,
        missing=spec.missing,
        **{name: flags[name] for name in ("frozen", "age", "year", "stage", "treatment")},
    )
    stated = list(spec.mechanisms)
    for position, mechanism in enumerate(stated):
        if flags["window"] and isinstance(mechanism, Misattribution):
            stated[position] = replace(mechanism, where=flags["window"])
    scenarios = {"as stated" if stated else "no misattribution": stated}
    if flags["scenarios"]:
        scenarios |= registry.scenarios()
    if flags["calibrate"]:
        scenarios["calibrated"] = list(registry.calibrate(stated, standard).mechanisms)
    trends = {
        name: registry.mortality(mechanisms, method=flags["method"], seed=flags["seed"])
        for name, mechanisms in scenarios.items()
    }
    scaled = [
        f"Calibrated rate in {mechanism.where or 'all years'}: {mechanism.rate}"
        for mechanism in scenarios.get("calibrated", [])
    ]
    present(out, trends, standard, [], scaled)


def present(
    out: Output, trends: Mapping[str, Trend], standard: Any, before: list[str], after: list[str]
) -> None:
    """Deliver each scenario's mortality, with the text `before` and `after` its tables."""
    import pandas as pd

    from bayescr.report.plots import fit_plots
    from bayescr.support.printing import stacked

    adjusted = {name: trend.age_adjusted(standard) for name, trend in trends.items()}
    page: list[str | pd.DataFrame] = list(before)
    for name, table in adjusted.items():
        wide = table.pivot(index="year", columns="kind", values="estimate").reset_index()
        has_errors = table["se"].notna().any()
        page += [f"Age-adjusted deaths per 100,000: {name}", table if has_errors else wide]
    page += [" ".join(next(iter(trends.values())).notes), *after]
    means = {
        name: trend.rates.mean("draw") if "draw" in trend.rates.dims else trend.rates
        for name, trend in trends.items()
    }
    by_age = stacked({name: rates.to_dataframe().reset_index() for name, rates in means.items()})
    files = dict(zip(FILES, [stacked(adjusted), by_age, fit_plots.trends(adjusted)], strict=True))
    out.deliver(files, stacked(adjusted), page)

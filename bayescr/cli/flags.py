"""The flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click import option

Decorator = Callable[[Any], Any]
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _together(*decorators: Decorator) -> Decorator:
    """Combine click's decorators into one, which lists them in this order."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


model = _together(
    click.argument("data", type=FILE),
    option("--spec", type=FILE, help="A TOML or JSON specification. Flags override it."),
    option("--time", metavar="COLUMN", help="Follow-up times, or end dates with --origin."),
    option("--event", metavar="COLUMN", help="How follow-up ended."),
    option(
        "--censored",
        metavar="LABEL",
        multiple=True,
        help="The label of censored rows. [default: 0]",
    ),
    option("--nobody-censored", is_flag=True, help="Every row ends in an event."),
    option("--formula", help='The covariates, such as "age + C(stage)". [default: none]'),
    option(
        "--misattribution",
        metavar="TRUE:RECORDED=RATE",
        multiple=True,
        help="Pr(recorded as RECORDED | truly TRUE): 0.05, counts as 8/148, a 95% range as "
        "0.06..0.10, or Beta(8,140).",
    ),
    option("--reviewed", metavar="COLUMN", help="The true cause of the reviewed events."),
    option("--errors-by", metavar="FORMULA", help="With --reviewed: what the errors depend on."),
    option("--life-table", type=FILE, help="The population's hazard, by age and year."),
    option("--life-sheet", metavar="SHEET", help="One sheet of it. [default: all, by period]"),
    option(
        "--multiplier",
        metavar="VALUE",
        help="Of the life table's hazard: 0.9, a 95% range as 0.8..1.05, or Normal(0.9,0.05).",
    ),
    option("--life-cause", metavar="CAUSE", help="Whose hazard that is. [default: other]"),
    option(
        "--life-age", metavar="COLUMN", help="Ages at time 0, or dates of birth. [default: age]"
    ),
    option("--life-year", metavar="COLUMN", help="Calendar years or dates at time 0."),
    option("--life-by", metavar="COLUMN", multiple=True, help="Of both tables, such as sex."),
    option(
        "--completed-years/--exact-years",
        default=None,
        help="Whether whole ages and years have a half added for the life table.",
    ),
    option(
        "--unknown",
        metavar="LABEL",
        multiple=True,
        help="The label of events whose cause is unknown.",
    ),
    option(
        "--cause",
        metavar="NAME=LABEL",
        multiple=True,
        help="Read LABEL as the cause NAME. '*' is all other labels.",
    ),
    option(
        "--cause-column", metavar="COLUMN", help="The causes, if --event says only alive or dead."
    ),
    option(
        "--trait", metavar="COLUMN", multiple=True, help="A tumour trait that defines subtypes."
    ),
    option("--entry", metavar="COLUMN", help="Delayed entry, or each row's start."),
    option("--id", metavar="COLUMN", help="Ties a subject's start-stop rows together."),
    option("--strata", metavar="COLUMN", multiple=True, help="Gives each level its own baselines."),
    option("--weights", metavar="COLUMN", help="Each row's weight."),
    option(
        "--weighting",
        type=click.Choice(["counts", "sampling"]),
        help="Whether the weights count subjects, or undo unequal sampling.",
    ),
    option(
        "--cluster",
        metavar="COLUMN",
        multiple=True,
        help="Groups of subjects who are not independent.",
    ),
    option("--resolution", type=float, help="The step to which times were rounded."),
    option(
        "--rounding",
        type=click.Choice(["down", "up", "nearest", "visit"]),
        help="With --resolution. visit: events are dated at the next visit. [default: down]",
    ),
    option(
        "--entry-rounded/--entry-exact",
        default=None,
        help="With --resolution. "
        "[default: rounded, if the entries vary and are all multiples of it]",
    ),
    option("--origin", metavar="COLUMN", help="The dates on which follow-up starts."),
    option("--unit", metavar="UNIT", help="Of follow-up: days, weeks, months or years."),
    option("--date-order", type=click.Choice(["dmy", "mdy"]), help="For dates such as 01/02/2010."),
    option(
        "--missing",
        type=click.Choice(["error", "model", "drop", "drop_all"]),
        help="For gaps in covariates: model keeps those rows, and drop leaves them out. "
        "[default: error]",
    ),
    option("--seer/--no-seer", help="DATA is a SEER*Stat case listing. This sets the outcome."),
    option("--sheet", help="The sheet of a workbook, or the data frame of an RData file."),
    option("--header", type=int, metavar="ROW", help="The row that holds the column names."),
    option("--delimiter", help="Between the cells of a text file."),
    option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    option("--encoding", help="Of the file's text, such as cp1250."),
    option(
        "--missing-value",
        "missing_values",
        metavar="[COLUMN=]CODE",
        multiple=True,
        help="A further code for a gap, in every column or in one.",
    ),
)

output = _together(
    option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="Write files here.",
    ),
    option("--overwrite", is_flag=True, help="Replace earlier results in --out."),
    option(
        "--format",
        "style",
        type=click.Choice(["text", "csv"]),
        default="text",
        help="csv prints the table alone.",
    ),
)

start = option(
    "--start", type=float, metavar="TIME", help="Curves are for those free of events then."
)

seed = option("--seed", type=int, default=1, show_default=True, help="Of the random numbers.")

groups = _together(
    option("--times", type=float, multiple=True, metavar="TIME", help="At which to state risks."),
    start,
    option(
        "--by",
        metavar="COLUMN[=VALUE,...]",
        multiple=True,
        help="Standardised risks by this covariate or stratum, each against the first. "
        "Two are crossed.",
    ),
    option(
        "--estimand",
        type=click.Choice(["incidence", "time_lost", "cumulative_hazard", "hazard_ratio"]),
        help="What is compared and followed. [default: incidence with --by, else hazard_ratio]",
    ),
    option(
        "--measure",
        type=click.Choice(["difference", "ratio", "each"]),
        help="[default: difference]",
    ),
    option(
        "--label",
        "labels",
        metavar="NAME=TEXT",
        multiple=True,
        help='For a column, a cause or a level, as in "grade=poor=poorly differentiated".',
    ),
)
GROUPS = ("times", "start", "by", "estimand", "measure", "labels")

TABLE_FORMATS = ("csv", "docx", "tex", "md", "html")
table_format = option(
    "--table-format",
    type=click.Choice(TABLE_FORMATS),
    default="csv",
    show_default=True,
    help="Of the paper's table that --out writes.",
)

followed = _together(
    option(
        "--outcome", metavar="CAUSE", help="To lead with. [default: the one that errors inflate]"
    ),
    option(
        "--threshold",
        type=float,
        help="Of the tipping points, such as 0.05 for five points of risk. "
        "[default: no difference]",
    ),
)

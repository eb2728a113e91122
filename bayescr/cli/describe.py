"""The command that shows a cohort as it was read."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from bayescr.cli import flags as shared
from bayescr.errors import BayescrError
from bayescr.warning import recording

if TYPE_CHECKING:
    from bayescr.model import Model


@click.command()
@shared.model
@shared.output
def describe(**flags: Any) -> None:
    """Show the data as read, the cut points and every prior."""
    from bayescr.cli import declaring, output
    from bayescr.model import source_of
    from bayescr.report.text import description

    out = output.Output(flags, ["description.txt", "model.toml"])
    model = declaring.model(flags)
    cohort = source_of(model).cohort
    text = f"{model!r}\n\n{_complete_cases(model)}" if cohort.missing_covariates else repr(model)
    files = {"description.txt": f"{text}\n", "model.toml": model.to_toml()}
    out.deliver(files, description.labels(cohort.structure), text)


def _complete_cases(model: Model) -> str:
    """Set the hazard ratios beside the complete cases', unless the cohort is large."""
    from bayescr.model import source_of
    from bayescr.report.html.tipping_section import LARGE_DESIGN
    from bayescr.support.printing import as_page, note_of

    title = "Hazard ratios by 'mle', beside those of the complete cases"
    if source_of(model).cohort.x.size >= LARGE_DESIGN:
        return "The report of bayescr fit sets the complete cases' result beside its own."
    try:
        with recording(mute=True):
            table = model.estimate("mle").complete_cases()
    except BayescrError as failure:
        return f"{title}: {failure}"
    return as_page([title, table, note_of(table)])

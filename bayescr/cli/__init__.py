"""The command line. Nothing heavy is imported until a command runs, so that `--help` is quick."""

from __future__ import annotations

import io
import sys
import textwrap
import warnings
from typing import Any

import click

import bayescr
from bayescr.cli import analyses, demos, describe, population_mortality
from bayescr.errors import BayescrError, BayescrWarning
from bayescr.messages import on_command_line


class _Commands(click.Group):
    """Shows an error as one message, and each warning once, on standard error."""

    def main(self, *args: Any, **options: Any) -> Any:
        """Run a command, with escapes for any character that a console or pipe cannot show."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if (text := f"Warning: {message}") not in shown:
                shown.add(text)
                lines = textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
                click.echo(lines, err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", BayescrWarning)
            warnings.showwarning = show
            before = on_command_line.set(True)
            try:
                return super().invoke(ctx)
            except BayescrError as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                raise click.ClickException(
                    "This machine's memory is too small for that model. Simplify it."
                ) from error
            finally:
                on_command_line.reset(before)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(bayescr.__version__, prog_name="bayescr")
def main() -> None:
    """Competing risks when the cause, the subtype or an exposure on record is missing or wrong.

    Start with `bayescr demo`, then try `bayescr describe` on your own file.
    """


for _command in (
    demos.demo,
    describe.describe,
    analyses.fit,
    analyses.estimate,
    analyses.sensitivity,
    population_mortality.mortality,
):
    main.add_command(_command)

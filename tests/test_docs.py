"""The code in the README and the manual runs, each page from top to bottom."""

import re
import shlex
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import bayescr as bcr
from bayescr import limits
from bayescr.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.S | re.M)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, simulation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bayescr-demo").mkdir()
    # The demo's registry, only smaller.
    simulation.data.to_csv("bayescr-demo/simulated.csv", index=False)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings():
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
            elif language == "toml":
                Path(code.split()[1]).write_text(code)
            for line in code.replace("\\\n", " ").splitlines() if language == "sh" else []:
                # .ci/run runs the demo
                if line.startswith("bayescr ") and not line.startswith("bayescr demo"):
                    result = CliRunner().invoke(
                        main, shlex.split(line, comments=True)[1:], catch_exceptions=False
                    )
                    assert result.exit_code == 0 and "Warning" not in result.stderr, result.output


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: bayescr\.(\w+)", (ROOT / "docs/api.md").read_text(), re.M))
    assert listed == set(bcr.__all__)


def test_the_limits_in_the_manual_are_the_real_ones():
    page = (ROOT / "docs/data.md").read_text("utf-8").partition("## Limits")[2]
    shown = page.replace(" million", ",000,000").replace("2 GiB", f"{2 * 2**30:,}")
    assert sorted(re.findall(r"\| ([\d,]+) \|$", shown, re.M)) == sorted(
        f"{getattr(limits, n):,}" for n in dir(limits) if n.isupper()
    )

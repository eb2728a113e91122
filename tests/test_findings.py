"""Findings are data, which Python, the command line, a report and a saved fit each take."""

import ast
import pickle
import re
from pathlib import Path

import pytest

import bayescr as bcr
from bayescr import advice
from bayescr.checks.sampling import diagnostics
from bayescr.messages import Finding, Message, named, on_command_line, private
from bayescr.warning import recording
from tests import designs
from tests.helpers import fit

ROOT = Path(__file__).parents[1]


def weighted_model():
    data = designs.cohort(1).rename(index="P{}".format)
    outcome = bcr.Outcome("time", "cause", censored="alive")
    mechanisms = [bcr.Misattribution("b", "a", 0.1)]
    return bcr.Model(
        "x + truth", data, outcome=outcome, mechanisms=mechanisms, weights="count", missing="drop"
    )


def test_the_manual_lists_exactly_the_codes_that_are_given():
    given = {*diagnostics._CURES, "earlier_release"}
    for path in (ROOT / "bayescr").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_warning = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn"
            if is_warning and isinstance(node.args[1], ast.Constant):
                given.add(node.args[1].value)
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    first_cells = re.findall(r"^\| (`.*?) \|", page.partition("## DataWarning")[2], re.MULTILINE)
    assert {"earlier_release", *re.findall(r"\w+", " ".join(first_cells))} == given


def test_a_warning_has_its_code_values_and_remedy():
    with pytest.warns(bcr.BayescrWarning) as caught:
        weighted_model().estimate()
    lacking = designs.cohort(1).truth.isna().sum()
    assert [(w.message.code, w.message.values, w.message.remedy) for w in caught] == [
        ("rows_dropped", {"count": lacking}, None),
        ("weighting_unstated", {"column": "count"}, ("weighting", "counts")),
    ]
    assert pickle.loads(pickle.dumps(caught[1].message)).remedy.value == "counts"


def test_every_result_tabulates_its_findings_and_a_fit_saves_them(tmp_path):
    with recording(mute=True):
        model = weighted_model()
        posterior = fit(model, method="laplace")
        study = bcr.sensitivity(model, [0.1], seed=1, progress=False)
        results = [posterior, model.estimate(), model.nonparametric(), study]
    for result in results:
        table = result.findings()
        assert list(table)[-3:] == ["code", "message", "remedy"] and table.code[0] == "rows_dropped"
    assert posterior.findings().remedy.tolist() == ["", "weighting='counts'"]
    for data in (True, False):
        posterior.save(tmp_path / "fit.nc", data=data)
        loaded = bcr.load(tmp_path / "fit.nc")
        assert (loaded.warnings == posterior.warnings) is data
        for ours, theirs in zip(loaded.warnings, posterior.warnings, strict=True):
            assert (ours.code, ours.values, ours.remedy) == (
                theirs.code,
                theirs.values,
                theirs.remedy,
            )
    earlier = bcr.load(ROOT / "tests" / "reference" / "format_6_na.nc").findings()
    assert set(earlier.code) == {"earlier_release"}


@pytest.mark.parametrize(
    ("part", "python", "command_line"),
    [
        (advice.option("resolution", 0.25), "resolution=0.25", "--resolution 0.25"),
        (advice.option("start", 60.0), "start=60", "--start 60"),
        (
            advice.option("cluster", ["a", "b c"]),
            "cluster=['a', 'b c']",
            '--cluster a --cluster "b c"',
        ),
        (advice.argument("target_accept"), "target_accept", "--target-accept"),
        (advice.argument("unknown", "under"), "under unknown", "with --unknown"),
        (advice.missing_values("x", [99]), "missing_values={'x': [99]}", "--missing-value x=99"),
        (advice.FIT_CUT, "fit(cut=True)", "bayescr fit --cut"),
    ],
)
def test_each_interface_words_advice_and_leaves_users_text_alone(part, python, command_line):
    label = "'start=3, fit() {x} \ufdd0\ufdd0'"
    finding = Finding.make("code", f"{part} for {label}")
    assert finding.startswith(f"{python} for 'start=3, fit() {{x}}")
    before = on_command_line.set(True)
    try:
        assert pickle.loads(pickle.dumps(finding)) == finding.replace(python, command_line, 1)
    finally:
        on_command_line.reset(before)


def test_a_quoted_message_stays_private_and_a_report_gives_it_plain_names():
    inner = Message.of(f"{named('a: x')} in {private('row P7', '1 row')}")
    outer = Message.of(f"Failed: {inner.packed}.")
    assert outer == "Failed: 'a: x' in row P7."
    assert outer.for_report({"a: x": "age"}) == "Failed: age in 1 row."

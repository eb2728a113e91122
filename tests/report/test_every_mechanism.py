"""The report and the table of each mechanism and each pair: true counts, the same estimates as
the tables, and prose with no Python in it.
"""

import html
import re
from itertools import combinations

import pytest
from matplotlib.figure import Figure

import bayescr as bcr
from bayescr.warning import recording
from tests import designs
from tests.helpers import fit

MECHANISMS = {
    "misattribution": bcr.Misattribution("b", "a", bcr.Between(0.05, 0.15)),
    "review": bcr.Reviewed("true"),
    "life table": bcr.LifeTable(
        bcr.simulate.population_table(), "b", year="year", by="sex", multiplier=bcr.Normal(3, 0.2)
    ),
    "auxiliary": bcr.Auxiliary("size", "x"),
    "missingness": bcr.Missingness("x", cause_effect={"b": bcr.Normal(0, 0.2)}),
    "misclassified": bcr.Misclassified("seen", sensitivity=bcr.Validation(5, 90), specificity=0.9),
    "gaps": bcr.Incomplete("x", shift=0.1),
    "traits": None,
}
PYTHON = re.compile(
    r"->|\w\(|\[T\.|\w=|\w_\w|Intercept|\b(?:None|True|False|Reviewed's|LifeTable)\b"
)


def analysis(chosen):
    data = designs.cohort(1).assign(entry=0.0, x=lambda d: 10 * d.x)
    data["true"] = data.cause.where(data["true"] != "", "")
    if "gaps" in chosen:
        data["x"] = data.x.mask(data.index % 7 == 0)
    mechanisms = [MECHANISMS[name] for name in chosen if MECHANISMS[name]]
    if "gaps" in chosen:  # their own regressions cannot have a gap
        mechanisms = [
            type(each)(**vars(each) | {"formula": "1"})
            if hasattr(each, "cause_effect") or isinstance(each, bcr.Auxiliary)
            else each
            for each in mechanisms
        ]
    has_unknown = bool({"auxiliary", "missingness"} & set(chosen))
    data["recorded"] = data.hidden if has_unknown else data.cause
    outcome = bcr.Outcome(
        "time",
        "recorded",
        censored="alive",
        unknown="?" if has_unknown else (),
        traits=bcr.Traits(["er"], cause="a") if "traits" in chosen else None,
        unit="years",
    )
    data["er"] = data.er.where(data.recorded == "a")
    model = bcr.Model(
        "seen + x + age",
        data,
        outcome=outcome,
        mechanisms=mechanisms,
        missing="model" if "gaps" in chosen else "error",
        baseline=bcr.Baseline(intervals=6),
    )
    return data, model


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def assert_printed(cell, values):
    """Each number in `cell` is its value, rounded."""
    numbers = re.findall(r"-?\d+\.?\d*", cell)
    for number, value in zip(numbers, values, strict=True):
        half_a_digit = 0.5001 * 10.0 ** -len(number.partition(".")[2])
        assert float(number) == pytest.approx(value, abs=half_a_digit), cell


@pytest.mark.parametrize(
    "chosen", [*combinations(MECHANISMS, 1), *combinations(MECHANISMS, 2)], ids="+".join
)
def test_what_is_printed_is_true_and_is_prose(chosen, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)  # half the time, and not read
    with recording(mute=True):
        data, model = analysis(chosen)
        result = fit(model, method="laplace", draws=250, chains=2)
        result.report(tmp_path / "report.html", times=[4], outcome="a", tipping_point=False)
        table, believed = result.table(), model.estimate("cox")
    page = (tmp_path / "report.html").read_text("utf-8")
    words = text_of(page[page.index("<body>") :])
    assert f"500 subjects, with {(data.recorded != 'alive').sum()} events" in words

    outcomes = {"er 0": {"er": 0}, "er 1": {"er": 1}} if "traits" in chosen else {"a": "a"}
    assert set(table.Outcome) == {*outcomes, "b"}
    for row in table.itertuples(index=False):
        heading, variable, level, subjects, events, years, face, own = row
        outcome = outcomes.get(heading, heading)
        among = data[
            data[variable].notna() if level == "per unit" else data[variable] == int(level)
        ]
        cases = among.recorded == outcome if isinstance(outcome, str) else among.er == outcome["er"]
        assert (subjects, events, years) == (len(among), cases.sum(), round(among.time.sum()))
        assert f"{level} {subjects} {events} {years} {face} {own}" in words
        if "reference" not in own:
            reference = 0 if variable == "seen" else round(data[variable].median())
            for source, cell in [(believed, face), (result, own)]:
                profiles = {variable: reference + 1}, {variable: reference}
                found = source.contrast(*profiles, outcomes=outcome)
                assert_printed(cell, found[["hr", "hr_lower", "hr_upper"]].iloc[0])

    risk = result.cumulative_incidence([4], outcomes="a")[["estimate", "lower", "upper"]]
    stated = re.search(r"by 4 years is (\S+% \()95% interval ([^)]*)", words)
    assert_printed(" ".join(stated.groups()), 100 * risk.iloc[0])

    # A warning's cure names the argument to change, and the last section is code.
    prose = re.findall(
        r"<(?:p|p class=\"note\"|dd|li)>(.*?)</", page[: page.rindex("<section")], re.S
    )
    assert not [text for text in map(text_of, prose) if PYTHON.search(text)]
    methods = text_of(page.split("<section")[-2])
    assert "adjusted for seen, x and age" in methods and bcr.__version__ in methods
    is_uniform = bool({"misattribution", "review", "misclassified"} & set(chosen))
    for part in (1, 3, -2):  # the opening, the assumptions and the methods
        said = text_of(page.split("<section")[part])
        assert ("the same in every group and period" in said) == is_uniform

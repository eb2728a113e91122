"""A paper's table of hazard ratios."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.support.numerals import HAZARD_RATIO
from bayescr.warning import recording
from tests.designs import ANALYSES, cohort
from tests.helpers import prostate_first, quick
from tests.real_data import rotterdam

FACE, CORRECTED = "Face-value HR (95% CI)", "Corrected HR (95% CI)"
OUTCOME = bcr.Outcome("time", "cause")


def numbers(cells):
    return np.array([re.findall(r"[\d.]+", cell) for cell in cells], dtype=float)


def assert_rounded(cells, table):
    np.testing.assert_allclose(numbers(cells), table[["hr", "hr_lower", "hr_upper"]], atol=0.00501)


def test_it_has_each_level_with_its_counts_and_both_ratios(posterior, model, simulation):
    table, data = posterior.table(), simulation.data
    rows = table.query("Outcome == 'prostate' and Variable == 'treated'")
    by_level = data.assign(died=data.status == "prostate").groupby("treated")
    assert rows.Level.tolist() == ["0", "1"] and rows[CORRECTED].iloc[0] == "1 (reference)"
    assert rows.Subjects.tolist() == by_level.size().tolist()
    assert rows.Events.tolist() == by_level.died.sum().tolist()
    assert rows["Person-years"].tolist() == by_level.years.sum().round().tolist()
    stated = table[table[FACE] != "1 (reference)"]
    assert_rounded(stated[CORRECTED], prostate_first(posterior.summary()))
    assert_rounded(stated[FACE], prostate_first(model.estimate("cox").summary()))


@pytest.mark.parametrize(
    ("term", "levels", "profiles"),
    [
        ("I(age / 10)", ["per 10"], [({"age": 60}, {"age": 50})]),
        ("log(age)", ["per doubling"], [({"age": 80}, {"age": 40})]),
        ("I(age > 60)", ["24 to 60", "61 to 90"], [({"age": 61}, {"age": 60})]),
        ("I(size != '<=20')", ["<=20", "20-50 or >50"], [({"size": ">50"}, {"size": "<=20"})]),
        (
            "ns(age, df=3)",
            ["any value", "at 38", "at 54", "at 73"],
            [({"age": 38}, {"age": 54}), ({"age": 73}, {"age": 54})],
        ),
        ("C(grade, 3)", ["3", "2"], [({"grade": 2}, {"grade": 3})]),
    ],
)
def test_a_terms_rows_suit_its_shape(term, levels, profiles):
    estimate = bcr.Model(term, rotterdam(), outcome=OUTCOME).estimate()
    table = estimate.table("1")
    assert (
        table.Level.tolist() == levels and CORRECTED not in table and table.Subjects.sum() == 2982
    )
    expected = pd.concat(estimate.contrast(*pair, outcomes="1") for pair in profiles)
    assert_rounded(table[FACE][table[FACE].str.contains(" to ")], expected)


def test_an_interaction_is_read_within_the_other_covariates_values():
    data = rotterdam().assign(cause=lambda d: d.recur)
    table = bcr.Model("hormon * meno", data, outcome=OUTCOME).estimate().table("1")
    rows = table[table.Variable == "hormon, at meno 1"]
    assert rows.Subjects.tolist() == data.query("meno == 1").groupby("hormon").size().tolist()
    recoded = bcr.Model("hormon * I(1 - meno)", data, outcome=OUTCOME).estimate().summary()
    assert_rounded(rows[FACE][1:], recoded[:1])


def test_counts_follow_periods_late_entry_and_weights_that_count():
    data = cohort(2)
    arguments = ANALYSES["cox"][0] | {"time_varying": {"seen": [2.01]}}
    with recording(mute=True):
        table = (
            bcr.Model(data=data, **arguments, weights="count", weighting="counts")
            .estimate()
            .table()
        )
    row = table.query(
        "Outcome == 'a' and Variable == 'seen, after 2.01 years' and Level == '1'"
    ).iloc[0]
    late = data.query("seen == 1 and time > 2.01")
    person_time = late["count"] @ (late.time - late.entry.clip(2.01))
    expected = [late["count"].sum(), late["count"] @ (late.cause == "a"), round(person_time)]
    assert row[["Subjects", "Events", "Person-years"]].tolist() == expected


def test_subtypes_have_their_own_hazard_ratios_and_no_contrasts():
    data = cohort(1)
    with recording(mute=True):
        estimate = bcr.Model(data=data, **ANALYSES["two_stage"][0]).estimate()
    rows = estimate.table().query("Variable == 'x'")
    assert rows.Outcome.tolist() == ["er 0", "er 1", "pr 0", "pr 1", "b"]
    assert rows.Events.iloc[1] == (data.er == 1).sum()
    own = estimate.hazard_ratios(["er=0", "er=1", "pr=0", "pr=1", "b"]).query("term == 'x'")
    assert_rounded(rows[CORRECTED], own)


def test_every_format_keeps_labels_as_text(posterior, tmp_path):
    label = r"=SUM(A1) <b>50%_a|b & \x{}"
    table = posterior.table(labels={"treated": label, "treated=1": "yes", "prostate": "Cancer"})
    for ending in ("csv", "md", "tex", "html"):
        table.save(tmp_path / f"t.{ending}")
    text = {path.suffix: path.read_text("utf-8") for path in tmp_path.iterdir()}
    saved = pd.read_csv(tmp_path / "t.csv")
    assert f"'{label}" in saved.Variable.values and saved[CORRECTED].equals(table[CORRECTED])
    assert r"\textless{}b\textgreater{}50\%\_a\textbar{}b \& \textbackslash{}x\{\}" in text[".tex"]
    assert r"(95\% CI)" in text[".tex"] and text[".tex"] == table.to_latex()
    cells = {len(re.split(r"(?<!\\)\|", line)) for line in text[".md"].splitlines()[:-2]}
    assert cells == {table.shape[1] + 2} and text[".md"] == table.to_markdown()
    assert "<b>" not in text[".html"] and text[".html"].count("<tr>") == len(table) + 1
    with pytest.raises(bcr.SpecError, match=r"'\.pdf'.*'\.docx'"):
        table.save(tmp_path / "t.pdf")
    with pytest.raises(bcr.SpecError, match="Did you mean 'treated'"):
        posterior.table(labels={"treatd": "Treated"})


def test_no_label_is_guessed():
    estimate = bcr.Model("size + grade", rotterdam(), outcome=OUTCOME).estimate()
    assert "large" in estimate.table(labels={">50": "large"}).Level.values
    with pytest.raises(bcr.SpecError, match="to label called '3'"):
        estimate.table(labels={3: "a cause, or a grade?"})
    with pytest.raises(bcr.SpecError, match="two labels"):
        estimate.table(labels={">50": "large", "size=>50": "big"})


@quick(200)
@given(st.floats(-3, 3), st.floats(1e-4, 1))
def test_rounding_never_hides_which_side_of_1_an_interval_is_on(log_ratio, margin):
    ends = np.exp([log_ratio, log_ratio - margin, log_ratio + margin])
    (written,) = numbers([HAZARD_RATIO.interval(*ends)])
    clear = np.abs(ends[1:] - 1) > 1e-3
    assert written[1] < written[2] and np.all(
        (np.sign(written - 1) == np.sign(ends - 1))[1:][clear]
    )


def test_a_covariate_made_from_two_is_read_as_itself_or_where_it_matters():
    data = rotterdam()
    estimate = bcr.Model("I(pgr > er) + I(nodes / age)", data, outcome=OUTCOME).estimate()
    table = estimate.table("1")
    assert table.Level.tolist() == ["false", "true", "per unit"]
    assert (
        table.Subjects.tolist()[:2]
        == (data.pgr > data.er).value_counts(sort=False).sort_index().tolist()
    )
    assert_rounded(table[FACE][1:], estimate.summary()[:2])

    shared = bcr.Model("meno + I((age > 70) & (meno == 1))", data, outcome=OUTCOME).estimate()
    rows = shared.table("1").query("Variable.str.startswith('age')")
    assert rows.Variable.tolist() == ["age, at meno 1"] * 2 and rows.Level.tolist() == [
        "24 to 70",
        "71 to 90",
    ]
    assert_rounded(rows[FACE][1:], shared.summary()[1:2])


def test_a_whole_causes_face_value_keeps_the_cases_with_a_missing_trait():
    with recording(mute=True):
        table = bcr.Model(data=cohort(1), **ANALYSES["two_stage"][0]).estimate().table("a")
        undivided = bcr.Model(
            data=cohort(1), **ANALYSES["cox"][0] | {"time_varying": None}
        ).estimate()
    assert_rounded(table[FACE][table[FACE].str.contains(" to ")], undivided.summary()[:2])

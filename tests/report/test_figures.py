"""Figures for a journal draw the tables' numbers."""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests.real_data import rotterdam


def drawn(axes, dashes="-"):
    lines = [
        line for line in axes.lines if line.get_linestyle() == dashes and len(line.get_xdata()) > 2
    ]
    return [line.get_label().strip() for line in lines], np.array(
        [line.get_ydata() for line in lines]
    )


@pytest.mark.parametrize("side", ["fit", "estimate", "curves"])
def test_groups_share_their_axes_with_face_value_and_numbers_at_risk(
    side, posterior, model, simulation
):
    believed, options = model.replace(mechanisms=[]), {"at": "treated"}
    if side == "curves":
        result, face, options = (
            model.nonparametric(by="treated"),
            believed.nonparametric(by="treated"),
            {},
        )
    else:
        result, face = posterior if side == "fit" else model.estimate(), believed.estimate()
    figure = result.plot_cumulative_incidence(
        outcomes="prostate", labels={"treated=1": "Surgery"}, **options
    )
    (axes,) = figure.axes
    times = axes.lines[0].get_xdata()
    for source, dashes in ((result, "-"), (face, "--")):
        table = source.cumulative_incidence(times, **options).query("outcome == 'prostate'")
        np.testing.assert_allclose(drawn(axes, dashes)[1].ravel(), table.estimate, atol=1e-4)
    assert drawn(axes)[0] == ["treated 0", "Surgery"]
    texts, data = [text.get_text() for text in axes.texts], simulation.data.query("treated == 1")
    at_risk = [f"{(data.years >= tick).sum():,}" for tick in axes.get_xticks()]
    assert texts[texts.index("Surgery") + 1 :] == at_risk and len(at_risk) >= 4


def test_rows_of_newdata_are_named_by_the_values_that_differ(posterior, tmp_path):
    rows = pd.DataFrame({"age": [60, 80], "advanced": 1, "high_grade": 0, "treated": [0, 1]})
    posterior.save(tmp_path / "fit.nc", data=False)
    for result in (posterior, bcr.load(tmp_path / "fit.nc")):
        other, _ = result.plot_cumulative_incidence(rows).axes
        assert drawn(other)[0] == ["treated 0, age 60", "treated 1, age 80"]


def test_a_spline_and_an_interaction_are_drawn_as_their_contrasts():
    estimate = bcr.Model(
        "hormon * ns(age, df=3)", rotterdam(), outcome=bcr.Outcome("time", "cause")
    ).estimate()
    (axes,) = estimate.plot_hazard_ratio("age", against=50, outcomes="1").axes
    ages = list(axes.lines[0].get_xdata())
    labels, curves = drawn(axes)
    expected = estimate.contrast({"hormon": 1, "age": ages}, {"hormon": 1, "age": 50}, outcomes="1")
    np.testing.assert_allclose(curves[1], expected.hr)
    assert (
        labels == ["hormon 0, 95% band", "hormon 1, 95% band"]
        and axes.get_xlabel() == "age, against 50"
    )

    (axes,) = estimate.plot_hazard_ratio("age", of="hormon", outcomes="1").axes
    expected = estimate.contrast(
        {"hormon": 1, "age": ages}, {"hormon": 0, "age": ages}, outcomes="1"
    )
    np.testing.assert_allclose(drawn(axes)[1][0], expected.hr)
    rows = [label.get_text() for label in estimate.plot_forest().axes[0].get_yticklabels()]
    assert "cause 1: hormon 1 against 0, at age 54" in rows and "ns(" not in "".join(rows)

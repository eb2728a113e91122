"""Plots and the HTML report."""

import re

import numpy as np
import pytest

import bayescr as bcr
from tests.helpers import fit, prostate_first


def test_plots_draw_the_tables_numbers_on_labelled_axes(posterior):
    (forest,) = posterior.plot_forest().axes
    points = {line.get_label(): line.get_xdata() for line in forest.lines}
    np.testing.assert_allclose(points["Posterior"], prostate_first(posterior.summary()).hr)
    checked = prostate_first(posterior.crosscheck())
    np.testing.assert_allclose(np.log(points["Frequentist (kl)"]), checked.estimate)
    assert forest.get_xscale() == "log" and "Face value (Cox)" in points
    for plot in (
        posterior.plot_cumulative_incidence,
        posterior.plot_rates,
        posterior.plot_crosscheck,
        posterior.plot_predictive_check,
    ):
        figure = plot()
        assert all(
            axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes
        ) and figure._repr_png_().startswith(b"\x89PNG")


def test_the_report_is_whole_escaped_and_free_of_patients(simulation, tmp_path):
    label = "<b>$\\frac$ & co</b>"
    data = (
        simulation.data.replace("prostate", label)
        .rename(index="patient-{}".format)
        .rename(columns={"age": "<i>age"})
    )
    model = simulation.model(
        data=data,
        formula="`<i>age` + treated",
        mechanisms=[bcr.Misattribution("other", label, bcr.Beta(8, 140))],
    )
    result = fit(model, method="laplace")
    result.report(tmp_path / "report.html", title="<u>Mine")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", page) == [
        *("Findings", "Data as read", "Assumptions and priors", "Results", "Cross-check"),
        *("Sensitivity", "Diagnostics", "Methods", "To reproduce"),
    ]
    assert (
        not re.search("<[biu]>|<script|patient-|https?:|Not shown", page)
        and "&lt;b&gt;$\\frac$ &amp; co" in page
    )
    assert f"{result.summary().hr[1]:.3f}" in page and "Ha J (2011)" in page and "seed=1" in page
    assert (
        "<b>" not in result._repr_html_() + model._repr_html_() + result.crosscheck()._repr_html_()
    )


def test_a_model_without_covariates_has_a_report_and_no_forest(tmp_path):
    result = fit(bcr.simulate.ha_curves(seed=1).model())
    result.report(tmp_path / "report.html")
    assert "the cumulative incidence is" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(bcr.SpecError, match="no hazard ratios"):
        result.plot_forest()

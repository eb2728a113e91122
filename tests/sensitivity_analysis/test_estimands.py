"""Any estimand through a sweep."""

import numpy as np
import pytest
from click.testing import CliRunner

import bayescr as bcr
from bayescr.cli import main
from tests.helpers import LIMIT, fit, over
from tests.report.test_opening import read
from tests.sensitivity_analysis.test_sensitivity import sweep

DIFFERENCE = bcr.Estimand("incidence", 10, at="advanced")


@pytest.fixture(scope="module")
def study(model):
    return sweep(model, [0, 0.05, 0.1, 0.2])


@pytest.mark.parametrize(
    ("estimand", "outcome", "method", "arguments", "options"),
    [
        (DIFFERENCE, "prostate", "compare", ([10], "advanced"), {}),
        (bcr.Estimand("time_lost", 10), "other", "time_lost", ([10],), {}),
        (
            bcr.Estimand("incidence", 5, "high_grade", measure="ratio"),
            "prostate",
            "compare",
            ([5], "high_grade"),
            {"measure": "ratio"},
        ),
        (
            bcr.Estimand("hazard_ratio", at={"age": [60, 80]}),
            "prostate",
            "contrast",
            ({"age": 80}, {"age": 60}),
            {},
        ),
    ],
)
def test_a_new_fit_at_the_tipping_point_has_an_end_at_the_threshold(
    study, model, estimand, outcome, method, arguments, options
):
    def table(result):
        return getattr(result, method)(*arguments, outcomes=outcome, **options)

    swept = table(study).set_index("scenario")
    end = "lower" if swept.estimate["0.2"] > swept.estimate["0"] else "upper"
    target = swept[end][["0.1", "0.2"]].mean()
    # An end that the interval reaches from outside would be met by the other end first.
    if not swept.lower["0"] < target < swept.upper["0"]:
        end = {"lower": "upper", "upper": "lower"}[end]
    threshold = np.exp(target) if method == "contrast" else target
    tip = study.tipping_point(estimand, outcome, threshold=threshold).iloc[0]
    refit = table(fit(model.replace(mechanisms=over(tip.rate)), method="metropolis")).iloc[0]
    # The 2.5% quantile's Monte Carlo error, in two fits that are each worth 1,000 draws.
    error = 2.67 * refit.se * np.sqrt(2 / 1000)
    assert tip.end == end and abs(refit[end] - target) < LIMIT * error


def test_a_threshold_must_suit_the_estimand(study):
    assert study.tipping_point(DIFFERENCE).threshold.tolist() == [0, 0]
    with pytest.raises(bcr.SpecError, match="Give a threshold"):
        study.tipping_point(bcr.Estimand("incidence", 10))
    with pytest.raises(bcr.SpecError, match=r"If you mean 5 points, write 0\.05"):
        study.tipping_point(DIFFERENCE, threshold=5)


def test_plots_have_the_estimand_and_its_estimator(study, model):
    (axes,) = study.plot_curve(DIFFERENCE, tipping_point=False).axes
    posterior, estimator = (line.get_ydata() for line in axes.lines)
    np.testing.assert_allclose(
        posterior, study.compare([10], "advanced", outcomes="prostate").estimate
    )
    own = (
        model.replace(mechanisms=over(0.2))
        .estimate()
        .compare([10], "advanced", outcomes="prostate")
    )
    assert estimator[-1] == pytest.approx(own.estimate[0]) and "points" in axes.get_ylabel()
    grid = sweep(model, grid={"other -> prostate": [0, 0.1], "prostate -> other": [0, 0.1]})
    figure = grid.plot_contour(bcr.Estimand("incidence", 10), threshold=0.25)
    assert "includes 25%" in figure.legends[0].texts[0].get_text()
    assert grid.plot_forest(DIFFERENCE, "other").axes[0].get_xscale() == "linear"


def test_a_variance_share_is_what_fixing_the_rate_removes(model):
    asked = bcr.Estimand("time_lost", 10, at={"treated": 1})
    study = sweep(model, [bcr.Beta(8, 140), 8 / 148], draws=1000)
    uncertain, known = study.time_lost([10], at={"treated": 1}, outcomes="prostate").se
    share = (
        study.fit("Beta(8, 140)").variance_shares(asked).set_index("outcome").bias_share["prostate"]
    )
    assert share > 0.2 and abs((1 - share) / (known / uncertain) ** 2 - 1) < LIMIT * np.sqrt(
        4 / 2000
    )


def test_no_error_is_said_only_if_nothing_else_is_corrected(study, model):
    assert study.tipping_point("treated", "prostate").statement[0].startswith("With no error,")
    both = model.replace(mechanisms=[*over(0.05), bcr.Misattribution("prostate", "other", 0.05)])
    said = (
        sweep(both, grid={"prostate -> other": [0]})
        .tipping_point("age", "other", threshold=1.09)
        .statement[0]
    )
    assert (
        said.startswith("If none of the events that are truly 'prostate'")
        and "other corrections" in said
    )


def test_the_command_and_its_page_follow_the_same_estimand(simulation, tmp_path):
    simulation.data.to_csv(tmp_path / "d.csv")
    command = (
        f"sensitivity {tmp_path / 'd.csv'} --time years --event status --censored alive --formula "
        "advanced --misattribution other:prostate=0.05 --rates 0,0.1 --by advanced=1,0 --times "
        f"10 --outcome other --estimand time_lost --measure each --threshold 1.6 --out {tmp_path}"
    )
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    tips = bcr.read(tmp_path / "tipping_points.csv")
    assert result.exit_code == 0 and set(tips.outcome) == {"other"} and set(tips.threshold) == {1.6}
    _, page = read(tmp_path / "sensitivity.html")
    assert tips.term.tolist() == ["time lost at 10: advanced 1", "time lost at 10: advanced 0"]
    assert all(text.partition(", the most")[0] in page for text in tips.statement)

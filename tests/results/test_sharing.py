"""Files that are written to be shared name no patient."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import bayescr as bcr
from bayescr.results import old_warnings
from bayescr.warning import recording
from tests import designs
from tests.helpers import fit
from tests.report.test_every_mechanism import MECHANISMS

REFERENCE = Path(__file__).parents[1] / "reference"
# The last is a level or the end of a band, and so is in a report's table.
OUTLIER, IN_DROPPED_ROW, MOST_NODES = 99997, 31337.25, 777777
MARKER = re.compile(rb"MRN|99,?997(?!\d)|31,?337\.2")


def marked_model(name):
    data = designs.cohort(1).assign(entry=0.0)
    data["true"] = data.cause.where(data["true"] != "", "")
    has_unknown = name in ("auxiliary", "missingness")
    data["recorded"] = data.hidden if has_unknown else data.cause
    data["er"] = data.er.where(data.recorded == "a")
    data["psa"] = np.random.default_rng(0).lognormal(2, 1, len(data)).round(1)
    data["nodes"] = np.resize([0, 0, 1, 2, 3], len(data))
    data.loc[3, ["psa", "nodes"]] = OUTLIER, MOST_NODES
    data.loc[4, ["time", "psa"]] = np.nan, IN_DROPPED_ROW
    data.loc[5, "recorded"] = data.recorded[5].upper()
    if name == "gaps":  # one is normal, and the other is in bands
        data["nodes"] += data.index % 13 * (data.nodes % MOST_NODES > 0)
        data.loc[10::7, ["x", "nodes"]] = np.nan
    outcome = bcr.Outcome(
        "time",
        "recorded",
        censored="alive",
        unknown="?" if has_unknown else (),
        traits=bcr.Traits(["er"], cause="a") if name == "traits" else None,
        unit="years",
    )
    return bcr.Model(
        "seen + x + log(psa) + log1p(nodes)",
        data.rename(index="MRN{:04}".format),
        outcome=outcome,
        mechanisms=[MECHANISMS[name]] if MECHANISMS[name] else [],
        missing="model" if name == "gaps" else "drop_all",
    )


def markers_in(path):
    content = path.read_bytes()
    if path.suffix == ".html":  # without the figures, whose encoding could spell anything
        content = html.unescape(re.sub(r'base64,[^"]*', "", content.decode())).encode()
    as_numbers = [np.float64(value).tobytes() for value in (OUTLIER, IN_DROPPED_ROW)]
    found = [content[max(m.start() - 40, 0) : m.end()] for m in MARKER.finditer(content)]
    return found + [each for each in as_numbers if each in content]


@pytest.mark.parametrize("name", MECHANISMS)
def test_no_marker_reaches_a_fit_without_data_or_its_report(name, tmp_path):
    with recording(mute=True):
        result = fit(marked_model(name), method="laplace", draws=50)
        result.save(tmp_path / "whole.nc")
        loaded = bcr.load(tmp_path / "whole.nc")
        result.save(tmp_path / "shared.nc", data=False)
        loaded.save(tmp_path / "again.nc", data=False)
        loaded.report(tmp_path / "report.html", tipping_point=False)
    assert loaded.warnings == result.warnings and "MRN0004" in " ".join(result.warnings)
    assert markers_in(tmp_path / "whole.nc")
    for shared in ("shared.nc", "again.nc", "report.html"):
        assert not markers_in(tmp_path / shared)
    assert str(MOST_NODES).encode() not in (tmp_path / "again.nc").read_bytes()
    kept = bcr.load(tmp_path / "shared.nc").warnings
    assert len(kept) == len(result.warnings) and any("1 of 500" in text for text in kept)


def test_a_rare_value_names_no_parameter(tmp_path):
    data = designs.cohort(1).assign(count=lambda table: table["count"].mask(table.index % 9 == 0))
    data.loc[1, "count"] = OUTLIER
    with recording(mute=True):
        model = bcr.Model("log(count)", data, outcome=bcr.Outcome("time", "died"), missing="model")
        fit(model, method="laplace", draws=20).save(tmp_path / "fit.nc", data=False)
    assert not markers_in(tmp_path / "fit.nc")


def test_no_marker_reaches_a_sweeps_store_or_report_and_it_resumes_alike(tmp_path):
    with recording(mute=True):
        model = marked_model("misattribution")
        first, resumed = (
            bcr.sensitivity(model, [0, 0.05], seed=1, draws=100, store=tmp_path, progress=False)
            for _ in range(2)
        )
        first.report(tmp_path / "sweep.html")
    assert [markers_in(path) for path in tmp_path.iterdir()] == [[], [], []]
    assert resumed.scenarios().equals(first.scenarios())
    assert resumed.fit(0.05).warnings == first.fit(0.05).warnings


@pytest.mark.parametrize("name", ["format_6_na", "format_6_no_data"])
def test_saving_an_earlier_file_again_cleans_it(name, tmp_path):
    named = re.compile(rb"MRN|\(a\)|9999(?![\d.]*[1-9])")
    assert named.search((REFERENCE / f"{name}.nc").read_bytes())
    loaded = bcr.load(REFERENCE / f"{name}.nc")
    loaded.save(tmp_path / "clean.nc", data=False)
    assert not named.search((tmp_path / "clean.nc").read_bytes())
    clean = bcr.load(tmp_path / "clean.nc")
    assert clean.summary().equals(loaded.summary()) and len(clean.warnings) == len(loaded.warnings)
    assert any("2 of 400" in text for text in clean.warnings)


@pytest.mark.parametrize("label", ["7", "Doe, J. The (2nd), read as x). Each ", "a\nb"])
@pytest.mark.parametrize(
    "earlier",
    [
        "Dropped 7 of 9 rows for gaps ('x' 7): {}.",
        "'lost' in column 's' ({}) is counted as an event. If those rows are censored, list it.",
        "Column 's' has 'A' in {}, read as 'a'. Rename them if they differ.",
        "An event in 't' falls exactly on a cut point in {}, and counts in the interval.",
        "SEER gives no cause for 7 deaths ('N/A', {}). They are kept as deaths of unknown cause.",
    ],
)
def test_an_earlier_warning_keeps_its_count_whatever_the_labels(earlier, label):
    rows = f"rows {', '.join([label] * 5)} and 2 more"
    assert old_warnings.anonymous(earlier.format(rows)) == earlier.format("7 rows")

"""Life tables in the layouts of statistics offices, with simulated rates."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
from click.testing import CliRunner

import bayescr as bcr
from bayescr.cli import main
from bayescr.mechanisms.life_table.expectancy import life_expectancy
from bayescr.warning import recording

AGES, YEARS = np.arange(101), range(2004, 2012)
STARTS = np.r_[0, 1, 5:86:5]
SEXES = {"male": 1.0, "female": 0.6}
RNG = np.random.default_rng(1)
PEOPLE = pd.DataFrame(
    {
        "age": RNG.uniform(50, 92, 60),
        "year": RNG.uniform(2005, 2007, 60),
        "sex": np.resize(["M", "F"], 60),
        "years": RNG.uniform(0.5, 4, 60),
        "died": np.arange(60) % 2,
    }
)


def mx(age, sex="male", year=2004):
    return SEXES[sex] * 0.97 ** (year - 2004) * np.exp(-10 + 0.092 * np.asarray(age))


def qx(*where, width=1):
    return -np.expm1(-width * mx(*where))


def banded(age, sex, year=2004):
    return mx(STARTS[STARTS.searchsorted(age, "right") - 1] + 2, sex, year)


def model_of(table, people=PEOPLE, **options):
    life = bcr.LifeTable(table, **{"year": "year", "by": "sex", "multiplier": 1} | options)
    return bcr.Model("1", people, outcome=bcr.Outcome("years", "died"), mechanisms=[life])


def assert_rates(table, rate, **options):
    """The expected deaths are a sum over small steps of each person's follow-up."""
    steps = (np.arange(20_000) + 0.5) / 20_000
    by_hand = sum(
        one.years
        * rate(
            (one.age + one.years * steps) // 1,
            {"M": "male", "F": "female"}[one.sex],
            (one.year + one.years * steps) // 1,
        ).mean()
        for one in PEOPLE.itertuples()
    )
    with recording(mute=True) as raised:
        model = model_of(table, **options)
    assert not raised
    with recording(mute=True):
        assert model.expected_deaths().expected[0] == pytest.approx(by_hand, rel=2e-5)


def mens(age, *_):
    return mx(age)


def cells(rows):
    return pd.DataFrame([dict(enumerate(row)) for row in rows]).sort_index(axis=1)


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        for name, rows in sheets.items():
            cells(rows).to_excel(book, sheet_name=name, header=False, index=False)
    return path


def ons_rows(
    year, heading=(["Age", "Males", None, None, "Females"], ["x", "mx", "qx", None, "mx", "qx"])
):
    body = [[age, mx(age, "male", year), 0.5, None, mx(age, "female", year), 0.5] for age in AGES]
    return [["National Life Tables", None, None, "Back to contents"], [], *heading, *body]


@pytest.fixture(scope="module")
def ons(tmp_path_factory):
    sheets = {"Notation": [["mx"], ["is the rate at age x"]]}
    sheets |= {f"{year - 1}-{year + 1}": ons_rows(year) for year in reversed(YEARS)}
    return workbook(tmp_path_factory.mktemp("ons") / "ons.xlsx", sheets)


def test_the_ons_has_sexes_side_by_side_and_a_sheet_for_each_rolling_period(ons):
    assert_rates(ons, mx)
    years = bcr.LifeTable(ons, year="year", by="sex", multiplier=1).grid.years
    assert years == (2003, 2013)


def test_one_sheet_serves_for_all_years_and_is_saved_as_text(ons, tmp_path):
    assert_rates(ons, lambda age, sex, _: mx(age, sex, 2010), sheet="2009-2011")
    assert "sheet" not in model_of(ons, sheet="2009-2011").to_toml()
    PEOPLE.to_csv(tmp_path / "people.csv")
    flags = f"--time years --event died --life-table {ons} --life-by sex --multiplier 1"
    command = [
        "describe",
        str(tmp_path / "people.csv"),
        *flags.split(),
        "--life-sheet",
        "2009-2011",
    ]
    shown = CliRunner().invoke(main, command).stdout
    assert shown.strip() == repr(model_of(ons, sheet="2009-2011", year=None))


def test_headings_are_found_in_a_data_frame_too(ons):
    for header in (None, 0, [2, 3]):
        table = pd.read_excel(ons, "2003-2005", header=header)
        assert_rates(table, lambda age, sex, _: mx(age, sex))


def test_the_ssa_is_read_by_q_and_not_by_its_commutation_column(tmp_path):
    lines = [
        "Life table functions at 2.3 percent interest",
        "Males",
        ",,,o",
        "Year,x,q(x),e(x),M(x)",
    ]
    lines += [
        f"{year},{age},{qx(age, 'male', year)},9,{40000 - 390 * age}"
        for year in YEARS
        for age in AGES
    ]
    (tmp_path / "ssa.csv").write_text("\n".join(lines))
    assert_rates(tmp_path / "ssa.csv", lambda age, _, year: mx(age, "male", year), by=())


def test_the_nchs_has_two_header_rows_and_an_open_band_with_its_expectancy(tmp_path):
    rows = [
        ["Table 2. Life table for males"],
        [None, "Probability of dying between ages x and x + 1", "Expectation of life at age x"],
        ["Age (years)", "qx", "ex"],
        *([f"{age}\N{EN DASH}{age + 1}", qx(age), 50] for age in range(90)),
        ["90 and over", 1, 4],
        ["SOURCE: a simulated office"],
    ]
    path = workbook(tmp_path / "nchs.xlsx", {"Table 2": rows})
    assert_rates(path, lambda age, *_: np.where(age < 90, mx(age), 1 / 4), by=())


WHO_AGES = ["&lt;1 year", "1-4 years", *(f"{a}-{a + 4} years" for a in STARTS[2:-1]), "85+ years"]
WHO = {
    "nMx - age-specific death rate between ages x and x+n": banded,
    "nqx - probability of dying between ages x and x+n": lambda *where: np.r_[
        -np.expm1(-np.diff(STARTS) * banded(*where)[:-1]), 1
    ],
    "ex - expectation of life at age x": lambda *where: 1 / banded(*where),
}


@pytest.mark.parametrize("first", [0, 1])
def test_the_who_names_each_rows_function_under_years_and_sexes(tmp_path, first):
    columns = [(year, sex) for year in YEARS for sex in ("male", "female")]
    rows = [["", "", *(year for year, _ in columns)]]
    rows += [["Indicator", "Age Group", *(sex.title() for _, sex in columns)]]
    for name, function in list(WHO.items())[first:]:
        values = np.transpose([function(STARTS, sex, year) for year, sex in columns])
        rows += [[name, age, *own] for age, own in zip(WHO_AGES, values, strict=True)]
    pd.DataFrame(rows).to_csv(tmp_path / "who.csv", header=False, index=False)
    assert_rates(tmp_path / "who.csv", banded)


def test_the_whos_long_export_and_its_bare_chances():
    long = pd.concat(
        pd.DataFrame(
            {
                "Indicator": name,
                "Period": year,
                "Dim1 type": "Sex",
                "Dim1": sex.title(),
                "Dim2": WHO_AGES,
                "FactValueNumeric": function(STARTS, sex, year),
                "Value": 0.5,
            }
        )
        for name, function in WHO.items()
        for year in YEARS
        for sex in SEXES
    )
    assert_rates(long, banded)
    chances = list(WHO.values())[1]
    bare = pd.DataFrame({"Age": WHO_AGES} | {sex: chances(STARTS, sex) for sex in SEXES})
    rates = bcr.LifeTable(bare, by="sex", multiplier=1).grid.rate[0, :85, 0]
    np.testing.assert_allclose(rates, banded(AGES[:85], "male"))


def test_the_un_has_time_and_periods_that_do_not_hold_their_end():
    un = pd.concat(
        pd.DataFrame(
            {
                "Location": "Nowhere",
                "Time": f"{year}-{year + 5}",
                "MidPeriod": year + 3,
                "Sex": sex.title(),
                "AgeGrp": ["0", "1-4", *(f"{a}-{a + 4}" for a in STARTS[2:-1]), "85+"],
                "AgeGrpStart": STARTS,
                "mx": banded(STARTS, sex, year),
                "Sx": 0.9,
            }
        )
        for year in (2000, 2005, 2010)
        for sex in SEXES
    )
    in_words = un.drop(columns="AgeGrp").rename(
        columns={"AgeGrpStart": "Age (x)", "mx": "Central death rate m(x,n)", "Time": "Period"}
    )
    for table in (un, pl.from_pandas(un)):
        assert_rates(table, lambda age, sex, year: banded(age, sex, year // 5 * 5))
    assert bcr.LifeTable(in_words, by="sex", multiplier=1).grid.ages.end == 90


def test_eurostat_packs_its_labels_flags_its_values_and_moves_its_open_band(tmp_path):
    def top(year):
        return np.where(np.asarray(year) < 2007, 85, 95)

    def cell(name, age, sex, year):
        is_open = name.startswith("Y_GE")
        is_given = year > 2003 and (age == top(year) if is_open else age < top(year))
        return f"{mx(age, sex, year)} {'p' * (year == 2011)}" if is_given else ": "

    names = {"Y_LT1": 0, **{f"Y{age}": age for age in range(1, 95)}, "Y_GE85": 85, "Y_GE95": 95}
    years = [2003, *YEARS]
    lines = ["\t".join([r"freq,indic_de,sex,age,geo\TIME_PERIOD", *(f"{y} " for y in years)])]
    lines += [
        "\t".join(
            [f"A,{kind},{sex[0].upper()},{name},XX", *(cell(name, age, sex, y) for y in years)]
        )
        for kind in ("DEATHRATE", "SURVIVORS")
        for sex in SEXES
        for name, age in sorted(names.items())
    ]
    (tmp_path / "demo.tsv").write_text("\n".join(lines))
    for table in (tmp_path / "demo.tsv", pd.read_csv(tmp_path / "demo.tsv", sep="\t")):
        assert_rates(table, lambda age, sex, year: mx(np.minimum(age, top(year)), sex, year))


def test_sexes_or_years_in_the_headings_and_a_unit_under_a_symbol():
    by_sex = {f"qx_{sex}": qx(AGES, sex) for sex in SEXES}
    assert_rates(pd.DataFrame({"age": AGES} | by_sex), lambda age, sex, _: mx(age, sex))
    by_year = {f"mx {year}": mx(AGES, "male", year) for year in YEARS}
    table = pd.DataFrame({"age": AGES} | by_year)
    assert_rates(table, lambda age, _, year: mx(age, "male", year), by=())
    rows = [[None, "qx", "ex"], ["Age", "rate", "years"], *([age, qx(age), 9] for age in AGES)]
    assert_rates(pd.DataFrame(rows), mens, by=())


def test_a_column_of_by_may_be_called_male():
    table = pd.concat(
        pd.DataFrame({"male": 1 * (sex == "male"), "age": AGES, "rate": mx(AGES, sex)})
        for sex in SEXES
    )
    people = PEOPLE.assign(male=1 * (PEOPLE.sex == "M"))
    assert_rates(table, lambda age, sex, _: mx(age, sex), by="male", people=people)


@pytest.mark.parametrize(
    "more",
    [
        {"cvd_mx": 0.4 * mx(AGES)},
        {"cancer death rate": 0.3 * mx(AGES)},
        {"value": 0.5 * mx(AGES), "measure": "mx"},
        {"age5": AGES // 5 * 5, "qx5": qx(AGES, width=5), "qx_2000": 0.1},
    ],
)
def test_a_plain_heading_outranks_its_likenesses(more):
    assert_rates(pd.DataFrame(more | {"age": AGES, "qx": qx(AGES)}), mens, by=())


def test_a_function_or_a_sex_above_the_years_stands_for_them_all():
    body = [[f"{age} years", *(qx(age, "male", year) for year in YEARS)] for age in AGES]
    canada = [["Element", "Death probability between age x and x+1 (qx)"], ["Age group", *YEARS]]
    eurostat = [["Indicator", None, "Probability of dying (qx)"], ["Sex", None, "Males"], []]
    for top in (canada, [*eurostat, ["TIME", *YEARS], ["AGE (Labels)"]]):
        assert_rates(cells([*top, *body]), lambda age, _, year: mx(age, "male", year), by=())


def test_no_sheet_is_lost_and_no_code_is_guessed(tmp_path):
    def sheet(age, function):
        return [[age, function], *([each, qx(each)] for each in AGES)]

    unlike = {"2004": sheet("age", "mx"), "2005": sheet("age", "qx")}
    unread = {"2004": sheet("age", "qx"), "2005": sheet("Alter", "qx")}
    for name, sheets in {"unlike": unlike, "unread": unread}.items():
        with pytest.raises(bcr.DataError, match="'2005'"):
            model_of(workbook(tmp_path / f"{name}.xlsx", sheets), by=())
    coded = pd.DataFrame({"sex": np.repeat([0, 1], 101), "age": [*AGES] * 2, "rate": 0.1})
    by_birth = cells([["Cohort life table"], [], *sheet("age", "qx")])
    for table, by in ((coded, "male"), (by_birth, ())):
        with pytest.raises(bcr.DataError):
            bcr.LifeTable(table, by=by, multiplier=1)


def test_a_percent_sign_and_decimal_commas(tmp_path):
    percent = [f"{100 - 100 * chance:.12f}%" for chance in qx(AGES)]
    assert_rates(pd.DataFrame({"Age": AGES, "Expected Rate": percent}), mens, by=())
    pd.DataFrame({"x": AGES, "qx": qx(AGES)}).to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    assert_rates(tmp_path / "a.csv", mens, by=())


def test_bands_that_are_given_by_their_middles():
    starts = np.arange(0, 86, 5)
    table = pd.DataFrame({"age": np.r_[starts[:-1] + 2, 85], "qx": qx(starts, width=5), "ex": 5})
    assert_rates(table, lambda age, *_: np.where(age < 85, mx(age // 5 * 5), 1 / 5), by=())


def test_text_that_a_model_saved_keeps_its_meaning():
    text = "age,year,rate\n" + "".join(f"{age},0,{mx(age)}\n" for age in range(2, 99, 5))
    assert bcr.LifeTable(text, multiplier=1).grid.rate[0, 81, 0] == pytest.approx(mx(77))


def test_what_is_ambiguous_is_refused_by_name(ons, tmp_path):
    centred = ([None, None, "Males", None, None, "Females"], ["x", "mx", "qx", None, "mx", "qx"])
    places = {name: ons_rows(2004) for name in ("England", "Wales")}
    some = {name: ons_rows(2004) for name in ("2004", "Wales")}
    shifted = pd.DataFrame({"age": AGES, "qx male": 0.1, "age.1": AGES + 1, "qx female": 0.1})
    for table, options, named in [
        (pd.read_excel(ons, "2003-2005", header=3), {}, "'mx', 'mx.1'"),
        (cells(ons_rows(2004, centred)), {}, "'mx', 'mx'"),
        (workbook(tmp_path / "places.xlsx", places), {}, "'England', 'Wales'"),
        (workbook(tmp_path / "some.xlsx", some), {}, "'2004', 'Wales'"),
        (ons, {"by": ()}, "'sex'"),
        (ons, {"sheet": "1999"}, "'2003-2005'"),
        (shifted, {}, "ages"),
    ]:
        with pytest.raises(bcr.BayescrError, match=named):
            model_of(table, **options)


def test_the_life_expectancy_is_the_integral_of_survival_and_is_printed(ons):
    def survival(age, sex):
        whole = int(min(age, 100))
        return np.exp(-mx(AGES[:whole], sex, 2005).sum() - (age - whole) * mx(whole, sex, 2005))

    grid, shown = (
        bcr.LifeTable(ons, by="sex", multiplier=1).grid,
        " ".join(repr(model_of(ons)).split()),
    )
    for group, sex in enumerate(grid.groups.sex):
        ages = np.linspace(0, 131, 13_101)
        area = scipy.integrate.simpson([survival(age, sex) for age in ages], x=ages)
        assert life_expectancy(grid)[group, 2] == pytest.approx(area, abs=1e-3)
        assert f"{area:.1f} years for sex={sex}" in shown


@pytest.mark.parametrize(
    "rate",
    [0.4 - AGES / 300, np.full(101, 0.05), 5 * mx(AGES), mx(AGES) + 0.5 * (AGES < 5)],
    ids=["falling", "flat", "five years", "short lives"],
)
def test_a_table_that_is_no_human_populations_is_warned_of(rate):
    with recording(mute=True) as raised:
        model_of(pd.DataFrame({"age": AGES, "rate": rate}), by=())
    assert len(raised) == 1


def test_bands_of_age_in_the_cohort_are_named(ons):
    with pytest.raises(bcr.DataError, match="'60-64 years'"):
        model_of(ons, PEOPLE.assign(age="60-64 years"))

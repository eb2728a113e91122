"""The questions that are put to each saved test file."""

MAN = {"advanced": 1, "age": 70, "treated": 0}
# kind: times, and a row of covariates
ASKED = {
    "traits": ([50, 70], {"x": 1}),
    "cut": ([2, 10], MAN),
    "exposure": ([2, 5], {"smoker": 1, "male": 0}),
    "entry": ([70, 85], MAN),
    "no_data": ([2, 10], MAN),
}
ASKED_LATER = {
    "readings": ([2, 5], {"smoker": "no", "male": 1, "old": 1}),
    "design": ([2, 10], MAN),
    "pymc": ([2, 10], MAN),
    "metropolis": ([2, 10], MAN),
    "groups": ([2, 10], MAN),
    "review": ([2, 10], {"screened": 1, "age": 70}),
    "life_table": ([2, 10], {"advanced": 1, "age": 70, "year": 2005, "sex": "male"}),
    "gaps": ([2, 10], {"screened": 1, "age": 70}),
    "na_gap": ([2, 10], {"region": "EU", "age": 70}),
    "na_level": ([2, 10], {"region": "NA", "age": 70}),
}


def answers(kind, fit):
    """Every number of every table, as `{table: {column: values}}`."""
    times, newdata = (ASKED | ASKED_LATER)[kind]
    tables = {
        "summary": fit.summary(),
        "rates": fit.rates(),
        "hazard_ratios": fit.hazard_ratios(),
        "incidence of one": fit.cumulative_incidence(times, newdata),
        "hazard of one": fit.cumulative_hazard(times, newdata),
    }
    if kind == "groups":
        tables |= {
            "incidence": fit.cumulative_incidence(times),
            "time lost": fit.time_lost(times),
            "comparison": fit.compare(times, "treated"),
            "contrast": fit.contrast({"age": 70}, {"age": 60}),
        }
    elif kind in ("review", "life_table", "gaps"):
        tables |= {"incidence": fit.cumulative_incidence(times), "net": fit.net_survival(times)}
        if kind == "gaps":
            tables |= {name: fit.gap_probabilities(name).head(10) for name in newdata}
        else:
            tables["causes"] = fit.cause_probabilities().head(10)
    elif kind in ("design", "pymc", "metropolis"):
        tables |= {"incidence": fit.cumulative_incidence(times), "crosscheck": fit.crosscheck()}
    elif kind != "no_data":
        subjects = fit.log_likelihood(10).log_likelihood["subjects"].mean(("chain", "draw"))
        tables |= {
            "incidence": fit.cumulative_incidence(times),
            "crosscheck": fit.crosscheck(),
            "mle": fit.crosscheck("mle"),
            "predictive": fit.predictive_check(times)[["observed"]],
            "causes": fit.cause_probabilities().head(10),
            "log_likelihood": subjects.to_dataframe().head(20),
        }
    if kind == "exposure":
        tables["classes"] = fit.class_probabilities().head(10)
    return {name: table.select_dtypes("number").to_dict("list") for name, table in tables.items()}

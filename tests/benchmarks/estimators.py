"""The speed and memory of the estimators, the reader and the imports."""

import tempfile
from pathlib import Path

import pandas as pd

import bayescr as bcr
from tests.benchmarks import cohorts
from tests.benchmarks.measuring import (
    allocated,
    faster,
    peak_gigabytes,
    python,
    r_seconds,
    seconds,
    under,
    within,
)
from tests.replication.sampled import matched

FADING = {"Intercept": -2.5, "time": -0.1}
FIRST_COX = """from tests.benchmarks import cohorts, measuring
data = cohorts.continuous(300_000)
print(measuring.seconds(cohorts.wide(data.assign(cause=1 * (data.cause > 0))).estimate, 1))
"""


def cox():
    from lifelines import CoxPHFitter

    data = cohorts.continuous(300_000)
    single = data.assign(cause=1 * (data.cause > 0))
    ours = seconds(cohorts.wide(single).estimate)
    both = seconds(cohorts.wide(data).estimate)
    call = (
        f"coxph(Surv(time, cause) ~ {' + '.join(cohorts.TERMS)}, d, ties = 'breslow', timefix = "
        "FALSE)"
    )
    work = "Cox with sandwich, 300,000 x 10"
    first = min(float(python(FIRST_COX)) for _ in range(3))
    theirs = r_seconds(single, "0", call)
    yield faster(f"{work}, a process's first", first, "R's coxph without robust errors", theirs, 3)
    yield faster(
        work, ours, "lifelines", seconds(lambda: CoxPHFitter().fit(single, "time", "cause"), 1), 20
    )
    yield within(
        '"kl" with a rate that varies in time, 300,000 x 10',
        seconds(cohorts.wide(data, bcr.Logit(FADING)).estimate),
        "our Cox fit",
        both,
        4,
    )


def two_stage():
    simulation = bcr.simulate.chatterjee_application(seed=1)
    complete = simulation.data.filter(regex="^(time|x|true_.*)$").fillna(0)
    setup = (
        "g <- expand.grid(grade = 1:3, stage = 1:2, histology = 1:3, er = 1:2, pr = 1:2); k <- "
        "rep(1:72, each = nrow(d));own <- match(do.call(paste, d[paste0('true_', names(g))]), "
        "do.call(paste, g), 0); time <- rep(d$time, 72);z <- rep(d$x, 72) * model.matrix(~ ., "
        "data.frame(lapply(g, factor)))[k, ]; rownames(z) <- NULL; event <- own == k"
    )
    theirs = r_seconds(
        complete,
        setup,
        "coxph(Surv(time, event) ~ z + strata(k), ties = 'breslow', timefix = FALSE)",
        1,
    )
    model = simulation.model()
    work = '"two_stage" with sandwich, 44,172 subjects, 72 subtypes'
    yield faster(
        work,
        seconds(lambda: model.estimate("two_stage")),
        "R's coxph on the duplicated data, without robust errors",
        theirs,
        5,
    )


def transformed_km(n=80_000):
    model = cohorts.configurations(n)
    ours, plain = (
        seconds(lambda m=method: model.estimate(m), 7) for method in ("transformed_km", "cox")
    )
    yield within(
        f'"transformed_km", {n:,} subjects, 8 configurations', ours, "our Cox fit", plain, 1
    )


def curves():
    simulation = bcr.simulate.ha_curves(300_000, seed=1)
    ours = seconds(lambda: simulation.model().nonparametric().cumulative_incidence())
    theirs = r_seconds(
        simulation.data, "0", "survfit(Surv(time, factor(cause)) ~ 1, d, se.fit = FALSE)"
    )
    yield within(
        "PAV curves with errors, 300,000 subjects", ours, "R's survfit without errors", theirs, 1
    )
    code = (
        "import bayescr as bcr; s = bcr.simulate.screening_era(35_000, seed=1); assert "
        "len(s.cases) > 300_000; r = s.registry(); [r.mortality(m) for m in "
        "r.scenarios().values()]"
    )
    yield under("14 mortality scenarios, 300,000 cases", peak_gigabytes(code), 2)


def reading(n=1_000_000):
    simulation = bcr.simulate.registry(n, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        simulation.data.drop(columns="true_status").to_csv(
            path := Path(folder) / "cohort.csv", index=False
        )
        ours = seconds(lambda: simulation.model(data=bcr.read(path)))
        plain = seconds(lambda: pd.read_csv(path))
    yield within(f"Reading and validating {n:,} rows", ours, "pandas.read_csv", plain, 3)


def imports():
    pairs = {
        "import frequentist": "import scipy.linalg",
        "from bayescr.cli import main; main(['--help'])": "import pandas",
    }
    for (ours, theirs), name in zip(
        pairs.items(), ("import frequentist", "bayescr --help"), strict=True
    ):
        yield within(
            f"`{name}`",
            seconds(lambda c=ours: python(c), 7),
            f"`{theirs}`",
            seconds(lambda c=theirs: python(c), 7),
            1.5,
        )


def _solving(make, method, **options):
    return make, lambda model: model.estimate(method, **options)


def _nevo(*mechanisms):
    return lambda n: bcr.simulate.nevo(n, observed=(0.6, 0.6), seed=1).model(mechanisms=mechanisms)


def _subtypes(n):
    return bcr.simulate.chatterjee(n, seed=1).model()


def _mixed(n):
    return bcr.simulate.three_mechanisms(n, seed=1).model()


def _sampling(model):
    return model.fit(seed=1, progress=False)


SCALED = {
    **{
        f'"{method}"': (25_000, *_solving(cohorts.registry, method))
        for method in ("cox", "kl", "profile")
    },
    '"kl", rate in time and a continuous covariate': (
        10_000,
        *_solving(
            lambda n: cohorts.wide(cohorts.continuous(n), bcr.Logit(FADING | {"x0": 0.2})), "kl"
        ),
    ),
    **{
        f'"{method}"': (10_000, *_solving(_subtypes, method))
        for method in ("complete_case", "two_stage", "dewanji")
    },
    '"goetghebeur_ryan"': (10_000, *_solving(_nevo(), "goetghebeur_ryan", ratio="log")),
    '"auxiliary"': (10_000, *_solving(_nevo(bcr.Auxiliary("q")), "auxiliary", ratio="log")),
    '"nmar"': (10_000, *_solving(_nevo(bcr.Missingness()), "nmar", ratio="log")),
    '"kl" in matched pairs': (20_000, *_solving(lambda n: matched(1, n // 2, 2).matched, "kl")),
    '"transformed_km"': (80_000, *_solving(cohorts.configurations, "transformed_km")),
    '"hybrid"': (80_000, *_solving(lambda n: cohorts.configurations(n, truth="checked"), "hybrid")),
    '"weibull"': (10_000, *_solving(cohorts.configurations, "weibull")),
    '"mle"': (5_000, *_solving(_mixed, "mle")),
    "PAV curves": (
        30_000,
        lambda n: bcr.simulate.ha_curves(n, seed=1).model(),
        lambda model: model.nonparametric().cumulative_incidence(),
    ),
    "Posterior, misattribution": (25_000, cohorts.registry, _sampling),
    "Posterior, subtypes": (10_000, _subtypes, _sampling),
    "Posterior, three mechanisms": (10_000, _mixed, _sampling),
}


def scaling():
    for name, (n, make, work) in SCALED.items():
        small, large = make(n), make(10 * n)
        time = [
            seconds(lambda m=model, w=work: w(m), repeats)
            for model, repeats in ((small, 3), (large, 2))
        ]
        space = [allocated(lambda m=model, w=work: w(m)) / 1e6 for model in (small, large)]
        ratios = time[1] / time[0], space[1] / space[0]
        yield {
            "Work": f"{name}, {10 * n:,} subjects",
            "Ours": f"{time[1]:.2g} s, {space[1]:.0f} MB",
            "Against": f"a tenth of them: {time[0]:.2g} s, {space[0]:.0f} MB",
            "Result": f"{ratios[0]:.1f} and {ratios[1]:.1f} times",
            "Target": "at most 12",
            "Met": "yes" if max(ratios) <= 12 else "no",
        }

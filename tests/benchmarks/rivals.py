"""The textbook way to fit the registry's model: one Poisson row for each subject in each interval
at risk.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

JAGS = """model {
  for (i in 1:n) { for (k in 1:2) { risk[i, k] <- exp(inprod(x[i, ], beta[, k])) } }
  for (j in 1:rows) {
    other[j] <- exposure[j] * hazard[interval[j], 1] * risk[subject[j], 1]
    deaths[j, 1] ~ dpois((1 - rate) * other[j])
    cancer[j] <- exposure[j] * hazard[interval[j], 2] * risk[subject[j], 2]
    deaths[j, 2] ~ dpois(cancer[j] + rate * other[j])
  }
  for (k in 1:2) {
    for (p in 1:4) { beta[p, k] ~ dnorm(0, 0.16) }
    for (m in 1:intervals) { level[m, k] ~ dnorm(-3, 0.11); hazard[m, k] <- exp(level[m, k]) }
  }
  rate ~ dbeta(8, 140)
}"""


def expanded(model):
    cohort = model._cohort
    edges = np.array(cohort.structure.edges)
    rows = cohort.follow_up
    subject, interval = np.nonzero(rows.time[:, None] > edges[:-1])
    cause = np.full(rows.time.size, -1)
    cause[rows.cases] = cohort.compatible.argmax(axis=1)
    deaths = (
        1 * (rows.time[subject] <= edges[interval + 1])[:, None] * (cause[subject, None] == [0, 1])
    )
    exposure = np.minimum(rows.time[subject], edges[interval + 1]) - edges[interval]
    return cohort.x / [1, 1, 1, 10], subject, interval, exposure, deaths


def least_ess(draws):
    """Of (chain, draw, coefficient)."""
    from arviz_stats.base import array_stats

    return float(array_stats.ess(draws, method="bulk", chain_axis=0, draw_axis=1).min())


def pymc(model, tune=120, draws=80):
    """Seconds for the draws after warm-up, and their ESS. It gets our sampler, nutpie."""
    import nutpie
    import pymc as pm

    x, subject, interval, exposure, deaths = expanded(model)
    with pm.Model() as textbook:
        beta = pm.Normal("beta", 0, 2.5, shape=(4, 2))
        level = pm.Normal("level", -3, 3, shape=(interval.max() + 1, 2))
        rate = pm.Beta("rate", 8, 140)
        true = exposure[:, None] * pm.math.exp(x[subject] @ beta + level[interval])
        pm.Poisson("other", (1 - rate) * true[:, 0], observed=deaths[:, 0])
        pm.Poisson("prostate", true[:, 1] + rate * true[:, 0], observed=deaths[:, 1])
    compiled = nutpie.compile_pymc_model(textbook)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, chains=2, tune=tune, draws=draws, seed=1, progress_bar=False)
    sampling = time.perf_counter() - ready
    steps = [float(trace[g]["n_steps"].sum()) for g in ("warmup_sample_stats", "sample_stats")]
    drawing = sampling * steps[1] / sum(steps)
    return (
        drawing,
        least_ess(trace["posterior"]["beta"].values.reshape(2, draws, -1)),
    )


def jags(model, draws=60):
    """Effective draws per second of one chain, after its warm-up."""
    x, subject, interval, exposure, deaths = expanded(model)
    data = {
        "n": len(x),
        "rows": subject.size,
        "intervals": interval.max() + 1,
        "x": x,
        "subject": subject + 1,
    }
    data |= {"interval": interval + 1, "exposure": exposure, "deaths": deaths}

    def dumped(value):
        numbers = f"c({','.join(map(str, np.ravel(value, 'F').tolist()))})"
        return f"structure({numbers}, .Dim=c{np.shape(value)})" if np.ndim(value) == 2 else numbers

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(JAGS)
        (folder / "data.R").write_text(
            "".join(f'"{key}" <- {dumped(value)}\n' for key, value in data.items())
        )
        steps = [
            "model in model.bug",
            "data in data.R",
            "compile",
            "initialize",
            "adapt 30",
            "monitor beta",
        ]
        steps += ["parameters to before.R", f"update {draws}", "coda *"]
        (folder / "run").write_text("\n".join(steps) + "\n")
        subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
        elapsed = (folder / "CODAchain1.txt").stat().st_mtime - (
            folder / "before.R"
        ).stat().st_mtime
        return (
            least_ess(
                np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(1, -1, draws).transpose(0, 2, 1)
            )
            / elapsed
        )


def dense_gradient(model):
    """The part of the subtypes' gradient that a subject x subtype sum makes costly, in NumPy."""
    cohort, rng = model._cohort, np.random.default_rng(0)
    edges, x = np.array(cohort.structure.edges), cohort.x
    exposure = np.clip(cohort.follow_up.time[:, None], edges[:-1], edges[1:]) - edges[:-1]
    beta = rng.normal(0, 0.2, (1, cohort.states.size))
    hazard = rng.uniform(size=(edges.size - 1, cohort.states.size))

    def gradient():
        risk = np.exp(np.dot(x, beta))
        return x.T @ (risk * (exposure @ hazard)), exposure.T @ risk

    return gradient

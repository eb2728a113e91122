"""ArviZ's own functions on a fit.

The tests call this under ArviZ 1, and `.ci/run` runs it under the one before.
"""

import pickle
from pathlib import Path

import arviz as az
import arviz_stats
import matplotlib
import numpy as np
import xarray as xr

import bayescr as bcr


def check():
    matplotlib.use("agg")
    fit = bcr.load(Path(__file__).parent / "reference" / "format_1_cut.nc")
    ours, idata = fit.summary(), fit.idata
    for summary in (az.summary, arviz_stats.summary):
        np.testing.assert_allclose(
            summary(idata, var_names=["beta"], round_to="none")["mean"], ours.estimate
        )
    assert az.extract(idata, var_names="beta").sizes["sample"] == 60
    assert az.hdi(idata, var_names=["beta"])["beta"].shape == (len(ours), 2)
    for statistic in (az.ess, az.rhat, az.mcse):
        assert np.isfinite(statistic(idata, var_names=["beta"])["beta"]).all()
    for plot in (az.plot_trace, az.plot_forest, az.plot_pair):
        plot(idata, var_names=["beta"])
    az.plot_energy(idata)
    elpd = az.loo(fit.log_likelihood(), reff=1.0)
    assert np.isclose(getattr(elpd, "elpd", None) or elpd.elpd_loo, fit.loo().elpd, rtol=1e-3)
    ranked = az.compare({"all": fit.loo(), "fewer": fit.loo(500)})
    assert np.isclose(
        ranked.filter(regex="^elpd(_loo)?$").loc["all"].item(), fit.loo().elpd, atol=5
    )

    assert isinstance(idata, xr.DataTree) and "/posterior" in idata.groups  # it is still a tree
    idata.posterior["hr"] = np.exp(idata["posterior"].to_dataset()["beta"])
    assert "hr" in pickle.loads(pickle.dumps(idata)).children["posterior"]


if __name__ == "__main__":
    check()
    print(f"ArviZ {az.__version__} takes a fit's draws.")

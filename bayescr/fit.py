"""`Fit`: a posterior with everything that can be asked of it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from bayescr.results import storage
from bayescr.results.checked import CheckedPosterior
from bayescr.results.contrasts import Outcomes
from bayescr.spec import fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(CheckedPosterior):
    """What `Model.fit` and `load` return.

    Each plot is a matplotlib `Figure`, which `savefig` writes to a file.

    Attributes:
        seed: The seed that repeats this fit.
        warnings: The warnings that the data and the fit gave.
    """

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write one NetCDF file, which `load` and ArviZ open.

        With `data=False` it holds no patient's row. The loaded fit then gives its tables, and
        curves for `newdata`, but nothing that averages over the cohort or describes single cases.
        """
        storage.save(self, path, data=fields.flag("data", data))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        times: ArrayLike | None = None,
        start: float | None = None,
    ) -> None:
        """Write one self-contained HTML page, fit for a paper's supplement.

        It shows no patient's row.

        `times` are those at which it states the cumulative incidence, and `start` is where every
        curve starts.
        """
        from bayescr.report import document, sections

        document.write(path, sections.of_fit(self, times, start), title)

    def plot_forest(self) -> Figure:
        """Each hazard ratio at face value, by the matching estimator, and from the posterior."""
        from bayescr.report import comparisons, plots

        return plots.forest(comparisons.hazard_ratios(self))

    def plot_cumulative_incidence(
        self, newdata: object = None, *, outcomes: Outcomes = None, start: float | None = None
    ) -> Figure:
        """The curves of `cumulative_incidence`, with their bands."""
        from bayescr.report import plots

        outcomes = self._structure.states.causes if outcomes is None else outcomes
        return plots.incidence(
            self.cumulative_incidence(None, newdata, outcomes=outcomes, start=start),
            self._time_label,
        )

    def plot_crosscheck(self, *, start: float | None = None) -> Figure:
        """Each cause's cumulative incidence from the posterior, over the nonparametric curve of
        `"pav"`.
        """
        from bayescr.report import comparisons, plots

        return plots.over_steps(
            comparisons.curves(self, start), self._time_label, "Posterior", "Nonparametric (PAV)"
        )

    def plot_predictive_check(self, *, start: float | None = None) -> Figure:
        """The curves of `predictive_check`."""
        from bayescr.report import plots

        return plots.predictive(self.predictive_check(start=start), self._time_label)

    def plot_rates(self) -> Figure:
        """Each uncertain rate's prior against its posterior."""
        from bayescr.report import plots

        return plots.rates(self._tree)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one."""
    record, cohort, _ = storage.load(path)
    return Fit(record, cohort)

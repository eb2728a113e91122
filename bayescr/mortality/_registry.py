"""`Registry`: a case listing and its population, from which mortality follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayescr import advice
from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.errors import AssumptionWarning, BayescrError, DataError, SpecError, choose, listing
from bayescr.mechanisms import Misattribution
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.messages import Finding
from bayescr.model import Model, Source, source_of
from bayescr.mortality import _convolution, _lead_time, _rates
from bayescr.mortality._grid import RegistryGrid
from bayescr.mortality._lead_time import LeadTime
from bayescr.mortality._survival import Survival, fit_survival
from bayescr.mortality._trend import Standard, Trend
from bayescr.spec import fields
from bayescr.spec.outcome import DAYS_PER_UNIT, Outcome, unit_of
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns, frames
from bayescr.warning import recording, warn

_PER = 100_000  # person-years in a reported rate
_PERIOD = 5  # years, by default


class Registry:
    """A cancer registry, checked and ready to give mortality under any misattribution.

    Args:
        cases: One row for each diagnosis.
        population: One row for each single year of age in each year, with the columns that `age`
            and `year` name, and the mid-year `population`. A column `deaths` gives the observed
            deaths from the cancer. A column `other_mortality` gives the yearly chance of another
            death, which is otherwise estimated from the cases.
        outcome: Follow-up from diagnosis, with two causes. It needs a `unit`, unless the time
            column's name has it.
        cause: The one that is the cancer.
        frozen: The last year of diagnosis whose survival is fitted: the last before screening.
            Later years keep it.
        age: Column of ages at diagnosis.
        year: Column of years of diagnosis.
        stage: Column of stages, or of stage and grade together.
        treatment: Column of treatments.
        lead_time: A `LeadTime`, or a table with the columns `lead`, `probability` and the year, and
            optionally the age and the stage. Years before its first have none.
        periods: The first year of each period that gets its own survival. By default periods are
            five years long.
        formula: Of survival, in age, stage and treatment. By default their main effects.
        undiagnosed: The population counts only those who were never diagnosed.
        missing: As for `Model`. Dropped cases still count towards incidence.
    """

    def __init__(
        self,
        cases: pd.DataFrame,
        population: pd.DataFrame,
        *,
        outcome: Outcome,
        cause: fields.Label,
        frozen: int,
        age: str = "age",
        year: str = "year",
        stage: str | None = None,
        treatment: str | None = None,
        lead_time: LeadTime | pd.DataFrame | None = None,
        periods: Sequence[int] | None = None,
        formula: str | None = None,
        undiagnosed: bool = False,
        missing: str = "error",
    ) -> None:
        terms = [f"`{age}`", *(f"C(`{name}`)" for name in (stage, treatment) if name)]
        model = Model(formula or " + ".join(terms), cases, outcome=outcome, missing=missing)
        self._cohort, self._cases = source_of(model)
        _check_causes(self._cohort)
        cases, population = self._cases, frames.as_pandas(population, "The population")
        if population.empty:
            raise DataError("The population must be a DataFrame with a row for each age and year.")
        self._cancer = columns.position("cause", cause, self._cohort.states.causes)
        self._undiagnosed = fields.flag("undiagnosed", undiagnosed)
        self._year = _length_of_year(self._cohort)
        self._grid = grid = RegistryGrid.of(cases, population, year, age, stage, treatment)
        _check_variables(self._cohort, [name for name in (age, stage, treatment) if name])

        self._people = np.asarray(grid.spread(population, "population"))
        self._deaths = grid.spread(population, "deaths")
        self._other = grid.spread(population, "other_mortality")
        self._incidence = grid.diagnoses(cases) / self._people[..., None]
        crowded = self._incidence.sum(axis=2) > 0.2
        if crowded.any():
            raise DataError(
                f"Over a fifth of the population is diagnosed at {grid.name(crowded)}. Is it in "
                "thousands, or of another area?"
            )
        self._frozen, self._starts = _periods(grid, frozen, periods)
        by_stage = _lead_time.probabilities(lead_time, grid)
        self._lead = np.repeat(by_stage, len(grid.treatments), axis=2)
        has_lead_time = self._lead[..., 0].min(axis=(1, 2)) < 1 - 1e-9
        too_early = grid.years[has_lead_time & (grid.years <= self._frozen)]
        if too_early.size:
            raise SpecError(
                f"There is lead time in {listing(too_early)}, but survival is fitted up to "
                f"{frozen}, so it would count twice. Set frozen to the last year before screening."
            )
        self._diagnosed = grid.years[grid.places(cases, "case listing")[0]]
        self._fitted: dict[str, tuple[Survival, list[Finding]]] = {}

    def scenarios(self) -> dict[str, list[Misattribution]]:
        """Ha's (2011) 14 scenarios of over-attribution.

        Their years are those of screening in the United States.
        """
        causes, time = self._cohort.states.causes, self._cohort.spec.outcome.time
        return _rates.scenarios(causes[1 - self._cancer], causes[self._cancer], time, self._year)

    def mortality(
        self,
        mechanisms: Misattribution | Sequence[Misattribution] = (),
        *,
        method: str = "kl",
        seed: int | None = None,
        draws: int = 400,
    ) -> Trend:
        """True and recorded mortality by age and year.

        Args:
            mechanisms: The misattribution. `where="1988-1995"` confines a rate to those years of
                diagnosis.
            method: `"kl"` fits survival by Ha's estimator with a PAV baseline. `"posterior"` takes
                it from the cut posterior, and gives bands for the uncertainty in survival and in
                the rates. Incidence, lead time and other-cause mortality are taken as known.
            seed: Of the posterior.
            draws: Of the posterior.
        """
        sampled = choose("method of mortality", method, ("kl", "posterior")) == "posterior"
        settings = Sampling(seed, draws, method="laplace", cut=True, progress=False)
        sampling, stated = settings if sampled else None, fields.several(mechanisms)
        whole = self._with(stated)
        with recording() as raised:
            fits = [self._survival(whole, years, sampling) for years in self._spans()]
        other = self._other_mortality(whole.cohort)
        period = np.searchsorted(self._starts[1:], self._grid.years, "right")
        by_draw = []
        for draw in range(settings.draws if sampled else 1):
            by_period = np.stack([fit.curves(draw) for fit in fits])
            clinical = by_period.reshape(len(fits), *self._lead.shape[1:])[period]
            survival = _convolution.after_lead_time(clinical, self._lead)
            drawn = {name: values[draw] for name, values in fits[0].rates.items()}
            over, under = self._misattribution(whole.cohort, drawn)
            inputs = self._incidence, survival, other, over, under
            by_draw.append(_convolution.mortality(*inputs, among_undiagnosed=self._undiagnosed))
        rates = self._labelled(np.array(by_draw), sampled)
        return Trend(rates, stated, self._notes(fits, sampling), [*whole.cohort.warnings, *raised])

    def calibrate(
        self, mechanisms: Misattribution | Sequence[Misattribution], standard: Standard
    ) -> Trend:
        """The trend whose recorded rates come closest to the observed.

        Each rate's odds are scaled by least squares.

        The scaled rates are in the result's `mechanisms`. They absorb every other fault of the
        model too, so they describe the trend and are no estimate of misattribution.
        """
        stated = fields.several(mechanisms)
        if self._deaths is None or not stated:
            raise SpecError(
                "Calibration needs a Misattribution, and a column deaths in the population table."
            )
        self.mortality(stated)

        def trend(shifts: Array) -> Trend:
            return self.mortality(list(map(_rates.shifted, stated, shifts.tolist())))

        def misfit(shifts: Array) -> Array:
            with recording(mute=True):
                adjusted = trend(shifts).age_adjusted(standard)
            rates = adjusted.pivot(index="year", columns="kind", values="estimate")
            return (rates["recorded"] - rates["observed"]).to_numpy()

        start = np.full(len(stated), 0.01)
        best = scipy.optimize.least_squares(misfit, start, bounds=(-4, 2), xtol=1e-3, ftol=1e-6)
        information = best.jac.T @ best.jac + 1e-12 * np.eye(len(stated))
        se = np.sqrt(np.diag(np.linalg.pinv(information)) * np.mean(best.fun**2))
        at_a_bound = np.abs(best.x + 1) > 2.95
        with recording() as raised:
            if se.max() > 1 or at_a_bound.any():
                warn(
                    AssumptionWarning,
                    "calibration_unsettled",
                    "The observed rates do not settle this calibration: a rate is at the end of "
                    "its range, or hardly changes the recorded trend. A rate that holds in all "
                    "years cannot be calibrated. Confine it with where.",
                )
            result = trend(best.x)
        warnings = list(dict.fromkeys([*result.warnings, *raised]))
        return Trend(result.rates, result.mechanisms, result.notes, warnings)

    def _with(self, mechanisms: Sequence[Misattribution]) -> Source:
        """Build the cohort of all cases under these mechanisms, with a column for each window."""
        if not all(isinstance(mechanism, Misattribution) for mechanism in mechanisms):
            raise SpecError("A registry's mechanisms must all be Misattribution.")
        windows = {rate.where: _rates.window(rate.where) for rate in mechanisms if rate.where}
        flags = {name: self._diagnosed_in(*years) for name, years in windows.items()}
        cases = self._cases.assign(**flags)
        with recording(mute=True):
            cohort = build_cohort(replace(self._cohort.spec, mechanisms=mechanisms), cases)
        return Source(cohort, cases)

    def _diagnosed_in(self, first: float, last: float) -> Array:
        return (first <= self._diagnosed) & (self._diagnosed <= last)

    def _spans(self) -> list[tuple[int, int]]:
        """Return each period's first and last year."""
        return [(first, after - 1) for first, after in pairwise([*self._starts, self._frozen + 1])]

    def _survival(
        self, whole: Source, years: tuple[int, int], sampling: Sampling | None
    ) -> Survival:
        first, last = years
        spec, whose = whole.cohort.spec, f"For the diagnoses of {first} to {last}:"
        if sampling is None:  # scenarios that agree within a period share its fit
            active = [rate for rate in spec.of_kind(Misattribution) if _overlaps(rate, first, last)]
            spec = replace(spec, mechanisms=active)
        key = repr((first, spec.mechanisms, sampling))
        if key not in self._fitted:
            cases = whole.data[whole.cohort.kept & self._diagnosed_in(first, last)]
            try:
                self._fitted[key] = self._fit(spec, cases, sampling)
            except BayescrError as error:
                raise type(error)(f"{whose} {error} Longer periods may help.") from error
        survival, warnings = self._fitted[key]
        for found in warnings:
            warn(AssumptionWarning, found.code, f"{whose} {found.packed}", **found.values)
        return survival

    def _fit(
        self, spec: Specification, cases: pd.DataFrame, sampling: Sampling | None
    ) -> tuple[Survival, list[Finding]]:
        """Fit one period's survival, and return it with the warnings that the fit gave."""
        with recording(mute=True) as raised:
            cohort = build_cohort(spec, cases)
            if cohort.states.causes != self._cohort.states.causes:
                raise DataError("One of the causes never occurs.")
            if sampling is None and not cohort.complete.all():
                raise SpecError(
                    "'kl' cannot use deaths of unknown cause. Use "
                    f"{advice.option('method', 'posterior')}."
                )
            survival = fit_survival(cohort, self._cancer, self._grid, self._year, sampling)
        return survival, [text for text in raised if text not in cohort.warnings]

    def _other_mortality(self, cohort: Cohort) -> Array:
        """Return the yearly chance (years, ages) of another death, as given or estimated."""
        if self._other is not None:
            return self._other
        grid = self._grid
        age = np.floor(columns.numbers(columns.find(self._cases, grid.age))[cohort.kept]) + 0.5
        by_age = _rates.other_mortality(cohort, self._cancer, age, grid.ages, self._year)
        return np.tile(by_age, (grid.years.size, 1))

    def _misattribution(self, cohort: Cohort, drawn: Mapping[str, float]) -> tuple[Array, Array]:
        """Return the rates of over- and under-attribution, each (years, ages, 1, years since).

        `drawn` holds their parameters. If it is empty, the plug-in values are used.
        """
        grid, time = self._grid, cohort.spec.outcome.time
        over, under = np.zeros((2, grid.years.size, grid.ages.size, 1, grid.ages.size))
        for rate in stated_rates_of(cohort):
            total = over if rate.recorded == self._cancer else under
            total += _rates.on_grid(rate, drawn or _rates.central(rate), grid, time, self._year)
        over[..., 0] /= 2  # half of the year of diagnosis has passed already
        return over, under

    def _labelled(self, by_draw: Array, sampled: bool) -> xr.Dataset:
        cells = ("year", "age")
        variables: dict[str, tuple[tuple[str, ...], Array]] = {}
        for kind, values in zip(("true", "recorded"), _PER * by_draw.swapaxes(0, 1), strict=True):
            variables[kind] = (("draw", *cells), values) if sampled else (cells, values[0])
        if self._deaths is not None:
            variables["observed"] = (cells, _PER * self._deaths / self._people)
        variables["population"] = (cells, self._people.copy())
        return xr.Dataset(variables, {"year": self._grid.years, "age": self._grid.ages})

    def _notes(self, fits: list[Survival], sampling: Sampling | None) -> list[str]:
        way = "Ha's Kullback-Leibler estimator with PAV"
        if sampling is not None:
            way = f"the cut posterior (seed {sampling.seed})"
        starts = ", ".join(map(str, self._starts))
        horizons = ", ".join(str(fit.horizon) for fit in fits)
        notes = [
            f"Survival was fitted by {way}, in periods that begin in {starts}, and frozen after "
            f"{self._frozen}.",
            f"The data inform it for {horizons} years; after that its last five years' mean "
            "hazard goes on.",
            f"Years before {self._grid.years[0]} are taken to be like it, and nobody to be "
            f"diagnosed before age {self._grid.ages[0]}.",
        ]
        if self._other is None:
            notes.append("Other-cause mortality was estimated from the cases, by Gompertz's law.")
        return notes


def _overlaps(mechanism: Misattribution, first: int, last: int) -> bool:
    begins, ends = _rates.window(mechanism.where)
    return begins <= last and ends >= first


def _check_causes(cohort: Cohort) -> None:
    causes, outcome = cohort.states.causes, cohort.spec.outcome
    if len(causes) != 2 or outcome.traits or outcome.id:
        merging = advice.python_or_cli(
            "causes={'cancer': [...], 'other': '*'}", "--cause NAME=LABEL"
        )
        raise SpecError(
            "A registry needs one row for each case, no traits and two causes, but the causes are "
            f"{listing(causes)}. Merge them with {merging}."
        )


def _length_of_year(cohort: Cohort) -> float:
    """Return the length of a year in the unit of follow-up."""
    time, unit = cohort.spec.outcome.time, unit_of(cohort.spec.outcome)
    if unit is None:
        raise SpecError(
            f"Give the unit of {time!r} {advice.python_or_cli('in Outcome', 'with --unit')}: "
            "'days', 'weeks', 'months' or 'years'."
        )
    year = 365.25 / DAYS_PER_UNIT[unit]
    longest = cohort.structure.edges[-1] / year
    if longest > 80:
        raise SpecError(
            f"Follow-up in {time!r} reaches {longest:.0f} years. Give its unit, such as "
            f"{advice.option('unit', 'months')}."
        )
    return year


def _check_variables(cohort: Cohort, allowed: list[str]) -> None:
    keys = [fields.label_key(name) for name in allowed]
    used = cohort.structure.design.variables
    if others := [name for name in used if fields.label_key(name) not in keys]:
        raise SpecError(
            f"A registry's formula may hold age, stage and treatment only, not {listing(others)}."
        )


def _periods(
    grid: RegistryGrid, frozen: int, stated: Sequence[int] | None
) -> tuple[int, list[int]]:
    first = int(grid.years[0])
    last = fields.count("frozen", frozen)
    if not first <= last <= grid.years[-1]:
        raise SpecError(
            f"frozen must be one of the registry's years, {first} to {grid.years[-1]}, not "
            f"{frozen}."
        )
    if stated is None:
        return last, [first, *sorted(range(last + 1 - _PERIOD, first + _PERIOD - 1, -_PERIOD))]
    years = fields.increasing("periods", stated)
    starts = [fields.count("A period's first year", year) for year in years]
    if not starts or starts[0] < first or starts[-1] > last:
        raise SpecError(f"periods must be years from {first} to frozen, {last}, not {starts}.")
    return last, starts

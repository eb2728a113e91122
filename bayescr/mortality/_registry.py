"""`Registry`: a case listing and its population, from which mortality follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayescr.errors import (
    AssumptionWarning,
    BayescrError,
    DataError,
    SpecError,
    choose,
    listing,
    recording,
    warn,
)
from bayescr.model import Model
from bayescr.mortality import _convolution, _lead_time, _rates
from bayescr.mortality._grid import Grid
from bayescr.mortality._lead_time import LeadTime
from bayescr.mortality._survival import Survival
from bayescr.mortality._trend import Standard, Trend
from bayescr.spec import fields
from bayescr.spec.mechanisms import Misattribution
from bayescr.spec.outcome import DAYS_PER_UNIT, Outcome
from bayescr.spec.sampling import Sampling
from bayescr.values import columns

_PER, _PERIOD = 100_000, 5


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
        self._whole = Model(formula or " + ".join(terms), cases, outcome=outcome, missing=missing)
        causes = self._whole._cohort.states.causes
        if len(causes) != 2 or outcome.traits or outcome.id:
            raise SpecError(
                "A registry needs one row for each case, no traits and two causes, but the "
                f"causes are {listing(causes)}. Merge them with causes={{'cancer': [...], "
                "'other': '*'}."
            )
        if not isinstance(population, pd.DataFrame) or population.empty:
            raise DataError("The population must be a DataFrame with a row for each age and year.")
        self._cancer = columns.position("cause", cause, causes)
        self._undiagnosed = fields.flag("undiagnosed", undiagnosed)
        if outcome._unit is None:
            raise SpecError(
                f"Give the unit of {outcome.time!r} in Outcome (--unit): 'days', 'weeks', "
                "'months' or 'years'."
            )
        self._year = 365.25 / DAYS_PER_UNIT[outcome._unit]
        self._grid = grid = Grid.of(cases, population, year, age, stage, treatment)
        if (longest := self._whole._cohort.structure.edges[-1] / self._year) > 80:
            raise SpecError(
                f"Follow-up in {outcome.time!r} reaches {longest:.0f} years. Give its unit, such "
                "as unit='months'."
            )
        allowed = [fields.label_key(name) for name in (age, stage, treatment) if name]
        if others := [
            n
            for n in self._whole._cohort.structure.design.variables
            if fields.label_key(n) not in allowed
        ]:
            raise SpecError(
                "A registry's formula may hold age, stage and treatment only, not "
                f"{listing(others)}."
            )
        self._people, self._deaths, self._other = (
            grid.spread(population, n) for n in ("population", "deaths", "other_mortality")
        )
        self._incidence = grid.diagnoses(cases) / np.asarray(self._people)[..., None]
        if np.any(crowded := self._incidence.sum(axis=2) > 0.2):
            raise DataError(
                f"Over a fifth of the population is diagnosed at {grid.name(crowded)}. Is it in "
                "thousands, or of another area?"
            )
        self._frozen, self._starts = _periods(grid, frozen, periods)
        self._lead = np.repeat(
            _lead_time.probabilities(lead_time, grid), len(grid.treatments), axis=2
        )
        if np.any(
            early := (self._lead[..., 0].min(axis=(1, 2)) < 1 - 1e-9) & (grid.years <= self._frozen)
        ):
            raise SpecError(
                f"There is lead time in {listing(grid.years[early])}, but survival is fitted up "
                f"to {frozen}, so it would count twice. Set frozen to the last year before "
                "screening."
            )
        self._diagnosed = grid.years[grid.places(cases, "case listing")[0]]
        self._fitted: dict[str, tuple[Survival, list[str]]] = {}

    def scenarios(self) -> dict[str, list[Misattribution]]:
        """Ha's (2011) 14 scenarios of over-attribution, whose years are those of screening in the
        United States.
        """
        causes = self._whole._cohort.states.causes
        return _rates.scenarios(
            causes[1 - self._cancer],
            causes[self._cancer],
            self._whole._spec.outcome.time,
            self._year,
        )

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
        sampling = Sampling(seed, draws)
        grid = self._grid
        stated = fields.several(mechanisms)
        if not all(isinstance(one, Misattribution) for one in stated):
            raise SpecError("A registry's mechanisms must all be Misattribution.")
        windows = {one.where: _rates.window(one.where) for one in stated if one.where}
        flags = {
            name: (first <= self._diagnosed) & (self._diagnosed <= last)
            for name, (first, last) in windows.items()
        }
        with recording(mute=True):
            whole = self._whole.replace(data=self._whole._data.assign(**flags), mechanisms=stated)
        with recording() as raised:
            fits = [
                self._survival(whole, at, sampling if sampled else None)
                for at in range(len(self._starts))
            ]
        cohort = whole._cohort
        period = np.searchsorted(self._starts[1:], grid.years, "right")
        other = self._other
        if other is None:
            age = np.floor(columns.numbers(columns.find(whole._data, grid.age))[cohort.kept]) + 0.5
            other = np.tile(
                _rates.other_mortality(cohort, self._cancer, age, grid.ages, self._year),
                (grid.years.size, 1),
            )
        found = []
        for draw in range(sampling.draws if sampled else 1):
            clinical = np.stack([fit.curves(draw) for fit in fits]).reshape(
                len(fits), *self._lead.shape[1:]
            )[period]
            over, under = np.zeros((2, grid.years.size, grid.ages.size, 1, grid.ages.size))
            for one, error in zip(stated, cohort.errors, strict=True):
                values = (
                    {name: fits[0].rates[name][draw] for name in error.priors}
                    if sampled
                    else _rates.central(error)
                )
                (over if error.recorded == self._cancer else under)[:] += _rates.on_grid(
                    one, error, values, grid, cohort.spec.outcome.time, self._year
                )
            over[..., 0] /= 2  # half of the year of diagnosis has passed already
            survival = _convolution.after_lead_time(clinical, self._lead)
            found.append(
                _convolution.mortality(
                    self._incidence,
                    survival,
                    other,
                    over,
                    under,
                    among_undiagnosed=self._undiagnosed,
                )
            )
        return Trend(
            self._labelled(np.array(found), sampled),
            stated,
            self._notes(fits, sampling.seed if sampled else None),
            [*cohort.warnings, *raised],
        )

    def calibrate(
        self, mechanisms: Misattribution | Sequence[Misattribution], standard: Standard
    ) -> Trend:
        """The trend whose recorded rates come closest to the observed, with each rate's odds scaled
        by least squares.

        The scaled rates are in the result's `mechanisms`. They absorb every other fault of the
        model too, so they describe the trend and are no estimate of misattribution.
        """
        stated = fields.several(mechanisms)
        if self._deaths is None or not stated:
            raise SpecError(
                "Calibration needs a Misattribution, and a column deaths in the population table."
            )
        self.mortality(stated)

        def trend(shifts: np.ndarray) -> Trend:
            return self.mortality(
                [
                    _rates.shifted(one, float(shift))
                    for one, shift in zip(stated, shifts, strict=True)
                ]
            )

        def misfit(shifts: np.ndarray) -> np.ndarray:
            with recording(mute=True):
                rates = (
                    trend(shifts)
                    .age_adjusted(standard)
                    .pivot(index="year", columns="kind", values="estimate")
                )
            return (rates["recorded"] - rates["observed"]).to_numpy()

        best = scipy.optimize.least_squares(
            misfit, np.full(len(stated), 0.01), bounds=(-4, 2), xtol=1e-3, ftol=1e-6
        )
        spread = np.sqrt(
            np.diag(np.linalg.pinv(best.jac.T @ best.jac + 1e-12 * np.eye(len(stated))))
            * np.mean(best.fun**2)
        )
        with recording() as raised:
            if spread.max() > 1 or np.any(np.abs(best.x + 1) > 2.95):
                warn(
                    AssumptionWarning,
                    "The observed rates do not settle this calibration: a rate is at the end of "
                    "its range, or hardly changes the recorded trend. A rate that holds in all "
                    "years cannot be calibrated. Confine it with where.",
                )
            result = trend(best.x)
        return Trend(
            result.rates,
            result.mechanisms,
            result.notes,
            list(dict.fromkeys([*result.warnings, *raised])),
        )

    def _survival(self, whole: Model, at: int, sampling: Sampling | None) -> Survival:
        first = self._starts[at]
        last = [*self._starts, self._frozen + 1][at + 1] - 1
        spec = whole._spec
        if sampling is None:  # scenarios that agree within a period share its fit
            spans = [_rates.window(vars(one)["where"]) for one in spec.mechanisms]
            spec = replace(
                spec,
                mechanisms=[
                    one
                    for one, (a, b) in zip(spec.mechanisms, spans, strict=True)
                    if a <= last and b >= first
                ],
            )
        key = repr((first, spec.mechanisms, sampling))
        if key not in self._fitted:
            cases = whole._data[
                whole._cohort.kept & (self._diagnosed >= first) & (self._diagnosed <= last)
            ]
            try:
                with recording(mute=True) as raised:
                    model = Model(data=cases, **vars(spec))
                    if model._cohort.states.causes != whole._cohort.states.causes:
                        raise DataError("One of the causes never occurs.")
                    if sampling is None and not model._cohort.complete.all():
                        raise SpecError(
                            "'kl' cannot use deaths of unknown cause. Use method='posterior'."
                        )
                    seed, draws = (
                        (None, None) if sampling is None else (sampling.seed, sampling.draws)
                    )
                    fitted = Survival(
                        model,
                        self._cancer,
                        self._grid.profiles(),
                        self._grid.ages.size,
                        self._year,
                        seed,
                        draws,
                    )
            except BayescrError as error:
                raise type(error)(
                    f"For the diagnoses of {first} to {last}: {error} Longer periods may help."
                ) from error
            self._fitted[key] = (
                fitted,
                [text for text in raised if text not in model._cohort.warnings],
            )
        for text in self._fitted[key][1]:
            warn(AssumptionWarning, f"For the diagnoses of {first} to {last}: {text}")
        return self._fitted[key][0]

    def _labelled(self, found: np.ndarray, sampled: bool) -> xr.Dataset:
        cells = ("year", "age")
        by_kind = zip(("true", "recorded"), _PER * found.swapaxes(0, 1), strict=True)
        rates = {
            kind: (("draw", *cells), values) if sampled else (cells, values[0])
            for kind, values in by_kind
        }
        rates |= (
            {}
            if self._deaths is None
            else {"observed": (cells, _PER * self._deaths / np.asarray(self._people))}
        )
        return xr.Dataset(
            rates | {"population": (cells, np.array(self._people))},
            {"year": self._grid.years, "age": self._grid.ages},
        )

    def _notes(self, fits: list[Survival], seed: int | None) -> list[str]:
        way = (
            "Ha's Kullback-Leibler estimator with PAV"
            if seed is None
            else f"the cut posterior (seed {seed})"
        )
        return [
            f"Survival was fitted by {way}, in periods that begin in "
            f"{', '.join(map(str, self._starts))}, and frozen after {self._frozen}.",
            f"The data inform it for {', '.join(str(fit.horizon) for fit in fits)} years; after "
            "that its last five years' mean hazard goes on.",
            f"Years before {self._grid.years[0]} are taken to be like it, and nobody to be "
            f"diagnosed before age {self._grid.ages[0]}.",
            *["Other-cause mortality was estimated from the cases, by Gompertz's law."]
            * (self._other is None),
        ]


def _periods(grid: Grid, frozen: int, stated: Sequence[int] | None) -> tuple[int, list[int]]:
    first = int(grid.years[0])
    last = fields.count("frozen", frozen)
    if not first <= last <= grid.years[-1]:
        raise SpecError(
            f"frozen must be one of the registry's years, {first} to {grid.years[-1]}, not "
            f"{frozen}."
        )
    if stated is None:
        return last, [first, *sorted(range(last + 1 - _PERIOD, first + _PERIOD - 1, -_PERIOD))]
    starts = [
        fields.count("A period's first year", start)
        for start in fields.increasing("periods", stated)
    ]
    if not starts or starts[0] < first or starts[-1] > last:
        raise SpecError(f"periods must be years from {first} to frozen, {last}, not {starts}.")
    return last, starts

"""A mechanism that the package has never heard of, and the homes of those that it has."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logit

import bayescr as bcr
import frequentist as fq
from bayescr.cohort.cohort import BoundMechanism
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import Factors
from bayescr.cohort.mechanism_protocol.hooks import Description
from bayescr.mechanisms.multinomial import Multinomial
from bayescr.spec.priors import in_words, plug_in
from bayescr.spec.specification import Mechanism, Needs
from bayescr.warning import warn
from tests.helpers import assert_recovers, fit, warns


@dataclass(frozen=True)
class Marker(Mechanism, BoundMechanism):
    """A test at death is positive for the share `hit` of one cause's events, and a tenth of
    others'.
    """

    column: str
    cause: str
    hit: object

    prior_fields = ("hit",)

    def needs(self, spec):
        return Needs(case_columns=[self.column])

    @classmethod
    def bind(cls, declared, cohort):
        return cohort.with_mechanism(declared[0])

    def logit_model(self, cohort):
        """The design and the observed level of (case, state) pairs."""
        positive = cohort.case_table[self.column].to_numpy(dtype=int)
        is_cause = np.array(cohort.states.names) == self.cause
        by_state = 1.0 * np.column_stack([is_cause, ~is_cause])
        return positive, lambda _, state: by_state[state], lambda case, _: positive[case]

    def factors(self, cohort, parameters):
        positive, design, level = self.logit_model(cohort)
        hit = parameters.add_probability("marker: hit", self.hit)
        false_alarm = parameters.add_probability("marker: false alarm", 0.1)
        return Factors(
            [Multinomial([positive], np.array([[0, hit], [0, false_alarm]]), design, level)]
        )

    def frequentist_factors(self, cohort, sets):
        _, design, level = self.logit_model(cohort)
        mean, variance = plug_in(self.hit)
        held = {0: (logit(mean), variance / (mean * (1 - mean)) ** 2), 1: (logit(0.1), 0.0)}
        return Factors([fq.categorical(design, level, 2, 2, held)])

    def words(self, cohort):
        return Description(
            [f"marker: hit, Pr(positive | {self.cause}): {in_words(self.hit)}"],
            method="A marker helped to tell the causes apart.",
            citation="The marker's own manual.",
            assumption="The marker errs alike for everybody.",
        )

    def bias_parameters(self, cohort):
        return [BiasParameter.of_field("marker: hit", cohort.spec, self, "hit")]

    def check(self, cohort):
        if cohort.case_table[self.column].mean() > plug_in(self.hit)[0]:
            warn(bcr.PriorWarning, "marker_too_often", "The marker is positive too often.")


Marker.declaration = Marker


@pytest.fixture(scope="module")
def marked():
    """A registry with true causes, of which 70% are hidden."""
    simulation, rng = bcr.simulate.registry(4000, rate=0.0, seed=2), np.random.default_rng(2)
    data, died = simulation.data, simulation.data.status != "alive"
    chance = np.where(data.status == "prostate", 0.9, 0.1)
    data = data.assign(
        positive=np.where(died, rng.uniform(size=len(data)) < chance, np.nan),
        status=data.status.mask(died & (rng.uniform(size=len(data)) < 0.7), "?"),
    )
    outcome = bcr.Outcome("years", "status", censored="alive", unknown="?")
    marker = Marker("positive", "prostate", bcr.Beta(900, 100))
    return simulation, simulation.model(data=data, outcome=outcome, mechanisms=[marker])


@pytest.fixture(scope="module")
def result(marked):
    return fit(marked[1], method="laplace")


def test_it_fits_and_its_twin_agrees(marked, result):
    simulation, model = marked
    assert_recovers(result, simulation)
    check = result.crosscheck()
    assert check.agrees.all() and set(check.method) == {"mle"}
    without = model.replace(mechanisms=[]).estimate("mle").summary()
    is_cancer = check.outcome == "prostate"
    assert (check.posterior_sd < without.se)[is_cancer].all()


def test_it_prints_is_checked_and_is_saved(marked, result, tmp_path):
    _, model = marked
    assert "Pr(positive | prostate): Beta(900, 100)" in repr(model) and "marker: hit" in repr(
        result
    )
    with warns(bcr.PriorWarning, "marker_too_often"):
        model.replace(mechanisms=[Marker("positive", "prostate", 0.2)]).estimate()
    with warns(bcr.AssumptionWarning, "no_correction"):
        model.estimate("dewanji")
    result.save(tmp_path / "fit.nc")
    assert bcr.load(tmp_path / "fit.nc").cause_probabilities().equals(result.cause_probabilities())


def test_it_is_swept_and_reported(marked, result, tmp_path):
    study = bcr.sensitivity(marked[1], grid={"marker: hit": [0.85, 0.95]}, seed=1, progress=False)
    assert study.fit(0.85).rates().estimate[0] == pytest.approx(0.85)
    # The likelier a cancer death is to be positive, the less a negative one can be a cancer death.
    negative = marked[1]._data.query("status == '?' and positive == 0").index
    lower, higher = (
        study.fit(hit).cause_probabilities().prostate[negative] for hit in (0.85, 0.95)
    )
    assert (higher < lower).all()
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("Pr(positive | prostate)", "A marker helped", "own manual", "errs alike"):
        assert text in page


@pytest.mark.parametrize("name", ["Auxiliary", "Missingness"])
def test_a_mechanism_is_named_in_few_files_outside_its_home(name):
    package = Path(bcr.__file__).parent
    naming = [
        path.relative_to(package).as_posix()
        for path in [*package.rglob("*.py"), *package.rglob("*.pyi")]
        if re.search(rf"\b{name}\b", path.read_text("utf-8"))
    ]
    outside = [
        path for path in naming if not path.startswith(("simulate/", f"mechanisms/{name.lower()}"))
    ]
    assert 1 <= len(outside) <= 4, outside

from . import simulate as simulate
from .errors import AssumptionWarning as AssumptionWarning
from .errors import BayescrError as BayescrError
from .errors import BayescrWarning as BayescrWarning
from .errors import ConvergenceError as ConvergenceError
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
from .errors import PriorWarning as PriorWarning
from .errors import SpecError as SpecError
from .fit import Fit as Fit
from .model import Model as Model
from .results.estimate import Estimate as Estimate
from .spec.baseline import Baseline as Baseline
from .spec.mechanisms import Auxiliary as Auxiliary
from .spec.mechanisms import Misattribution as Misattribution
from .spec.mechanisms import Misclassified as Misclassified
from .spec.mechanisms import Missingness as Missingness
from .spec.outcome import Outcome as Outcome
from .spec.outcome import Traits as Traits
from .spec.priors import Beta as Beta
from .spec.priors import Between as Between
from .spec.priors import Logit as Logit
from .spec.priors import Normal as Normal
from .spec.priors import Priors as Priors
from .spec.priors import Validation as Validation

__version__: str

"""The ways in which a record can be wrong or incomplete, behind `cohort.mechanism_protocol`."""

from bayescr.mechanisms.auxiliary import Auxiliary
from bayescr.mechanisms.incomplete import Incomplete
from bayescr.mechanisms.life_table import LifeTable
from bayescr.mechanisms.misattribution import Misattribution
from bayescr.mechanisms.misclassified import Misclassified
from bayescr.mechanisms.missingness import Missingness
from bayescr.mechanisms.reviewed import Reviewed

__all__ = [
    "Auxiliary",
    "Incomplete",
    "LifeTable",
    "Misattribution",
    "Misclassified",
    "Missingness",
    "Reviewed",
]

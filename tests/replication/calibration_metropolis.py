"""Simulation-based calibration of the method that large cohorts get."""

from tests.replication.calibration import MECHANISMS, study
from tests.replication.study import options

if __name__ == "__main__":
    study("metropolis", options(__doc__, 200, MECHANISMS))

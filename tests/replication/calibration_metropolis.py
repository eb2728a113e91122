"""Simulation-based calibration of the default sampler."""

from tests.replication.calibration import MECHANISMS, study
from tests.replication.study import options

if __name__ == "__main__":
    study("metropolis", options(__doc__, 200, MECHANISMS))

"""How the coupling between electrodes changes through a trial, and between conditions."""

from calibrate.connectivity.results import Study
from calibrate.connectivity.study import connectivity

__all__ = ["Study", "connectivity"]

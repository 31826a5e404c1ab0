"""Learning in use: follow a participant's drift without touching the calibrated file.

``adapted`` is the pure half, which applies an ``Update`` on the hot path. ``learner`` makes
updates, off it. An update enters the session as a recorded input, so ``bci verify`` still holds.
"""

from dataclasses import dataclass

from bci.settings import Positive, Table
from bci.stream import Floats


class LearningSettings(Table, frozen=True):
    enabled: bool = False
    align: bool = True
    """Keep the EEG's covariance as it was in the run's first ``align_s`` seconds."""
    align_s: Positive = 90.0
    memory_s: Positive = 600.0
    """After this long, a command counts for a third as much."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """Windows that share one class, with the likelihood of each class given the veto's evidence."""

    windows: Floats
    likelihoods: Floats

"""What the engine returns: scores, and its reasons for having none."""

from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from bci.display import Displayed
from bci.stream import Floats, Marker

Reason = Literal["gap", "too old", "another clock", "duplicate", "too many", "not a number", "end"]


class Scores(Displayed, msgspec.Struct, eq=False):
    """Consecutive sliding scores of one decoder, or its one score for a marker."""

    decoder: int
    times: Floats
    """The steady time of the newest sample in each score."""
    stamps: Floats
    """The same samples' timestamps, as the amplifier gave them."""
    probabilities: Floats
    """(score, class)."""
    marker: Marker | None = None
    peak_uv: float = 0.0
    """The largest swing in a marker's window, with the eyes left in. A blink shows here."""
    windows: Floats | None = None
    """What the network was fed, if the engine was asked to keep it."""
    residual_uv: float = 0.0
    """``peak_uv`` once the decoder's eye sources are removed."""
    look: int | None = None
    """Which of ``spec.early.looks`` it is, if it comes from a window that is not yet whole."""

    def only(self, keep: NDArray[np.bool_]) -> "Scores":
        """Some of these scores.

        Parameters
        ----------
        keep
            True for each one to keep.
        """
        times, stamps, probabilities = self.times[keep], self.stamps[keep], self.probabilities[keep]
        return msgspec.structs.replace(
            self, times=times, stamps=stamps, probabilities=probabilities
        )


class Gap(msgspec.Struct, frozen=True, tag="gap"):
    """Data resumed at ``time``. Filters start afresh there, and no window spans it."""

    time: float
    lost_s: float
    """Negative where the clock jumped back; zero where the samples came but were not numbers."""
    jumped_s: float = 0.0
    """How far the clock jumped forwards, where arrival times show that nothing was lost."""


class Rate(msgspec.Struct, frozen=True, tag="rate"):
    """The stream's true rate is not the one in use. Filters start afresh, at the true one."""

    time: float
    sfreq: float
    stated: float


class Unscored(msgspec.Struct, frozen=True, tag="unscored"):
    """A marker that will never have a score."""

    decoder: int
    marker: Marker
    reason: Reason


class Skipped(msgspec.Struct, frozen=True, tag="skipped"):
    """Sliding windows that were given up, because they were stale or scored as NaN."""

    decoder: int
    count: int


class Health(msgspec.Struct, frozen=True, tag="health"):
    """The set of bad channels has changed. While it is ``usable``, they are interpolated."""

    time: float
    bad: dict[str, str]
    usable: bool
    problem: str | None = None
    """What is wrong with the stream as a whole."""


Result = Scores | Gap | Unscored | Skipped | Health | Rate

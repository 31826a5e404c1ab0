"""Time samples by counting them, for boards whose own stamps only say when a packet arrived."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from bci.stream import Floats

_STEADY_STEPS = 32
_LATEST_S, _EARLIEST_S = 0.5, -0.15  # how far from its counted time a packet may arrive
_WINDOW_S, _SETTLE_S = 1.0, 0.5
_MAX_SLEW = 0.03  # of a sample period, which the engine's timeline still takes as regular


class SampleCounter:
    """Finds lost samples from a board's counter, whatever its step and wherever it wraps.

    Some boards number packets, or leave the counter at zero. So a skip is believed only from a
    counter that has been rising by the same step with every sample.
    """

    def __init__(self) -> None:
        self._last = self._step = math.nan
        self._lowest, self._highest = math.inf, 0.0
        self._n_steady = 0

    def lost_before(self, counts: Floats) -> NDArray[np.int64]:
        """How many samples are missing just before each of these."""
        lost = np.zeros(len(counts), np.int64)
        for index, count in enumerate(counts.tolist()):
            step, self._last = count - self._last, count
            self._lowest, self._highest = min(self._lowest, count), max(self._highest, count)
            if step < 0 < self._step:  # it has wrapped
                counts_from_one = self._lowest == self._step == 1
                step += (self._highest // self._step + 1) * self._step - counts_from_one
            if step == self._step:
                self._n_steady += 1
            elif self._n_steady >= _STEADY_STEPS and 0 < self._step < step < 2**31:
                lost[index] = round(step / self._step) - 1
            else:
                self._step, self._n_steady = step, 0
        return lost


class SampleClock:
    """Evenly spaced stamps that follow the earliest arrivals, and skip where samples were lost."""

    def __init__(self, sfreq: float) -> None:
        self._period, self._counter = 1 / sfreq, SampleCounter()
        self._n_counted, self._start = 0, math.nan
        self._recent: deque[tuple[float, float]] = deque()

    def stamps(self, counts: Floats, arrivals: Floats) -> Floats:
        """The times of the next samples, on the clock of their ``arrivals``."""
        numbers = self._n_counted + np.cumsum(1 + self._counter.lost_before(counts))
        self._n_counted = int(numbers[-1])
        counted_s = numbers * self._period
        # Transport only ever delays, so the earliest start that any arrival implies is the truest.
        implied = float((arrivals - counted_s).min())
        if not _EARLIEST_S < implied - self._start < _LATEST_S:
            # These are the first samples, or more were lost than the counter can tell.
            self._start = implied
            self._recent.clear()
        self._recent.append((float(arrivals[-1]), implied))
        while self._recent[0][0] < arrivals[-1] - _WINDOW_S:
            self._recent.popleft()

        error_s = min(start for _, start in self._recent) - self._start
        slew = np.clip(error_s / max(_SETTLE_S, len(counts) * self._period), -_MAX_SLEW, _MAX_SLEW)
        starts = self._start + slew * self._period * np.arange(1, len(counts) + 1)
        self._start = float(starts[-1])
        return np.asarray(starts + counted_s)

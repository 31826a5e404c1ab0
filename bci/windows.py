"""Keep one decoder's recent signal, and cut its windows."""

import bisect
import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from bci.dsp.ring import Ring
from bci.spec import Feed, Locked, Sliding
from bci.stream import Floats, Marker

HISTORY_S = 20.0
"""How late a marker may come and still be served."""


class History:
    """Preprocessed samples with their times, in stretches that no window may cross."""

    def __init__(self, feed: Feed) -> None:
        self.sfreq = feed.preprocessing.sfreq
        lead_s = abs(feed.window.tmin) if isinstance(feed.window, Locked) else 0.0
        capacity = feed.window.n_times + math.ceil((HISTORY_S + lead_s) * self.sfreq)
        shape = (len(feed.preprocessing.bands), len(feed.ch_names))
        self.signal = Ring(capacity, shape, np.float32)
        self.grid = Ring(capacity, ())
        """When each sample falls. The newest input in it may be up to one input period older."""
        self.times = Ring(capacity, ())
        self.stamps = Ring(capacity, ())
        self.breaks = [0]
        """The first sample of each stretch."""

    def append(self, signal: Floats, times: Floats, stamps: Floats, delay: Floats) -> None:
        self.signal.append(signal)
        self.grid.append(times + delay)
        self.times.append(times)
        self.stamps.append(stamps)

    def interrupt(self, *, forget: bool = False) -> None:
        """End the current stretch. ``forget`` all before it, if the clock has gone back."""
        if forget:
            self.breaks.clear()
        elif self.breaks[-1] == self.signal.end:
            return
        self.breaks.append(self.signal.end)
        del self.breaks[: max(bisect.bisect_right(self.breaks, self.signal.start) - 1, 0)]

    def cut(self, start: int, stop: int) -> Floats:
        """(band, channel, time)."""
        return self.signal.view(start, stop).transpose(1, 2, 0)

    def locate(self, marker: Marker, window: Locked) -> int | Literal["wait", "gap", "too old"]:
        """The first sample of a marker's window, or why there is none yet, or ever."""
        oldest, end = max(self.grid.start, self.breaks[0]), self.grid.end
        grid, period = self.grid.view(oldest, end), 1 / self.sfreq
        begin = marker.time + window.tmin
        # The microsecond keeps rounding in the clock's origin from deciding a tie.
        index = int(grid.searchsorted(begin - period / 2 - 1e-6))
        if index == len(grid):
            return "wait"
        start = oldest + index
        stretch = bisect.bisect_right(self.breaks, start)
        if grid[index] - begin > period:
            if index == 0 and oldest > 0:
                return "too old"
            if start == self.breaks[stretch - 1]:
                return "gap"
        if stretch < len(self.breaks) and self.breaks[stretch] < start + window.n_times:
            return "gap"
        return start if start + window.n_times <= end else "wait"

    def completed(self, window: Sliding, n_new: int) -> range:
        """The last sample of each sliding window that the newest ``n_new`` samples complete."""
        end = self.signal.end
        first = self.breaks[-1] + window.n_times - 1
        passed = max(math.ceil((end - n_new - first) / window.hop), 0)
        return range(first + passed * window.hop, end, window.hop)


def finite_stretches(samples: Floats) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of samples in which every channel is a number."""
    if math.isfinite(samples.sum()):
        yield 0, len(samples)
        return
    edges = np.flatnonzero(np.diff(np.isfinite(samples).all(axis=1), prepend=False, append=False))
    yield from zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)


def peak_uv(window: Floats) -> float:
    """The largest peak-to-peak swing of any channel in a window of (band, channel, time)."""
    return float((window.max(axis=-1) - window.min(axis=-1)).max())

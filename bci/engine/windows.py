"""Keep one decoder's recent signal, and cut its windows: sliding, or locked to markers."""

import bisect
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Literal

import msgspec
import numpy as np

from bci.dsp.fused import MAX_BLOCK, BlockPlan
from bci.dsp.marker_clock import OTHER_CLOCK_S
from bci.dsp.ring import Ring
from bci.results import Reason
from bci.spec import Feed, Locked, Sliding
from bci.stream import Floats, Marker

HISTORY_S = 20.0
"""How late a marker may come and still be served."""
MAX_WAITING = 1000

_SAME_MARKER_S = 0.002


class Batch(msgspec.Struct):
    """Windows of (window, band, channel, time), with the newest sample's time for each score.

    The windows may be a view of a ring, which the next samples overwrite.
    """

    windows: Floats
    times: Floats
    stamps: Floats
    marker: Marker | None = None


def _signal_ring(feed: Feed, spare: float) -> Ring:
    shape = (len(feed.preprocessing.bands), len(feed.ch_names))
    return Ring(feed.window.n_times + math.ceil(spare) + 1, shape, np.float32)


class SlidingWindows:
    def __init__(self, feed: Feed, window: Sliding, sfreq_in: float) -> None:
        self._window = window
        self._signal = _signal_ring(feed, MAX_BLOCK * feed.preprocessing.sfreq / sfreq_in)
        self._next_stop = window.n_times

    def interrupt(self, *, forget: bool = False) -> None:
        """No later window reaches back before this moment."""
        self._next_stop = self._signal.end + self._window.n_times

    def step(
        self, signal: Floats, plan: BlockPlan, times: Floats, stamps: Floats, skip_before: float
    ) -> tuple[int, Batch | None]:
        """How many of the windows that these samples complete are stale, and the others."""
        ring, n_times, hop = self._signal, self._window.n_times, self._window.hop
        newest = plan.newest[self._next_stop - 1 - ring.end :: hop]
        ring.append(signal)
        stop, self._next_stop = self._next_stop, self._next_stop + len(newest) * hop
        if stale := 0 if skip_before == -math.inf else int((stamps[newest] < skip_before).sum()):
            newest, stop = newest[stale:], stop + stale * hop
        if not len(newest):
            return stale, None
        if self._window.time_resolved:
            windows = _cut(ring, stop - n_times, ring.end)
        else:
            stops = range(stop, self._next_stop, hop)
            windows = np.concatenate([_cut(ring, end - n_times, end) for end in stops])
        return stale, Batch(windows, times[newest], stamps[newest])


class LockedWindows:
    """A marker that comes before its samples waits. One that comes after is served from memory."""

    def __init__(self, feed: Feed, window: Locked) -> None:
        self._window, self._period = window, 1 / feed.preprocessing.sfreq
        self._signal = _signal_ring(feed, (HISTORY_S + abs(window.tmin)) / self._period)
        self._clocks = Ring(self._signal.capacity, (3,))
        """When each sample falls, then the time and the stamp of the newest input in it."""
        self._breaks = [0]
        """The first sample of each stretch. No window may cross one."""
        self._waiting: list[Marker] = []
        self._recent: deque[Marker] = deque(maxlen=16)
        self.n_missing = 0.0
        """As of the last ``serve``, the fewest more samples that can give it something to say."""

    def expect(
        self, markers: Sequence[Marker], first: float, now: float
    ) -> Iterator[tuple[Marker, Reason]]:
        """Take the markers that are ours, given the times of the samples that came with them."""
        for marker in (marker for marker in markers if marker.is_one_of(self._window.events)):
            if now > -math.inf and not first - OTHER_CLOCK_S < marker.time < now + OTHER_CLOCK_S:
                yield marker, "another clock"
            elif any(_is_same(marker, other) for other in self._recent):
                yield marker, "duplicate"
            elif len(self._waiting) >= MAX_WAITING:
                yield marker, "too many"
            else:
                self._waiting.append(marker)
                self._recent.append(marker)

    def interrupt(self, *, forget: bool = False) -> None:
        """End the current stretch. ``forget`` all before it, if the clock has gone back."""
        if forget:
            self._breaks.clear()
        elif self._breaks[-1] == self._signal.end:
            return
        self._breaks.append(self._signal.end)
        del self._breaks[: max(bisect.bisect_right(self._breaks, self._signal.start) - 1, 0)]

    def add(self, signal: Floats, plan: BlockPlan, times: Floats, stamps: Floats) -> None:
        self._signal.append(signal)
        times = times[plan.newest]
        self._clocks.append(np.array([times + plan.delay_s, times, stamps[plan.newest]]).T)

    def serve(self) -> Iterator[Batch | tuple[Marker, Reason]]:
        """Each waiting marker whose window is now complete, or now never will be."""
        waiting, self._waiting = self._waiting, []
        n_times, end = self._window.n_times, self._signal.end
        self.n_missing = 0 if self._breaks[-1] == end else math.inf
        for marker in waiting:
            if isinstance(start := self._locate(marker, n_times), str):
                yield marker, start
            elif start + n_times <= end:
                yield self._batch(marker, start, start + n_times)
            else:
                self._waiting.append(marker)
                self.n_missing = min(self.n_missing, start + n_times - end)

    def beginning(self, marker: Marker, n_times: int) -> Batch | None:
        """The first samples of a waiting marker's window, if they are in."""
        start = self._locate(marker, n_times) if marker in self._waiting else None
        if not isinstance(start, int) or start + n_times > self._signal.end:
            return None
        return self._batch(marker, start, start + n_times)

    def abandon(self) -> list[Marker]:
        waiting, self._waiting = self._waiting, []
        self._recent.clear()
        return waiting

    def _batch(self, marker: Marker, start: int, stop: int) -> Batch:
        _, times, stamps = self._clocks.view(stop - 1, stop).T.copy()
        return Batch(_cut(self._signal, start, stop), times, stamps, marker)

    def _locate(self, marker: Marker, n_times: int) -> int | Literal["gap", "too old"]:
        """The first sample of a marker's window, or the next to come, or why there is none."""
        breaks = self._breaks
        oldest, end = max(self._clocks.start, breaks[0]), self._clocks.end
        grid, begin = self._clocks.view(oldest, end)[:, 0], marker.time + self._window.tmin
        # The microsecond keeps rounding in the clock's origin from deciding a tie.
        index = bisect.bisect_left(grid, begin - self._period / 2 - 1e-6)
        if index == len(grid):
            return end
        start = oldest + index
        stretch = bisect.bisect_right(breaks, start)
        if grid[index] - begin > self._period:
            if index == 0 and oldest > 0:
                return "too old"
            if start == breaks[stretch - 1]:
                return "gap"
        if stretch < len(breaks) and breaks[stretch] < start + n_times:
            return "gap"
        return start


def peak_uv(window: Floats) -> float:
    """The largest peak-to-peak swing of any channel in a window of (band, channel, time).

    What most channels share comes from the reference, and is no blink.
    """
    if (n := window.shape[1]) > 3:
        ranked = np.sort(window, axis=1)  # for the median, which np.median is slower to find
        window = window - (ranked[:, (n - 1) // 2, None] + ranked[:, n // 2, None]) / 2
    return float((window.max(axis=-1) - window.min(axis=-1)).max())


def _cut(ring: Ring, start: int, stop: int) -> Floats:
    return ring.view(start, stop).transpose(1, 2, 0)[None]


def _is_same(one: Marker, other: Marker) -> bool:
    return one.label == other.label and abs(one.time - other.time) < _SAME_MARKER_S

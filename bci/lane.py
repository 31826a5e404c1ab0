"""One decoder's way through the engine: front end, history, windows, network."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from bci.frontend import Frontend
from bci.results import Gap, Health, Result, Scores, Skipped, Unscored
from bci.spec import Feed, Locked, Sliding
from bci.stream import Floats, Marker, StreamInfo
from bci.windows import HISTORY_S, History, finite_stretches, peak_uv

MAX_WAITING = 1000
_SAME_MARKER_S = 0.002
_OTHER_CLOCK_S = 3 * HISTORY_S


class Predictor(Protocol):
    @property
    def feed(self) -> Feed: ...

    def predict(self, windows: Floats) -> Floats:
        """(window, band, channel, time) to (score, class)."""


class Lane:
    def __init__(
        self, index: int, stream: StreamInfo, decoder: Predictor, block: int, keep_windows: bool
    ) -> None:
        self._index, self._decoder, self._window = index, decoder, decoder.feed.window
        self._frontend = Frontend(stream, decoder.feed, block)
        self._history = History(decoder.feed)
        self._waiting: list[Marker] = []
        self._recent: deque[Marker] = deque(maxlen=16)
        self.picks = self._frontend.picks
        self._running = self._spoiled = False
        self._keep_windows = keep_windows

    def expect(self, markers: Sequence[Marker], first: float, now: float) -> Iterator[Unscored]:
        """Take the markers that are ours, unless they are far from the samples ``first`` to ``now``."""
        events = self._window.events if isinstance(self._window, Locked) else ()
        reach = now - first + _OTHER_CLOCK_S
        for marker in (marker for marker in markers if marker.is_one_of(events)):
            if now > -math.inf and not -_OTHER_CLOCK_S < marker.time - first < reach:
                yield Unscored(self._index, marker, "another clock")
            elif any(_is_same(marker, other) for other in self._recent):
                yield Unscored(self._index, marker, "duplicate")
            elif len(self._waiting) >= MAX_WAITING:
                yield Unscored(self._index, marker, "too many")
            else:
                self._waiting.append(marker)
                self._recent.append(marker)

    def mend(self, health: Health) -> None:
        """No window may reach back to before a channel was found bad."""
        if self._frontend.leave_out(health.bad if health.usable else ()):
            self._history.interrupt()

    def interrupt(self, *, clock_went_back: bool = False) -> None:
        self._history.interrupt(forget=clock_went_back)
        self._running = False

    def step(
        self, samples: Floats, times: Floats, stamps: Floats, skip_before: float
    ) -> Iterator[Result]:
        picked = self._frontend.pick(samples)
        done = 0
        for start, stop in finite_stretches(picked):
            if start > done or self._spoiled:
                self.interrupt()
                self._spoiled = False
                yield Gap(float(times[start]), 0.0)
            if not self._running:
                self._frontend.restart(picked[start])
                self._running = True
            signal, newest, delay = self._frontend.step(picked[start:stop])
            newest = newest + start
            self._history.append(signal, times[newest], stamps[newest], delay)
            if isinstance(self._window, Sliding):
                yield from self._slide(self._window, len(signal), skip_before)
            done = stop
        if done < len(picked):
            self.interrupt()
            self._spoiled = True
        yield from self.serve_markers()

    def serve_markers(self) -> Iterator[Result]:
        if not (self._waiting and isinstance(self._window, Locked)):
            return
        history, waiting = self._history, []
        for marker in self._waiting:
            start = history.locate(marker, self._window)
            if isinstance(start, int):
                stop = start + self._window.n_times
                scores = self._score(history.cut(start, stop)[None], range(stop - 1, stop), marker)
                yield scores or Unscored(self._index, marker, "not a number")
            elif start != "wait":
                yield Unscored(self._index, marker, start)
            else:
                waiting.append(marker)
        self._waiting = waiting

    def finish(self) -> list[Unscored]:
        waiting, self._waiting = self._waiting, []
        return [Unscored(self._index, marker, "end") for marker in waiting]

    def _slide(self, window: Sliding, n_new: int, skip_before: float) -> Iterator[Result]:
        history, reach = self._history, window.n_times - 1
        ends = history.completed(window, n_new)
        if ends and skip_before > -math.inf:
            stamps = history.stamps.view(ends.start, ends.stop)[:: ends.step]
            if stale := int((stamps < skip_before).sum()):
                yield Skipped(self._index, stale)
                ends = ends[stale:]
        if not ends:
            return
        if window.time_resolved:
            windows = history.cut(ends[0] - reach, ends[-1] + 1)[None]
        else:
            windows = np.stack([history.cut(end - reach, end + 1) for end in ends])
        yield self._score(windows, ends) or Skipped(self._index, len(ends))

    def _score(self, windows: Floats, ends: range, marker: Marker | None = None) -> Scores | None:
        windows = np.ascontiguousarray(windows)
        probabilities = self._decoder.predict(windows)
        if not math.isfinite(probabilities.sum()):
            return None
        times, stamps = (
            ring.view(ends[0], ends[-1] + 1)[:: ends.step].copy()
            for ring in (self._history.times, self._history.stamps)
        )
        kept = windows if self._keep_windows else None
        peak = peak_uv(windows[0]) if marker else 0.0
        return Scores(self._index, times, stamps, probabilities, marker, peak, kept)


def _is_same(one: Marker, other: Marker) -> bool:
    return one.label == other.label and abs(one.time - other.time) < _SAME_MARKER_S

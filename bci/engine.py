"""The one engine: samples and markers in, scores out.

It reads no clock, never sleeps and does no I/O. Live runs, replays, tests and the cutting of
training windows all go through it, so a decoder is trained on exactly what it will be fed.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from bci.dsp.timeline import Timeline
from bci.frontend import Frontend
from bci.results import Gap, Result, Scores, Skipped, Unscored
from bci.spec import Feed, Locked, Sliding
from bci.stream import Floats, Marker, StreamInfo
from bci.windows import HISTORY_S, History, finite_stretches, peak_uv

_BLOCK_S = 0.5  # longer chunks are taken in pieces, so that no buffer has to grow


class Predictor(Protocol):
    @property
    def feed(self) -> Feed: ...

    def predict(self, windows: Floats) -> Floats:
        """(window, band, channel, time) to (score, class)."""


class Engine:
    """Runs several decoders on one stream, each with its own preprocessing."""

    def __init__(
        self, stream: StreamInfo, decoders: Sequence[Predictor], *, keep_windows: bool = False
    ) -> None:
        self._block = math.ceil(_BLOCK_S * stream.sfreq)
        self._timeline = Timeline(stream.sfreq)
        self._lanes = [
            _Lane(i, stream, d, self._block, keep_windows) for i, d in enumerate(decoders)
        ]

    @property
    def now(self) -> float:
        """Stream time: that of the newest sample."""
        return self._timeline.now

    def step(
        self,
        samples: Floats,
        stamps: Floats,
        markers: Sequence[Marker] = (),
        *,
        skip_before: float = -math.inf,
    ) -> list[Result]:
        """Take microvolts of (sample, channel), and return all that they complete.

        A marker may come before its samples, or up to ``HISTORY_S`` after them. Sliding windows
        that end before the timestamp ``skip_before`` are counted instead of scored; every sample
        is still filtered, and every marker still scored.
        """
        results: list[Result] = []
        times, gaps = self._timeline.step(stamps)
        for lane in self._lanes:
            lane.expect(markers)
        n = len(times)
        for start, stop in pairwise(sorted({*range(0, n, self._block), *gaps, n})):
            if start in gaps:
                results.append(Gap(float(times[start]), gaps[start]))
                for lane in self._lanes:
                    lane.interrupt(clock_went_back=gaps[start] < 0)
            block = samples[start:stop], times[start:stop], stamps[start:stop]
            for lane in self._lanes:
                results += lane.step(*block, skip_before)
        for lane in self._lanes:
            results += lane.serve_markers(horizon=self.now + 3 * HISTORY_S if n else math.inf)
        return results

    def finish(self) -> list[Result]:
        """The markers that the stream ended too soon for."""
        return [unscored for lane in self._lanes for unscored in lane.finish()]


class _Lane:
    """One decoder's way through the engine: front end, history, windows, network."""

    def __init__(
        self, index: int, stream: StreamInfo, decoder: Predictor, block: int, keep_windows: bool
    ) -> None:
        self._index, self._decoder, self._window = index, decoder, decoder.feed.window
        self._frontend = Frontend(stream, decoder.feed, block)
        self._history = History(decoder.feed)
        self._waiting: list[Marker] = []
        self._running = self._spoiled = False
        self._keep_windows = keep_windows

    def expect(self, markers: Sequence[Marker]) -> None:
        if markers and isinstance(self._window, Locked):
            self._waiting += [m for m in markers if m.is_one_of(self._window.events)]

    def interrupt(self, *, clock_went_back: bool = False) -> None:
        self._history.interrupt(forget=clock_went_back)
        self._running = False

    def step(
        self, samples: Floats, times: Floats, stamps: Floats, skip_before: float
    ) -> Iterator[Result]:
        picked = samples.take(self._frontend.picks, axis=1).astype(np.float64, copy=False)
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

    def serve_markers(self, horizon: float = math.inf) -> Iterator[Result]:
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
            elif not marker.time <= horizon:
                yield Unscored(self._index, marker, "too far ahead")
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

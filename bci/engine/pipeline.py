"""One decoder's way through the engine: preprocessing, windows, network."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from bci.decoder import Decoder
from bci.engine.looks import Looks
from bci.engine.preprocessing import Preprocessor
from bci.engine.recentring import Recentrer
from bci.engine.windows import Batch, LockedWindows, SlidingWindows, peak_uv
from bci.results import Gap, Health, Reason, Result, Scores, Skipped, Unscored
from bci.spec import Feed, Locked, Sliding
from bci.stream import ABSURD_UV, Floats, Marker, StreamInfo


class Predictor(Protocol):
    @property
    def feed(self) -> Feed: ...

    def predict(self, windows: Floats) -> Floats:
        """(window, band, channel, time) to (score, class)."""


class Pipeline:
    def __init__(
        self, index: int, stream: StreamInfo, decoder: Predictor, keep_windows: bool
    ) -> None:
        self._index, self._decoder, self._keep_windows = index, decoder, keep_windows
        feed, window = decoder.feed, decoder.feed.window
        self._preprocessor = Preprocessor(stream, feed)
        self._windows = (
            LockedWindows(feed, window)
            if isinstance(window, Locked)
            else SlidingWindows(feed, window, stream.sfreq)
        )
        self.is_locked, self.picks = isinstance(window, Locked), self._preprocessor.picks
        self.watch = feed.watch
        self._removal = feed.eyes.removal() if feed.eyes else None
        self._recentrer = None
        if feed.recentring and not isinstance(window, Locked):
            self._recentrer = Recentrer(feed.recentring, window.hop / feed.preprocessing.sfreq)
        early = decoder.spec.early if isinstance(decoder, Decoder) else None
        self.looks = Looks(decoder, early) if isinstance(decoder, Decoder) and early else None
        self._running = self._spoiled = False

    def step(
        self, samples: Floats, times: Floats, stamps: Floats, skip_before: float
    ) -> Iterator[Result]:
        picked, done = self._preprocessor.pick(samples), 0
        for start, stop in _finite_stretches(picked):
            if start > done or self._spoiled:
                self.interrupt()
                self._spoiled = False
                yield Gap(float(times[start]), 0.0)
            if not self._running:
                self._preprocessor.restart(picked[start])
                self._running = True
            part, done = slice(start, stop), stop
            filtered = *self._preprocessor.step(picked[part]), times[part], stamps[part]
            if isinstance(self._windows, LockedWindows):
                self._windows.add(*filtered)
                continue
            for batch in self._windows.step(*filtered, skip_before):
                if isinstance(batch, int):
                    yield Skipped(self._index, batch)
                else:
                    yield self._score(batch) or Skipped(self._index, len(batch.times))
        if done < len(picked):
            self.interrupt()
            self._spoiled = True
        yield from self.serve()

    def expect(self, markers: Sequence[Marker], first: float, now: float) -> Iterator[Unscored]:
        if isinstance(self._windows, LockedWindows):
            for refused in self._windows.expect(markers, first, now):
                yield Unscored(self._index, *refused)

    def serve(self) -> Iterator[Result]:
        if not isinstance(self._windows, LockedWindows):
            return
        for look, batch in self.looks.due(self._windows) if self.looks else ():
            if scores := self._score(batch, look):
                yield scores
        for served in self._windows.serve():
            if not isinstance(served, Batch):
                yield Unscored(self._index, *served)
            elif served.marker:
                yield self._score(served) or Unscored(self._index, served.marker, "not a number")

    def abandon(self, reason: Reason) -> list[Unscored]:
        waiting = self._windows.abandon() if isinstance(self._windows, LockedWindows) else []
        return [Unscored(self._index, marker, reason) for marker in waiting]

    def interrupt(self, *, clock_went_back: bool = False) -> None:
        self._windows.interrupt(forget=clock_went_back)
        self._running = False

    def forget_times(self) -> None:
        """The signal goes on, but a marker's window may not reach back to the last times."""
        if self.is_locked:
            self._windows.interrupt()

    def set_rate(self, stream: StreamInfo) -> None:
        bad = [stream.ch_names[self.picks[index]] for index in self._preprocessor.bad]
        feed = self._decoder.feed
        self._preprocessor = Preprocessor(stream, feed)
        self._preprocessor.set_bads(bad)
        if isinstance(feed.window, Sliding):
            self._windows = SlidingWindows(feed, feed.window, stream.sfreq)
        self.interrupt()

    def set_bads(self, health: Health) -> None:
        """No window may reach back to before a channel was found dead. A burst of noise, which
        real muscles often make, is not worth losing a trial for."""
        fresh = self._preprocessor.set_bads(health.bad if health.usable else ())
        if any(health.bad[name] != "noisy" for name in fresh):
            self._windows.interrupt()

    def _score(self, batch: Batch, look: int | None = None) -> Scores | None:
        raw, times, stamps, marker = batch
        windows = raw if self._removal is None else self._removal @ raw
        if self.looks and look is not None:
            probabilities = self.looks.predict(look, windows)
        else:
            probabilities = self._decoder.predict(windows)
        if not math.isfinite(np.vdot(probabilities, probabilities)):
            return None
        if self._recentrer:
            probabilities = self._recentrer.step(probabilities)
        scores = Scores(self._index, times, stamps, probabilities, marker, look=look)
        if marker:
            scores.peak_uv = peak_uv(raw[0])
            scores.residual_uv = scores.peak_uv if windows is raw else peak_uv(windows[0])
        if self._keep_windows:
            scores.windows = windows
        return scores


def _finite_stretches(samples: Floats) -> Sequence[Sequence[int]]:
    """The start and stop of each run of samples in which every channel is a number."""
    if np.vdot(samples, samples) < ABSURD_UV**2:  # the quickest way to ask, and it never warns
        return [(0, len(samples))]
    sound = (np.abs(samples) < ABSURD_UV).all(axis=1)
    edges = np.flatnonzero(np.diff(sound, prepend=False, append=False))
    stretches: list[list[int]] = edges.reshape(-1, 2).tolist()
    return stretches

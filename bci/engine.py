"""The one engine: samples and markers in, scores out.

It reads no clock, never sleeps and does no I/O. Live runs, replays, tests and the cutting of
training windows all go through it, so a decoder is trained on exactly what it will be fed.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from bci.dsp.timeline import Timeline
from bci.health import HealthWatch
from bci.lane import Lane, Predictor
from bci.results import Gap, Result
from bci.stream import Floats, Marker, StreamInfo

__all__ = ["Engine", "Predictor"]

_BLOCK_S = 0.5  # longer chunks are taken in pieces, so that no buffer has to grow


class Engine:
    """Runs several decoders on one stream, each with its own preprocessing."""

    def __init__(
        self, stream: StreamInfo, decoders: Sequence[Predictor], *, keep_windows: bool = False
    ) -> None:
        self._block = math.ceil(_BLOCK_S * stream.sfreq)
        self._timeline = Timeline(stream.sfreq)
        self._lanes = [
            Lane(i, stream, d, self._block, keep_windows) for i, d in enumerate(decoders)
        ]
        used = sorted({int(index) for lane in self._lanes for index in lane.picks})
        eeg = [index for index, kind in enumerate(stream.ch_types) if kind == "eeg"]
        self.health = HealthWatch(stream.ch_names, used or eeg, stream.sfreq)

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
        for lane in self._lanes if markers else ():
            results += lane.expect(markers, float(times.min(initial=self.now)), self.now)
        n = len(times)
        turns = self.health.turns(n)
        for start, stop in pairwise(sorted({*range(0, n, self._block), *gaps, *turns, n})):
            if start in gaps:
                results.append(Gap(float(times[start]), gaps[start]))
                for lane in self._lanes:
                    lane.interrupt(clock_went_back=gaps[start] < 0)
            if start in turns and (change := self.health.turn(float(times[start]))):
                results.append(change)
                for lane in self._lanes:
                    lane.mend(change)
            self.health.add(samples[start:stop])
            block = samples[start:stop], times[start:stop], stamps[start:stop]
            for lane in self._lanes:
                results += lane.step(*block, skip_before)
        for lane in () if n else self._lanes:
            results += lane.serve_markers()
        return results

    def finish(self) -> list[Result]:
        """The markers that the stream ended too soon for."""
        return [unscored for lane in self._lanes for unscored in lane.finish()]

"""The whole way from a sample's arrival to the flip that shows its score, in a real window."""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from bci.decoder import Decoder
from bci.errors import BciError
from bci.events import Input, Scene, Shown
from bci.live.runner import Runner
from bci.session.settings import Settings
from bci.session.state import Step
from bci.sinks.screens import Open, WindowScreen
from bci.sources import Chunk, Source, SourceSettings
from bci.sources.paced import PacedSource
from bci.stream import Marker, StreamInfo
from paradigms.imagery import ImagerySettings

_EVERY_S = 0.1  # so that no scene waits for the one before it


class _Noise(PacedSource):
    """With each of ``events`` once a second."""

    def __init__(self, info: StreamInfo, chunk: int, events: Sequence[str]) -> None:
        super().__init__(info, SourceSettings(chunk=chunk))
        self._rng, self._events, self._count = np.random.default_rng(0), events, 0

    def produce(self, n_samples: int) -> Chunk:
        stamps = (self._count + np.arange(n_samples)) / self.info.sfreq
        is_due = self._count > 0 and self._count % self.info.sfreq < n_samples
        self._count += n_samples
        noise = 10 * self._rng.standard_normal((n_samples, len(self.info.ch_names)), np.float32)
        return Chunk(noise, stamps, [Marker(stamps[0], e) for e in self._events if is_due])


class _Feedback(WindowScreen):
    """Draws scores as imagery feedback does, and keeps how late each appeared."""

    def __init__(self, settings: Settings, source: Source) -> None:
        look = msgspec.to_builtins(ImagerySettings())
        super().__init__(Open(settings.screen, ("imagery",), look), source)
        self.delays_ms: list[float] = []
        self._arrivals = [-_EVERY_S]

    def poll(self, now: float) -> Sequence[Input]:
        inputs = super().poll(now)
        flips = [event for event in inputs if isinstance(event, Shown)]
        self.delays_ms += [1000 * (flip.time - self._arrivals[flip.scene]) for flip in flips]
        return inputs

    def take(self, step: Step) -> None:
        if step.scores and step.now >= self._arrivals[-1] + _EVERY_S:
            level = float(step.scores[0].probabilities[-1, 0])
            bars = [level, 1 - level]
            state = {"classes": ["left", "right"], "cue": "", "filled": bars, "now": bars}
            super().take(replace(step, outputs=[Scene("imagery", state, id=len(self._arrivals))]))
            self._arrivals.append(step.now)


def time_flips(
    decoders: list[Decoder], info: StreamInfo, chunk: int, events: Sequence[str], seconds: float
) -> list[float]:
    """Milliseconds from when a chunk is due. The monitor's own delay comes on top."""
    settings = Settings(duration_s=seconds)
    with Runner(_Noise(info, chunk, events), settings, decoders) as runner:
        runner.add(screen := _Feedback(settings, runner.source))
        runner.run(None)
    if not screen.delays_ms:
        raise BciError("No score reached the window. Give more --seconds, and leave it open.")
    return screen.delays_ms

"""The simulated subject behind a real LSL amplifier, watching the markers that a run publishes."""

import queue
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pylsl

from bci import lsl
from bci.errors import BciError
from bci.sources import Source, SourceSettings
from bci.sources.lsl_inlets import MarkerInlet
from replay.simulation.source import SimulatedSource
from replay.streaming import Streaming, check_name, in_background

SCREEN_MARKERS = "bci-markers"

_LOOK_EVERY_S = 0.05


@contextmanager
def simulate(
    seed: int = 0, *, name: str = "bci-sim", **options: float | bool
) -> Iterator[Streaming]:
    """Publish a simulated subject's EEG in real time, for as long as the block lasts.

    The subject reacts to the stream ``bci-markers`` of any run on this machine. ``options`` are
    those of ``sim:SEED``, such as ``strength``.
    """
    check_name(name)
    subject = SimulatedSource(str(seed), SourceSettings(options=dict(options)))
    amplifier = _Amplifier(subject, name)
    try:
        with in_background(name, amplifier.send) as streaming, in_background(name, amplifier.look):
            yield streaming
    finally:
        amplifier.close()


class _Amplifier:
    def __init__(self, subject: Source, name: str) -> None:
        self._subject = subject
        self._outlet = lsl.eeg_outlet(name, subject.info)
        self._found: queue.SimpleQueue[MarkerInlet] = queue.SimpleQueue()

    def send(self, stopping: threading.Event) -> None:
        subject = self._subject
        screens: list[MarkerInlet] = []
        while not stopping.is_set() and (chunk := subject.read(0.1)):
            if len(chunk.stamps):
                stamps = chunk.stamps + subject.clock_offset_s
                self._outlet.push_chunk(chunk.samples, stamps.tolist())
            screens = [screen for screen in screens if not screen.lost]
            if not self._found.empty():
                screens.append(self._found.get())
            for screen in screens:
                for marker in screen.pull(subject.clock_offset_s):
                    subject.see(marker)

    def look(self, stopping: threading.Event) -> None:
        """Join each new run's markers. Connecting takes a while, so this has its own thread."""
        resolver, known = pylsl.ContinuousResolver("name", SCREEN_MARKERS), set()
        while not stopping.wait(_LOOK_EVERY_S):
            for stream in resolver.results():
                if stream.uid() not in known and stream.hostname() == socket.gethostname():
                    known.add(stream.uid())
                    with suppress(BciError):  # that run has already ended
                        self._found.put(MarkerInlet(stream))

    def close(self) -> None:
        del self._outlet  # pylsl withdraws a stream when its outlet is deleted

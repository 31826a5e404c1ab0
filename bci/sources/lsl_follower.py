"""Listen to every marker stream of one name, as such streams come and go."""

import queue
import threading
from contextlib import suppress

import pylsl

from bci.errors import BciError
from bci.sources.lsl_inlets import MarkerInlet
from bci.stream import Marker

_LOOK_EVERY_S = 0.05


class MarkerFollower:
    """With a ``host``, only the streams of that machine are joined."""

    def __init__(self, name: str, *, host: str | None = None) -> None:
        self._name, self._host = name, host
        self._found: queue.SimpleQueue[MarkerInlet] = queue.SimpleQueue()
        self._inlets: list[MarkerInlet] = []

    def look(self, stopping: threading.Event) -> None:
        """Join each new stream. Connecting takes a while, so give this a thread of its own."""
        resolver, known = pylsl.ContinuousResolver("name", self._name), set()
        while not stopping.wait(_LOOK_EVERY_S):
            for stream in resolver.results():
                if stream.uid() not in known and self._host in (None, stream.hostname()):
                    known.add(stream.uid())
                    with suppress(BciError):  # its program has already gone
                        self._found.put(MarkerInlet(stream))

    def pull(self, clock_offset_s: float) -> list[Marker]:
        """The markers that have come, on a clock that is this far behind the machine's."""
        self._inlets = [inlet for inlet in self._inlets if not inlet.lost]
        if not self._found.empty():
            self._inlets.append(self._found.get())
        return [marker for inlet in self._inlets for marker in inlet.pull(clock_offset_s)]

"""Show scenes, and report when each really appeared: in a window, or to nobody."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import msgspec
import zmq

from bci import plugins
from bci.bus import ANY_LOCAL_PORT
from bci.errors import BciError
from bci.events import Clear, Dropped, Input, Key, Notice, Scene, Shown, Stop, encode
from bci.run_settings import ScreenSettings
from bci.session import Step
from bci.sinks import Sink
from bci.sources import Source

HEADLESS_HZ = 60.0
_START_S = 120.0  # PsychoPy's first import builds a font cache
_CHILD = "import sys; from bci.sinks.screens import serve; serve(sys.argv[1])"


def frames(seconds: float, refresh_hz: float) -> int:
    return max(round(seconds * refresh_hz), 1)


class HeadlessScreen(Sink):
    """A perfect display that runs on stream time."""

    def __init__(self) -> None:
        self._queue: deque[tuple[float, Scene]] = deque()
        self._free_at = self._now = -math.inf

    def poll(self, now: float) -> Sequence[Input]:
        if now < self._now - 1:  # the clock jumped back
            self._free_at = now
        self._now, shown = now, []
        while self._queue and (onset := max(self._queue[0][0], self._free_at)) <= now:
            scene = self._queue.popleft()[1]
            self._free_at = onset + frames(scene.seconds, HEADLESS_HZ) / HEADLESS_HZ
            shown.append(Shown(scene.id, onset))
        return shown

    def take(self, step: Step) -> None:
        for event in step.outputs:
            if isinstance(event, Scene) and event.id:
                self._queue.append((step.now + 1 / HEADLESS_HZ, event))
            elif isinstance(event, Clear):
                self._queue.clear()
                self._free_at = -math.inf


class Open(msgspec.Struct, frozen=True, tag="open"):
    """The first message to the screen process."""

    screen: ScreenSettings
    views: tuple[str, ...]
    paradigm: dict[str, Any]
    """The paradigm's settings, for its views."""


ToScreen = Scene | Clear
FromScreen = Shown | Dropped | Key | Notice | Stop


class WindowScreen(Sink):
    """The window lives in a process of its own, so that a slow frame cannot delay a decision."""

    def __init__(self, request: Open, source: Source) -> None:
        self._source = source
        self._decode = msgspec.json.Decoder(FromScreen).decode
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PAIR)
        self._socket.linger = 0
        self._socket.bind(ANY_LOCAL_PORT)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        # -P keeps the user's own models.py out of it. A session of its own keeps Ctrl-C out.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD, self._socket.getsockopt_string(zmq.LAST_ENDPOINT)],
            stdin=subprocess.PIPE,
            stdout=self._errors,
            stderr=self._errors,
            start_new_session=True,
        )
        try:
            self._greeting: list[Input] = [self._open(request)]
        except BaseException:
            self.close()
            raise

    def poll(self, now: float) -> Sequence[Input]:
        inputs, self._greeting = self._greeting, []
        alive = self._process.poll() is None
        while self._socket.poll(0):
            event = self._decode(self._socket.recv())
            if isinstance(event, Shown | Dropped):
                event = msgspec.structs.replace(
                    event, time=event.time - self._source.clock_offset_s
                )
            inputs.append(event)
        if not alive and not any(isinstance(event, Stop) for event in inputs):
            inputs.append(Stop(f"The screen process died{self._last_words()}.", failed=True))
        return inputs

    def take(self, step: Step) -> None:
        for event in step.outputs:
            if isinstance(event, Scene | Clear) and self._socket.poll(0, zmq.POLLOUT):
                self._socket.send(encode(event))

    def close(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()  # its cue to leave, which also comes if we are killed
        try:
            self._process.wait(3)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._errors.close()
        self._context.destroy()

    def _open(self, request: Open) -> Input:
        deadline, sent = time.monotonic() + _START_S, False
        while not self._socket.poll(50):
            if not sent and self._socket.poll(0, zmq.POLLOUT):
                self._socket.send(msgspec.json.encode(request))
                sent = True
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise BciError(
                    f"Cannot open a window{self._last_words()}. Pass --headless to run without."
                )
        greeting: Input = self._decode(self._socket.recv())
        return greeting

    def _last_words(self) -> str:
        if (self._process.returncode or 0) < 0:
            return f" (signal {-self._process.returncode})"
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return f" ({lines[-1].rstrip('.')})" if lines else ""


def has_display() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def serve(address: str) -> None:
    """The screen process."""
    try:
        with plugins.own_packages():
            plugins.load("screens", "psychopy")(address)
    except BciError as error:
        sys.exit(str(error))

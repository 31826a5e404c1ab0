"""The life cycle of a link to one device: up, down, and joined again.

Connecting takes seconds, so a thread does it. The loop only takes over what is ready.
"""

import queue
import threading
from abc import ABC, abstractmethod
from typing import Generic, Protocol, TypeVar

from bci.errors import BciError
from bci.events import Notice

SILENT_S = 3.0
"""An amplifier that sends nothing for so long is connected to afresh."""

_WATCH_EVERY_S, _RETRY_S = 0.25, 0.1


class Connection(Protocol):
    def is_down(self) -> bool: ...

    def close(self) -> None: ...


C = TypeVar("C", bound=Connection)


class Link(ABC, Generic[C]):
    """A subclass knows its device again, and says what the operator is told."""

    def __init__(self, connection: C | None) -> None:
        self.connection = self._newest = connection
        """What to read from. It changes only in ``update``, and is None until the first is made."""
        self._changes: queue.SimpleQueue[tuple[C | None, Notice]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="link", daemon=True)
        self._thread.start()

    def update(self) -> list[Notice]:
        """Take over a new connection if there is one, and give the news."""
        news = []
        while not self._changes.empty():
            self.connection, notice = self._changes.get()
            news.append(notice)
        return news

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        if self._newest:
            self._newest.close()

    @abstractmethod
    def _rejoin(self, old: C | None) -> tuple[C, Notice] | None:
        """Try once to reach the same device. A ``BciError`` says what stands in the way."""

    def _went_down(self, old: C) -> Notice | None:
        """Nothing, by default: the watchdog tells of an amplifier's silence, whatever its cause."""
        return None

    def _came_up(self, old: C) -> Notice | None:
        """The old connection works again by itself."""
        return None

    def _keep_up(self) -> None:
        while not self._closing.wait(_WATCH_EVERY_S):
            if (old := self._newest) is None or old.is_down():
                self._mend(old)

    def _mend(self, old: C | None) -> None:
        self._tell(self._went_down(old) if old else None)
        obstacles = set()
        while old is None or old.is_down():
            try:
                if joined := self._rejoin(old):
                    self._newest, notice = joined
                    self._tell(notice)
                    if old:
                        old.close()
                    return
            except (BciError, RuntimeError) as error:  # the second is how liblsl fails
                if str(error) not in obstacles:
                    obstacles.add(str(error))
                    self._tell(Notice(str(error), alarm=True))
            if self._closing.wait(_RETRY_S):
                return
        self._tell(self._came_up(old))

    def _tell(self, notice: Notice | None) -> None:
        if notice:
            self._changes.put((self._newest, notice))

"""A preallocated buffer of the newest samples."""

import numpy as np
from numpy.typing import DTypeLike

from bci.stream import Floats


class Ring:
    """Keeps at least the last ``capacity`` rows, addressed by their count since the start.

    Rather than wrap around, it moves its rows to the front when it reaches the end of its
    storage. Any stretch is therefore a plain view, valid until the next ``append``.
    """

    def __init__(self, capacity: int, shape: tuple[int, ...], dtype: DTypeLike = float) -> None:
        self.capacity = capacity
        self._rows: Floats = np.zeros((2 * capacity, *shape), dtype)
        self._first = 0
        self.end = 0

    @property
    def start(self) -> int:
        """The oldest row that can be read."""
        return max(self.end - self.capacity, 0)

    def append(self, rows: Floats) -> None:
        used, n = self.end - self._first, len(rows)
        if n > self.capacity:
            raise ValueError(f"{n} rows do not fit in a ring of {self.capacity}")
        if used + n > len(self._rows):
            self._rows[: self.capacity] = self._rows[used - self.capacity : used]
            self._first, used = self.end - self.capacity, self.capacity
        self._rows[used : used + n] = rows
        self.end += n

    def view(self, start: int, stop: int) -> Floats:
        if not self._first <= start <= stop <= self.end:
            raise IndexError(f"rows {start} to {stop} are not in the ring")
        return self._rows[start - self._first : stop - self._first]

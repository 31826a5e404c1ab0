"""A recording in memory, in the form that the engine takes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bci.sources import Chunk
from bci.stream import Floats, Marker, StreamInfo


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous or epoched EEG. Epochs lie one after another, with a gap between them."""

    info: StreamInfo
    samples: Floats
    """Microvolts of (sample, channel)."""
    stamps: Floats
    """Seconds from the first sample, or for epochs from the start of their recording."""
    markers: tuple[Marker, ...]
    """In order of time."""
    epoch_s: tuple[float, float] | None = None
    """For epoched data, each epoch's first and last time around its marker."""

    @property
    def events(self) -> dict[str, int]:
        return dict(sorted(Counter(marker.label for marker in self.markers).items()))

    def chunks(self, n_samples: int) -> Iterator[Chunk]:
        """The recording as an amplifier would send it, each marker with the sample it falls on."""
        reached = np.maximum.accumulate(self.stamps)
        places = reached.searchsorted([marker.time for marker in self.markers])
        places = places.clip(max=len(reached) - 1)
        for start in range(0, len(self.stamps), n_samples):
            stop = start + n_samples
            first, last = places.searchsorted([start, stop])
            yield Chunk(self.samples[start:stop], self.stamps[start:stop], self.markers[first:last])

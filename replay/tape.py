"""A long recording that is read as it is played, so that its length costs no memory."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bci.sources import Chunk
from bci.stream import Floats, Marker, StreamInfo
from replay.recording import Recording

Blocks = Callable[[int], Iterator[tuple[Floats, Floats]]]
"""Gives the samples and their stamps from the start, so many at a time."""

_BLOCK_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class Tape:
    """It plays like a continuous ``Recording``, whose stamps start at zero."""

    info: StreamInfo
    markers: tuple[Marker, ...]
    duration_s: float
    blocks: Blocks
    start_s = 0.0
    epoch_s = None

    def chunks(self, n_samples: int) -> Iterator[Chunk]:
        per_block = max(_BLOCK_VALUES // len(self.info.ch_names) // n_samples, 1) * n_samples
        blocks, served = self.blocks(per_block), 0
        block = next(blocks, None)
        while block is not None:
            (samples, stamps), block = block, next(blocks, None)
            reached = np.nanmax(stamps, initial=-np.inf) if block else np.inf
            due = max(bisect.bisect(self.markers, reached, key=lambda m: m.time), served)
            part = Recording(self.info, samples, stamps, self.markers[served:due])
            yield from part.chunks(n_samples)
            served = due

"""From an amplifier's samples to the signal that one decoder expects."""

import numpy as np
from numpy.typing import NDArray

from bci import channels
from bci.dsp import iir
from bci.dsp.resample import Resampler
from bci.errors import BciError
from bci.spec import Feed
from bci.stream import Floats, StreamInfo


class Frontend:
    """Pick channels by name, notch, resample, re-reference and band-pass.

    All these are linear, so their order is free. Resampling early makes the band-pass the very
    same filter for every amplifier, and makes everything after it cheap.
    """

    def __init__(self, stream: StreamInfo, feed: Feed, max_chunk: int) -> None:
        steps, n = feed.preprocessing, len(feed.ch_names)
        highest = max(edge or 0 for band in steps.bands for edge in band)
        if stream.sfreq <= 2 * highest:
            raise BciError(
                f"{stream.name} is sampled at {stream.sfreq:g} Hz, too slowly for a decoder that "
                f"listens up to {highest:g} Hz. Set the amplifier above {2 * highest:g} Hz."
            )
        self.picks = np.array(channels.find(feed.ch_names, stream.ch_names))
        mains = [iir.notch(freq, stream.sfreq) for freq in steps.notch if freq < stream.sfreq / 2]
        self._notch = iir.FilterBank([mains], n)
        self._resampler = Resampler(stream.sfreq, steps.sfreq, n, max_chunk)
        self._reference = np.eye(n) - (1 / n if steps.car else 0)
        self._bands = iir.FilterBank(
            [iir.bandpass(steps.order, *band, steps.sfreq) for band in steps.bands], n
        )

    def restart(self, first: Floats) -> None:
        self._notch.restart(first)
        self._resampler.restart(first)
        self._bands.restart(first @ self._reference)

    def step(self, picked: Floats) -> tuple[Floats, NDArray[np.intp], Floats]:
        """(sample, band, channel), with each sample's place among the inputs as resampled."""
        resampled, newest, delay = self._resampler.step(self._notch.step(picked)[0])
        return self._bands.step(resampled @ self._reference).swapaxes(0, 1), newest, delay

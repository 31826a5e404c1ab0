"""From an amplifier's samples to the signal that one decoder expects."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from bci import channels
from bci.dsp import iir
from bci.dsp.resample import Resampler
from bci.errors import BciError
from bci.health import interpolation
from bci.spec import Feed
from bci.stream import Floats, StreamInfo


class Frontend:
    """Pick channels by name, notch, resample, band-pass, mend bad channels and re-reference.

    All these are linear, so their order is free. Resampling early makes the band-pass the very
    same filter for every amplifier, and makes everything after it cheap. Mixing the channels last
    lets a bad one leave and return without disturbing any filter.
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
        self._stream, self._reference = stream, np.eye(n) - (1 / n if steps.car else 0)
        self._mix = self._reference
        self.bad: list[int] = []
        self._bands = iir.FilterBank(
            [iir.bandpass(steps.order, *band, steps.sfreq) for band in steps.bands], n
        )

    def leave_out(self, names: Collection[str]) -> bool:
        """Interpolate these channels from now on. True if one of ours is new among them."""
        own = [self._stream.ch_names[index] for index in self.picks]
        was, self.bad = self.bad, [index for index, name in enumerate(own) if name in names]
        if len(self.bad) == len(own):
            self.bad = []
        self._mix = interpolation(own, self.bad) @ self._reference
        return bool(set(self.bad) - set(was))

    def pick(self, samples: Floats) -> Floats:
        picked = samples.take(self.picks, axis=1).astype(np.float64, copy=False)
        if self.bad:  # a missing channel must not stop the others
            picked[:, self.bad] = np.nan_to_num(picked[:, self.bad], posinf=0, neginf=0)
        return picked

    def restart(self, first: Floats) -> None:
        self._notch.restart(first)
        self._resampler.restart(first)
        self._bands.restart(first)

    def step(self, picked: Floats) -> tuple[Floats, NDArray[np.intp], Floats]:
        """(sample, band, channel), with each sample's place among the inputs as resampled."""
        resampled, newest, delay = self._resampler.step(self._notch.step(picked)[0])
        return (self._bands.step(resampled) @ self._mix).swapaxes(0, 1), newest, delay

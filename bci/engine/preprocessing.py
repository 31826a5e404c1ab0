"""From an amplifier's samples to the signal that one decoder expects."""

from collections.abc import Collection

import numpy as np

from bci import montage
from bci.dsp import iir
from bci.dsp.fused import BlockPlan, FusedFilters
from bci.engine.bad_channels import interpolation
from bci.errors import BciError
from bci.spec import Feed
from bci.stream import Floats, StreamInfo


class Preprocessor:
    """Pick channels by name, notch, resample, band-pass, mend bad channels and re-reference.

    All these are linear, so their order is free. Resampling early makes the band-pass the very
    same filter for every amplifier, and makes everything after it cheap. Mixing the channels last
    lets a bad one leave and return without disturbing any filter.
    """

    def __init__(self, stream: StreamInfo, feed: Feed) -> None:
        steps, n = feed.preprocessing, len(feed.ch_names)
        highest = max(steps.sfreq / 16, *(edge or 0 for band in steps.bands for edge in band))
        if stream.sfreq <= 2 * highest:
            raise BciError(
                f"{stream.name} is sampled at {stream.sfreq:g} Hz, too slowly for a decoder that "
                f"listens up to {highest:g} Hz. Set the amplifier above {2 * highest:g} Hz."
            )
        self.picks = np.array(montage.find(feed.ch_names, stream.ch_names))
        mains = [iir.notch(freq, stream.sfreq) for freq in steps.notch if freq < stream.sfreq / 2]
        bands = [iir.bandpass(steps.order, *band, steps.sfreq) for band in steps.bands]
        self.filters = FusedFilters(mains, (stream.sfreq, steps.sfreq), bands, n)
        self._takes_all = self.picks.tolist() == list(range(len(stream.ch_names)))
        self._names, self._car = [stream.ch_names[index] for index in self.picks], steps.car
        self._shape = (-1, len(bands), n)
        self._covariance = np.array(feed.covariance) if feed.covariance else None
        self.bad: list[int] = []
        self._mixing = self._mix()

    def set_bads(self, names: Collection[str]) -> list[str]:
        """Interpolate these channels from now on. Returns those of ours that are new."""
        was, self.bad = self.bad, [i for i, name in enumerate(self._names) if name in names]
        if len(self.bad) == len(self._names):
            self.bad = []
        self._mixing = self._mix()
        return [self._names[index] for index in self.bad if index not in was]

    def pick(self, samples: Floats) -> Floats:
        if self._takes_all and not self.bad:
            return samples
        picked = samples.take(self.picks, axis=1)
        if self.bad:  # a missing channel must not stop the others
            picked[:, self.bad] = np.nan_to_num(picked[:, self.bad], posinf=0, neginf=0)
        return picked

    def restart(self, first: Floats) -> None:
        self.filters.restart(first)

    def step(self, picked: Floats) -> tuple[Floats, BlockPlan]:
        """(sample, band, channel), and where each of those samples falls among the inputs."""
        signal, plan = self.filters.step(picked)
        if self._mixing is not None:
            signal = signal.dot(self._mixing)
        return signal.reshape(self._shape), plan

    def _mix(self) -> Floats | None:
        """Interpolation and reference, as one matrix."""
        if not (self.bad or self._car):
            return None
        matrix: Floats = np.eye(len(self._names))
        if self.bad:
            matrix = interpolation(self._names, self.bad, self._covariance)
        matrix -= self._car * matrix.mean(axis=1, keepdims=True)
        return matrix

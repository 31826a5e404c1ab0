"""``sim:SEED``: a simulated person wearing an amplifier."""

from typing import Annotated, Literal

import msgspec
import numpy as np

from bci.errors import BciError
from bci.settings import Table, convert
from bci.sources import Chunk, SourceSettings
from bci.sources.paced import PacedSource
from bci.stream import Marker, StreamInfo
from replay.simulation.head import make_head
from replay.simulation.ongoing import Ongoing
from replay.simulation.responses import Responses

_DRIFT_S = 480.0
_GAIN_DRIFT_SD = 0.02


class SubjectOptions(Table, frozen=True):
    """The ``[source.options]`` of a simulated subject."""

    strength: Annotated[float, msgspec.Meta(ge=0, le=100)] = 1.0
    """Scales the ErrP, the P300 and the effect of imagery. At 1 they are a good real subject's."""
    run: Annotated[int, msgspec.Meta(ge=0)] = 0
    """Another number gives the same person with other noise."""
    attentive: bool = True
    """If false the person idles: no imagery, P300 or ErrP."""
    drift: Annotated[float, msgspec.Meta(ge=0, le=2)] = 0.0
    """How far the scalp patterns and the channels' gains move in a quarter of an hour."""
    sfreq: Annotated[float, msgspec.Meta(ge=64, le=16384)] = 256.0
    channels: Literal[8, 32, 64] = 32


class SimulatedSource(PacedSource):
    """The seed decides the person. Time starts at zero, and they know only what they ``see``."""

    def __init__(self, target: str, settings: SourceSettings) -> None:
        if not target.isdecimal():
            raise BciError(
                f"The simulated subject's seed is {target!r}. Use a number, as in sim:0."
            )
        options = convert(settings.options, SubjectOptions, "source.options")
        person = np.random.default_rng([0, int(target)])
        noise, trials = np.random.default_rng([1, int(target), options.run]).spawn(2)

        self._head = make_head(person, options.channels)
        self._ongoing = Ongoing(self._head, person.uniform(9.5, 11.5), options.sfreq, noise)
        self._responses = Responses(
            strength=options.strength * options.attentive,
            latency_s=person.uniform(-0.02, 0.03),
            reaction_s=person.uniform(0.2, 0.35),
            rng=trials,
        )
        self._drift = options.drift
        self._gain_drifts = person.normal(0, _GAIN_DRIFT_SD, options.channels)
        self._n_made = 0
        info = StreamInfo(
            name=f"sim:{target}",
            sfreq=options.sfreq,
            ch_names=self._head.ch_names,
            ch_types=("eeg",) * options.channels,
            dtype="float32",
            simulated=True,
        )
        super().__init__(info, settings)

    def see(self, marker: Marker) -> None:
        self._responses.see(marker)

    def produce(self, n_samples: int) -> Chunk:
        times = np.arange(self._n_made, self._n_made + n_samples) / self.info.sfreq
        self._n_made += n_samples
        scalp, noise, rhythms = self._ongoing.take(n_samples)
        areas = noise + rhythms * self._responses.rhythm_gains(times)
        areas += self._responses.evoked(times)
        samples = scalp + areas @ self._head.areas
        if self._drift:
            moved = self._drift * np.tanh(times / _DRIFT_S)[:, None]
            samples += moved * areas @ (self._head.drifted_areas - self._head.areas)
            samples *= np.exp(moved * self._gain_drifts)
        return Chunk(samples.astype(np.float32), times)

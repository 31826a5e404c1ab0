"""Causal, anti-aliased resampling between any two rates.

Each output is the input weighted by the impulse response of an *analogue* Butterworth low-pass,
read at the output's exact time. The response depends on the output rate alone, so a decoder sees
the same gain and the same delay (two of its own samples) from every amplifier that is at least
as fast as it is. A linear-phase filter that steep would delay several times as much.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bci.dsp.ring import Ring
from bci.stream import Floats

ORDER = 8
CUTOFF = 0.4
"""Of the lower of the two rates."""

_TAIL = 1e-4  # the response is cut where it has decayed to this


class Resampler:
    """(sample, channel) at ``sfreq_in`` to (sample, channel) at ``sfreq_out``."""

    def __init__(self, sfreq_in: float, sfreq_out: float, n_channels: int, max_chunk: int) -> None:
        ratio = Fraction(sfreq_in / sfreq_out).limit_denominator(1000)
        self._down, self._up = ratio.numerator, ratio.denominator
        self._kernels = _kernels(CUTOFF * min(sfreq_in, sfreq_out) / sfreq_in, self._up)
        self._taps = self._kernels.shape[1]
        self._history = Ring(self._taps + max_chunk, (n_channels,))
        self._sfreq_in = sfreq_in
        self._plan = lru_cache(maxsize=128)(self._make_plan)
        self.restart(np.zeros(n_channels))

    def restart(self, first: Floats) -> None:
        """Start as if the input had always been ``first``. The next input is also an output."""
        self._history.append(np.broadcast_to(first, (self._taps, len(first))))
        self._phase = 0

    def step(self, samples: Floats) -> tuple[Floats, NDArray[np.intp], Floats]:
        """The outputs, the index of the newest input in each, and their seconds after it."""
        n, history = len(samples), self._history
        weights, newest, delay = self._plan(self._phase, n)
        self._phase = (self._phase + n) % self._down
        history.append(samples)
        return weights @ history.view(history.end - weights.shape[1], history.end), newest, delay

    def _make_plan(self, phase: int, n: int) -> tuple[Floats, NDArray[np.intp], Floats]:
        """Which outputs fall among the next ``n`` inputs, and their weights."""
        first, stop = (-(-index * self._up // self._down) for index in (phase, phase + n))
        newest, fraction = np.divmod(np.arange(first, stop) * self._down, self._up)
        newest -= phase
        weights = np.zeros((len(newest), self._taps - 1 + n))
        columns = newest[:, None] + np.arange(self._taps)
        np.put_along_axis(weights, columns, self._kernels[fraction], axis=1)
        return weights, newest, fraction / self._up / self._sfreq_in


def _kernels(cutoff: float, n_phases: int) -> Floats:
    """(phase, tap) weights, oldest tap first, for a cutoff in cycles per input sample."""
    poles = np.exp(1j * np.pi * (2 * np.arange(ORDER) + ORDER + 1) / (2 * ORDER))
    residues = 1 / (poles[:, None] - poles + np.eye(ORDER)).prod(axis=1)
    omega = 2 * np.pi * cutoff
    taps = math.ceil(math.log(_TAIL) / (omega * poles.real.max()))
    age = np.arange(taps)[::-1] + np.arange(n_phases)[:, None] / n_phases
    response = (np.exp(omega * age[..., None] * poles) @ residues).real
    # Each phase sums to exactly one, or an electrode offset would come out as a ripple.
    kernels: Floats = response / response.sum(axis=1, keepdims=True)
    return kernels

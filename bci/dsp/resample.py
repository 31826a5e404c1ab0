"""Causal, anti-aliased resampling between any two rates.

The inputs drive an *analogue* Butterworth low-pass as impulses, and each output is its response
at that output's exact time. The response depends on the output rate alone, so a decoder sees
the same gain and the same delay (two of its own samples) from every amplifier that is at least
as fast as it is. A linear-phase filter that steep would delay several times as much.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from bci.stream import Floats

ORDER = 8
CUTOFF = 0.4
"""Of the lower of the two rates."""


class Resampler:
    """The filter is a sum of decaying rotations, one for each pair of poles. Their real and
    imaginary parts are its state. ``phase`` counts the inputs so far, modulo ``period``."""

    def __init__(self, sfreq_in: float, sfreq_out: float) -> None:
        ratio = Fraction(sfreq_in / sfreq_out).limit_denominator(1000)
        self.period, self._outputs_per_period = ratio.numerator, ratio.denominator
        self._sfreq_in = sfreq_in
        poles = np.exp(1j * np.pi * (2 * np.arange(ORDER) + ORDER + 1) / (2 * ORDER))
        self._residues = 1 / (poles[:, None] - poles + np.eye(ORDER)).prod(axis=1)[: ORDER // 2]
        self._poles = poles[: ORDER // 2] * 2 * np.pi * CUTOFF * min(sfreq_out / sfreq_in, 1)
        self._sums = 1 / (1 - np.exp(self._poles))
        self.settled: Floats = np.concatenate([self._sums.real, self._sums.imag])
        """The state after an input that has always been 1."""

    def schedule(self, phase: int, n: int) -> tuple[NDArray[np.intp], Floats]:
        """For each output among the next ``n`` inputs: its newest input, and seconds after that."""
        down, up = self.period, self._outputs_per_period
        first, stop = (-(-index * up // down) for index in (phase, phase + n))
        newest, fraction = np.divmod(np.arange(first, stop) * down, up)
        return newest - phase, fraction / up / self._sfreq_in

    def step(self, state: Floats, samples: Floats, phase: int) -> tuple[Floats, Floats]:
        """(state, channel) and (sample, channel) to the next state and the outputs."""
        n, modes = len(samples), state[: ORDER // 2] + 1j * state[ORDER // 2 :]
        newest, delay_s = self.schedule(phase, n)
        decays = np.exp(np.arange(n + 1)[:, None] * self._poles)
        readout = self._residues * np.exp(delay_s[:, None] * self._sfreq_in * self._poles)
        # Each output has a gain of exactly one, or an electrode offset would come out as a ripple.
        readout /= (readout @ self._sums).real[:, None]

        lags = newest[:, None] - np.arange(n)
        weights = np.take_along_axis((readout @ decays.T).real, lags.clip(0), axis=1) * (lags >= 0)
        outputs = (readout * decays[newest + 1] @ modes).real + weights @ samples
        modes = decays[n, :, None] * modes + decays[:n][::-1].T @ samples
        return np.concatenate([modes.real, modes.imag]), outputs

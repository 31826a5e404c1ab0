"""Butterworth and notch filters as matrix products.

SciPy gives the same numbers, and the tests hold us to it. It is not used here because importing
``scipy.signal`` takes a second, and one ``sosfilt`` call on a small chunk takes ten times as long
as a matrix product.
"""

import math
from collections.abc import Sequence

import numpy as np

from bci.stream import Floats

Section = tuple[float, float, float, float, float]
"""A second-order section: b0, b1, b2, a1, a2."""


def butterworth(order: int, freq: float, sfreq: float, *, highpass: bool) -> list[Section]:
    """A low-pass or high-pass of even ``order``, by the bilinear transform."""
    k = math.tan(math.pi * freq / sfreq)
    sections = []
    for pair in range(order // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        a0 = 1 + damping * k + k * k
        b0 = (1 if highpass else k * k) / a0
        b1 = -2 * b0 if highpass else 2 * b0
        sections.append((b0, b1, b0, 2 * (k * k - 1) / a0, (1 - damping * k + k * k) / a0))
    return sections


def bandpass(order: int, l_freq: float | None, h_freq: float | None, sfreq: float) -> list[Section]:
    """A high-pass at ``l_freq``, then a low-pass at ``h_freq``. Either may be left out."""
    high = butterworth(order, l_freq, sfreq, highpass=True) if l_freq else []
    low = butterworth(order, h_freq, sfreq, highpass=False) if h_freq else []
    return high + low


def notch(freq: float, sfreq: float, *, width: float = 3.0) -> Section:
    """A notch that is ``width`` Hz wide at half power."""
    gain = 1 / (1 + math.tan(math.pi * width / sfreq))
    b1 = -2 * gain * math.cos(2 * math.pi * freq / sfreq)
    return (gain, b1, gain, b1, 2 * gain - 1)


class Cascade:
    """Second-order sections in a row, for blocks of up to ``max_block`` samples.

    The recursion is ``state' = A state + b x`` and ``y = c state + d x``. Unrolled over a block,
    both the outputs and the next state are products with the state and the inputs.
    """

    def __init__(self, sections: Sequence[Section], max_block: int) -> None:
        n = 2 * len(sections)
        *states, signal = np.eye(n + 1)  # each quantity as a row over (state, input)
        for index, (b0, b1, b2, a1, a2) in enumerate(sections):
            z1, z2 = states[2 * index : 2 * index + 2]
            out = b0 * signal + z1
            states[2 * index : 2 * index + 2] = b1 * signal - a1 * out + z2, b2 * signal - a2 * out
            signal = out
        recursion = np.reshape(states, (n, n + 1))
        a, b, c, d = recursion[:, :n], recursion[:, n], signal[:n], signal[n]

        powers = [np.eye(n)]
        for _ in range(max_block):
            powers.append(a @ powers[-1])
        self._powers = np.array(powers)
        self._from_state = c @ self._powers
        self._to_state = (self._powers[-2::-1] @ b).T
        response = np.append(d, self._from_state @ b)
        lags = np.subtract.outer(range(max_block), range(max_block))
        self._from_input = np.tril(response[lags])
        self.settled: Floats = np.linalg.solve(np.eye(n) - a, b)
        """The state after an input that has always been 1."""

    def step(self, state: Floats, samples: Floats) -> tuple[Floats, Floats]:
        """(state, channel) and (sample, channel) to the next state and the outputs."""
        n, longest = len(samples), len(self._from_input)
        outputs = self._from_state[:n] @ state + self._from_input[:n, :n] @ samples
        return self._powers[n] @ state + self._to_state[:, longest - n :] @ samples, outputs

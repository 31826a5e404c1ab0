"""Butterworth and notch filters that keep their state from chunk to chunk.

SciPy gives the same numbers, and the tests hold us to it. It is not used here because importing
``scipy.signal`` takes a second, and one ``sosfilt`` call on a small chunk takes ten times as long
as the single matrix product below.
"""

import math
from collections.abc import Sequence

import numpy as np

from bci.stream import Floats

Section = tuple[float, float, float, float, float]
"""A second-order section: b0, b1, b2, a1, a2."""

_PASS_THROUGH: Section = (1.0, 0.0, 0.0, 0.0, 0.0)
_BLOCK = 32  # the product grows with the square of this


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


class FilterBank:
    """Runs several cascades over the same signal: (sample, channel) to (cascade, sample, channel).

    A filter is linear in its state and input, so a block is one product:
    ``[next state; output] = M @ [state; input]``. It stays in float64, because float32 is
    microvolts off on an electrode offset of 10 mV.
    """

    def __init__(self, cascades: Sequence[Sequence[Section]], n_channels: int) -> None:
        depth = max(len(cascade) for cascade in cascades)
        self._cascades = [[*c, *[_PASS_THROUGH] * (depth - len(c))] for c in cascades]
        self._n_states = 2 * depth
        self._work = np.zeros((len(cascades), self._n_states + _BLOCK, n_channels))
        self._products = [self._product(n) for n in range(_BLOCK + 1)]
        transition, drive = np.split(self._products[1][:, :-1], [self._n_states], axis=2)
        self._settled = np.linalg.solve(np.eye(self._n_states) - transition, drive)

    def restart(self, first: Floats) -> None:
        """Start as if the input had always been ``first``, so that an offset does not ring."""
        self._work[:, : self._n_states] = self._settled * first

    def step(self, samples: Floats) -> Floats:
        n, states = len(samples), self._n_states
        if n > _BLOCK:
            blocks = [self.step(samples[i : i + _BLOCK]) for i in range(0, n, _BLOCK)]
            return np.concatenate(blocks, axis=1)
        self._work[:, states : states + n] = samples
        result = self._products[n] @ self._work[:, : states + n]
        self._work[:, :states] = result[:, :states]
        return result[:, states:]

    def _product(self, n: int) -> Floats:
        """M for a block of ``n``: what the recursion makes of the identity matrix."""
        matrices = np.tile(np.eye(self._n_states + n), (len(self._cascades), 1, 1))
        for cascade, rows in zip(self._cascades, matrices, strict=True):
            for sample in rows[self._n_states :]:
                for index, (b0, b1, b2, a1, a2) in enumerate(cascade):
                    z1, z2 = rows[2 * index : 2 * index + 2]
                    out = b0 * sample + z1
                    z1[:] = b1 * sample - a1 * out + z2
                    z2[:] = b2 * sample - a2 * out
                    sample[:] = out
        return matrices

"""Notch, resampler and band-passes as one matrix product for each block."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from bci.dsp.iir import Cascade, Section
from bci.dsp.resample import Resampler
from bci.stream import Floats

MAX_BLOCK = 128

_MOST_PLAN_BYTES = 16 << 20


class BlockPlan(msgspec.Struct):
    product: Floats
    """``[next state; outputs] = product @ [state; inputs]``."""
    newest: NDArray[np.intp]
    """For each output, the newest input in it."""
    delay_s: Floats
    """How long after that input it falls."""


class FusedFilters:
    """Every stage is linear in its state and its input, and so is the chain. Running the stages
    on an identity matrix therefore gives the one matrix that does all their work.

    It stays in float64, because float32 is microvolts off on an electrode offset of 10 mV.
    """

    def __init__(
        self,
        notch: Sequence[Section],
        rates: tuple[float, float],
        bands: Sequence[Sequence[Section]],
        n_channels: int,
    ) -> None:
        """``notch`` is designed for the first of the ``rates``, and ``bands`` for the second."""
        self._notch, self._resampler = Cascade(notch, MAX_BLOCK), Resampler(*rates)
        most_outputs = math.ceil(MAX_BLOCK * rates[1] / rates[0]) + 1
        self._bands = [Cascade(sections, most_outputs) for sections in bands]
        # The notch and the resampler pass a constant unchanged, so each stage settles on the same.
        settled = [self._notch.settled, self._resampler.settled, *(b.settled for b in self._bands)]
        self.settled = np.concatenate(settled)[:, None]
        self._edges = np.cumsum([len(part) for part in settled])
        self._n_states = len(self.settled)
        # Each product is written to the other of these, where its state is ready for the next.
        n_rows = self._n_states + max(MAX_BLOCK, most_outputs * len(bands))
        self._work, self._spare = np.zeros((2, n_rows, n_channels))
        self._phase, self.period = 0, self._resampler.period
        self._plans: dict[tuple[int, int], BlockPlan] = {}
        self._plan_bytes = 0

    def restart(self, first: Floats) -> None:
        """Start as if the input had always been ``first``, so that an offset does not ring."""
        self._work[: self._n_states], self._phase = self.settled * first, 0

    def step(self, samples: Floats) -> tuple[Floats, BlockPlan]:
        """(sample, channel) to (output * band, channel), with the band changing fastest.

        The result is valid until the next step.
        """
        n, states, work = len(samples), self._n_states, self._work
        plan = self._plans.get((self._phase, n)) or self.plan(self._phase, n)
        self._phase = (self._phase + n) % self.period
        work[states : states + n] = samples
        result = self._spare[: len(plan.product)]
        plan.product.dot(work[: states + n], result)
        self._work, self._spare = self._spare, work
        return result[states:], plan

    def plan(self, phase: int, n: int) -> BlockPlan:
        """It takes a millisecond to make, so it is kept. Irregular chunks need hundreds."""
        if self._plan_bytes > _MOST_PLAN_BYTES:
            self._plans, self._plan_bytes = {}, 0
        plan = self._plans[phase, n] = self._make_plan(phase, n)
        self._plan_bytes += plan.product.nbytes
        return plan

    def _make_plan(self, phase: int, n: int) -> BlockPlan:
        width = self._n_states + n
        parts: list[Floats] = list(np.split(np.eye(width), self._edges))
        notch, resampler, *bands, signal = parts
        notch, signal = self._notch.step(notch, signal)
        resampler, signal = self._resampler.step(resampler, signal, phase)
        stepped = [band.step(state, signal) for band, state in zip(self._bands, bands, strict=True)]
        outputs = np.stack([out for _, out in stepped], axis=1).reshape(-1, width)
        product = np.concatenate([notch, resampler, *(state for state, _ in stepped), outputs])
        return BlockPlan(product, *self._resampler.schedule(phase, n))

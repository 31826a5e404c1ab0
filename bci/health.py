"""Notice a channel that goes bad during a run, and make up for it from its neighbours."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from bci import quality, scalp
from bci.dsp.ring import Ring
from bci.results import Health
from bci.stream import Floats

_WINDOW_S = 1.0
_CLEAN_LOOKS, _MOST_LOOKS = 6, 48  # 3 and 24 seconds
_MOST_BAD = 0.25
_NEIGHBOURS = 4


class HealthWatch:
    """Looks at the last second every half second. A look takes effect a quarter of a second later.

    All of that is counted in samples, so chunking changes nothing. The delay lets the live loop
    do the looking while it has nothing else to do.
    """

    def __init__(self, ch_names: Sequence[str], picks: Sequence[int], sfreq: float) -> None:
        self._names, self._picks = [ch_names[index] for index in picks], np.array(picks, int)
        self._sfreq, self._window = sfreq, math.ceil(_WINDOW_S * sfreq)
        self._every, self._delay = math.ceil(self._window / 2), math.ceil(self._window / 4)
        self._recent = Ring(2 * self._window, (len(ch_names),), np.float32)
        self._due = self._every + self._delay
        self._found: tuple[dict[str, str], str | None] | None = None
        self._looks = 0
        self._suspects: dict[str, tuple[str, int]] = {}
        """Each bad channel's state, and the look at which it may return."""
        self._sentences: dict[str, int] = {}
        self._state: tuple[dict[str, str], str | None] = ({}, None)

    def turns(self, n_samples: int) -> range:
        """Where among the next samples a look takes effect."""
        return range(self._due - self._recent.end, n_samples, self._every)

    def add(self, samples: Floats) -> None:
        with np.errstate(over="ignore"):  # what float32 cannot hold is as good as infinite
            self._recent.append(samples)

    def prepare(self) -> None:
        """Take the next look now, if its samples are in."""
        stop = self._due - self._delay
        if self._found is None and self._recent.end >= stop:
            self._found = self._look(stop, self._window)

    def turn(self, time: float) -> Health | None:
        """Let the look that is due take effect, and say so if it changes anything."""
        self.prepare()
        assert self._found is not None
        (bad, problem), self._found = self._found, None
        self._due, self._looks = self._due + self._every, self._looks + 1
        for name, state in bad.items():
            if name not in self._suspects:  # one that keeps relapsing stays out longer
                self._sentences[name] = min(
                    2 * self._sentences.get(name, _CLEAN_LOOKS // 2), _MOST_LOOKS
                )
            first_state = self._suspects.get(name, (state,))[0]
            self._suspects[name] = first_state, self._looks + self._sentences[name]
        self._suspects = {name: s for name, s in self._suspects.items() if s[1] > self._looks}
        bad = {name: state for name, (state, _) in self._suspects.items()}
        if bad == self._state[0] and bool(problem) == bool(self._state[1]):
            return None
        self._state = bad, problem
        return Health(time, bad, not problem and len(bad) <= _MOST_BAD * len(self._names), problem)

    def has_fresh_trouble(self) -> bool:
        """A last look before a command is committed, for what the regular ones have yet to see."""
        looks = (self._look(self._recent.end, math.ceil(s * self._sfreq)) for s in (0.15, 0.6))
        return any(problem or bad.keys() - self._state[0].keys() for bad, problem in looks)

    def _look(self, stop: int, n_samples: int) -> tuple[dict[str, str], str | None]:
        samples = self._recent.view(max(stop - n_samples, 0), stop).take(self._picks, axis=1)
        if len(samples) < n_samples / 2 or not len(self._picks):
            return {}, None
        states, _, problem = quality.judge(samples, self._sfreq)
        return {n: s for n, s in zip(self._names, states, strict=True) if s != "good"}, problem


def interpolation(ch_names: Sequence[str], bad: Collection[int]) -> Floats:
    """``samples @ matrix`` has each bad channel replaced by a blend of the nearest good ones."""
    matrix = np.eye(len(ch_names))
    good = np.array([index for index in range(len(ch_names)) if index not in bad])
    places = np.array([scalp.position(name) or (np.nan, np.nan) for name in ch_names])
    for index in bad:
        weights = np.nan_to_num(1 / (((places[good] - places[index]) ** 2).sum(axis=1) + 1e-6))
        weights[weights.argsort()[:-_NEIGHBOURS]] = 0
        if not weights.any():  # its name does not say where it is
            weights[:] = 1
        matrix[:, index] = 0
        matrix[good, index] = weights / weights.sum()
    return matrix

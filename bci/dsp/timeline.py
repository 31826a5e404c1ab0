"""Turn an amplifier's timestamps into steady sample times, and find its gaps and its true rate."""

import math
import operator

import numpy as np

from bci.dsp.counter import SampleCounter
from bci.dsp.rate import WRONG_RATE, RateEstimate
from bci.stream import Floats

MIN_GAP_S = 0.1
"""On a stream whose stamps jitter, a shorter hole cannot at once be told from a late packet."""
MAX_JITTER_S = 2.0

_EXACT = 0.05  # of a sample period
_SLEW = 0.01  # of a period, so that a second timeline takes our times for exact, and at our rate
_SLEW_WITHIN_S = 0.008
_BUNCHED_S = 0.02  # time that has stood still for longer was no use for placing markers
_HIDDEN_LOSS_S = 0.025
_STEP_BACK_S = 0.04
_COUNTED_GAP_S = 0.5  # a counter misses only whole laps, which last about this long or longer
_JITTER_MEMORY_S = 60.0


class Timeline:
    """A causal model of one stream's clock. Chunking makes no difference to it.

    Stamps that are exactly regular are believed as they are, and one missing sample is a gap.
    Otherwise samples are timed by counting. Transport only ever makes a stamp late, so the count
    is tied to the promptest stamp of each second. A gap is then a skip of the counter, a jump well
    beyond the recent jitter, or a delay that a whole second does not make up.
    """

    def __init__(self, sfreq: float) -> None:
        self.now = -math.inf
        """The time of the newest sample."""
        self.jitter_s = 0.0
        """How far stamps have lately bunched."""
        self.rates: dict[int, float] = {}
        """Where in the last step the rate was found to be another, and what it is."""
        self.breaks: list[int] = []
        """Where in the last step the times so far proved wrong, or leave no room for a loss."""
        self._rate, self._counter = RateEstimate(sfreq), SampleCounter()
        self._stamp = math.nan
        self._lag = 0.0
        """How long after its counted time the newest sample was stamped."""
        self._stood_s = 0.0
        """For how long time has waited for stamps that came early."""
        self._lead = self._wander = 0.0
        self._n_counted = self._n_exact = self._n_gaps_in_a_row = 0
        self._is_counted = self._has_jittered = False
        self._left: int
        self._shortest: float
        self._longest: float
        self._start_second()

    @property
    def sfreq(self) -> float:
        """The stated rate, or the true one once that is plainly another."""
        return self._rate.sfreq

    def step(self, stamps: Floats, counts: Floats | None = None) -> tuple[Floats, dict[int, float]]:
        """The samples' times, and the seconds lost just before each sample that follows a gap.

        ``counts`` is what the amplifier's counter of samples or packets says at each.
        """
        values: list[float] = stamps.tolist()
        times: list[float] = []
        gaps: dict[int, float] = {}
        self.rates, self.breaks = {}, []
        if counts is None and 0 < len(values) <= self._left and self._take_exact(values):
            return stamps.astype(float), gaps
        while (start := len(times)) < len(values):
            if not self._left and (hidden_s := self._end_second(start)):
                gaps[start] = hidden_s
            stop = start + self._left
            part = values[start:stop]
            lost = {} if counts is None else self._counter.lost_before(counts[start:stop])
            if not lost and self._take_exact(part):
                times += part
                continue
            for index, stamp in enumerate(part, start):
                was_bunched, before = self._stood_s > _BUNCHED_S, self.now
                if lost_s := self._take(stamp, lost.get(index - start, 0)):
                    gaps[index] = lost_s
                if (was_bunched and not self._stood_s) or self.now - before < lost_s / 2:
                    self.breaks.append(index)
                times.append(self.now)
        return np.array(times), gaps

    def _take_exact(self, stamps: list[float]) -> bool:
        """A quick way to do what ``_take`` would, if these carry on an exactly regular stream."""
        if self._lag or self._stood_s or self.now != self._stamp or math.isnan(sum(stamps)):
            return False
        steps, period = list(map(operator.sub, stamps, [self._stamp, *stamps])), self._rate.period
        shortest, longest = min(steps), max(steps)
        if not period - shortest < _EXACT * period > longest - period:
            return False
        self.now = self._stamp = stamps[-1]
        self._left -= len(stamps)
        self._n_exact += len(stamps)
        self._n_counted += len(stamps)
        self._n_gaps_in_a_row = 0
        self._shortest, self._longest = min(self._shortest, shortest), max(self._longest, longest)
        self._promptest = 0.0, self._n_counted, self._stamp
        return True

    def _take(self, stamp: float, n_lost: int) -> float:
        """Time one sample, and return the seconds that are missing before it."""
        period, last = self._rate.period, self._stamp
        if not math.isfinite(stamp):
            stamp = last + (1 + n_lost) * period if math.isfinite(last) else 0.0
        self._stamp, self._left = stamp, self._left - 1
        stood_s, self._stood_s = self._stood_s, 0.0
        if math.isnan(step := stamp - last):  # the very first sample
            self.now = stamp
            return 0.0
        # A bridge that stamps by counting what it receives leaves no room for what it did not.
        is_hidden = n_lost and self._n_exact > self.sfreq and abs(step - period) < _EXACT * period
        n_periods = 1 if is_hidden else 1 + n_lost
        self._n_counted += n_periods
        if abs(excess := step - n_periods * period) < _EXACT * period:
            self._n_exact += 1
            excess *= bool(self._lag or self.now != last)
        elif self._is_gap(excess):
            return self._resume(excess) + n_lost * period
        else:
            self._note_jitter(excess)
        self._n_gaps_in_a_row = 0
        self._shortest, self._longest = min(self._shortest, step), max(self._longest, step)
        lag = max(self._lag + excess, 0.0)
        if lag <= self._promptest[0]:
            self._promptest = lag, self._n_counted, stamp
        if excess or lag or self.now != last:
            self._approach(stamp - lag, n_periods * period, stood_s)
        else:
            self.now = stamp
        self._lag = lag
        return n_lost * period

    def _is_gap(self, excess: float) -> bool:
        if self._n_gaps_in_a_row >= 2 and abs(excess) < MIN_GAP_S:  # the rate has changed
            return False
        limit = max(MIN_GAP_S, 1.5 * self.jitter_s)
        was_exact = self._n_exact > self.sfreq and self.jitter_s < self._rate.period / 2
        if self._lag + excess < -(_STEP_BACK_S if was_exact else limit):
            return True
        if excess > max(limit, _COUNTED_GAP_S * self._is_counted):
            return True
        n_periods = excess / self._rate.period
        if n_periods < 0.5 or self._lag:
            return False
        off_grid = abs(n_periods - round(n_periods))
        if self._n_exact > self.sfreq:
            return was_exact or off_grid < _EXACT
        return not self._has_jittered and self._n_exact > 3 and off_grid < _EXACT / 5

    def _resume(self, excess: float) -> float:
        """Start counting afresh, and return the seconds lost."""
        # After a whole burst is lost, the first sample of the next is as late as such always are.
        is_usual = self._lag < self.jitter_s / 2 and excess > MIN_GAP_S
        lost_s = excess + self._lag - self.jitter_s * is_usual
        self.now, self._lag, self._lead = self._stamp, 0.0, 0.0
        self._promptest = 0.0, self._n_counted, self._stamp
        self._n_gaps_in_a_row += 1
        self._rate.interrupt()
        return lost_s

    def _note_jitter(self, excess: float) -> None:
        """Lost data never makes a stamp early, so only early ones measure the jitter."""
        self._n_exact, self._has_jittered = 0, True
        if not -self._rate.period / 2 < excess < 0:  # which rounding or a wrong rate explains
            self._lead = max(self._lead - excess, 0.0) * (1 - self._rate.period / 4)
        if self._lead > self.jitter_s:
            self.jitter_s = min(self._lead, MAX_JITTER_S)

    def _approach(self, counted: float, due_s: float, stood_s: float) -> None:
        """Move on by nearly ``due_s``, towards the counted time. Time never runs backwards."""
        error, most = counted - self.now - due_s, _SLEW * self._rate.period
        if error < -_SLEW_WITHIN_S:
            self._stood_s = stood_s + min(-error, due_s)
            self.now = max(self.now, counted)
        elif abs(error) <= most:
            self.now = counted
        else:
            self.now += due_s + math.copysign(most, error)

    def _start_second(self) -> None:
        """Or longer, so that it holds the end of a burst."""
        self._left = max(round(self.sfreq * max(1.25 * self.jitter_s, 1)), 8)
        self._is_counted = self._counter.is_steady
        self._shortest, self._longest = math.inf, -math.inf
        self._promptest = math.inf, 0, 0.0
        """The lag, the number and the stamp of this second's promptest sample."""

    def _end_second(self, index: int) -> float:
        """Tie the count to the stamps. Returns the seconds that went missing unseen, if any."""
        (delay_s, number, stamp), sfreq = self._promptest, self.sfreq
        shortest, longest, hidden_s = self._shortest, self._longest, 0.0
        is_even = 0 <= longest - shortest < _EXACT * shortest
        if is_even and abs((shortest + longest) / 2 / self._rate.period - 1) > 2 * WRONG_RATE:
            self._rate.settle((shortest + longest) / 2)
            self._has_jittered = False
        elif delay_s < math.inf:
            self._rate.add(number, stamp)
            hidden_s = self._make_up(delay_s, index)
        if self.sfreq != sfreq:
            self.rates[index] = self.sfreq
            self.now, self._lag, self._lead = max(self.now, self._stamp), 0.0, 0.0
            self.jitter_s = self._wander = hidden_s = 0.0
        self.jitter_s *= 1 - 1 / _JITTER_MEMORY_S if self._n_exact < 3 * sfreq else 0
        self._start_second()
        return hidden_s

    def _make_up(self, delay_s: float, index: int) -> float:
        """Every sample of a second was this late. Slewing makes up a little; more is a loss."""
        self._lag -= delay_s
        least = max(_HIDDEN_LOSS_S, 6 * self._rate.period, self.jitter_s / 2) + 4 * self._wander
        self._wander += (min(delay_s, least) - self._wander) / 8
        if (counted := self._stamp - self._lag) - self.now <= least:
            return 0.0
        self.now = counted
        if delay_s > max(least, self._is_counted * _COUNTED_GAP_S / 2) and self._rate.is_known:
            return delay_s
        self.breaks.append(index)  # a wrong rate does the same
        return 0.0


def backdated(arrivals: Floats, sfreq: float) -> Floats:
    """The latest that each sample of one read can have been taken, given those that followed."""
    counted = np.arange(len(arrivals)) / sfreq
    latest: Floats = np.minimum.accumulate((arrivals - counted)[::-1])[::-1] + counted
    return latest

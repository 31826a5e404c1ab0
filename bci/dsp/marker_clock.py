"""Move one stream's markers from their own clock to the one that stamps the EEG."""

import math
from collections import deque
from typing import Literal, NamedTuple

from bci.dsp.clocks import DRIFT_S, STEP_S, USUAL_DELAYS_S, EegClock, Offset, seconds_per
from bci.stream import Marker

OTHER_CLOCK_S = 60.0
"""No marker is this far from the samples that it comes with."""

_EARLIEST_S = -5.0
_TOLD_S = 1.0
_HOLD_S = 2.0
_N_STEADY, _N_CONFIRMING = 4, 3
_N_RECENT, _RECENT_S = 8, 10.0

Finding = Literal["other clock", "jump", "drift", "late", "early", "doubt"]


class Placed(NamedTuple):
    marker: Marker
    is_timed: bool
    """False if its time cannot be trusted."""


class _Suspect(NamedTuple):
    lag: float
    went_back: bool


class MarkerClock:
    """A marker may be sent before or after the moment that it names, so its stamp is believed
    while it can be. Only a stream that has come steadily shows that its clock drifts or jumps.

    A marker that breaks such a habit is held until the next ones tell whether it was merely late.
    Lags here are on the EEG's clock, so whatever both clocks do together cancels.
    """

    def __init__(self, eeg: EegClock) -> None:
        self.findings: list[tuple[Finding, float]] = []
        """What has been found out and not yet told, each with its size in seconds."""
        self._eeg, self._unit = eeg, 1.0
        self._offset: Offset | None = None
        self._recent: deque[tuple[float, float]] = deque(maxlen=_N_RECENT)
        """The lag and the arrival of markers that fitted."""
        self._suspects: list[_Suspect] = []
        self._held: list[Marker] = []
        self._held_until = self._stamp = self._arrived = -math.inf
        self._eeg_jumped_s = 0.0
        self._is_steady = self._in_doubt = False

    def place(self, markers: list[Marker], arrived: float, away_s: float) -> list[Placed]:
        """Take the markers of one read, which came ``away_s`` after the one before, and return
        those whose place is now settled."""
        if (eeg := self._eeg.offset) is None:
            self._held, self._held_until = self._held + markers, arrived + _HOLD_S
            return []
        if self._eeg.speed != 1:
            return self._by_stamps_alone(markers)
        stamp = markers[-1].time  # the others may have waited for this read
        self._find_unit(stamp, arrived)
        lag = arrived - eeg.error - stamp * self._unit
        went_back = (markers[0].time - self._stamp) * self._unit < -DRIFT_S
        self._stamp, self._arrived = stamp, arrived
        if self._offset is None:
            self._start(self._offset_for(lag, eeg))
        assert self._offset is not None
        self._share_jumps(self._offset, lag)
        later_s, settled = lag - self._offset.lag, []
        if abs(later_s) > OTHER_CLOCK_S:
            settled = self.release(math.inf)
            self._start(self._offset_for(lag, eeg))
        elif STEP_S < later_s < min(away_s, _TOLD_S) + DRIFT_S and not (
            went_back or self._suspects
        ):
            pass  # it may have been waiting for us
        elif self._is_suspect(self._offset, lag):
            return self._suspect(markers, _Suspect(lag, went_back), self._offset)
        else:
            self._accept(self._offset, lag, arrived)
        self._held += markers
        return settled + self._let_go(is_timed=True)

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def release(self, now: float) -> list[Placed]:
        """The markers that have been held for long enough."""
        if not self._held or now < self._held_until:
            return []
        is_lone = len(self._suspects) < 2
        return self._let_go(is_timed=self._offset is None or (self._offset.is_exact and is_lone))

    def _by_stamps_alone(self, markers: list[Marker]) -> list[Placed]:
        """The EEG's clock runs at another speed, so only markers that keep up with it count."""
        self._held, self._offset = self._held + markers, None
        behind_s = abs(self._eeg.now - markers[-1].time * self._unit)
        return self._let_go(is_timed=behind_s < max(abs(self._eeg.gained_s) / 2, STEP_S))

    def _find_unit(self, stamp: float, arrived: float) -> None:
        is_open = self._offset and not (self._offset.is_exact or self._is_steady)
        elapsed_s = arrived - self._arrived
        pace = (stamp - self._stamp) / elapsed_s if is_open and elapsed_s > 0 else 1.0
        if (unit := seconds_per(stamp, pace)) < self._unit == 1:
            self._unit, self._offset = unit, None

    def _offset_for(self, lag: float, eeg: Offset) -> Offset:
        """The stream is on the EEG's clock, this machine's, Unix time, or one of its own."""
        known = 0.0, -eeg.correction, -eeg.correction - self._eeg.unix_offset_s
        error = min(known, key=lambda error: abs(lag - error) - DRIFT_S * (error == 0))
        if abs(lag - error) > OTHER_CLOCK_S:
            return Offset(lag, lag, exact=False)
        return Offset(lag if lag - error > _EARLIEST_S else error, error, exact=True)

    def _start(self, offset: Offset) -> None:
        if abs(offset.error) > _TOLD_S or self._unit != 1:
            self.findings.append(("other clock", offset.error))
        self._offset, self._eeg_jumped_s = offset, self._eeg.jumped_s
        self._recent.clear()
        self._suspects, self._is_steady, self._in_doubt = [], False, False

    def _share_jumps(self, offset: Offset, lag: float) -> None:
        """Where the EEG's clock has jumped alone, markers must jump with it."""
        jump_s, self._eeg_jumped_s = self._eeg.jumped_s - self._eeg_jumped_s, self._eeg.jumped_s
        is_nearer = abs(lag - offset.lag - jump_s) < abs(lag - offset.lag)
        if jump_s and (is_nearer or abs(jump_s) < STEP_S):
            self._move(offset, jump_s, exact=True)

    def _move(self, offset: Offset, seconds: float, *, exact: bool) -> None:
        offset.jump(seconds, exact=exact)
        self._recent = deque(((lag + seconds, at) for lag, at in self._recent), _N_RECENT)

    def _is_suspect(self, offset: Offset, lag: float) -> bool:
        if self._is_steady:
            return abs(lag - offset.lag) > STEP_S
        if offset.is_exact:
            return lag - offset.error < _EARLIEST_S
        return lag - offset.lag > 5 * STEP_S

    def _accept(self, offset: Offset, lag: float, arrived: float) -> None:
        self._suspects, self._in_doubt = [], False
        self._recent.append((lag, arrived))
        while len(self._recent) > _N_STEADY and self._recent[0][1] < arrived - _RECENT_S:
            self._recent.popleft()
        lags = [each for each, _ in self._recent]
        if self._is_steady or not offset.is_exact:
            had_drifted = offset.has_drifted
            offset.follow(min(lags))
            if offset.has_drifted and not had_drifted:
                self.findings.append(("drift", DRIFT_S))
        if not self._is_steady and len(lags) >= _N_STEADY and _are_alike(lags[-_N_STEADY:]):
            self._is_steady = True
            self._recent = deque(list(self._recent)[-_N_STEADY:], _N_RECENT)
            if offset.is_exact:
                self._offset = offset = Offset(min(lags[-_N_STEADY:]), offset.error, exact=True)
            if not USUAL_DELAYS_S[0] < offset.delay < USUAL_DELAYS_S[1]:
                self.findings.append(("late" if offset.delay > 0 else "early", abs(offset.delay)))

    def _suspect(self, markers: list[Marker], suspect: _Suspect, offset: Offset) -> list[Placed]:
        """Several in a row that are off by the same are no accident of the network."""
        if not _are_alike([each.lag for each in (*self._suspects, suspect)]):
            suspect = _Suspect(suspect.lag, suspect.went_back or self._suspects[0].went_back)
            self._suspects = []
        if not self._held:
            ahead_s = max(offset.lag - suspect.lag, 0)  # until then, nothing waits for it
            self._held_until = self._arrived + max(_HOLD_S, ahead_s)
        self._held += markers
        self._suspects = [*self._suspects[: _N_CONFIRMING - 1], suspect]
        if self._in_doubt:
            return self._let_go(is_timed=False)
        if len(self._suspects) < _N_CONFIRMING:
            return []
        later_s = min(each.lag for each in self._suspects) - offset.lag
        # Stamps that fall behind without ever going back may be right, and only sent later.
        self._in_doubt = later_s > 0 and not self._suspects[0].went_back and offset.is_exact
        is_prompt_again = offset.is_exact and -DRIFT_S < offset.delay + later_s < offset.delay
        if self._in_doubt:
            self.findings.append(("doubt", later_s))
        elif is_prompt_again:
            self._start(Offset(offset.lag + later_s, offset.correction, exact=True))
        else:
            self.findings.append(("jump", -later_s))
            self._move(offset, later_s, exact=False)
            self._suspects = []
        return self._let_go(is_timed=not self._in_doubt)

    def _let_go(self, *, is_timed: bool) -> list[Placed]:
        held, self._held = self._held, []
        shift = self._offset.correction if self._offset else 0.0
        return [Placed(Marker(m.time * self._unit + shift, m.label), is_timed) for m in held]


def _are_alike(lags: list[float]) -> bool:
    return max(lags) - min(lags) < DRIFT_S

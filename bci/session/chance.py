"""Tell the operator when cued commands are no better than guesses. It decides nothing."""

from collections import Counter, deque

from bci.events import Message
from bci.veto import Case

_FEWEST, _RECENT = 20, 40  # commands
_RECOVERED = 0.3  # of the way from chance to every command correct
_ONE_SIDED = 0.75


def is_at_chance(n_correct: int, n_commands: int, n_choices: int) -> bool:
    return n_commands >= _FEWEST and n_choices > 1 and n_correct * n_choices <= n_commands


class ChanceAlarm:
    def __init__(self, n_choices: int) -> None:
        self._n_choices = n_choices
        self._recent: deque[Case] = deque(maxlen=_RECENT)
        self._since_alarm: int | None = None

    def take(self, case: Case) -> list[Message]:
        """The alarm comes again for as long as it is true, each time of new commands."""
        if case.correct is None:
            return []
        self._recent.append(case)
        n, n_correct = len(self._recent), sum(bool(each.correct) for each in self._recent)
        tally = f"{n_correct} of the last {n} commands were correct"
        if self._since_alarm is not None:
            self._since_alarm += 1
            if n_correct / n >= _RECOVERED + (1 - _RECOVERED) / self._n_choices:
                self._since_alarm = None
                return [Message(f"The run is above chance again: {tally}.")]
        is_told = self._since_alarm is not None and self._since_alarm < _RECENT
        if is_told or not is_at_chance(n_correct, n, self._n_choices):
            return []
        self._since_alarm = 0
        ((command, count),) = Counter(each.command for each in self._recent).most_common(1)
        bias = f" The decoder chose {command!r} {count} times." * (count >= _ONE_SIDED * n)
        words = (
            f"The run is at or below chance: {tally}.{bias} Pause, check the electrodes, and "
            "remind the participant of the task. If that does not help, stop and calibrate again."
        )
        return [Message(words, alarm=True)]

"""The bookkeeping of the veto: which commands are held, and how each one ends."""

import itertools
import math
from dataclasses import dataclass

from bci.events import Message, Output, Proposal, Undo, Verdict
from bci.results import Scores
from bci.spec import DecoderSpec
from bci.stream import Marker
from bci.veto.rule import LARGEST_GAIN, Forecast, Outlook, VetoRule, VetoSettings, logit, sigmoid

_LIMIT = "too many vetoes in a row"
_PATIENCE_S = 1.0  # beyond the end of the window


@dataclass(eq=False)
class Case:
    """A command on its way through the gate. ``stands`` says how it ended."""

    command: str
    confidence: float
    """The main decoder's probability that the command is correct."""
    correct: bool | None = None
    """Known where the task set the goal. No decision reads it."""
    final: bool = False
    """Commit it without a wait."""
    id: int = 0
    stands: bool | None = None
    """None while it is held; then whether it was committed and not undone."""
    log_ratio: float | None = None
    """Its ErrP's evidence of an error, if it had a sound window."""
    quiet_at: float = -math.inf
    """After an early verdict, when its window closes. Until then an ErrP may still be under way."""


def feedback_label(correct: bool | None) -> str:
    """The marker of a shown command. ErrP calibration reads the truth from it."""
    return "feedback" if correct is None else "feedback/correct" if correct else "feedback/error"


class Gate:
    """Every command passes through here, and leaves with exactly one verdict."""

    def __init__(
        self,
        settings: VetoSettings,
        errp: DecoderSpec | None,
        outlook: Outlook,
        out: list[Output],
        forecast: Forecast | None = None,
    ) -> None:
        self.settings, self._out = settings, out
        self._ids = itertools.count(1)
        self._held: list[tuple[Marker, Case]] = []
        self._vetoes_in_a_row = self._unknown_in_a_row = 0
        self._rule = VetoRule(settings, errp, outlook) if errp else None
        self.forecast = forecast
        if errp and (rule := self._rule):
            gain = min(rule.gain, LARGEST_GAIN)
            estimate = Forecast(
                gain=gain, accuracy=rule.accuracy, unknown=rule.spoiled, wait_s=rule.wait_s
            )
            self.forecast = forecast or estimate
            on, words = _decide_use(settings, errp, self.forecast)
            out.append(Message(words))
            self._rule = rule if on else None

    @property
    def forecast_gain(self) -> float | None:
        """For this run as it is set up: 1 if the veto is off, and None with no ErrP decoder."""
        if self.forecast is None:
            return None
        return self.forecast.gain if self.is_on else 1.0

    @property
    def is_on(self) -> bool:
        return self._rule is not None

    @property
    def is_early(self) -> bool:
        return self._rule is not None and self._rule.is_early

    @property
    def held(self) -> list[Marker]:
        return [onset for onset, _ in self._held]

    def settles(self, scores: Scores) -> bool:
        """Whether this look at a growing window gives a held command its verdict."""
        case = next((case for onset, case in self._held if onset == scores.marker), None)
        if not (case and (rule := self._rule) and scores.look is not None):
            return False
        log_ratio = rule.log_ratio(scores.probabilities[0])
        is_sound = not rule.spoils(scores.peak_uv, scores.residual_uv)
        return is_sound and rule.is_settled(case.confidence, log_ratio, case.command, scores.look)

    def propose(self, onset: Marker, case: Case, *, refusal: str | None = None) -> None:
        """The participant has just been shown ``case``. With a ``refusal``, it ends at once."""
        rule, case.id = self._rule, next(self._ids)
        if rule:
            case.confidence = rule.confidence(case.confidence)
        self._out.append(Proposal(case.id, onset.time, case.command, case.confidence, case.correct))
        named = case.id, onset.time, case.command
        if refusal:
            case.stands = False
            self._out.append(Verdict(*named, committed=False, reason=refusal, unknown=True))
        elif case.final:
            self._end(case, onset.time, "restored", stands=True)
        elif rule is None:
            self._end(case, onset.time, "no veto", stands=True)
        elif self._is_locked_out() and self.settings.skip_wait:
            self._end(case, onset.time, _LIMIT, stands=True)
        elif not rule.worth_waiting(case.confidence, case.command):
            passes = not rule.vetoes(case.confidence, 0.0, case.command)
            self._end(case, onset.time, "confidence", stands=passes)
        else:
            self._held.append((onset, case))
            if self.settings.policy == "undo":
                self._out.append(Verdict(*named, committed=True, reason="at once"))

    def on_errp_score(self, scores: Scores, *, late: bool) -> None:
        """Take the ErrP decoder's score for a marker. A look counts only if it ``settles``."""
        time = float(scores.times[0])
        if scores.look is not None and (late or not self.settles(scores)):
            return
        if late:
            self.on_unusable_window(scores.marker, time, "missed deadline")
        elif self._rule and (why := self._rule.spoils(scores.peak_uv, scores.residual_uv)):
            self.on_unusable_window(scores.marker, time, why)
        elif (case := self._take(scores.marker)) and self._rule:
            case.log_ratio = self._rule.log_ratio(scores.probabilities[0])
            if scores.marker and scores.look is not None:
                case.quiet_at = scores.marker.time + self._rule.window_s
            vetoed = self._rule.vetoes(case.confidence, case.log_ratio, case.command)
            self._unknown_in_a_row = 0
            if vetoed and self._is_locked_out():
                self._end(case, time, _LIMIT, stands=True, held=True)
            else:
                self._end(case, time, "errp" if vetoed else "no errp", stands=not vetoed, held=True)

    def on_unusable_window(self, marker: Marker | None, time: float, reason: str) -> None:
        """This marker's window is spoiled, and says neither error nor correct."""
        if case := self._take(marker):
            passes = self.settings.unknown == "commit" or self.settings.policy == "undo"
            self._end(case, time, reason, stands=passes, held=True)
            if not passes:
                self._out.append(Message(f"{case.command!r} was not committed: {reason}."))
            self._unknown_in_a_row += 1
            if self._unknown_in_a_row % self.settings.unknown_alarm == 0:
                words = (
                    f"{self._unknown_in_a_row} ErrP windows in a row were spoiled ({reason}). "
                    "Check the electrodes, and ask the participant to keep still after feedback."
                )
                self._out.append(Message(words, alarm=True))

    def expire(self, now: float) -> None:
        """Give up on windows that should have closed long ago."""
        for marker, _ in self._held.copy():
            if self._rule and now > marker.time + self._rule.window_s + _PATIENCE_S:
                self.on_unusable_window(marker, now, "no ErrP window")

    def cancel(self, now: float, reason: str) -> None:
        """The run is interrupted. Nothing that is held may be committed, whatever the settings."""
        held, self._held = self._held, []
        for _, case in held:
            self._end(case, now, reason, stands=self.settings.policy == "undo", held=True)

    def _is_locked_out(self) -> bool:
        return self._vetoes_in_a_row >= self.settings.max_in_a_row

    def _take(self, marker: Marker | None) -> Case | None:
        for index, (onset, _) in enumerate(self._held):
            if onset == marker:
                return self._held.pop(index)[1]
        return None

    def _end(self, case: Case, time: float, why: str, *, stands: bool, held: bool = False) -> None:
        case.stands = stands
        unknown = held and case.log_ratio is None
        if stands or not unknown:
            self._vetoes_in_a_row = 0 if stands else self._vetoes_in_a_row + 1
        p_error = sigmoid((case.log_ratio or 0.0) - logit(case.confidence))
        if not (held and self.settings.policy == "undo"):
            self._out.append(Verdict(case.id, time, case.command, stands, why, p_error, unknown))
        elif not stands:
            self._out.append(Undo(case.id, time, case.command, p_error))


def _decide_use(settings: VetoSettings, errp: DecoderSpec, forecast: Forecast) -> tuple[bool, str]:
    """Whether to use the veto in this run, and the words that say why."""
    gain = f"{forecast.gain:.2f}" if forecast.gain < LARGEST_GAIN else "very large"
    expected = f"expected gain {gain}"
    if forecast.accuracy is not None:
        expected += f" with commands {forecast.accuracy:.0%} correct"
    for share, what in (
        (forecast.missed, "of trials ending with none"),
        (forecast.unknown, "of ErrP windows spoiled"),
        (forecast.waiting, "of the time spent waiting"),
    ):
        expected += f", {share:.0%} {what}" * (share >= 0.02)
    if forecast.wait_s:
        expected += f", a verdict after {forecast.wait_s:.2f} s"
    if settings.mode != "auto":
        return settings.mode == "on", f"The veto is {settings.mode} as you asked: {expected}."
    if errp.validation.usable and forecast.gain_per_minute > 1 + 1e-9:
        return True, f"The veto is on: {expected}."
    why = (
        f"{expected}, so it would cost more correct commands and time than it saves"
        if errp.validation.usable
        else "the ErrP decoder did not pass its validation"
    )
    return False, f"The veto is off: {why}. To use it anyway, pass --veto on."

"""Foresee a run by playing the decoders' held-out calibration trials through it.

The paradigm and the veto are the real ones, so every threshold, timeout and retry counts. Only the
engine is replaced: it answers each marker with what the decoder made of such a trial before.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from bci import plugins
from bci.decoder import Decoder
from bci.engine import Engine, Timing
from bci.events import Verdict
from bci.results import Result, Scores
from bci.session.settings import Settings
from bci.session.state import Session, Setup, Step
from bci.settings import convert
from bci.sinks.screens import HeadlessScreen
from bci.sinks.summary import Summary, SummarySink
from bci.spec import DecoderSpec, Locked, Sliding
from bci.stream import Floats, Marker, StreamInfo
from bci.veto.estimator import sigmoid
from bci.veto.rule import LARGEST_GAIN, Forecast

_MOST_TRIALS, _MOST_S = 400, 1800.0
_FEWEST_HELD_OUT = 5  # of each class
_STEP_S, _LONGEST_TRIAL_S = 0.25, 60.0
_NO_EEG = StreamInfo(name="held out", sfreq=1.0, ch_names=("",), ch_types=("misc",), simulated=True)


def forecast(
    paradigm: str, settings: Settings, main: Decoder | None, errp: Decoder
) -> Forecast | None:
    """None if the settings state the accuracy, a decoder has too few held-out trials to go by, or
    the paradigm cannot say what is correct."""
    kind, decoders = plugins.load("paradigms", paradigm), [d for d in (main, errp) if d]
    paradigm_settings = kind.with_goals(
        convert(settings.paradigms[paradigm], kind.Settings, paradigm)
    )
    fewest = min(
        decoder.spec.validation.labels.count(label)
        for decoder in decoders
        for label in range(len(decoder.spec.classes))
    )
    if paradigm_settings is None or settings.veto.accuracy or fewest < _FEWEST_HELD_OUT:
        return None
    paradigm_settings = replace(paradigm_settings, blocks=1, trials=_MOST_TRIALS, countdown_s=0)
    veto = replace(settings.veto, mode="on" if settings.veto.mode == "on" else "auto")
    played = Settings(veto=veto, paradigms={paradigm: msgspec.to_builtins(paradigm_settings)})
    setup = Setup(
        stream=_NO_EEG,
        settings=played,
        paradigm=paradigm,
        main=0 if main else None,
        errp=len(decoders) - 1,
        forecast=Forecast(gain=LARGEST_GAIN),  # whether it pays is what is being found out
    )
    engine, count = _HeldOutEngine([decoder.spec for decoder in decoders]), Summary()
    sink, lost_s = SummarySink(count, 1.0, quiet=True), 0.0
    # A speller's text may end sooner, and is then spelled again.
    while (trials := count.proposed + count.missed) < _MOST_TRIALS and engine.now < _MOST_S:
        session = Session(replace(setup, settings=replace(played, seed=trials)), decoders, engine)
        outlook = session.paradigm.outlook()
        for step in _play(session, engine):
            for verdict in (event for event in step.outputs if isinstance(event, Verdict)):
                lost_s += max(sink.waited_s(verdict) - outlook.feedback_s - outlook.rest_s, 0.0)
            sink.take(step)
    gain = count.gain if count.gain is not None else LARGEST_GAIN if count.vetoed else 1.0
    return Forecast(
        gain=min(gain, LARGEST_GAIN),
        waiting=lost_s / engine.now,
        accuracy=1 - count.wrong_proposed / count.proposed if count.proposed else None,
        unknown=count.unknown / max(count.proposed, 1),
        missed=count.missed / max(trials, 1),
        wait_s=count.wait_s,
    )


def _play(session: Session, engine: Engine) -> Iterator[Step]:
    screen = HeadlessScreen()
    while not session.finished and engine.now < _MOST_S:
        step = Step(np.empty(0), np.empty(0), screen.poll(engine.now))
        session.score(step)
        step.latencies_ms = [np.zeros(len(scores.times)) for scores in step.scores]
        session.decide(step)
        screen.take(step)
        yield step


class _HeldOutEngine(Engine):
    """Each step is a quarter of a second, whatever its samples."""

    def __init__(self, specs: Sequence[DecoderSpec]) -> None:
        super().__init__(_NO_EEG, [])
        self._specs, self._now = specs, 0.0
        rng = random.Random(0)
        self._decks = [_decks(spec, rng) for spec in specs]
        self._due: list[Scores] = []
        self._looks = False

    @property
    def now(self) -> float:
        return self._now

    def look_at(self, markers: Sequence[Marker]) -> None:
        self._looks = True

    def process(
        self, samples: Floats, timing: Timing, markers: Sequence[Marker], skip_before: float
    ) -> Iterator[Result]:
        for marker, (index, spec) in itertools.product(markers, enumerate(self._specs)):
            if isinstance(spec.feed.window, Locked):
                self._due += self._evoked(index, spec.feed.window, marker)
            else:  # imagery lasts until the next marker
                self._due = [scores for scores in self._due if scores.marker]
                self._due += self._imagined(index, spec.feed.window, marker)
        self._now += _STEP_S
        due, self._due = self._due, []
        for scores in due:
            if scores.times[0] > self._now:
                self._due.append(scores)
            elif scores.times[-1] <= self._now:
                yield scores
            else:
                yield scores.only(scores.times <= self._now)
                self._due.append(scores.only(scores.times > self._now))

    def _evoked(self, index: int, window: Locked, marker: Marker) -> Iterator[Scores]:
        spec, (event, kind, *_) = self._specs[index], f"{marker.label}/".split("/")
        if event != ("feedback" if spec.task == "errp" else "flash") or kind not in spec.classes:
            return
        held_out, trial = spec.validation, next(self._decks[index][kind])
        start, sfreq = marker.time + window.tmin, spec.feed.preprocessing.sfreq
        end = np.array([start + window.n_times / sfreq])
        scores = Scores(index, end, end, np.array([held_out.probabilities[trial]]), marker)
        if trial < len(held_out.peaks_uv):
            scores.peak_uv = held_out.peaks_uv[trial]
            scores.residual_uv = (held_out.residuals_uv or held_out.peaks_uv)[trial]
        for number, look in enumerate(spec.early.looks if spec.early and self._looks else ()):
            end, error = (
                np.array([start + (look.n_times - 1) / sfreq]),
                sigmoid(look.held_out[trial]),
            )
            row = np.array([[1 - error, error]])
            yield replace(scores, times=end, stamps=end, probabilities=row, look=number)
        yield scores

    def _imagined(self, index: int, window: Sliding, marker: Marker) -> Iterator[Scores]:
        """A trial is shorter than a timeout, so it is played back and forth."""
        spec, (event, _, kind) = self._specs[index], marker.label.partition("/")
        if event not in ("cue", "aim") or kind not in spec.classes:
            return
        held_out, trial = spec.validation, next(self._decks[index][kind])
        courses = held_out.courses or [[row] for row in held_out.probabilities]
        course = np.array(courses[trial])
        sfreq, (start_s, stop_s) = spec.feed.preprocessing.sfreq, spec.trial_s or (0.5, 4.0)
        first_s = start_s + window.n_times / sfreq
        since = np.arange(0, _LONGEST_TRIAL_S, window.hop / sfreq)
        phase = (since - first_s).clip(0) / max(stop_s - first_s, _STEP_S)
        rows = np.rint((1 - np.abs(phase % 2 - 1)) * (len(course) - 1)).astype(int)
        yield Scores(index, marker.time + since, marker.time + since, course[rows])


def _decks(spec: DecoderSpec, rng: random.Random) -> dict[str, Iterator[int]]:
    """For each class, its held-out trials in a random order, again and again."""
    trials = defaultdict(list)
    for trial, label in enumerate(spec.validation.labels):
        trials[spec.classes[label]].append(trial)
    if spec.task == "errp":
        # One false veto more than was seen: a few hundred trials cannot show that there are none.
        rows, error = spec.validation.probabilities, spec.classes.index("error")
        errors = sorted(trials["error"], key=lambda trial: rows[trial][error])
        trials["correct"].append(errors[len(errors) // 2])

    def deal(cards: list[int]) -> Iterator[int]:
        while True:
            yield from rng.sample(cards, len(cards))

    return {name: deal(cards) for name, cards in trials.items()}

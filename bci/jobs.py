"""Record, decode and run: wire a source, a session and its sinks, and drive them."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec

from bci import plugins, run_settings
from bci.console import progress
from bci.decoder import Decoder
from bci.errors import BciError
from bci.files import PathLike, claim
from bci.loop import drive
from bci.results import Scores
from bci.run_settings import Settings, SettingsLike
from bci.session import Session, Setup, Step
from bci.settings import convert
from bci.sinks import Sink
from bci.sinks.recorder import Recorder
from bci.sinks.scores import DetectionOutlet, ScoreCallback, ScoreOutlet, ScoreTable
from bci.sinks.tally import Summary, Tally
from bci.sources import Source, open_source
from bci.understudy import Understudy

DecoderLike = PathLike | Decoder
_FAST_CHUNK = 256  # samples; with no paradigm to answer, larger chunks only save time


def decode(
    source: str | Source,
    decoders: DecoderLike | Sequence[DecoderLike],
    *,
    scores: PathLike | None = None,
    record: PathLike | None = None,
    on_scores: Callable[[Scores], object] | None = None,
    settings: SettingsLike = None,
    force: bool = False,
) -> Summary:
    """Stream scores with no screen, into a CSV file, a recording or the function ``on_scores``.

    A source that runs in real time is also answered on the LSL stream ``bci-scores``.
    """
    chosen = run_settings.load(settings)
    if chosen.source.fast and not chosen.source.chunk:
        chosen = _with(chosen, source=_with(chosen.source, chunk=_FAST_CHUNK))
    given = [decoders] if isinstance(decoders, str | Decoder) else decoders
    given = given if isinstance(given, Sequence) else [given]
    loaded = [Decoder.load(decoder) for decoder in given]
    if scores and record and Path(scores).resolve() == Path(record).resolve():
        raise BciError("--scores and --record name the same file. Give each its own.")
    table, out = (
        p and claim(p, force=force, inputs=_files(source, given)) for p in (scores, record)
    )
    with _Run(source, chosen, loaded) as job:
        if job.source.real_time:
            job.add(ScoreOutlet(loaded, job.source))
            if any(decoder.spec.task == "events" for decoder in loaded):
                job.add(DetectionOutlet(job.source))
        if on_scores:
            job.add(ScoreCallback(on_scores))
        if table:
            job.add(ScoreTable(Path(table), loaded))
        return job.go(Path(out) if out else None)


def record(
    paradigm: str,
    source: str | Source,
    *,
    out: PathLike,
    settings: SettingsLike = None,
    force: bool = False,
) -> Summary:
    """Record a calibration run, in which feedback is staged and nothing is commanded."""
    return _play(paradigm, source, None, None, out, settings, force)


def run(
    paradigm: str,
    source: str | Source,
    *,
    decoder: DecoderLike | None = None,
    errp: DecoderLike | None = None,
    out: PathLike,
    settings: SettingsLike = None,
    force: bool = False,
) -> Summary:
    """The closed loop: ``decoder`` proposes commands, and ``errp`` may veto them."""
    if decoder is None and errp is None:
        raise BciError("The closed loop needs --decoder. Make one with `bci calibrate`.")
    return _play(paradigm, source, decoder, errp, out, settings, force)


def serve(
    source: str | Source,
    *,
    errp: DecoderLike | None = None,
    out: PathLike | None = None,
    settings: SettingsLike = None,
    force: bool = False,
) -> Summary:
    """Judge the actions of outside applications, until stopped."""
    from bci.sinks import commands, service

    # Whoever asks wants the ErrP's opinion, so by default it is always waited for.
    always = {"veto.mode": "on", "veto.skip_wait": False}
    chosen = run_settings.load(always, run_settings.merged(settings, {}))
    if chosen.source.fast or chosen.veto.policy != "retry":
        raise BciError("The service runs in real time, and leaves --fast and veto.policy out.")
    given = [] if errp is None else [errp]
    loaded = [Decoder.load(decoder) for decoder in given]
    path = None if out is None else claim(out, force=force, inputs=_files(source, given))
    with _Run(source, chosen, loaded, errp=0 if loaded else None) as job:
        job.add(service.Service(chosen.bus, job.source))
        job.add(commands.MarkerOutlet(job.source))
        return job.go(path)


def _play(
    paradigm: str,
    source: str | Source,
    main: DecoderLike | None,
    errp: DecoderLike | None,
    out: PathLike,
    settings: SettingsLike,
    force: bool,
) -> Summary:
    from bci.sinks import commands, screens  # ZeroMQ, which `decode` does without

    kind = plugins.load("paradigms", paradigm)
    chosen = run_settings.load(settings)
    if chosen.source.fast:
        chosen = _with(chosen, screen=_with(chosen.screen, headless=True))
    if not (chosen.screen.headless or screens.has_display()):
        raise BciError("There is no display to open a window on. Pass --headless to run without.")
    if chosen.learning.enabled:  # it learns from the ErrP, so every one is waited for
        chosen = _with(chosen, veto=_with(chosen.veto, skip_wait=False))
    # Every default is written out, so that the recording does not depend on this version's.
    own = kind.prepare(
        convert(chosen.paradigms.get(paradigm, {}), kind.Settings, paradigm),
        decoding=main is not None,
    )
    chosen = _with(chosen, paradigms={paradigm: msgspec.to_builtins(own)})
    given = [decoder for decoder in (main, errp) if decoder is not None]
    loaded = [Decoder.load(decoder) for decoder in given]
    path = claim(out, force=force, inputs=_files(source, given))

    roles = {"main": None if main is None else 0, "errp": None if errp is None else len(given) - 1}
    with _Run(source, chosen, loaded, paradigm, **roles) as job:
        if loaded:
            job.add(commands.CommandOutlet(chosen.bus, job.source))
        job.add(commands.MarkerOutlet(job.source))
        if chosen.screen.headless:
            job.add(screens.HeadlessScreen())
        else:
            request = screens.Open(chosen.screen, kind.views, chosen.paradigms[paradigm])
            job.add(screens.WindowScreen(request, job.source))
        if loaded and job.source.real_time:
            job.add(ScoreOutlet(loaded, job.source))
        if chosen.learning.enabled and main is not None:
            from bci.learning.learner import Teacher

            job.add(Teacher(loaded[0], 0, chosen.learning, real_time=job.source.real_time))
        return job.go(path)


class _Run(ExitStack):
    """A source, its session and its sinks. Whatever was opened is closed, however it ends."""

    def __init__(
        self,
        source: str | Source,
        settings: Settings,
        decoders: list[Decoder],
        paradigm: str | None = None,
        main: int | None = None,
        errp: int | None = None,
    ) -> None:
        super().__init__()
        with ExitStack() as stack:
            self.source = stack.enter_context(open_source(source, settings.source))
            if settings.source.fast and self.source.real_time:
                raise BciError(
                    "--fast is for file: and sim: sources. An amplifier has its own pace."
                )
            if settings.seed is None:  # a person should not meet the same order twice
                settings = _with(settings, seed=secrets.randbits(31) if self.source.external else 0)
            self._setup = Setup(
                stream=self.source.info,
                settings=settings,
                paradigm=paradigm,
                main=main,
                errp=errp,
                real_time=self.source.real_time,
            )
            self._decoders, self._session = decoders, Session(self._setup, decoders)
            self.push(stack.pop_all())
        self._sinks: list[Sink] = []

    def add(self, sink: Sink) -> None:
        """Sinks get each step in the order added, so add first whoever is waiting for it."""
        self._sinks.append(sink)
        self.callback(sink.close)

    def go(self, out: Path | None) -> Summary:
        source, settings = self.source, self._setup.settings
        summary = Summary.of(self._setup)
        summary.recording = str(out) if out else None
        if settings.monitor:  # before the recording exists, in case its port is refused
            from bci.monitor import Monitor

            self.add(Monitor(self._setup, self._decoders, port=settings.monitor_port))
        if out:
            self.add(Recorder(out, self._setup, self._decoders, source))
        self.add(Tally(summary, source.info.sfreq))
        if not source.real_time and (seconds := settings.duration_s or source.duration_s):
            self.add(
                _Progress(self.enter_context(progress("Decoding", seconds * source.info.sfreq)))
            )
        understudy = Understudy(source.info, self._decoders if settings.keep_warm else [])
        drive(self._session, source, self._sinks, settings, understudy)
        self.close()
        if summary.failed:
            kept = f" All that came before is in {out}." if out else ""
            raise BciError(f"{summary.stopped}{kept}")
        return summary


class _Progress(Sink):
    def __init__(self, advance: Callable[[float], None]) -> None:
        self._advance = advance

    def take(self, step: Step) -> None:
        self._advance(len(step.stamps))


_with = msgspec.structs.replace


def _files(source: str | Source, decoders: Sequence[DecoderLike]) -> list[PathLike]:
    """The files that a job reads, and so must not write."""
    files = [decoder for decoder in decoders if not isinstance(decoder, Decoder)]
    if isinstance(source, str) and source.startswith("file:"):
        files.append(source.removeprefix("file:"))
    return files

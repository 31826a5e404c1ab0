"""Calibration from end to end: read, cut, validate, blend, export, report."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

import bci
from bci import plugins
from bci.console import log
from bci.decoder import Decoder
from bci.errors import BciError, unknown
from bci.files import PathLike, claim, write_atomically
from bci.spec import DecoderSpec, Task, Validation
from bci.stream import Floats
from bci.windows import peak_uv
from calibrate import cutting, fitting, scores, splits
from calibrate.dataset import Recordings, paths_of, runs_of
from calibrate.labels import Labels
from calibrate.parallel import Workers
from calibrate.recipe import EVOKED, Context, Recipe
from calibrate.survey import Survey, survey
from calibrate.timing import tell_lost
from calibrate.trials import Trials
from models.export import export

_CHECKED_WINDOWS = 16


@dataclass(frozen=True)
class Calibration:
    """A decoder, with all that its report is made from."""

    decoder: Decoder
    survey: Survey
    trials: Trials
    split: splits.Split
    fitted: fitting.Fitted
    seconds: float

    @property
    def spec(self) -> DecoderSpec:
        return self.decoder.spec


def calibrate(
    task: Task,
    recordings: Recordings,
    *,
    out: PathLike | None = None,
    labels: Labels | None = None,
    model: str | Recipe = "auto",
    window_s: float | None = None,
    graph: Floats | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    force: bool = False,
    report: PathLike | bool = True,
) -> Calibration:
    """Train a decoder, validate it on held-out trials, and write it to ``out``.

    ``recordings`` are files, dataset TOMLs, or MNE ``Raw`` or ``Epochs``. ``report`` is where the
    HTML report goes: True for beside the decoder, False for nowhere.
    """
    started = time.perf_counter()
    name, recipe = _recipe(task, model)
    if seed < 0 or not (window_s is None or 0 < window_s <= 60):
        raise BciError("--seed must not be negative, and --window must be from 0 to 60 seconds.")
    workers = Workers(jobs, cluster)
    out, page = _claim(out, report, force, paths_of(recordings))

    found = survey(task, runs_of(recordings, labels))
    plan = recipe.plan(found)
    feed, trial_s = cutting.feed_for(found, plan, window_s)
    trials, lost = cutting.cut(found, feed, trial_s)
    tell_lost(lost)
    split = splits.split(trials)
    log.info(
        "Training %s on %d %s of %d channels, validated by %s.",
        *(name, len(trials), "windows" if trials.multilabel else "trials"),
        *(len(feed.ch_names), split.by),
    )
    fitted = fitting.fit(plan.members, trials, split, Context(seed, graph), workers)

    thresholds = _thresholds(task, trials, fitted.held_out)
    spec = DecoderSpec(
        task=task,
        model=name,
        feed=feed,
        classes=found.classes,
        labels=found.labels,
        priors=tuple((trials.counts / len(trials)).clip(1e-6, 1 - 1e-6).tolist()),
        trial_s=trial_s,
        thresholds=thresholds,
        validation=_validation(found, trials, fitted.held_out, thresholds),
        provenance=_provenance(found, trials, split, fitted) | {"lost": lost, "seed": seed},
    )
    examples = trials if trials.shape.time_resolved else trials.crops()
    decoder = export(fitted.blend, spec, examples.at_most(_CHECKED_WINDOWS).windows())
    result = Calibration(decoder, found, trials, split, fitted, time.perf_counter() - started)
    if out:
        write_atomically(out, decoder.content)
    if page:
        from calibrate.report.calibration import render

        write_atomically(page, render(result))
    return result


def _recipe(task: Task, model: str | Recipe) -> tuple[str, Recipe]:
    if task not in get_args(Task):
        raise unknown("task", task, get_args(Task))
    name = model.lower() if isinstance(model, str) else "custom"
    recipe = plugins.load("models", name) if isinstance(model, str) else model
    recipe.check(name, task)
    return name, recipe


def _claim(
    out: PathLike | None, report: PathLike | bool, force: bool, inputs: list[Path]
) -> tuple[Path | None, Path | None]:
    decoder = None if out is None else claim(out, force=force, inputs=inputs)
    if isinstance(report, bool):
        # This page describes the decoder of its name, so it is replaced along with it.
        page = report_beside(decoder) if decoder and report else None
        return decoder, page and claim(page, force=True, inputs=inputs)
    if decoder and Path(report).resolve() == decoder.resolve():
        raise BciError(f"The decoder and the report are both {decoder}. Give each its own name.")
    return decoder, claim(report, force=force, inputs=inputs)


def report_beside(decoder: Path) -> Path:
    return decoder.with_name(f"{decoder.stem}.report.html")


def _thresholds(task: Task, trials: Trials, held_out: Floats) -> dict[str, float]:
    """A rare class is predicted where the evidence favours it, which balances the two recalls."""
    rates = trials.counts / len(trials)
    if task in EVOKED:
        return {trials.classes[1]: float(rates[1])}
    if task == "events":
        return dict(zip(trials.classes, rates.tolist(), strict=True))
    return {}


def _validation(
    found: Survey, trials: Trials, held_out: Floats, thresholds: dict[str, float]
) -> Validation:
    if trials.multilabel:
        detected = (held_out >= list(thresholds.values())).astype(int)
        figures = scores.of_events(trials.labels, held_out, detected, trials.classes)
    else:
        predicted = scores.decide(held_out, trials.classes, thresholds)
        figures = scores.of_trials(trials.labels, held_out, predicted, trials.classes)
    usable, verdict = scores.verdict(figures)
    per_trial = slice(0 if trials.multilabel else None)
    return Validation(
        scores={name: value for name, value in figures.items() if math.isfinite(value)},
        usable=usable,
        verdict=verdict + " The EEG is simulated." * found.simulated,
        labels=tuple(trials.labels[per_trial].tolist()),
        probabilities=tuple(map(tuple, np.round(held_out[per_trial], 6).tolist())),
        peaks_uv=tuple(map(peak_uv, trials.windows().numpy())) if found.task == "errp" else (),
    )


def _provenance(
    found: Survey, trials: Trials, split: splits.Split, fitted: fitting.Fitted
) -> dict[str, Any]:
    return {
        "version": bci.__version__,
        "recordings": found.names,
        "simulated": found.simulated,
        "trials": dict(zip(trials.classes, trials.counts.tolist(), strict=True)),
        "left_out": found.left_out,
        "validated_by": split.by,
        "members": fitted.shares,
    }

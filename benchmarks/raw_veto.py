"""Spliced: the veto on raw EEG from a full cap, with every veto setting at its default.

    BCI_DATA=FOLDER python benchmarks/raw_veto.py [gain] [blinks] [latency] [forecast]

gain: a real mean ErrP of 12 µV is added to a PhysioNet person's raw EEG after each wrong move of a
watched cursor, which errs 30% of the time. Two runs calibrate, and the loop is closed on a third.
blinks: the simulated subject, on those backgrounds, blinks after most errors in calibration.
latency: simulated ErrPs at other latencies, and the real, late ones of errp-grid.
forecast: forecast and outcome in the paradigms that a main decoder drives (simulated).
"""

import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import real_data
from joblib import Parallel, delayed

import bci
from bci.sources import Chunk, SourceSettings
from bci.sources.paced import PacedSource
from calibrate.reports.session.history import read_history
from calibrate.reports.session.performance import measure

ERRPS = ("02", "11", "13", "17", "18", "23")  # the Inria subjects with 70 errors or more
PAIRS = list(zip(real_data.PHYSIONET, ERRPS * 2, strict=True))
DEVELOPMENT = ("001", "004", "010", "013", "019", "021")
WATCHED = {"control": "watch", "blocks": 1, "trials": 57, "error_rate": 0.3, "countdown_s": 0}


class RawWithErrp(PacedSource):
    """Plays a recording, and adds ``wave`` after each wrong command."""

    def __init__(self, recording, wave):
        super().__init__(recording.info, SourceSettings(fast=True, chunk=8))
        self._samples, self._wave, self._played = recording.samples.copy(), wave, 0

    def see(self, marker):
        if marker.is_one_of(["feedback/error"]):
            after = self._samples[round(marker.time * self.info.sfreq) :][: len(self._wave)]
            after += self._wave[: len(after)]

    def produce(self, n_samples):
        start, self._played = self._played, min(self._played + n_samples, len(self._samples))
        if start == self._played:
            return None
        stamps = np.arange(start, self._played) / self.info.sfreq
        return Chunk(self._samples[start : self._played].copy(), stamps)


def backgrounds(data, subject):
    return [data / "mi" / f"S{subject}R{run:02}.edf" for run in (4, 8, 12)]


def spliced(data, subject, errp, folder, *, model="auto", held_out=2):
    """The calibration, and the summary of the closed loop on the run ``held_out``."""
    calibration, close_loop = calibrated(data, subject, errp, folder, model, held_out)
    return calibration, close_loop()


def calibrated(data, subject, errp, folder, model="auto", held_out=2):
    """The calibration, and a function of the veto's settings that closes the loop."""
    runs = [bci.read(path) for path in backgrounds(data, subject)]
    wave, test = real_data.mean_errp(data, errp, runs[0].info), runs.pop(held_out)

    def settings(seed):
        return {"cursor": WATCHED, "screen.headless": True, "seed": 3 * int(subject) + seed}

    paths = [folder / f"{number}.xdf" for number in range(len(runs))]
    for seed, (run, path) in enumerate(zip(runs, paths, strict=True)):
        bci.record("cursor", RawWithErrp(run, wave), out=path, settings=settings(seed))
    calibration = bci.calibrate("errp", paths, model=model)

    def close_loop(**veto):
        files = {"errp": calibration.decoder, "out": folder / "run.xdf", "force": True}
        chosen = settings(2) | {"veto": veto}
        return bci.run("cursor", RawWithErrp(test, wave), **files, settings=chosen)

    return calibration, close_loop


def in_parallel(function, cases):
    def quietly(*case):
        logging.getLogger("bci").setLevel(logging.ERROR)
        with tempfile.TemporaryDirectory() as folder:
            return function(*case, Path(folder))

    return Parallel(2, backend="loky")(delayed(quietly)(*case) for case in cases)


def gain(data):
    def one(subject, errp, model, folder):
        calibration, run = spliced(data, subject, errp, folder, model=model)
        area = calibration.spec.validation.scores["auc"]
        return area, run.unknown / run.proposed, run.forecast_gain, run.gain, run.wait_s

    ours, plain = (
        np.array(in_parallel(one, [(*person, model) for person in PAIRS]), float)
        for model in ("auto", "xdawn")
    )
    print("| Person | Calibration AUC | Unknown | Forecast | Gain | Wait (s) | Gain with xDAWN |")
    table, names = np.column_stack([ours, plain[:, 3]]), np.array(real_data.PHYSIONET)
    seen = np.isin(names, DEVELOPMENT)
    groups = {f"S{name}": names == name for name in names}
    for title, rows in (
        groups | {"Development": seen, "Others": ~seen, "All": seen | True}
    ).items():
        print(
            "| {} | {:.2f} | {:.1%} | {:.2f} | {:.2f} | {:.3f} | {:.2f} |".format(
                title, *np.nanmean(table[rows], 0)
            )
        )
    print(f"Mean distance of forecast from outcome: {np.abs(ours[:, 2] - ours[:, 3]).mean():.2f}")


def blinks(data):
    def one(subject, attentive, folder):
        *train, test = map(str, backgrounds(data, subject))

        def record(name, files, trials, **options):
            options = {"background": files, "attentive": attentive, **options}
            settings = {"cursor": WATCHED | {"trials": trials}, "source.fast": True}
            settings |= {"source.options": options, "seed": len(name)}
            return bci.record("cursor", "sim:0", out=folder / name, settings=settings).recording

        decoder = bci.calibrate("errp", record("train.xdf", train, 115, error_blinks=0.7)).decoder
        tests = record("a.xdf", test, 57, error_blinks=0.7), record("bb.xdf", test, 57)
        held_out = decoder.spec.validation
        areas = [bci.evaluate(decoder, path).scores["auc"] for path in tests]
        return held_out.scores["eyes_auc"], held_out.usable, *areas

    print("| ErrP | Eyes alone | Called usable | AUC, with those blinks | AUC, without |")
    for attentive in (True, False):
        rows = in_parallel(one, [(subject, attentive) for subject in real_data.PHYSIONET])
        print("| {} | {:.2f} | {:.0%} | {:.2f} | {:.2f} |".format(attentive, *np.mean(rows, 0)))


def latency(data):
    def simulated(seed, late_s, folder):
        paths = [folder / f"{run}.xdf" for run in range(2)]
        for run, path in enumerate(paths):
            source = {"fast": True, "chunk": 16, "options": {"run": run, "latency_s": late_s}}
            settings = {"cursor": {"blocks": 1, "trials": 250}, "source": source, "seed": run}
            bci.record("cursor", f"sim:{seed}", out=path, settings=settings)
        decoder = bci.calibrate("errp", paths[0]).decoder
        return bci.evaluate(decoder, paths[1]).scores["auc"], *timing(decoder.spec)

    def real(subject, _):
        *train, test = map(bci.read, sorted(data.glob(f"errp-grid/S{subject}_*.fif")))
        if not train:
            cut = round(0.6 * len(test.markers))
            train = [replace(test, markers=test.markers[:cut])]
            test = replace(test, markers=test.markers[cut:])
        ours, plain = (bci.calibrate("errp", train, model=m).decoder for m in ("auto", "xdawn"))
        return *(bci.evaluate(d, test).scores["auc"] for d in (ours, plain)), *timing(ours.spec)

    def timing(spec):
        window, sfreq = spec.feed.window, spec.feed.preprocessing.sfreq
        return spec.provenance.get("latency_s", np.nan), window.tmin + window.n_times / sfreq

    print("| Simulated ErrP moved by (s) | AUC | Latency found (s) | Window's end (s) |")
    for late_s in (-0.1, 0.0, 0.3):
        rows = in_parallel(simulated, [(seed, late_s) for seed in range(4)])
        print("| {:+.1f} | {:.2f} | {:.2f} | {:.2f} |".format(late_s, *np.mean(rows, axis=0)))
    print("| errp-grid | AUC | AUC with xDAWN | Latency found (s) | Window's end (s) |")
    for subject, row in zip("234568", in_parallel(real, zip("234568")), strict=True):
        print("| S{} | {:.2f} | {:.2f} | {:.2f} | {:.2f} |".format(subject, *row))


CLASSES = ["left", "right", "hands", "feet"]
PARADIGMS = {
    "cursor": ("cursor", "mi", {"control": "imagery", "trials": 60}, {"trials": 100}),
    "mi": ("mi", "mi", {"trials": 72}, {"trials": 72}),
    "mi, hasty": ("mi", "mi", {"trials": 72}, {"trials": 100, "threshold": 0.55}),
    "mi, four classes": ("mi", "mi", {"trials": 96, "classes": CLASSES}, {"trials": 72}),
    "speller": ("speller", "p300", {"trials": 20}, {"trials": 40}),
    "speller, hasty": ("speller", "p300", {"trials": 20}, {"trials": 80, "threshold": 0.5}),
}


def forecast(data):
    def one(seed, folder):
        def settings(run, paradigm, own):
            source = {"fast": True, "chunk": 16, "options": {"run": run}}
            return {paradigm: {**own, "blocks": 1}, "seed": run, "source": source}

        def train(task, run, paradigm, own):
            out, chosen = folder / f"{run}.xdf", settings(run, paradigm, own)
            bci.record(paradigm, f"sim:{seed}", out=out, settings=chosen)
            return bci.calibrate(task, out).decoder

        errp, rows = train("errp", 0, "cursor", {"trials": 250}), []
        for run, (paradigm, task, calibration, loop) in enumerate(PARADIGMS.values(), 1):
            main, out = train(task, run, paradigm, calibration), folder / f"run{run}.xdf"
            chosen = settings(10 + run, paradigm, loop)
            bci.run(paradigm, f"sim:{seed}", decoder=main, errp=errp, out=out, settings=chosen)
            history = read_history(out)
            got, expected = measure(history), history.forecast
            missed = got.missed / (got.missed + got.proposed)
            pairs = expected.accuracy, got.accuracy_before, expected.missed, missed
            rows.append((got.veto_on, got.forecast_gain, got.gain, *pairs))
        return rows

    table = np.array(in_parallel(one, [(seed,) for seed in range(10, 14)]), float).swapaxes(0, 1)
    print("| Run | Veto on | Gain: forecast, outcome | Accuracy | Missed | Distance in gain |")
    for name, rows in zip(PARADIGMS, table, strict=True):
        line = "| {} | {:.0%} | {:.2f}, {:.2f} | {:.0%}, {:.0%} | {:.0%}, {:.0%} | {:.2f} |"
        print(line.format(name, *rows.mean(axis=0), np.abs(rows[:, 1] - rows[:, 2]).mean()))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("gain", "blinks", "latency", "forecast"):
        globals()[name](real_data.folder())

"""The real recordings that tests and benchmarks share, and how each is split."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.signal import butter, resample, sosfilt
from scipy.signal.windows import tukey
from spelling import spell
from spliced import Clip, clips

import bci
from bci import montage
from bci.stream import StreamInfo
from paradigms.speller import SpellerSettings

GRID = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234")
SPELLERS = {
    "competition-iib": {
        "train": ["AAS010R01.mat", "AAS010R02.mat"],
        "spell": {
            "AAS011R01.mat": "HAT",
            "AAS011R02.mat": "HAT",
            "AAS012R03.mat": "HAM",
            "AAS012R04.mat": "PIE",
        },
        "layout": (*GRID, "56789_"),
    },
    "bci2000": {
        "train": ["eeg3_1.dat"],
        "spell": {"eeg3_2.dat": "6MK?"},
        "layout": (*GRID, "56789?"),
    },
}
ERRP_LABELS = {"error": "bad", "correct": "good"}
MI_LABELS = {"left": "T1", "right": "T2"}
PHYSIONET = ("001", "002", "004", "007", "010", "013", "015", "019", "020", "021", "022", "023")
INRIA = ("02", "07", "11", "13", "17", "18", "22", "23")
SPLICE_DELAY_MS = 300  # an ErrP clip starts 0.2 s before its feedback, so the source needs notice


def folder():
    if not Path(os.environ.get("BCI_DATA") or "unset").is_dir():
        sys.exit("Set BCI_DATA to the folder of real EEG.")
    return Path(os.environ["BCI_DATA"])


def continuous(data):
    """The name and contents of each recording that holds ten seconds or more of unbroken EEG."""
    for path in sorted(data.rglob("*")):
        is_sidecar = path.suffix in (".eeg", ".fdt", ".vmrk") or path.name == "testbva.dat"
        if path.is_dir() or path.parent == data or is_sidecar or "-epo" in path.name:
            continue
        try:
            recording = bci.read(path)
        except bci.BciError:  # a table of events or places, or a file that lacks its other half
            continue
        if recording.info.eeg_names and len(recording.samples) >= 10 * recording.info.sfreq:
            yield path.relative_to(data).as_posix(), recording


def respell(data, name):
    """For each test run: its word, and its letters with all flashes and with dynamic stopping."""
    source, found = SPELLERS[name], []
    decoder = bci.calibrate("p300", [data / "p300" / name / f for f in source["train"]]).decoder
    for file, word in source["spell"].items():
        recording = bci.read(data / "p300" / name / file)
        settings = SpellerSettings(layout=source["layout"])
        fixed = SpellerSettings(layout=source["layout"], threshold=1)
        found.append((word, spell(recording, decoder, fixed), spell(recording, decoder, settings)))
    return found


def errp_blocks(data, subject, blocks):
    return [bci.read(data / "errp" / f"S{subject}_Sess0{block}-epo.fif") for block in blocks]


def splice_info(data):
    """The ErrP recordings' channels and rate. The imagery recordings have all those channels."""
    info = errp_blocks(data, "02", [1])[0].info
    names = tuple(info.eeg_names)
    return StreamInfo(
        name="spliced", sfreq=info.sfreq, ch_names=names, ch_types=("eeg",) * len(names)
    )


def with_channels(recording, names):
    picks, info = montage.find(names, recording.info.ch_names), recording.info
    types = ("eeg",) * len(names)
    info = StreamInfo(name=info.name, sfreq=info.sfreq, ch_names=tuple(names), ch_types=types)
    return replace(recording, info=info, samples=recording.samples[:, picks])


def imagery_runs(data, subject, runs, like):
    """Cut down to the channels of ``like``."""
    paths = [data / "mi" / f"S{subject}R{run:02}.edf" for run in runs]
    return [with_channels(bci.read(path), like.ch_names) for path in paths]


def splice_clips(imagery, errp, like):
    """The answer to each of the cursor's markers, and the rest that fills the time between."""
    # The imagery recordings' blinks and drifts would ring on into another person's ErrP window.
    # No imagery decoder listens down there.
    sos = butter(4, 4, "highpass", fs=imagery[0].info.sfreq, output="sos")
    imagery = [replace(run, samples=sosfilt(sos, run.samples, axis=0)) for run in imagery]

    def led_in(event):
        """After 0.1 s of stillness, or the filters would carry the other person into the window."""
        still = ((round(0.1 * like.sfreq), 0), (0, 0))
        epochs = clips(errp, event, (-0.1, 0.6), like)
        return [Clip(np.pad(clip.samples, still, "edge"), -0.2) for clip in epochs]

    answers = {
        "cue/left": clips(imagery, "T1", (0, 4.1), like),
        "cue/right": clips(imagery, "T2", (0, 4.1), like),
        "feedback/error": led_in("bad"),
        "feedback/correct": led_in("good"),
    }
    return answers, clips(imagery, "T0", (1, 4), like)


def mean_errp(data, subject, like, peak_uv=12.0):
    """An Inria subject's mean error-minus-correct wave from 0 to 0.6 s, for the cap ``like``.

    Only its three main spatial components are kept, smoothed over the scalp. The noise left in a
    mean would be the same in every spliced trial, and far easier to find than any ErrP.
    """
    blocks = errp_blocks(data, subject, range(1, 6))
    info = blocks[0].info
    picks = montage.find(info.eeg_names, info.ch_names)
    epochs = np.concatenate(
        [b.samples.reshape(len(b.markers), -1, b.samples.shape[1]) for b in blocks]
    )
    is_error = np.array([marker.label == "bad" for block in blocks for marker in block.markers])
    wave = (epochs[is_error].mean(axis=0) - epochs[~is_error].mean(axis=0))[:, picks]
    onset = round(-blocks[0].epoch_s[0] * info.sfreq)
    wave = (wave - wave[: 2 * onset].mean(axis=0))[onset:]
    left, strengths, patterns = np.linalg.svd(wave, full_matrices=False)
    here, there = (
        [montage.position(n) for n in names] for names in (info.eeg_names, like.ch_names)
    )
    patterns = RBFInterpolator(here, patterns[:3].T, smoothing=0.01)(there).T
    wave = (
        resample(left[:, :3] * strengths[:3], round(len(wave) * like.sfreq / info.sfreq)) @ patterns
    )
    wave *= tukey(len(wave), 0.2)[:, None]
    midline = [index for index, (x, y) in enumerate(there) if x == 0 and abs(y) < 0.5]
    return wave * peak_uv / np.abs(wave[:, midline]).max()

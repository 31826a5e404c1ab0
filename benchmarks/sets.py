"""Every set of real EEG, as cases of runs to train on and runs to score.

Design choices are made on the ``development`` people alone. The others are only ever scored.
"""

from dataclasses import dataclass, replace
from functools import cache

from real_data import INRIA, PHYSIONET, with_channels

import bci
from calibrate.data.dataset import Run
from calibrate.data.labels import parse

SIDES, LIMBS = "left=T1,right=T2", "hands=T1,feet=T2"
ERRORS, FLASHES = "correct=correct,error=error", "nontarget=nontarget,target=target"
STATES = "relaxed,neutral,concentrating"
MOTOR_STRIP = [row + column for row in ("FC", "C", "CP") for column in "531z246"]


@dataclass(frozen=True)
class Case:
    person: str
    task: str
    train: list
    test: list
    development: bool


def runs(data, pattern, labels=None):
    return [Run(path, "", labels and parse(labels)) for path in sorted(data.glob(pattern))]


def each_held_out(person, task, groups, development):
    return [
        Case(person, task, [r for g in groups if g is not held for r in g], held, development)
        for held in groups
    ]


def split_in_time(run, share):
    """Of the time up to the last marker, since some recordings run on long after it."""
    whole = bci.read(run.source)
    cut = int(share * whole.stamps.searchsorted(whole.markers[-1].time))
    for part in (slice(cut), slice(cut, None)):
        stamps = whole.stamps[part]
        markers = tuple(m for m in whole.markers if stamps[0] <= m.time <= stamps[-1])
        piece = replace(whole, samples=whole.samples[part], stamps=stamps, markers=markers)
        yield [replace(run, source=piece)]


def physionet(data):
    for person in PHYSIONET:
        groups = [runs(data, f"mi/S{person}R{n:02}.edf", SIDES) for n in (4, 8, 12)]
        yield from each_held_out(f"S{person}", "mi", groups, person < "022")


def physionet_motor_strip(data):
    """Without the back of the head, where attention to the cue's side passes for imagery."""

    @cache
    def cut(path):
        return Run(with_channels(bci.read(path), MOTOR_STRIP), "", parse(SIDES))

    for case in physionet(data):
        train, test = ([cut(run.path) for run in part] for part in (case.train, case.test))
        yield replace(case, train=train, test=test)


def physionet_four_classes(data):
    for person in ("001", "004", "015"):
        groups = [
            runs(data, f"mi/S{person}R{n:02}.edf", SIDES)
            + runs(data, f"mi/S{person}R{n + 2:02}.edf", LIMBS)
            for n in (4, 8, 12)
        ]
        yield from each_held_out(f"S{person}", "mi", groups, development=True)


def grasp(data):
    for person in ("S01", "S05"):
        files = runs(data, f"mi-grasp/{person}*.edf", "rest=OVTK_GDF_Tongue,grasp=OVTK_GDF_Right")
        yield Case(person, "mi", files[:2], files[2:], person == "S01")


def graz_later_days(data):
    for person in ("B01", "B02", "B05"):
        days = runs(data, f"mi-graz2b/{person}*", "left=left,right=right")
        yield Case(person, "mi", days[:3], days[3:], person != "B05")


def cyton_later_day(data):
    for person, last in (("A", "2022-02-20"), ("D", "2022-02-26")):
        files = runs(data, f"mi-cyton-days/{person}_*", "idle=idle,right=right")
        test = [run for run in files if last in run.path.name]
        yield Case(person, "mi", [run for run in files if run not in test], test, person == "A")


def inria(data):
    for person in INRIA:
        blocks = runs(data, f"errp/S{person}_*", "correct=good,error=bad")
        yield Case(f"S{person}", "errp", blocks[:3], blocks[3:], person < "18")


def grid(data):
    for person in ("S2", "S3", "S4", "S5", "S6", "S8"):
        *train, last = runs(data, f"errp-grid/{person}_*", ERRORS)
        parts = (train, [last]) if train else split_in_time(last, 0.6)
        yield Case(person, "errp", *parts, person in ("S2", "S4", "S5"))


def spellers(data):
    for person, train, test in (
        *((s, f"gtec/{s}_train*", f"gtec/{s}_test*") for s in ("S1", "S3", "S4")),
        ("IIb", "competition-iib/AAS010*", "competition-iib/AAS011*"),
        ("BCI2000", "bci2000/eeg3_1.dat", "bci2000/eeg3_2.dat"),
    ):
        parts = runs(data, f"p300/{train}"), runs(data, f"p300/{test}")
        yield Case(person, "p300", *parts, person in ("S1", "S3", "IIb"))


def muse_later_day(data):
    for person in ("S1", "S3"):
        sittings = (runs(data, f"p300-muse/{person}_ses{n}*", FLASHES) for n in (1, 2))
        yield Case(person, "p300", *sittings, person == "S1")


def states(data):
    for person in "ab":
        takes = (runs(data, f"state-muse/subject{person}-*-{n}_raw.fif", STATES) for n in (1, 2))
        yield Case(person, "state", *takes, development=False)


def movements(data):
    (presses,) = runs(data, "events/eeglab_data.set", "press=rt")
    (feet,) = runs(data, "events-selfpaced/*.fif", "move=move")
    yield Case("button", "events", *split_in_time(presses, 0.7), development=True)
    yield Case("foot", "events", *split_in_time(feet, 0.7), development=False)


SETS = {
    "PhysioNet, left or right": physionet,
    "PhysioNet, motor strip": physionet_motor_strip,
    "PhysioNet, four classes": physionet_four_classes,
    "OpenBCI, grasp or rest": grasp,
    "Graz 2b, later days": graz_later_days,
    "Cyton, later day": cyton_later_day,
    "Inria ErrP": inria,
    "Grid ErrP": grid,
    "P300 spellers": spellers,
    "Muse P300, later day": muse_later_day,
    "Muse states": states,
    "Movement events": movements,
}

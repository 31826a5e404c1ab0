"""What a prior is worth: the AUC for errors against the length of the calibration.

    BCI_DATA=FOLDER python benchmarks/priors.py [--development] [--release COMMIT]

Each Inria person calibrates on their first trials, and is scored on their last two blocks. Their
prior is `auto` on the plain files of the other people, with no subjects named. A development
person's prior holds only development people.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np
import real_data
import releases
from decoders import lead
from sets import inria
from threadpoolctl import threadpool_limits

import bci
from paradigms.cursor import CursorSettings

SIZES = (60, 180)


def first(runs, n_trials):
    """The recordings that hold the first trials, or all if there are fewer."""
    for run in runs:
        recording = run.read()
        if markers := recording.markers[:n_trials]:
            n_trials -= len(markers)
            yield replace(run, source=replace(recording, markers=markers))


def areas(case, others, release):
    """(size, without and with the prior), from no trials up. NaN where there are too few errors."""

    def calibrate(runs, prior=None):
        if release:
            return releases.calibrate(release, "errp", runs, prior)
        return bci.calibrate("errp", runs, prior=prior).decoder

    def area(n_trials, prior):
        try:
            decoder = calibrate(list(first(case.train, n_trials)), prior)
        except bci.BciError:
            return np.nan
        return bci.evaluate(decoder, case.test).scores["auc"]

    prior = calibrate([run for other in others for run in other.train + other.test])
    unaided = 0.5, bci.evaluate(prior, case.test).scores["auc"]
    return [unaided, *((area(size, None), area(size, prior)) for size in SIZES)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--development", action="store_true", help="leave the other people unseen")
    parser.add_argument("--release", choices=releases.RELEASES, help="calibrate with that instead")
    arguments = parser.parse_args()
    groups = ["development", "others"][: 1 if arguments.development else 2]
    logging.getLogger("bci").setLevel(logging.ERROR)
    cases = list(inria(real_data.folder()))
    print("| People | Trials | Minutes | AUC alone | With a prior | Lead | Lead over 180 alone |")
    for group in groups:
        known = [case for case in cases if case.development or group == "others"]
        theirs = [case for case in cases if case.development == (group == "development")]
        table = np.array(
            [areas(case, [c for c in known if c is not case], arguments.release) for case in theirs]
        )
        for size, rows in zip((0, *SIZES), table.swapaxes(0, 1), strict=True):
            done = np.isfinite(rows).all(axis=1)
            alone, aided = rows[done].T
            cells = [
                f"{done.sum()} {group}",
                str(size),
                f"{size * CursorSettings().step_s / 60:.0f}",
            ]
            cells += [f"{alone.mean():.3f}", f"{aided.mean():.3f}", lead(aided - alone)]
            print(f"| {' | '.join(cells)} | {lead(aided - table[done, -1, 0])} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

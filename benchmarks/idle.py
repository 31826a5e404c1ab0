"""Simulated: commands a minute from an idle subject, beside the same subject when attentive."""

import sys
import tempfile
from pathlib import Path

import bci

MINUTES = 10
TASKS = {"mi": "mi", "speller": "p300"}


def rates(paradigm, seed, folder, minutes=MINUTES, **calibration):
    """Calibrate, then return the idle and the attentive run. There is no veto to help."""

    def settings(run, own, **options):
        return {
            paradigm: own,
            "seed": run,
            "source": {"fast": True, "chunk": 16, "options": {"run": run, **options}},
        }

    source, recording = f"sim:{seed}", folder / "calibration.xdf"
    bci.record(paradigm, source, out=recording, settings=settings(0, calibration))
    decoder = bci.calibrate(TASKS[paradigm], [recording]).decoder
    return [
        bci.run(
            paradigm,
            source,
            decoder=decoder,
            out=folder / f"{attentive}.xdf",
            settings=settings(1, {"blocks": 1, "trials": 999}, attentive=attentive)
            | {"duration_s": 60 * (minutes if attentive else MINUTES)},
        )
        for attentive in (False, True)
    ]


if __name__ == "__main__":
    print("| Paradigm | Subject | Idle, a minute | Attentive, a minute | Of those, right |")
    print("| --- | --- | --- | --- | --- |")
    for paradigm in sys.argv[1:] or TASKS:
        for seed in range(10, 14):
            with tempfile.TemporaryDirectory() as folder:
                idle, busy = rates(paradigm, seed, Path(folder))
            print(
                f"| {paradigm} | sim:{seed} | {60 * idle.committed / idle.seconds:.1f} "
                f"| {60 * busy.committed / busy.seconds:.1f} "
                f"| {1 - busy.wrong_committed / max(busy.committed, 1):.0%} |",
                flush=True,
            )

"""The early verdict beside the whole window: the same decoder, on the same unseen trials.

    BCI_DATA=FOLDER python benchmarks/early_verdict.py [raw] [epochs]

raw: the spliced closed loops of raw_veto.py, with each of a person's three runs held out in turn.
epochs: the Inria people's own ErrPs, blocks 4 and 5 after calibration on 1 to 3, through the live
engine and gate. Also how accurate the commands may be before the veto stops paying.
"""

import sys
from collections import defaultdict

import numpy as np
import raw_veto
import real_data
from msgspec.structs import replace

import bci
from bci.engine import Engine
from bci.results import Scores
from bci.stream import Marker
from bci.veto import Case, Outlook
from bci.veto.gain import gain
from bci.veto.gate import Gate
from bci.veto.rule import VetoSettings
from paradigms.cursor import CursorSettings

DEVELOPMENT = ("02", "11", "17", "23")
ACCURACIES = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
CURSOR = CursorSettings()
FREE_S = CURSOR.feedback_s + CURSOR.rest_s
PACES = {"The cursor": (CURSOR.imagery_s + FREE_S, FREE_S), "An action every 2 s": (2.0, 0.0)}
"""Seconds for a command, and how many of them would be spent after showing it anyway."""


def scored(recording, decoder):
    """With the looks at each growing window."""
    engine = Engine(recording.info, [decoder])
    engine.look_at(recording.markers)
    chunks = recording.chunks(round(recording.info.sfreq))
    results = (r for c in chunks for r in engine.step(c.samples, c.stamps, c.markers))
    return [result for result in results if isinstance(result, Scores)]


def errp_epochs(data, subject):
    """The decoder's spec, and for correct and for wrong commands each unseen epoch's scores."""
    blocks = real_data.errp_blocks(data, subject, range(1, 6))
    decoder = bci.calibrate("errp", blocks[:3], labels=real_data.ERRP_LABELS).decoder
    epochs = defaultdict(list)
    for block in blocks[3:]:
        by_marker = defaultdict(list)
        for scores in scored(block, decoder):
            by_marker[scores.marker].append(scores)
        for marker, course in by_marker.items():
            epochs[marker.label == "good"].append(course)
    return decoder.spec, epochs


def judge(gate, onset, case, epoch):
    """Give a held command this epoch's scores until it has its verdict, and return the wait."""
    for scores in epoch if gate.is_early else epoch[-1:]:
        wait_s = scores.times - scores.marker.time
        gate.on_errp_score(replace(scores, marker=onset, times=onset.time + wait_s), late=False)
        if case.stands is not None:
            break
    return float(wait_s[0])


def compare(groups):
    """Each group is (person, whole or early, wait or gain)."""
    print("| People | Wait, whole | Wait, early | Gain, whole | Gain, early | Difference |")
    for title, rows in groups.items():
        changes = rows[:, 1, 1] - rows[:, 0, 1]
        error = changes.std(ddof=1) / np.sqrt(len(rows))
        means = " | ".join(f"{mean:.3f}" for mean in rows.mean(axis=0).T.ravel())
        print(f"| {title} | {means} | {changes.mean():+.3f} ± {error:.3f} |")


def by_group(rows, names, development):
    seen = np.isin(names, development)
    return {"Development": rows[seen], "Others": rows[~seen], "All": rows}


def raw(data):
    def one(subject, errp, held_out, folder):
        _, close_loop = raw_veto.calibrated(data, subject, errp, folder, held_out=held_out)
        runs = [close_loop(mode="on", early=early) for early in (False, True)]
        return [(run.wait_s, run.gain) for run in runs]

    cases = [(*person, held_out) for person in raw_veto.PAIRS for held_out in range(3)]
    rows = np.reshape(raw_veto.in_parallel(one, cases), (-1, 3, 2, 2)).mean(axis=1)
    compare(by_group(rows, real_data.PHYSIONET, raw_veto.DEVELOPMENT))


def played(spec, scores, accuracy, *, early, free_s=0.0):
    """The mean wait beyond ``free_s`` and the gain, with every command held, as calibrated."""
    settings = VetoSettings(
        mode="on", skip_wait=False, max_in_a_row=10**6, early=early, adapt=False
    )
    gate, onset = Gate(settings, spec, Outlook([accuracy], 2.0, 0.0), []), Marker(0.0, "feedback")
    outcomes = {True: [], False: []}
    for correct, rows in outcomes.items():
        for epoch in scores[correct]:
            gate.propose(onset, case := Case("go", accuracy))
            rows.append((max(judge(gate, onset, case, epoch) - free_s, 0), case.stands))
    (right_s, passed), (wrong_s, slipped) = (np.mean(rows, axis=0) for rows in outcomes.values())
    return accuracy * right_s + (1 - accuracy) * wrong_s, gain(accuracy, passed, 1 - slipped)


def epochs(data):
    people = raw_veto.in_parallel(
        lambda subject, _: errp_epochs(data, subject), zip(real_data.INRIA)
    )

    def table(accuracy, free_s=0.0):
        return np.array(
            [[played(*p, accuracy, early=e, free_s=free_s) for e in (False, True)] for p in people]
        )

    compare(by_group(table(0.7), real_data.INRIA, DEVELOPMENT))
    print("\nGain in net correct commands a minute, with the whole window and early\n")
    print(f"| Accuracy | {' | '.join(f'{accuracy:.0%}' for accuracy in ACCURACIES)} |")
    for pace, (command_s, free_s) in PACES.items():
        tables = [table(accuracy, free_s) for accuracy in ACCURACIES]
        rates = [(t[..., 1] / (1 + t[..., 0] / command_s)).mean(axis=0) for t in tables]
        print(f"| {pace} | {' | '.join('{:.2f}, {:.2f}'.format(*pair) for pair in rates)} |")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("raw", "epochs"):
        globals()[name](real_data.folder())

"""Spliced: what each kind of veto is worth in a closed loop, in net right commands a minute.

Real imagery trials and real ErrP epochs, all unseen by their decoders, are scored by the live
engine. The live gate and retry logic then steer a cursor: each cue draws one of that hand's
trials, and each move an error or a correct epoch of another person. Every imagery subject meets
every ErrP subject. The time is that of the cursor's trials, plus each wait for an ErrP.
"""

import random
from collections import defaultdict

import numpy as np
import real_data
from msgspec.structs import replace

import bci
from bci.engine import Engine
from bci.events import Scene, Shown
from bci.results import Scores
from bci.stage import Stage
from bci.veto import Outlook
from bci.veto.gate import Gate
from bci.veto.rule import VetoSettings
from paradigms.cursor import CursorSettings
from paradigms.evidence import ImageryEvidence, held_out_confidences
from paradigms.selection import select

IMAGERY, ERRP = real_data.PHYSIONET[:8], real_data.INRIA
HANDS = {"T1": "left", "T2": "right"}
SIDES = list(HANDS.values())
CURSOR = CursorSettings()
COMMAND_S = CURSOR.rest_s + CURSOR.imagery_s + CURSOR.feedback_s
COMMANDS = 1000  # for each run of each pair of subjects
CUTS = (0.55, 0.6, 0.7, 0.8)
BANDS = ((0, 0.65), (0.65, 0.8), (0.8, 0.9), (0.9, 1.01))


def scored(recording, decoder):
    """With the looks at each growing window."""
    engine = Engine(recording.info, [decoder])
    engine.look_at(recording.markers)
    chunks = recording.chunks(round(recording.info.sfreq))
    results = (r for c in chunks for r in engine.step(c.samples, c.stamps, c.markers))
    return [result for result in results if isinstance(result, Scores)]


def imagery_folds(data, subject):
    """For each run left out: the decoder's outlook, and its choice on each trial of that run."""
    runs = [bci.read(data / "mi" / f"S{subject}R{run:02}.edf") for run in (4, 8, 12)]
    for test in runs:
        others = [run for run in runs if run is not test]
        decoder = bci.calibrate("mi", others, labels=real_data.MI_LABELS).decoder
        batches, trials = scored(test, decoder), defaultdict(list)
        for cue in (marker for marker in test.markers if marker.label in HANDS):
            heard = ImageryEvidence(decoder.spec, SIDES, cue.time)
            parts = (b.only(b.times <= cue.time + CURSOR.imagery_s) for b in batches)
            heard.add(part for part in parts if len(part.times))
            trials[HANDS[cue.label]].append(heard.choice())
        confidences = held_out_confidences(decoder.spec, SIDES)
        yield Outlook(confidences, COMMAND_S, CURSOR.feedback_s), trials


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


def loop(outlook, trials, errp=None, epochs=None, settings=None, cut=0.0):
    """Net right commands a minute. Below a confidence of ``cut``, a command is vetoed unseen."""
    settings, out, rng = settings or VetoSettings(), [], random.Random(0)
    stage = Stage(
        out,
        decoder=None,
        seed=0,
        delay_s=0,
        has_keys=False,
        policy=settings.policy,
        closed_loop=True,
    )
    gate = Gate(settings, errp, outlook, out)
    net, seconds, kept, quiet_at = 0, 0.0, {}, 0.0
    for _ in range(COMMANDS):
        if not kept:
            intended = rng.choice(SIDES)
        weights = {s: p * kept.get(s, 1) for s, p in rng.choice(trials[intended]).items()}
        seconds += COMMAND_S - CURSOR.feedback_s
        if max(weights.values()) < cut * sum(weights.values()):
            kept = weights
            continue
        script = select(stage, weights, lambda _: Scene("cursor"), intended)
        try:
            while True:
                out.clear()
                next(script)
                if not out:  # a second choice waits for the first one's window to close
                    seconds = stage.now = max(seconds, quiet_at)
                for onset, case in stage.begin(
                    [Shown(s.id, seconds) for s in out if isinstance(s, Scene)]
                ):
                    gate.propose(onset, case)
                    seconds += CURSOR.feedback_s
                    if case.stands is None:
                        wait_s = judge(gate, onset, case, rng.choice(epochs[case.correct]))
                        seconds += max(wait_s - CURSOR.feedback_s, 0)
                    quiet_at = case.quiet_at
        except StopIteration as finished:
            command, kept = finished.value.command, finished.value.kept
        net += (command == intended) - (command not in (None, intended))
    return 60 * net / seconds


def arms(outlook, trials, errps):
    """Each arm's rate with each ErrP subject."""
    alone = VetoSettings(accuracy=float(np.mean(outlook.confidences)))
    vetoes = {
        "ErrP alone": alone,
        "Fusion": VetoSettings(),
        "Fusion, whole window": VetoSettings(early=False),
        "Fusion, second best": VetoSettings(policy="second"),
    }
    rates = {name: [loop(outlook, trials, *e, s) for e in errps] for name, s in vetoes.items()}
    return rates | {cut: [loop(outlook, trials, cut=cut)] * len(errps) for cut in (0.0, *CUTS)}


def interval(rates):
    """Mean and 95% interval, resampling imagery runs and ErrP subjects."""
    rng, (n_runs, n_errps) = np.random.default_rng(0), rates.shape
    means = [
        rates[np.ix_(rng.choice(n_runs, n_runs), rng.choice(n_errps, n_errps))].mean()
        for _ in range(2000)
    ]
    return "{:.2f} ({:.2f} to {:.2f})".format(rates.mean(), *np.percentile(means, [2.5, 97.5]))


def main():
    data = real_data.folder()
    errps = [errp_epochs(data, subject) for subject in ERRP]
    rows = []
    for subject in IMAGERY:
        for outlook, trials in imagery_folds(data, subject):
            accuracy = np.mean([np.mean([t[side] > 0.5 for t in trials[side]]) for side in SIDES])
            rows.append((accuracy, arms(outlook, trials, errps)))

    for low, high in BANDS:
        if not (band := [rates for accuracy, rates in rows if low <= accuracy < high]):
            continue
        table = {name: np.array([rates[name] for rates in band]) for name in band[0]}
        # The rival gets its best cut in hindsight, which can only flatter it.
        best = max(CUTS, key=lambda cut: table[cut].mean())
        named = {"No veto": table[0.0], f"Confidence alone (below {best})": table[best]}
        named |= {name: rates for name, rates in table.items() if isinstance(name, str)}
        print(f"\nMain decoder {low:.0%} to {min(high, 1):.0%} right ({len(band)} runs)\n")
        print("| Veto | Net right commands a minute | Fusion's lead |\n| --- | --- | --- |")
        for name, rates in named.items():
            lead = "" if name == "Fusion" else interval(table["Fusion"] - rates)
            print(f"| {name} | {interval(rates)} | {lead} |")


if __name__ == "__main__":
    main()

"""The decoders on every set of real EEG, each beside plain baselines and earlier releases.

    BCI_DATA=FOLDER python benchmarks/decoders.py [--only REGEX] [--development] [--cache FOLDER]

Each decoder is calibrated with its default options, and scored through the live engine on runs
that it has not seen. A lead is the mean, over people, of its difference from the set's first
baseline, with a 95% interval. Each result is cached, so the command resumes where it stopped.
Delete the cache after changing a model.
"""

import argparse
import json
import logging
import re
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import baselines
import numpy as np
import real_data
import releases
from scipy import stats
from sets import SETS
from threadpoolctl import threadpool_limits

import bci

MODELS = defaultdict(lambda: ("auto", "eegnet", "gcn"), events=("auto", "eegnet"))
MODELS |= dict.fromkeys(("errp", "mi"), ("auto", *releases.RELEASES, "eegnet", "gcn"))
FIGURES = ("auc", "balanced_accuracy")
KINDS = {"Imagery": "PhysioNet, motor|OpenBCI|Graz|Cyton", "Imagery, later day": "Graz|Cyton"}
KINDS |= {"ErrP": "ErrP", "P300": "P300"}


def score(model, case):
    started = time.process_time()
    if model in baselines.OF_TASK[case.task]:
        return baselines.score(model, case)
    if model in releases.RELEASES:
        return bci.evaluate(releases.calibrate(model, case.task, case.train), case.test).scores
    decoder = bci.calibrate(case.task, case.train, model=model).decoder
    seconds = time.process_time() - started
    return bci.evaluate(decoder, case.test).scores | {"seconds": seconds}


def by_person(title, model, cases, cache):
    """Each person's AUC, balanced accuracy and seconds of training, as means over their cases."""
    rows = defaultdict(list)
    for case in cases:
        name = f"{title} {model} {case.person} {len(rows[case.person])}"
        path = cache / (re.sub(r"\W+", "-", name) + ".json")
        if not path.exists():
            path.write_text(json.dumps(score(model, case)))
        result = json.loads(path.read_text())
        rows[case.person].append([result.get(key, np.nan) for key in (*FIGURES, "seconds")])
    return np.array([np.mean(of_person, axis=0) for of_person in rows.values()])


def lead(differences):
    if len(differences) < 3:  # an interval would span all that is possible
        return f"{differences.mean():+.3f}"
    margin = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return f"{differences.mean():+.3f} ± {margin:.3f}"


def row(title, people, model, ours, plain):
    cells = [title, f"{len(ours)} {people}", model]
    for column in range(len(FIGURES)):
        differences = (ours - plain)[:, column]
        cells += [f"{ours[:, column].mean():.3f}", "" if ours is plain else lead(differences)]
    cells.append(f"{ours[:, -1].max():.0f}".replace("nan", ""))
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", default="", help="a regular expression for 'SET: MODEL'")
    parser.add_argument("--development", action="store_true", help="leave the other people unseen")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "bci-decoders"))
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    logging.getLogger("bci").setLevel(logging.ERROR)

    print("| Set | People | Model | AUC | Lead | Balanced accuracy | Lead | Longest training (s) |")
    pooled = defaultdict(list)
    for title, make in SETS.items():
        cases = list(make(real_data.folder()))
        task = cases[0].task
        models = [m for m in MODELS[task] if re.search(arguments.only, f"{title}: {m}")]
        for people in ["development", "others"][: 1 if arguments.development else 2]:
            theirs = [case for case in cases if case.development == (people == "development")]
            plain = None
            for model in (*baselines.OF_TASK[task], *models) if models and theirs else ():
                ours = by_person(title, model, theirs, arguments.cache)
                plain = ours if plain is None else plain
                row(title, people, model, ours, plain)
                for kind in (kind for kind, titles in KINDS.items() if re.search(titles, title)):
                    pooled[kind, people, model].append((ours, plain))
    for (kind, people, model), pairs in sorted(pooled.items()):
        row(f"All: {kind}", people, model, *map(np.concatenate, zip(*pairs, strict=True)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

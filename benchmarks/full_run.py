"""The tail of a real run, with everything on and a core kept busy. Run it as `xvfb-run -a ...`.

A steered cursor in a window, the operator page open in Chromium, recording, both decoders and
learning. The simulated subject's 64 channels come over LSL at 512 Hz, in chunks of 1 to 24 samples.
"""

import argparse
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import load
import numpy as np
import pyxdf
from playwright.sync_api import sync_playwright

from bci import events
from bci.io import lsl
from bci.sources import SourceSettings
from bci.sources.lsl_follower import MarkerFollower
from bci.verification.recorded_steps import Playback
from replay.simulation.source import SimulatedSource

NAME = "bci-full-run"
OFFLINE = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


def amplify(stopping, pushed):
    """Note in ``pushed`` when each sample went out, by its stamp."""
    with suppress(OSError):  # a real amplifier does not wait for this computer's processor
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -15)
    options = load.SOURCE["options"] | {"run": 1}
    subject, rng = SimulatedSource("0", SourceSettings(options=options)), np.random.default_rng(0)
    outlet = lsl.eeg_outlet(NAME, subject.info)
    screens, origin = MarkerFollower.of(lsl.SCREEN_MARKERS, host=socket.gethostname()), lsl.clock()
    while not stopping.is_set():
        chunk = subject.produce(int(rng.integers(1, 25)))
        stamps = (chunk.stamps + origin).tolist()
        time.sleep(max(stamps[-1] - lsl.clock(), 0))
        pushed |= dict.fromkeys(stamps, lsl.clock())
        outlet.push_chunk(chunk.samples, stamps)
        for marker in screens.pull(origin):
            subject.see(marker)
    screens.close()


def waits(recording, pushed):
    """Seconds from the push: to each imagery score, and to the flip that shows each command.

    A run's own latencies start when the loop wakes, so the time that it took to wake is added.
    """
    reads, flips, decided = {}, [], {}
    for step in (recorded.step for recorded in Playback(recording).steps()):
        if len(step.stamps):
            sent = pushed[step.stamps[-1]]
            reads |= {stamp: step.arrived - pushed[stamp] for stamp in step.stamps.tolist()}
        for event in (*step.inputs, *step.outputs):
            if isinstance(event, events.Scene) and (event.marker or "").startswith("feedback"):
                decided[event.id] = sent
            elif isinstance(event, events.Shown) and event.scene in decided:
                flips.append(event.time - decided[event.scene])
    only = {"select_streams": [{"name": "bci-scores-0"}], "synchronize_clocks": False}
    (scores,), _ = pyxdf.load_xdf(recording, **only)
    woken = np.interp(scores["time_stamps"], list(reads), list(reads.values()))
    return woken + scores["time_series"][:, -1] / 1000, flips


def row(title, seconds):
    cells = " | ".join(f"{ms:.1f}" for ms in 1000 * np.percentile(seconds, [50, 99, 100]))
    print(f"| {title} | {len(seconds)} | {cells} |")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seconds", type=float, default=600)
parser.add_argument("--unprivileged", action="store_true", help="keep it from raising its priority")
arguments = parser.parse_args()

with ExitStack() as stack:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    (folder / "lsl_api.cfg").write_text(lsl.LOOPBACK)
    os.environ["LSLAPICFG"] = str(folder / "lsl_api.cfg")
    (main, errp), recording = load.decoders(), folder / "run.xdf"
    stopping, pushed = threading.Event(), {}
    amplifier = threading.Thread(target=amplify, args=(stopping, pushed))
    amplifier.start()
    stack.callback(amplifier.join)
    stack.callback(stopping.set)
    chromium = stack.enter_context(sync_playwright()).chromium
    page = chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE).new_page()
    busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
    stack.callback(busy.kill)

    line = ["setpriv", "--bounding-set=-sys_nice"] * arguments.unprivileged
    line += [
        sys.executable,
        "-m",
        "bci",
        "run",
        "cursor",
        f"--source=lsl:{NAME}",
        f"--out={recording}",
    ]
    line += [f"--decoder={main}", f"--errp={errp}", "--veto=on", "--learn", "--monitor", "--json"]
    line += [f"--duration={arguments.seconds}", "--set=cursor.blocks=1", "--set=cursor.trials=1000"]
    run = stack.enter_context(subprocess.Popen(line, stdout=-1, stderr=-1, text=True))
    stack.callback(run.terminate)
    for message in run.stderr:
        print(message, end="", file=sys.stderr)
        if address := re.search(r"http://127\S+", message):
            page.goto(address[0])
    summary = json.loads(run.stdout.read())
    scores, flips = waits(recording, pushed)

print("| From | Count | Median, ms | 99th percentile | Worst |\n| --- | --- | --- | --- | --- |")
latency = " | ".join(f"{ms:.1f}" for ms in summary["latency_ms"].values())
print(f"| The arrival to the score | {summary['scores']} | {latency} |")
row("The push to the score", scores)
row("The push to the flip that shows a command", flips)
counts = ("missed_deadlines", "skipped_windows", "gaps", "dropped_frames", "unknown")
print(f"Over the budget, from the push: {(1000 * scores > summary['budget_ms']).sum()}")
print({name: summary[name] for name in counts})

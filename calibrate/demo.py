"""The whole product on a simulated subject: record, calibrate, and close the loop."""

import itertools
import tempfile
from pathlib import Path
from typing import Any

from bci import jobs
from bci.console import log
from bci.errors import BciError, unknown
from bci.files import PathLike, claim
from bci.sinks.screens import has_display
from bci.sinks.tally import Summary
from bci.spec import Task
from calibrate.session_report import report
from calibrate.training import calibrate

_TASKS: dict[str, Task] = {"cursor": "mi", "mi": "mi", "speller": "p300"}
_ERRP_RUN = {"cursor": {"control": "watch", "blocks": 1, "trials": 300}}
_CALIBRATION: dict[str, dict[str, Any]] = {
    "cursor": {"control": "imagery", "blocks": 1, "trials": 60},
    "mi": {"blocks": 1, "trials": 84, "error_rate": 0},
    "speller": {"blocks": 1, "trials": 16, "error_rate": 0},
}
# Quick and therefore fallible choices, which leave the veto something to do.
_CLOSED_LOOP: dict[str, dict[str, Any]] = {
    "cursor": {"trials": 20},
    "mi": {"trials": 12, "threshold": 0.55},
    "speller": {"trials": 10, "threshold": 0.6, "repetitions": 8},
}
_FAST_TIMES = 3  # nobody has to sit through it, so a fast run has this many times the trials


def demo(
    paradigm: str = "cursor",
    *,
    headless: bool = False,
    fast: bool = False,
    seed: int = 0,
    out: PathLike | None = None,
    force: bool = False,
) -> Summary:
    """Leave the decoders, ``session.xdf`` and ``report.html`` in ``out``, or in a new folder."""
    if paradigm not in _TASKS:
        raise unknown("demo", paradigm, _TASKS)
    if seed < 0:
        raise BciError("--seed must be 0 or more.")
    if not (headless or fast or has_display()):
        log.info("There is no display, so the closed loop runs headless and fast.")
        fast = True
    task, folder = _TASKS[paradigm], _new_folder(paradigm) if out is None else Path(out)
    names = (f"{task}.onnx", "errp.onnx", "session.xdf", "report.html")
    main, errp, session, page = (claim(folder / name, force=force) for name in names)

    def settings(run: int, tables: dict[str, Any], *, fast: bool = True) -> dict[str, Any]:
        return {**tables, "seed": seed, "source": {"fast": fast, "options": {"run": run}}}

    source = f"sim:{seed}"
    plans: list[tuple[Task, str, dict[str, Any], Path]] = [
        (task, paradigm, {paradigm: _CALIBRATION[paradigm]}, main),
        ("errp", "cursor", _ERRP_RUN, errp),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for run, (kind, played, tables, decoder) in enumerate(plans):
            log.info("Recording the simulated subject for the %s decoder.", kind)
            recording = Path(scratch, f"{kind}-calibration.xdf")
            if jobs.record(played, source, out=recording, settings=settings(run, tables)).stopped:
                raise KeyboardInterrupt  # the run took Ctrl-C for itself, but it was meant for all
            spec = calibrate(kind, [recording], out=decoder, seed=seed, force=force).spec
            log.info("%s", spec.validation.verdict)

    log.info("Running the closed loop." + " Escape ends it early." * (not (fast or headless)))
    own = _CLOSED_LOOP[paradigm]
    own = {**own, "blocks": 1, "trials": own["trials"] * (_FAST_TIMES if fast else 1)}
    tables = {paradigm: own, "screen": {"headless": headless}, "veto": {"mode": "on"}}
    chosen = settings(len(plans), tables, fast=fast)
    summary = jobs.run(
        paradigm, source, decoder=main, errp=errp, out=session, settings=chosen, force=force
    )
    report(session, out=page, force=force)
    log.info("The report is %s", page)
    return summary


def _new_folder(paradigm: str) -> Path:
    folders = (Path("bci-demo", f"{paradigm}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())

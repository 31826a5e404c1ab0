"""A participant's whole visit: signal check, calibration, training, verdict and closed loop.

``design`` says what is to be done, ``home`` what has been, and ``sitting`` does the rest.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, Unpack

from bci.display import Displayed
from bci.errors import BciError
from bci.io.files import PathLike
from bci.session import settings as run_settings
from bci.session.settings import ScreenFlags, SettingsLike
from bci.sinks.summary import Summary
from calibrate.recipes.lookup import ModelLike
from calibrate.workflows.visit.console import Console, StoppedError
from calibrate.workflows.visit.design import design_of, hold_to_study
from calibrate.workflows.visit.home import Decision, Home
from calibrate.workflows.visit.sitting import Sitting
from replay import study


@dataclass(frozen=True, repr=False)
class Visit(Displayed):
    """How far a visit came."""

    folder: Path
    """The participant's own."""
    verdict: str
    """On the main decoder, or why the visit stopped and what to do."""
    session: Summary | None = None
    """Of the last closed loop. None if the visit stopped before that."""
    day: int = 1
    decision: Decision | None = None
    """What the check of an earlier decoder led to, if there was one."""
    sessions: tuple[Summary, ...] = ()
    """One for each condition that was run."""


def visit(
    paradigm: PathLike,
    source: str,
    *,
    participant: str,
    folder: PathLike | None = None,
    settings: SettingsLike = None,
    errp_trials: int | None = None,
    more: bool = False,
    anyway: bool = False,
    day: int | None = None,
    model: ModelLike | None = None,
    errp_model: ModelLike | None = None,
    prior: PathLike | Sequence[PathLike] | None = None,
    auto_prior: bool | None = None,
    stop_early: bool | None = None,
    veto: Literal["auto", "on", "off"] | None = None,
    console: bool | None = None,
    amend: bool = False,
    **flags: Unpack[ScreenFlags],
) -> Visit:
    """Check the signal, calibrate, train, give a verdict, and run the closed loop.

    The same call again goes on where it stopped. A later day starts with a short check.

    Parameters
    ----------
    paradigm : str or path
        ``cursor``, ``mi``, ``reach``, ``speller``, or another package's. Or a study file, which
        fixes the paradigm, the models, the settings and the conditions.
    source : str
        ``lsl:NAME``, ``brainflow:BOARD`` or ``sim:SEED``.
    participant : str
        A code such as ``P01``, which names their folder.
    folder : path, optional
        Where participants' folders are: by default ``participants``.
    settings : path or dict, optional
        A TOML file, or its tables as a dict. Keys may be dotted, as in ``{"veto.cost": 2}``.
    errp_trials : int, optional
        The most cursor moves to watch for the veto's calibration, two seconds each: by default
        250. 0 does without a veto.
    more : bool
        Add a calibration run, and train on all of them.
    anyway : bool
        Go on despite a poor signal or a poor decoder.
    day : int, optional
        The participant's day, from 1. By default it is the next one whenever the date has changed.
    model : str, path, estimator, callable or Recipe, optional
        The main decoder's, as for ``calibrate``.
    errp_model : str, path, estimator, callable or Recipe, optional
        The veto's.
    prior : path or list of them, optional
        A decoder to start from, for the paradigm's task, for the ErrP, or one for each.
    auto_prior : bool, optional
        False does not make a prior from the earlier participants in the folder.
    stop_early : bool, optional
        False records every block, even where more trials would not help.
    veto : {"auto", "on", "off"}, optional
        By default ``auto``, which stands the veto down while it is not expected to pay.
    console : bool, optional
        Serve the operator page, and wait for its Start button before each part.
    amend : bool
        Accept that the study file has changed since the study began.
    **flags
        Those of ``decode``, and ``headless`` for no window, ``fullscreen``, and the ``seed`` that
        fixes the order of trials.

    Returns
    -------
    Visit
        The verdict, and the summary of the closed loop if it came that far.

    Examples
    --------
    >>> short = {"mi": {"blocks": 1, "trials": 20}, "source.options.strength": 3}
    >>> visit = bci.visit("mi", "sim:1", participant="P1", settings=short, errp_trials=0, fast=True)
    >>> visit.session.committed > 0
    True
    """
    if (errp_trials or 0) < 0 or (day is not None and day < 1):
        raise BciError("--errp-trials must be 0 or more, and --day 1 or more.")
    priors = [prior] if isinstance(prior, str | os.PathLike) else prior
    design = design_of(
        str(paradigm),
        run_settings.with_flags(settings, {**flags, "veto": veto, "console": console}),
        folder=folder and str(folder),
        model=model,
        errp_model=errp_model,
        prior=tuple(map(str, priors)) if priors else None,
        auto_prior=auto_prior,
        errp_trials=errp_trials,
        stop_early=stop_early,
    )
    design.check()
    home = Home(Path(design.folder), participant)
    today = home.today(day, datetime.now().astimezone())
    order = design.order(participant, today)
    hold_to_study(home.path.parent, str(paradigm), amend=amend)

    notes_file = study.folder_of(home.path, today) / "notes.txt"
    shown = Console(f"{participant}, day {today}", run_settings.load(design.settings), notes_file)
    sitting = Sitting(design, home, today, source, shown, more, anyway)
    ending, last = "The visit was cut short. See the terminal.", None
    try:
        sitting.run(order)
        ending, last = sitting.verdict, sitting.sessions[-1]
    except StoppedError as stop:
        ending = str(stop)
    except BciError as error:
        ending = str(error)
        raise
    finally:
        shown.end(last.stopped or ending if last else ending, sitting.reports, failed=not last)
    decision = sitting.check.decision if sitting.check else None
    return Visit(home.path, ending, last, today, decision, tuple(sitting.sessions))

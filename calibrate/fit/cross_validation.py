"""Validate each member of a plan, and blend those that work into one network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.special import log_softmax

from bci.errors import BciError
from bci.io.console import log
from bci.stream import Floats, Integers
from calibrate.data.splits import Split
from calibrate.data.trials import Trials
from calibrate.evaluation.metrics import mean_auc
from calibrate.fit.ensemble import mix, temper_runs
from calibrate.fit.parallel import Workers
from calibrate.recipe import Context, Fit, Member
from models.blend import Blend
from models.network import Network

_BATCH = 256


@dataclass(frozen=True)
class Validated:
    member: Member
    fits: list[Fit]
    """One for each fold."""
    logits: Floats
    """Held out, of (trial, window, class)."""
    final: list[Network]
    original: Any = None

    @property
    def converged(self) -> bool:
        return 2 * sum(fit.converged for fit in self.fits) > len(self.fits)

    def auc(self, trials: Trials) -> float:
        logits = self.logits if trials.multilabel else log_softmax(self.logits, axis=-1)
        return mean_auc(trials.targets, logits.mean(axis=1))


@dataclass(frozen=True)
class Fitted:
    blend: Blend
    courses: Floats
    """Held-out, calibrated probabilities of (trial, window, class)."""
    members: list[Validated]
    shares: dict[str, float]
    """A member that was dropped has none."""

    @property
    def kept(self) -> list[Validated]:
        """The members whose final networks make up the blend, in its order."""
        blended = set(self.blend.networks)
        return [member for member in self.members if blended.intersection(member.final)]

    @property
    def held_out(self) -> Floats:
        """Their mean over each trial's windows."""
        held_out: Floats = self.courses.mean(axis=1)
        return held_out


def fit(
    members: Sequence[Member], trials: Trials, split: Split, context: Context, workers: Workers
) -> Fitted:
    validated = validate(members, trials, split, context, workers)
    finite = [v for v in validated if v.final and np.isfinite(v.logits).all()]
    if not finite:
        raise BciError(
            "Training diverged on every attempt. Check the recording's units with `bci info`, "
            "or choose another --model."
        )
    kept = [v for v in finite if v.converged] or finite
    for v in validated:
        if not any(v is other for other in kept):
            log.warning("Dropped %s: it did not converge.", v.member.name)
        elif not v.converged:
            log.warning("%s did not converge, even when started afresh.", v.member.name)

    logits, planned = np.stack([v.logits for v in kept]), np.array([v.member.share for v in kept])
    tempering = None
    if not trials.multilabel:
        tempering = temper_runs(logits, trials.targets, planned, trials.runs)
    mixture = mix(
        logits if tempering is None else logits @ tempering,
        trials.targets,
        planned,
        split.folds,
        multilabel=trials.multilabel,
        priors=trials.priors,
        borrowed=[index for index, v in enumerate(kept) if v.member.borrowed],
    )
    sizes = np.array([len(v.final) for v in kept])
    blend = Blend(
        [network for v in kept for network in v.final],
        torch.tensor((mixture.weights / sizes).repeat(sizes)),
        torch.tensor(mixture.bias),
        mixing=None if tempering is None else torch.tensor(tempering).float(),
        multilabel=trials.multilabel,
    )
    blend.prepare(trials.crops().at_most(_BATCH).windows())
    shares = {v.member.name: float(share) for v, share in zip(kept, mixture.shares, strict=True)}
    return Fitted(blend, mixture.courses, validated, shares)


def validate(
    members: Sequence[Member], trials: Trials, split: Split, context: Context, workers: Workers
) -> list[Validated]:
    """Fit every member on every fold, and on all trials where that is its final form."""
    whole = (np.arange(len(trials)), np.arange(0))
    parts = [[*split.folds, *[whole] * (member.final == "refit")] for member in members]
    jobs = [
        (member, trials, train, test, replace(context, seed=context.seed * 100 + number))
        for member, folds in zip(members, parts, strict=True)
        for number, (train, test) in enumerate(folds)
    ]
    results = iter(workers.map("Training", _fit_fold, jobs))
    order = np.concatenate([test for _, test in split.folds]).argsort()
    validated = []
    for member, folds in zip(members, parts, strict=True):
        fits, logits = zip(*(next(results) for _ in folds), strict=True)
        last = fits[len(split.folds) :] or fits
        sound = [f for f in last if all(map(math.isfinite, f.losses))]
        final = [f.network for f in [f for f in sound if f.converged] or sound]
        held_out = np.concatenate(logits[: len(split.folds)])[order]
        of_folds, original = list(fits[: len(split.folds)]), last[-1].original
        validated.append(Validated(member, of_folds, held_out, final, original))
    return validated


def _fit_fold(
    member: Member, trials: Trials, train: Integers, test: Integers, context: Context
) -> tuple[Fit, Floats]:
    fitted = member.fit(trials[train], context)
    return fitted, logits_of(fitted.network, trials[test]) if len(test) else np.empty(0)


@torch.no_grad()
def logits_of(network: Network, trials: Trials) -> Floats:
    """(trial, window, class), for windows that cover each trial."""
    crops = trials.crops()
    network.eval()
    batches = [network(crops[i : i + _BATCH].windows()) for i in range(0, len(crops), _BATCH)]
    return torch.cat(batches).double().numpy().reshape(len(trials), -1, len(trials.classes))

"""The time-resolved GCN, and its form for evoked responses."""

from functools import partial

import numpy as np
import torch

from bci.spec import Preprocessing
from calibrate import anatomy, spatial
from calibrate.recipe import EVOKED, ONGOING, Member, Plan, Recipe
from calibrate.recipes.signals import usual
from calibrate.survey import Survey
from calibrate.trainer import Descent, Schedule
from calibrate.trials import Trials
from models.gcn import EvokedGCN, PowerGCN

_RHYTHMS = Preprocessing(sfreq=80, bands=((8, 14), (8, 30)))
_STATES = Preprocessing(sfreq=80, bands=((4, 8), (8, 14), (14, 30)))
_POWER = Schedule(epochs=40, max_steps=300, learning_rate=3e-3, weight_decay=0.1, decay=True)
_EVOKED = Schedule(epochs=40, max_steps=600, learning_rate=5e-3, weight_decay=0.1, decay=True)


@torch.no_grad()
def _start(network: PowerGCN, trials: Trials, *, motor: bool) -> None:
    """Thirty trials cannot find the motor cortex unaided, so training starts out looking there."""
    ch_names, n_pooled = trials.feed.ch_names, network.pooling.shape[1]
    focus = anatomy.motor_focus(ch_names) if motor else np.ones(len(ch_names))
    network.focus[: len(focus), 0] = torch.tensor(focus**2)
    for band, pooling in enumerate(network.pooling):
        matrices, crops = spatial.covariances(trials, band)
        filters = spatial.contrast_filters(matrices, crops.targets, focus, n_pooled)
        pooling[:] = torch.tensor(filters / np.linalg.norm(filters, axis=1, keepdims=True)) * 8
    if motor:
        sides = torch.tensor(anatomy.laterality(ch_names, trials.classes)).float()
        network.head.weight.unflatten(1, network.centre.shape)[:, : len(focus)] = sides[..., None]


def _plan(survey: Survey) -> Plan:
    if survey.task in EVOKED:
        return usual(survey.task, Member("gcn", Descent(EvokedGCN, _EVOKED), "vote"))
    motor = survey.task == "mi"
    build = partial(PowerGCN, n_pooled=2 * len(survey.classes))
    member = Member("gcn", Descent(build, _POWER, partial(_start, motor=motor)))
    return Plan(
        preprocessing=_RHYTHMS if motor else _STATES, members=(member,), window_s=2.0, hop_s=None
    )


GCN = Recipe((*EVOKED, *ONGOING), _plan)

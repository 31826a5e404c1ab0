"""Imagining a limb weakens the rhythms over its own patch of sensorimotor cortex.

This member goes by that event-related desynchronisation (ERD) alone, and learns nothing from the
labels. So it cannot overfit a few dozen trials.
"""

import re
from collections.abc import Sequence

import numpy as np
import torch

from bci.montage import canonical
from bci.stream import Floats
from calibrate.data.trials import Trials
from calibrate.recipe import Context, Fit, Member
from calibrate.recipes.parts.power import under_electrodes

_HAND_AREAS = {
    ("c3", "c4"): 1.0,
    ("cp3", "cp4"): 0.7,
    **dict.fromkeys([("c1", "c2"), ("c5", "c6"), ("fc3", "fc4")], 0.3),
}
_FOOT_AREA = ("fcz", "cz", "cpz")


def contrasts(ch_names: Sequence[str], classes: Sequence[str]) -> Floats:
    """(class, channel) weights on log power. A class is known by the words in its name.

    All are zero without a pair of electrodes such as C3 and C4.
    """
    names = [canonical(name) for name in ch_names]
    left, right = np.zeros((2, len(names)))
    for (on_left, on_right), weight in _HAND_AREAS.items():
        if on_left in names and on_right in names:
            left[names.index(on_left)] = right[names.index(on_right)] = weight
    middle = np.isin(names, _FOOT_AREA).astype(float)
    feet = (left + right) / 2 - middle * left.sum() / middle.sum() if middle.any() else middle

    def contrast(name: str) -> Floats:
        words = set(re.findall("[a-z]+", name.casefold()))
        if words & {"feet", "foot", "leg", "legs"}:
            return feet
        if words & {"hands", "fists"}:
            return -feet
        return (left - right) * (("left" in words) - ("right" in words))

    weights = np.array([contrast(name) for name in classes])
    centred: Floats = weights - weights.mean(axis=0)
    return centred


@torch.no_grad()
def somatotopy(trials: Trials, context: Context) -> Fit:
    weights = contrasts(trials.feed.ch_names, trials.classes)
    used = np.flatnonzero(weights.any(axis=0)).tolist()
    network, features = under_electrodes(trials.sample(), used)
    weight = torch.tensor(weights[:, used]).float().tile(trials.shape.n_bands)
    bias = -weight @ features.mean(dim=0)
    network.head.load_state_dict({"weight": weight, "bias": bias})
    return Fit(network)


MEMBER = Member("somatotopy", somatotopy, borrowed=True)

"""What models listen to in each task, unless their publication says otherwise."""

from bci.spec import Preprocessing, Task
from calibrate.recipe import Member, Plan

# Gentle filters: a steep causal one would delay the response out of its window.
_EVOKED = Preprocessing(sfreq=64, bands=((0.5, 20),), order=2)
# Below 7 Hz the eyes give away the cue's side better than the brain does.
_IMAGERY = Preprocessing(sfreq=80, bands=((8, 30),))
_BROAD = Preprocessing(sfreq=80, bands=((1, 30),))
_SLOW = Preprocessing(sfreq=64, bands=((0.5, 20),), order=2)


def usual(task: Task, *members: Member) -> Plan:
    if task == "errp":
        return Plan(preprocessing=_EVOKED, members=members, window_s=0.7)
    if task == "p300":
        return Plan(preprocessing=_EVOKED, members=members, window_s=0.8)
    if task == "events":
        return Plan(preprocessing=_SLOW, members=members, window_s=1.0, hop_s=1 / 32)
    return Plan(preprocessing=_IMAGERY if task == "mi" else _BROAD, members=members, window_s=2.0)

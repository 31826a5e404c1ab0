"""Show a choice, let the veto judge it, and follow the policy for what comes after a veto."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import msgspec

from bci.events import Scene
from bci.stage import Script, Stage
from bci.veto import Case


@dataclass
class Outcome:
    command: str | None = None
    """The command that stands, if any does."""
    kept: dict[str, float] = field(default_factory=dict)
    """If none does: each choice's probability, ErrPs included, for a retry to start from."""


def feedback_marker(shown: str, intended: str | None) -> str:
    if intended is None:
        return "feedback"
    return "feedback/correct" if shown == intended else "feedback/error"


def select(
    stage: Stage,
    probabilities: Mapping[str, float],
    scene_for: Callable[[str], Scene],
    intended: str | None = None,
) -> Script[Outcome]:
    """Offer the likeliest command, as the scene ``scene_for(command)``.

    ``intended`` is what the task asked for, if it asked. It labels the recording, and nothing else.
    """
    weights = dict(probabilities)

    def offer(command: str, *, final: bool = False) -> Script[Case]:
        confidence = weights[command] / sum(weights.values())
        case = Case(command, confidence, None if intended is None else command == intended, final)
        marker = feedback_marker(command, intended)
        yield from stage.present(msgspec.structs.replace(scene_for(command), marker=marker), case)
        while case.stands is None:
            yield
        weights[command] *= math.exp(-(case.log_ratio or 0.0))
        return case

    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    case = yield from offer(ranked[0])
    if stage.policy in ("second", "double") and _drew_errp(case) and len(ranked) > 1:
        case = yield from offer(ranked[1])
        if stage.policy == "double" and _drew_errp(case):
            case = yield from offer(ranked[0], final=True)
    if case.stands:
        return Outcome(case.command)
    total = sum(weights.values())
    return Outcome(kept={command: weight / total for command, weight in weights.items()})


def _drew_errp(case: Case) -> bool:
    return not case.stands and case.log_ratio is not None

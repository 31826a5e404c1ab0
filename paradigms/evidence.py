"""Add up a sliding decoder's scores over one stretch of imagery."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bci.errors import BciError, listing
from bci.learning import Lesson
from bci.results import Scores
from bci.spec import DecoderSpec, Sliding
from bci.stream import Floats

IDLE = "idle"
"""The class, if a decoder has it, that means no imagery."""

_EXAMPLE_EVERY_S = 0.4
_FLOOR = 1e-3  # no single window is taken as more certain than this


def commands_of(decoder: DecoderSpec) -> list[str]:
    return [name for name in decoder.classes if name != IDLE]


def held_out_confidences(decoder: DecoderSpec, commands: Sequence[str]) -> list[float]:
    """How sure the decoder was of its choice among ``commands``, on trials of those."""
    columns, held_out = [decoder.classes.index(name) for name in commands], decoder.validation
    rows = [
        [row[column] + 1e-9 for column in columns]
        for label, row in zip(held_out.labels, held_out.probabilities, strict=True)
        if label in columns
    ]
    return [max(row) / sum(row) for row in rows] or [0.75]


class ImageryEvidence:
    """Log-likelihoods add up over time, one whole unit for each ``unit_s`` of scores.

    Idleness is a hypothesis beside the commands. A decoder without an idle class says nothing for
    or against it, so only a command that keeps beating its prior gets ahead of it.
    """

    def __init__(
        self,
        decoder: DecoderSpec,
        commands: Sequence[str],
        cue_time: float,
        kept: Mapping[str, float] | None = None,
    ) -> None:
        check(decoder, commands)
        window, sfreq = decoder.feed.window, decoder.feed.preprocessing.sfreq
        assert isinstance(window, Sliding)
        self._commands = list(commands)
        self._columns = [decoder.classes.index(name) for name in commands]
        self._idle = decoder.classes.index(IDLE) if IDLE in decoder.classes else None
        self._log_priors = np.log(decoder.priors)
        self._hop_s, self._unit_s = window.hop / sfreq, window.n_times / sfreq
        reaction_s = decoder.trial_s[0] if decoder.trial_s else 0.5
        self.start = cue_time + reaction_s + 0.75 * self._unit_s
        """Before this, much of a window is from before the imagery."""
        self._kept = np.log([max((kept or {}).get(name, 1.0), _FLOOR) for name in commands])
        self._sum: Floats = np.zeros(len(decoder.classes))
        self._count = 0
        self._n_times, self._examples = window.n_times, dict[int, Floats]()
        self._latest: Floats = np.zeros(len(decoder.classes))

    @property
    def seconds(self) -> float:
        """How much scored time has been added up."""
        return self._count * self._hop_s

    def add(self, batches: Iterable[Scores]) -> None:
        for scores in batches:
            ratios = np.log(scores.probabilities.astype(float).clip(_FLOOR)) - self._log_priors
            counted = ratios[scores.times >= self.start]
            self._sum += counted.sum(axis=0)
            self._count += len(counted)
            self._latest = ratios[-1]
            if len(counted) and scores.windows is not None:
                newest = scores.windows[-1, ..., -self._n_times :]
                self._examples.setdefault(int(self.seconds / _EXAMPLE_EVERY_S), newest)

    def lessons(self, ratios: Mapping[str, float]) -> list[Lesson]:
        """What this stretch teaches, once the veto has judged the command that it gave."""
        if not (ratios and self._examples):
            return []
        likelihoods = np.zeros(len(self._sum))
        likelihoods[self._columns] = [ratios[name] for name in self._commands]
        return [Lesson(np.stack(list(self._examples.values())), likelihoods / likelihoods.max())]

    def momentary(self) -> dict[str, float]:
        """Each command's probability in the newest window alone."""
        return self._named(self._latest[self._columns])

    def accumulated(self) -> dict[str, float]:
        """Each command's probability so far. The rest is the probability of idleness."""
        total = self._sum * self._hop_s / self._unit_s
        idle = 0.0 if self._idle is None else total[self._idle]
        return self._named(np.append(total[self._columns], idle))

    def choice(self) -> dict[str, float]:
        """Each command's probability, given that one is meant, with what a retry has kept.

        Overlapping windows are far from independent, so this takes their mean, as the decoder's
        validation did. Their sum would be too sure of itself for the veto to rely on.
        """
        return self._named(self._sum[self._columns] / max(self._count, 1) + self._kept)

    def _named(self, logits: Floats) -> dict[str, float]:
        weights = np.exp(logits - logits.max())
        return dict(zip(self._commands, (weights / weights.sum()).tolist(), strict=False))


def check(decoder: DecoderSpec, commands: Sequence[str]) -> None:
    """Refuse a decoder that cannot give these commands, before the run starts."""
    if not isinstance(decoder.feed.window, Sliding):
        raise BciError("This paradigm needs a decoder that scores continuously, as mi ones do.")
    if missing := [name for name in commands if name not in decoder.classes]:
        raise BciError(
            f"This paradigm needs the classes {listing(missing)}, and the decoder has "
            f"{listing(decoder.classes)}. Name them when you calibrate: --labels left=T1,right=T2."
        )

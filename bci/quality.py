"""Judge each electrode from a few seconds of its raw signal."""

from typing import Literal

import msgspec
import numpy as np

from bci.sources import Source
from bci.stream import Floats, StreamInfo

State = Literal["good", "missing", "flat", "railed", "noisy"]

REMEDIES = {
    "missing": "It sends no numbers. Check that it is switched on in the amplifier's program.",
    "flat": "It does not move. Check its plug, and that no gel bridges it to the reference.",
    "railed": "It is at the amplifier's limit. Reseat it, or lower the gain.",
    "noisy": "It is far noisier than EEG. Part the hair, add gel, and keep the lead still.",
}
MAINS_UV = 30.0
"""More hum than this points to a poor contact, although the notch removes it."""

_FLAT_SHARE = 1e-3  # of the median channel
_NOISY_TIMES, _NOISY_UV = 8.0, 75.0
_POP_TIMES, _POP_UV = 100.0, 1500.0  # a jump that no blink or muscle makes
_PLAUSIBLE_UV = (0.05, 5000.0)


class Quality(msgspec.Struct):
    """Of the EEG channels, in their order."""

    ch_names: list[str]
    states: list[State]
    amplitudes_uv: list[float]
    """Between about 5 and 30 Hz, and robust: blinks and drift do not count."""
    mains_uv: list[float]
    unit_problem: str | None

    @property
    def bad(self) -> dict[str, State]:
        return {n: s for n, s in zip(self.ch_names, self.states, strict=True) if s != "good"}

    def findings(self) -> list[str]:
        """Each problem with its remedy."""
        if self.unit_problem:
            return [self.unit_problem]
        found = [f"{name} is {state}. {REMEDIES[state]}" for name, state in self.bad.items()]
        pairs = zip(self.ch_names, self.mains_uv, strict=True)
        if humming := [name for name, uv in pairs if uv > MAINS_UV]:
            found.append(
                f"Mains hum is up to {max(self.mains_uv):.0f} µV on {', '.join(humming)}. "
                "Check the ground electrode, and move power cables away."
            )
        return found


def assess(samples: Floats, stream: StreamInfo) -> Quality:
    """Judge (sample, channel) microvolts, a second or more of them."""
    eeg = samples[:, [kind == "eeg" for kind in stream.ch_types]].astype(float)
    states, amplitudes, problem = judge(eeg, stream.sfreq)
    mains = _mains(np.nan_to_num(eeg, posinf=0, neginf=0), stream.sfreq)
    return Quality(stream.eeg_names, states, amplitudes.tolist(), mains.tolist(), problem)


def judge(eeg: Floats, sfreq: float) -> tuple[list[State], Floats, str | None]:
    """Each channel's state and amplitude, and what is wrong with the unit, if anything."""
    # Averaging over 1/55 s takes out most hum of either frequency, and differences take out drift.
    width = max(min(round(sfreq / 55), len(eeg) // 2), 1)
    with np.errstate(invalid="ignore", over="ignore"):
        slow = eeg[len(eeg) % width :].reshape(len(eeg) // width, width, -1).mean(1, dtype=float)
    finite = np.isfinite(slow)
    missing = finite.mean(axis=0) < 0.5
    whole = finite[:, ~missing].all(axis=1)
    slow = np.where(finite, slow, 0.0)[whole if whole.sum() > 1 else slice(None)]

    steps = np.sort(np.abs(np.diff(slow, axis=0)), axis=0)
    amplitude = steps[len(steps) // 2]
    typical = float(np.median(amplitude[amplitude > 0])) if amplitude.any() else 0.0
    flat = steps[-1] <= _FLAT_SHARE * typical
    at_limit = np.maximum(*((slow == edge).sum(axis=0) for edge in (slow.max(0), slow.min(0))))
    railed = at_limit > max(len(slow) / 4, 4)
    noisy = amplitude > max(_NOISY_TIMES * typical, _NOISY_UV)
    noisy |= steps[-1] > max(_POP_TIMES * typical, _POP_UV)
    states = np.select([missing, flat, railed, noisy], list(REMEDIES), "good")
    return states.tolist(), amplitude, _unit_problem(typical)


def listen(source: Source, seconds: float) -> tuple[Floats, Floats]:
    """The next ``seconds`` of samples and stamps, or what came before the source fell silent."""
    samples: list[Floats] = [np.empty((0, len(source.info.ch_names)))]
    stamps: list[Floats] = [np.empty(0)]
    silent_s = 0.0
    while sum(map(len, stamps)) < seconds * source.info.sfreq and silent_s < 3:
        if (chunk := source.read(0.1)) is None:
            break
        silent_s = 0.0 if len(chunk.stamps) else silent_s + 0.1
        samples.append(chunk.samples)
        stamps.append(chunk.stamps)
    return np.concatenate(samples), np.concatenate(stamps)


def _mains(eeg: Floats, sfreq: float) -> Floats:
    taper = np.hanning(len(eeg))
    freqs = [freq for freq in (50, 60) if freq < sfreq / 2]
    waves = np.exp(-2j * np.pi * np.outer(freqs, np.arange(len(eeg))) / sfreq) * taper
    found: Floats = np.abs(waves @ (eeg - eeg.mean(axis=0))).max(axis=0, initial=0)
    return found * float(2 / taper.sum())


def _unit_problem(typical_uv: float) -> str | None:
    low, high = _PLAUSIBLE_UV
    if typical_uv == 0 or low <= typical_uv <= high:
        return None
    if typical_uv > high:
        remedy = "If it is sent in microvolts or nanovolts, set source.unit to uV or nV."
    else:
        unit = "V" if typical_uv < 3e-4 else "mV"
        remedy = f'It is probably sent in another unit: set source.unit to "{unit}".'
    return f"The EEG is about {typical_uv:.2g} µV, where 2 to 50 is usual. {remedy}"

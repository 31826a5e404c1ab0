"""Match channels by name, however each amplifier spells them."""

import re
from collections.abc import Sequence

from bci.errors import BciError, listing

_DECORATION = re.compile(r"^eeg[\s_:-]+|[\s_-]+(ref|le|ar|avg|car)$")
_RENAMED_IN_10_10 = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_KINDS = {
    "eog": re.compile(r"eog"),
    "ecg": re.compile(r"e[ck]g"),
    "emg": re.compile(r"emg"),
    "stim": re.compile(r"^(sti|status|trig|trg|marker|mk\b)|event"),
    "misc": re.compile(r"aux|^(acc|gyro|battery|counter|misc)"),
}


def canonical(name: str) -> str:
    """One spelling for ``EEG Fp1-REF``, ``Fp1.`` and ``FP1``, and for T3 and T7."""
    key = _DECORATION.sub("", name.casefold().strip(" ."))
    return _RENAMED_IN_10_10.get(key, key)


def find(wanted: Sequence[str], present: Sequence[str]) -> list[int]:
    """The position in ``present`` of each channel that a decoder wants."""
    places: dict[str, list[int]] = {}
    for index, name in enumerate(present):
        places.setdefault(canonical(name), []).append(index)

    if missing := [name for name in wanted if canonical(name) not in places]:
        raise BciError(
            f"The decoder needs channels that this EEG lacks. Missing: {listing(missing)}. "
            f"Present: {listing(present)}. If those names are wrong, give the right ones as "
            "source.ch_names. Otherwise calibrate again on this montage."
        )
    picks = []
    for name in wanted:
        found = places[canonical(name)]
        exact = [index for index in found if present[index] == name]
        if len(found) > 1 and len(exact) != 1:
            raise BciError(
                f"{listing(present[index] for index in found)} all stand for the channel {name}. "
                "Give each channel a name of its own."
            )
        picks.append((exact or found)[0])
    return picks


def kind(name: str, declared: str = "") -> str:
    """A channel's type in MNE's words, from what its source declares and from its name."""
    for text in (declared.casefold(), name.casefold()):
        for found, pattern in _KINDS.items():
            if pattern.search(text):
                return found
    return "eeg" if declared.casefold() in ("", "eeg") else "misc"

"""What the names of the 10-10 system say about an electrode, before any data is seen."""

import re
from collections.abc import Sequence

import numpy as np

from bci.channels import canonical
from bci.stream import Floats

_SITE = re.compile(r"(fp|af|f|ft|fc|ffc|fcc|c|ccp|cp|cpp|t|tp|p|po|o|i)(z|\d+)h?")
_MOTOR_ROWS = {"c": 1.0, "ccp": 0.9, "fcc": 0.85, "cp": 0.8, "fc": 0.7, "cpp": 0.6, "p": 0.4}
_HAND_AREA = {("c", 3): 1.0, ("cp", 3): 0.7, ("c", 1): 0.3, ("c", 5): 0.3, ("fc", 3): 0.3}
_BESIDE_THE_EYES = ("fp1", "fp2", "af7", "af8", "f7", "f8")


def _site(name: str) -> tuple[str, int] | None:
    """The row, and the number: 0 on the midline, odd on the left, even on the right."""
    found = _SITE.fullmatch(canonical(name))
    return (found[1], 0 if found[2] == "z" else int(found[2])) if found else None


def motor_focus(ch_names: Sequence[str]) -> Floats:
    """From 1 over the sensorimotor cortex down to 0.1 far from it. An unknown name gets 1."""

    def focus(row: str, number: int) -> float:
        return _MOTOR_ROWS.get(row, 0.2) * (1.0 if number <= 4 else 0.7 if number <= 6 else 0.5)

    return np.array([focus(*site) if (site := _site(name)) else 1.0 for name in ch_names])


def laterality(ch_names: Sequence[str], classes: Sequence[str]) -> Floats:
    """(class, channel) weights on log power: imagining a hand quietens the opposite hemisphere.

    All are zero unless there are classes named left or right, and pairs such as C3 and C4.
    """
    sites, weights = [_site(name) for name in ch_names], np.zeros(len(ch_names))
    for (row, number), weight in _HAND_AREA.items():
        if (row, number) in sites and (row, number + 1) in sites:
            weights[[sites.index((row, number)), sites.index((row, number + 1))]] = weight, -weight
    words = [re.findall("[a-z]+", name.casefold()) for name in classes]
    return np.outer([("left" in name) - ("right" in name) for name in words], weights)


def beside_the_eyes(ch_names: Sequence[str]) -> list[str]:
    return [name for name in ch_names if canonical(name) in _BESIDE_THE_EYES]

"""What the names of the 10-10 system say about an electrode, before any data is seen."""

from collections.abc import Sequence

import numpy as np

from bci.montage import canonical, site
from bci.stream import Floats

_MOTOR_ROWS = {"c": 1.0, "ccp": 0.9, "fcc": 0.85, "cp": 0.8, "fc": 0.7, "cpp": 0.6, "p": 0.4}
MOTOR_STRIP = ("fc", "fcc", "c", "ccp", "cp")
POSTERIOR = ("p", "ppo", "po", "poo", "o", "oi", "i")
_BESIDE_THE_EYES = ("fp1", "fpz", "fp2", "af7", "af8", "f7", "f8")


def motor_focus(ch_names: Sequence[str]) -> Floats:
    """From 1 over the sensorimotor cortex down to 0.1 far from it. An unknown name gets 1."""

    def focus(row: str, number: int) -> float:
        return _MOTOR_ROWS.get(row, 0.2) * (1.0 if number <= 4 else 0.7 if number <= 6 else 0.5)

    return np.array([focus(*parsed[:2]) if parsed else 1.0 for parsed in map(site, ch_names)])


def in_rows(ch_names: Sequence[str], rows: Sequence[str]) -> list[str]:
    return [name for name in ch_names if (parsed := site(name)) and parsed[0] in rows]


def beside_the_eyes(ch_names: Sequence[str]) -> list[str]:
    return [name for name in ch_names if canonical(name) in _BESIDE_THE_EYES]

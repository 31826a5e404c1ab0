"""Follow the EEG's covariance, and map it back to what it was at the start of the run."""

import math

import numpy as np

from bci.stream import Floats

_RIDGE = 1e-3  # average-referenced EEG is rank-deficient
_CHANCE = 0.35  # in the logarithm of a spatial pattern's power
_OUTLIER = 3.0  # times the usual power


class Alignment:
    """It needs no labels, and looks only at the past."""

    def __init__(self, memory_s: float) -> None:
        self._memory_s, self._seconds = memory_s, 0.0
        self._recent: Floats | None = None
        self._reference: Floats | None = None

    def add(self, window: Floats, seconds: float) -> None:
        """Take a window of (band, channel, time), which stands for so many seconds."""
        centred = (window - window.mean(axis=-1, keepdims=True)).astype(float)
        covariance = centred @ centred.mT / window.shape[-1]
        if self._recent is None:
            self._recent = covariance
        excess = _power(covariance) / (_OUTLIER * _power(self._recent))
        self._seconds += seconds
        share = max(seconds / self._seconds, 1 - math.exp(-seconds / self._memory_s))
        self._recent = self._recent + share * (covariance / excess.clip(1) - self._recent)
        if self._reference is None and self._seconds >= self._memory_s:
            self._reference = self._recent

    def mix(self) -> Floats | None:
        """The map that restores the reference while moving the signal least (Monge's)."""
        if self._recent is None or self._reference is None:
            return None
        recent, reference = (
            c + _RIDGE * _power(c) * np.eye(c.shape[-1]) for c in (self._recent, self._reference)
        )
        recent = _beyond_chance(recent, reference)
        root, whiten = _matrix_power(recent, 0.5), _matrix_power(recent, -0.5)
        return whiten @ _matrix_power(root @ reference @ root, 0.5) @ whiten


def _beyond_chance(recent: Floats, reference: Floats) -> Floats:
    """``recent`` without the small changes that come and go in anyone's EEG."""
    root, whiten = _matrix_power(reference, 0.5), _matrix_power(reference, -0.5)
    ratios, vectors = np.linalg.eigh(whiten @ recent @ whiten)
    logs = np.log(ratios)
    kept = np.exp(logs - logs.clip(-_CHANCE, _CHANCE))
    denoised: Floats = root @ (vectors * kept[:, None]) @ vectors.mT @ root
    return denoised


def _power(covariances: Floats) -> Floats:
    power: Floats = np.einsum("bii->b", covariances)[:, None, None] / covariances.shape[-1] + 1e-12
    return power


def _matrix_power(matrices: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    powered: Floats = (vectors * values.clip(1e-30)[:, None] ** exponent) @ vectors.mT
    return powered

"""Learn what a window's rest is likely to be, given its beginning."""

import numpy as np

from bci.spec import Completion
from bci.stream import Floats
from calibrate.data.trials import Trials

_SPATIAL_RIDGE, _TEMPORAL_RIDGE = 5e-4, 1e-2


def learn_completion(trials: Trials) -> Completion:
    """The covariance is that of the whitened sources, since decoders listen to the quiet ones."""
    windows = trials.windows().double().numpy()
    windows -= windows.mean(axis=-1, keepdims=True)
    mean = np.average(windows, 0, trials.weights)
    noise = _levelled((windows - mean).reshape(len(windows), -1, trials.length))
    variances, sources = np.linalg.eigh(np.tensordot(noise, noise, ((0, 2), (0, 2))))
    variances = variances.clip(0) / noise[:, 0].size + _SPATIAL_RIDGE
    rows = _levelled((sources / np.sqrt(variances)).T @ noise).reshape(-1, trials.length)
    covariance = rows.T @ rows / len(rows) + _TEMPORAL_RIDGE * np.eye(trials.length)
    return Completion(
        covariance=tuple(map(tuple, covariance.round(4).tolist())),
        mean=tuple(tuple(map(tuple, band)) for band in mean.round(3).tolist()),
    )


def _levelled(windows: Floats) -> Floats:
    levelled: Floats = windows / (np.sqrt((windows**2).mean(axis=(1, 2), keepdims=True)) + 1e-12)
    return levelled

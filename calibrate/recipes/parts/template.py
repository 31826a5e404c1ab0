"""Take noise out of a mean ErrP. With 30 errors, that costs more than noise in a covariance."""

import numpy as np

from bci.stream import Floats

_SMOOTH_S = 0.03  # the deviation of a Gaussian kernel
_RISEN_S = 0.3  # an ErrP's first peak; before it, a mean is more and more noise


def denoised(template: Floats, times: Floats) -> Floats:
    """A template of (..., time, channel), smoothed in time and faded in from its marker."""
    kernel = np.exp(-0.5 * ((times[:, None] - times) / _SMOOTH_S) ** 2)
    fade = (times / _RISEN_S).clip(1e-3, 1) ** 2
    smooth: Floats = fade[:, None] * kernel / kernel.sum(axis=1).max() @ template
    return smooth

"""Block-Toeplitz LDA (Sosulski and Tangermann, 2022).

Background EEG is stationary within a window, so its covariance depends only on the lag. That
leaves far fewer numbers to estimate than plain LDA has.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import solve
from sklearn.covariance import ledoit_wolf_shrinkage

from bci.stream import Floats
from calibrate.recipe import EVOKED, Context, Fit, Member, Recipe
from calibrate.recipes.signals import usual
from calibrate.trials import Trials
from models.linear import Linear

_MOST_TRIALS = 20_000
_MOST_SOURCES = 64  # the work grows with the cube of this


def toeplitz_covariance(noise: Floats) -> Floats:
    """(trial, step, source) to a square of steps times sources, tapered linearly with the lag."""
    n_trials, n_steps, n_sources = noise.shape
    series = np.ascontiguousarray(noise.transpose(1, 0, 2)).reshape(-1, n_sources)
    blocks = np.empty((n_steps, n_sources, n_steps, n_sources))
    for lag in range(n_steps):
        block = series[: len(series) - lag * n_trials].T @ series[lag * n_trials :] / len(series)
        steps = np.arange(n_steps - lag)
        blocks[steps, :, steps + lag], blocks[steps + lag, :, steps] = block, block.T
    return blocks.reshape(n_steps * n_sources, -1)


@dataclass(frozen=True)
class ToeplitzLda:
    rate: float = 32.0
    """Weights per second."""

    @torch.no_grad()
    def __call__(self, trials: Trials, context: Context) -> Fit:
        trials = trials.crops().at_most(_MOST_TRIALS)
        windows, targets = trials.windows(), trials.targets.astype(float)
        network = Linear(trials.shape, stride=max(round(trials.shape.sfreq / self.rate), 1))
        network.prepare(windows)
        rows = network.features(windows).reshape(len(trials), network.n_rows, -1).mT
        flat = rows.flatten(0, 1)
        sources = torch.linalg.eigh(flat.T @ flat).eigenvectors[:, -_MOST_SOURCES:]
        x = (rows @ sources).flatten(1).double().numpy()

        centre = x.mean(axis=0)
        means = targets.T @ (x - centre) / targets.sum(axis=0).clip(min=1)[:, None]
        noise = x - centre - targets @ means
        covariance = toeplitz_covariance(noise.reshape(len(x), network.n_steps, -1))
        shrinkage = max(ledoit_wolf_shrinkage(noise[:: len(x) // 500 + 1]), 1e-3)
        ridge = shrinkage / (1 - shrinkage + 1e-6) * covariance.diagonal().mean()
        covariance[np.diag_indices_from(covariance)] += ridge
        weights = solve(covariance, means.T, assume_a="pos").T
        bias = -(weights * (centre + means / 2)).sum(axis=1)

        by_source = torch.tensor(weights).float().reshape(len(means), network.n_steps, -1)
        network.assign(sources @ by_source.mT, torch.tensor(bias))
        return Fit(network)


MEMBER = Member("toeplitz-lda", ToeplitzLda())
TOEPLITZ_LDA = Recipe((*EVOKED, "events"), lambda survey: usual(survey.task, MEMBER))

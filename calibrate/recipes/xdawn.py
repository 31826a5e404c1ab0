"""xDAWN covariances in tangent space (Rivet et al., 2009; Barachant and Congedo, 2014)."""

from dataclasses import dataclass

import numpy as np
import torch
from pyriemann.spatialfilters import Xdawn

from calibrate.recipe import EVOKED, Context, Fit, Member, Recipe
from calibrate.recipes.signals import usual
from calibrate.recipes.tangent import MOST_WINDOWS, fit_head
from calibrate.trials import Trials
from models.standardise import Standardise
from models.tangent import Tangent


@dataclass(frozen=True)
class XdawnCovariances:
    n_filters: int = 4
    """For each class."""
    ridge: float = 0.01
    c: float = 0.1

    def __call__(self, trials: Trials, context: Context) -> Fit:
        trials = trials.at_most(MOST_WINDOWS)
        windows, standardise = trials.windows(), Standardise(trials.shape)
        standardise.prepare(windows)
        x = standardise(windows).flatten(1, 2).double().numpy()
        # The average reference leaves this singular. Only the noise is shrunk: shrinking the
        # evoked covariance as well would favour the directions in which there is no signal at all.
        noise = np.cov(np.hstack(list(x))).reshape(x.shape[1], -1)
        noise += self.ridge * noise.diagonal().mean() * np.eye(len(noise))
        n_filters = max(min(self.n_filters, len(noise) // 2), 1)
        xdawn = Xdawn(n_filters, baseline_cov=noise).fit(x, trials.labels)

        size = len(xdawn.filters_)
        network = Tangent(trials.shape, n_sources=size, n_prototypes=size)
        network.standardise = standardise
        network.filters = torch.tensor(xdawn.filters_).float()
        network.prototypes = torch.tensor(xdawn.evokeds_).float()
        fit_head(network, windows, trials, self.c)
        return Fit(network)


MEMBER = Member("xdawn", XdawnCovariances())
XDAWN = Recipe(EVOKED, lambda survey: usual(survey.task, MEMBER))

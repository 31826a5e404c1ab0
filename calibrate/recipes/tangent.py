"""Shrunk covariances in tangent space, with logistic regression."""

from dataclasses import dataclass

import numpy as np
import torch
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_logeuclid
from sklearn.linear_model import LogisticRegression

from calibrate.recipe import ONGOING, Context, Fit, Member, Recipe
from calibrate.recipes.signals import usual
from calibrate.trials import Trials
from models.tangent import Tangent

MOST_WINDOWS = 6000
_REFERENCE_WINDOWS = 100


@torch.no_grad()
def fit_head(network: Tangent, windows: torch.Tensor, trials: Trials, c: float) -> None:
    """Centre the tangent space on these windows, and fit its classifier. ``c`` is scikit-learn's."""
    covariances = network.covariances(windows)
    some = covariances[:: len(covariances) // _REFERENCE_WINDOWS + 1].double().numpy()
    floor = 1e-4 * np.trace(some.mean(axis=0)) / network.size * np.eye(network.size)
    network.whitener = torch.tensor(invsqrtm(mean_logeuclid(some + floor))).float()
    x = network.project(covariances).double().numpy()

    def regress(labels: np.ndarray) -> LogisticRegression:
        return LogisticRegression(C=c, class_weight="balanced", max_iter=1000).fit(x, labels)

    models = [regress(column) for column in trials.labels.reshape(len(x), -1).T]
    weight = np.concatenate([model.coef_ for model in models])
    bias = np.concatenate([model.intercept_ for model in models])
    if len(weight) < len(trials.classes):
        weight, bias = np.concatenate([-weight, weight]) / 2, np.concatenate([-bias, bias]) / 2
    network.head.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})


@dataclass(frozen=True)
class Covariances:
    c: float = 0.1

    def __call__(self, trials: Trials, context: Context) -> Fit:
        trials = trials.crops().at_most(MOST_WINDOWS)
        windows = trials.windows()
        network = Tangent(trials.shape, n_sources=min(trials.shape.n_channels - 1, 32))
        network.prepare(windows)
        rows = network.standardise(windows).flatten(1, 2)
        vectors = torch.linalg.eigh((rows @ rows.mT).mean(dim=0)).eigenvectors
        network.filters = vectors.T[-network.size :].contiguous()
        fit_head(network, windows, trials, self.c)
        return Fit(network)


MEMBER = Member("tangent", Covariances())
TANGENT = Recipe((*ONGOING, "events"), lambda survey: usual(survey.task, MEMBER))

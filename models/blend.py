"""What a decoder file holds: several networks that vote, and the step to probabilities."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from models.network import Network

MAX_FEATURES = 256


class Blend(nn.Module):
    """Probabilities from a weighted sum of logits, and features for a live run to learn from.

    The sum is multiplied by ``mixing``, of (class, class), if that is given.
    With ``multilabel`` each class has a probability of its own, instead of a share of one.
    """

    weights: Tensor
    bias: Tensor
    mixing: Tensor | None
    centre: Tensor
    spread: Tensor

    def __init__(
        self,
        members: Sequence[Network],
        weights: Tensor,
        bias: Tensor,
        *,
        mixing: Tensor | None = None,
        multilabel: bool = False,
    ) -> None:
        super().__init__()
        self.networks, self.members = list(members), nn.ModuleList(members)
        self.shape, self.multilabel = members[0].shape, multilabel
        self.register_buffer("weights", weights.float())
        self.register_buffer("bias", bias.float())
        self.register_buffer("mixing", mixing)
        self.register_buffer("centre", torch.zeros(1))
        self.register_buffer("spread", torch.ones(1))
        self.eval()

    @torch.no_grad()
    def prepare(self, windows: Tensor) -> None:
        """Standardise the features on these training windows."""
        features = self._vote(windows)[1].flatten(0, -2)
        self.centre, self.spread = features.mean(dim=0), features.std(dim=0).clamp(min=1e-3)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        return self.with_votes(windows)[:2]

    def with_votes(self, windows: Tensor) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Also each network's weighted logits."""
        logits, features, votes = self._vote(windows)
        probabilities = logits.sigmoid() if self.multilabel else logits.softmax(dim=-1)
        return probabilities, (features - self.centre) / self.spread, votes

    def _vote(self, windows: Tensor) -> tuple[Tensor, Tensor, list[Tensor]]:
        votes, digests = [], []
        for weight, member in zip(self.weights, self.networks, strict=True):
            features = member.features(windows)
            votes.append(weight * member.head(features))
            digests.append(member.digest(features))
        summed = sum(votes[1:], votes[0])
        logits = (summed if self.mixing is None else summed @ self.mixing) + self.bias
        features = torch.cat([logits, *digests], dim=-1)
        if features.shape[-1] > MAX_FEATURES:
            features = features[..., :MAX_FEATURES]
        return logits, features, votes

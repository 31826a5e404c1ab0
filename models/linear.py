"""One weight for each channel and time: the form of a linear discriminant."""

import torch
from torch import Tensor, nn

from bci.stream import Floats
from models.layers.standardise import Standardise
from models.network import Network, Shape

_N_SOURCES = 4
_RIDGE, _LEAST_POWER = 0.05, 0.25


class Linear(Network):
    """Averages every ``stride`` samples, counted back from the newest, and weighs them."""

    sources: Tensor

    def __init__(self, shape: Shape, *, stride: int = 1) -> None:
        super().__init__(shape, stride=stride)
        self.stride, self.n_steps = stride, shape.n_times // stride
        self.n_rows = shape.n_bands * shape.n_channels
        self.standardise = Standardise(shape)
        self.head: nn.Linear = nn.Linear(self.n_rows * self.n_steps, shape.n_classes)
        self.register_buffer("sources", torch.eye(self.n_rows)[:_N_SOURCES])

    def prepare(self, windows: Tensor) -> None:
        self.standardise.prepare(windows)

    def times(self, of_samples: Floats) -> Floats:
        """When each step ends."""
        return of_samples[:: -self.stride][: self.n_steps][::-1]

    def assign(self, weights: Tensor, bias: Tensor) -> None:
        """Take weights of (class, row, step), and keep their main spatial filters as a digest."""
        self.head.load_state_dict({"weight": weights.flatten(1), "bias": bias})
        filters = torch.linalg.svd(weights.transpose(0, 1).flatten(1)).U
        self.sources = filters.T[:_N_SOURCES].float().contiguous()

    def features(self, windows: Tensor) -> Tensor:
        recent = self.standardise(windows).flatten(1, 2)[..., self.shape.n_times % self.stride :]
        return nn.functional.avg_pool1d(recent, self.stride).flatten(1)

    def digest(self, features: Tensor) -> Tensor:
        return (self.sources @ features.reshape(-1, self.n_rows, self.n_steps)).flatten(1)


class RobustLinear(Linear):
    """Divides each window by its whitened amplitude, so that a noisy one gives a doubtful score."""

    centre: Tensor
    whitener: Tensor

    def __init__(self, shape: Shape, *, stride: int = 1) -> None:
        super().__init__(shape, stride=stride)
        self.register_buffer("centre", torch.zeros(self.n_rows, self.n_steps))
        self.register_buffer("whitener", torch.eye(self.n_rows))

    def centre_on(self, centre: Tensor, windows: Tensor) -> None:
        """Score departures from ``centre``, of (row, step), at the amplitude of these windows."""
        self.centre = centre
        departures = self._departures(windows)
        scatter = torch.einsum("wrs,wqs->rq", departures, departures) / departures[:, 0].numel()
        variances, sources = torch.linalg.eigh(scatter)
        self.whitener = (sources / (variances + _RIDGE).sqrt()).T.contiguous()
        self.whitener /= self._power(departures).median().sqrt() + 1e-9

    def features(self, windows: Tensor) -> Tensor:
        departures = self._departures(windows)
        return (departures / self._power(departures).clamp(min=_LEAST_POWER).sqrt()).flatten(1)

    def _departures(self, windows: Tensor) -> Tensor:
        return super().features(windows).reshape(-1, self.n_rows, self.n_steps) - self.centre

    def _power(self, departures: Tensor) -> Tensor:
        return (self.whitener @ departures).square().mean(dim=(1, 2), keepdim=True)

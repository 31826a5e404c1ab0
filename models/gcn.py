"""Chebyshev convolutions on the electrodes' correlation graph."""

import torch
from torch import Tensor, nn

from models.layers.graph import DenseChebConv, GraphNetwork, chebyshev_basis
from models.layers.standardise import Standardise
from models.network import Shape

_TERMS = 3
_NEIGHBOURS = 6
_START_GAIN = 4.0  # batch norm undoes it, but Adam's steps then disturb the start less


class PowerGCN(GraphNetwork):
    """One score for each sample, from the running band power at each node.

    A first convolution runs on the band-passed signal itself. It starts as a graph high-pass,
    which undoes some of the skull's blur. ``n_pooled`` further nodes pool the others. Each node's
    power over the last ``n_times`` samples then goes through a second, residual convolution.
    """

    basis: Tensor
    focus: Tensor
    centre: Tensor

    def __init__(self, shape: Shape, *, n_pooled: int = 4) -> None:
        super().__init__(shape, n_pooled=n_pooled)
        n_bands, n_nodes = shape.n_bands, shape.n_channels
        self.register_buffer("basis", torch.zeros(_TERMS, n_nodes, n_nodes))
        self.register_buffer("focus", torch.ones(n_nodes + n_pooled, 1))
        self.register_buffer("centre", torch.zeros(n_nodes + n_pooled, n_bands))
        self.taps = nn.Parameter(torch.tensor([1.0, 0.9, 0.0]).repeat(n_bands, 1))
        self.pooling = nn.Parameter(torch.randn(n_bands, n_pooled, n_nodes) / n_nodes**0.5)
        self.convolution = DenseChebConv(n_nodes + n_pooled, n_bands, n_bands, _TERMS)
        self.head: nn.Linear = nn.Linear(self.centre.numel(), shape.n_classes)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        nn.init.zeros_(self.convolution.mix.weight)

    @torch.no_grad()
    def prepare(self, windows: Tensor) -> None:
        graph = self.graph(windows, _NEIGHBOURS)
        self.basis = chebyshev_basis(graph, _TERMS)
        self.convolution.connect(nn.functional.pad(graph, (0, self.pooling.shape[1]) * 2))
        self.centre = self.log_power(windows).mean(dim=(0, 1)).view_as(self.centre)

    def log_power(self, windows: Tensor) -> Tensor:
        """(window, step, node * band)."""
        # The filters are constants once trained, so onnxruntime folds them into one matrix.
        convolution = torch.tensordot(self.taps, self.basis, 1)
        nodes = torch.cat([convolution, self.pooling], dim=1) @ windows
        # Summed afresh for each step, since a running sum would round differently in each chunking.
        n_times, length = self.shape.n_times, windows.shape[-1]
        if torch.onnx.is_in_onnx_export():  # one operator, where making the mask takes sixteen
            power = nn.functional.avg_pool2d(nodes * nodes, (1, n_times), 1) * n_times
        else:
            age = torch.arange(length - n_times + 1) + (n_times - 1) - torch.arange(length)[:, None]
            power = (nodes * nodes) @ ((age >= 0) & (age < n_times)).float()
        logs = (power + 1e-6).log().permute(0, 3, 2, 1)
        return logs.reshape(logs.shape[0], logs.shape[1], -1)

    def features(self, windows: Tensor) -> Tensor:
        nodes = self.log_power(windows) - self.centre.flatten()
        focus = self.focus.expand_as(self.centre).flatten()
        features = (nodes + self.convolution.on_flat(nodes).tanh()) * focus
        return features if self.shape.time_resolved else features[:, 0]


class EvokedGCN(GraphNetwork):
    """One score for a marker-locked window. A node's features are its own time course."""

    def __init__(self, shape: Shape, *, width: int = 16, n_pooled: int = 4) -> None:
        super().__init__(shape, width=width, n_pooled=n_pooled)
        self.standardise = Standardise(shape)
        n_steps = shape.n_bands * (shape.n_times // 2)
        self.convolution = DenseChebConv(shape.n_channels, n_steps, width, _TERMS)
        self.pooling = nn.Conv1d(shape.n_channels, n_pooled, 1)
        self.ending = nn.Sequential(nn.Flatten(), nn.BatchNorm1d(n_pooled * width), nn.ELU())
        self.head = nn.Sequential(nn.Dropout(0.5), nn.Linear(n_pooled * width, shape.n_classes))

    @torch.no_grad()
    def start_from(self, courses: Tensor, strengths: Tensor, filters: Tensor) -> None:
        """Begin as the discriminant with these components: rows over steps, and over channels."""
        n, n_steps = len(strengths), self.convolution.n_in
        mix, head = self.convolution.mix.weight, self.head.get_parameter("1.weight")
        mix[:, n_steps:] = 0  # the neighbours' terms
        mix[:n, :n_steps] = nn.functional.interpolate(courses[None], n_steps, mode="linear")[0]
        mix *= _START_GAIN
        self.pooling.weight[:n, :, 0] = _START_GAIN * filters
        head.zero_()[:, torch.arange(n) * (len(mix) + 1)] = torch.stack([-strengths, strengths])

    def prepare(self, windows: Tensor) -> None:
        self.standardise.prepare(windows)
        self.convolution.connect(self.graph(self.standardise(windows), _NEIGHBOURS))

    def features(self, windows: Tensor) -> Tensor:
        halved = nn.functional.avg_pool2d(self.standardise(windows), (1, 2))
        nodes = self.convolution(halved.transpose(1, 2).flatten(2))
        features: Tensor = self.ending(self.pooling(nodes))
        return features

"""Networks as plain data, so that a decoder file can be trained further. No code is stored."""

from typing import Any

import msgspec
import numpy as np
import torch
from torch import Tensor

from models.network import Network, Shape


class Design(msgspec.Struct, frozen=True):
    kind: str
    shape: Shape
    options: dict[str, Any]
    inner: "Design | None"


class Stored(msgspec.Struct, frozen=True):
    design: Design
    state: dict[str, bytes]


def store(network: Network) -> Stored:
    return Stored(_design(network), {key: pack(v) for key, v in network.state_dict().items()})


def restore(stored: Stored) -> Network:
    """The network, whose class must already have been imported."""
    network = _build(stored.design)
    blank = network.state_dict()
    network.load_state_dict({k: unpack(stored.state[k]).reshape(v.shape) for k, v in blank.items()})
    return network.eval()


def pack(values: Tensor) -> bytes:
    return values.detach().numpy().astype("<f4").tobytes()


def unpack(content: bytes) -> Tensor:
    return torch.tensor(np.frombuffer(content, "<f4"))


def _design(network: Network) -> Design:
    options = dict(network.options)
    inner = options.pop("inner", None)
    return Design(type(network).__name__, network.shape, options, inner and _design(inner))


def _build(design: Design) -> Network:
    inner = {"inner": _build(design.inner)} if design.inner else {}
    return Network.kinds[design.kind](design.shape, **design.options, **inner)

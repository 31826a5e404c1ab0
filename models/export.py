"""Turn a blend into a decoder file's bytes, and prove that they compute what torch does."""

from collections.abc import Mapping

import msgspec
import numpy as np
import onnx
import torch
from torch import Tensor, nn

from bci.decoder import FEATURES, INPUT, OUTPUT, Decoder
from bci.errors import BciError
from bci.spec import METADATA_KEY, DecoderSpec
from models.blend import MAX_FEATURES, Blend
from models.tracing import Axes, trace

TOLERANCE = 1e-4


def export(
    blend: Blend, spec: DecoderSpec, windows: Tensor, metadata: Mapping[str, str] | None = None
) -> Decoder:
    """The decoder, once onnxruntime has agreed with torch on ``windows`` of real signal."""
    module = _WithVotes(blend) if spec.early else blend
    model = trace(module, windows[:2, ..., : blend.shape.n_times], _axes(blend))
    described = {METADATA_KEY: msgspec.json.encode(spec).decode(), **(metadata or {})}
    onnx.helper.set_model_props(model, described)
    decoder = Decoder(model.SerializeToString())
    check(decoder, blend, windows)
    return decoder


@torch.no_grad()
def check(decoder: Decoder, blend: Blend, windows: Tensor) -> None:
    expected = blend(windows)[0].flatten(0, -2).numpy()
    difference = np.abs(decoder.predict(windows.contiguous().numpy()) - expected).max()
    if not difference <= TOLERANCE:
        raise BciError(
            f"The exported {decoder.spec.model} differs from the trained one by {difference:.2g}, "
            "so it was not saved. Try another --model, and check the install with `bci doctor`."
        )


class _WithVotes(nn.Module):
    """The last features are each network's part of the log-odds, for an early verdict."""

    def __init__(self, blend: Blend) -> None:
        super().__init__()
        self.blend = blend
        self.eval()

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        probabilities, features, votes = self.blend.with_votes(windows)
        log_odds = torch.stack([vote[:, 1] - vote[:, 0] for vote in votes], dim=-1)
        return probabilities, torch.cat([features[:, : MAX_FEATURES - len(votes)], log_odds], dim=1)


def _axes(blend: Blend) -> Axes:
    steps = {1: "step"} if blend.shape.time_resolved else {}
    return {
        INPUT: {0: "window"} | ({3: "time"} if steps else {}),
        OUTPUT: {0: "window"} | steps,
        FEATURES: {0: "window"} | steps,
    }

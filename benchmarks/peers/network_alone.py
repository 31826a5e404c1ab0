"""The floor for any program that runs this network: one call of onnxruntime for each chunk.

It scores the same window every time, and has no clock, filter, check or recording.
"""

import sys

import numpy as np
import pylsl

from bci.decoder import Decoder
from bci.io import lsl
from bci.io.lsl_chunks import ChunkPuller

name, decoder = sys.argv[1], Decoder.load(sys.argv[2])
feed = decoder.feed
shape = 1, len(feed.preprocessing.bands), len(feed.ch_names), feed.window.n_times
window = np.random.default_rng(0).standard_normal(shape, np.float32)
replies = lsl.outlet(f"{name}-reply", "Scores", decoder.spec.classes, dtype="float32")
puller = ChunkPuller(pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0]), 1024)
while True:
    if len(stamps := puller.pull(1.0)[1]):
        replies.push_sample(decoder.predict(window)[0].tolist(), stamps.item(-1))

"""What every peer does once it has filtered a chunk: keep windows, run the networks, and reply.

It needs only NumPy, SciPy, onnxruntime and pylsl, so that it runs in each peer's own environment.
Its resampling is a plain pick of samples, and it records nothing. Both spare the peers work.
"""

import json
import os
import sys

import numpy as np
import pylsl
from scipy import signal

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

SFREQ = 512
NAME, *PATHS = sys.argv[1:] or [""]


class Model:
    def __init__(self, path):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(path, options)
        feed = json.loads(self._session.get_modelmeta().custom_metadata_map["bci"])["feed"]
        steps, self.window = feed["preprocessing"], feed["window"]
        self.bands, self.order, self.car = steps["bands"], steps["order"], steps["car"]
        self.notch = steps["notch"]
        ages = np.arange(self.window["n_times"])[::-1] * SFREQ / steps["sfreq"]
        self._picks = -1 - ages.round().astype(int)
        self.span = -self._picks[0]

    def sos(self, band):
        """The decoder's notches and one of its bands, as one cascade."""
        notches = [signal.tf2sos(*signal.iirnotch(f, f / 3, SFREQ)) for f in self.notch]
        sides = zip(band, ("highpass", "lowpass"), strict=True)
        edges = [signal.butter(self.order, f, kind, fs=SFREQ, output="sos") for f, kind in sides]
        return np.vstack(notches + edges)

    def score(self, bands):
        """From one filtered (channel, time) for each band."""
        window = np.stack([band[:, self._picks] for band in bands])
        if self.car:
            window -= window.mean(axis=1, keepdims=True)
        feed = {"windows": window[None].astype(np.float32)}
        return self._session.run(["probabilities"], feed)[0].ravel()[-2:]


class Work:
    def __init__(self):
        self.gcn, self.eegnet = map(Model, PATHS)
        self.cascades = [m.sos(band) for m in (self.gcn, self.eegnet) for band in m.bands]
        self._recent = np.zeros((len(self.cascades), 64, 40 * SFREQ), np.float32)
        self._end, self._due = 2 * SFREQ, []
        info = pylsl.StreamInfo(f"{NAME}-reply", "Scores", 2, 0, "float32", f"{NAME}-reply")
        self._outlet = pylsl.StreamOutlet(info)
        self._markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{NAME}-markers")[0])

    def add(self, chunks, stamp):
        """Take one filtered (sample, channel) for each cascade, and answer."""
        n = len(chunks[0])
        if self._end + n > self._recent.shape[-1]:
            self._recent[..., : 2 * SFREQ] = self._recent[..., self._end - 2 * SFREQ : self._end]
            self._end = 2 * SFREQ
        for recent, chunk in zip(self._recent, chunks, strict=True):
            recent[:, self._end : self._end + n] = chunk.T
        self._end += n
        self.answer(self._recent[..., : self._end], stamp)

    def answer(self, bands, stamp):
        n_bands = len(self.gcn.bands)
        self._outlet.push_sample(self.gcn.score(bands[:n_bands]), stamp)
        if (onset := self._markers.pull_sample(0.0)[1]) is not None:
            self._due.append(onset + self.eegnet.window["tmin"] + self.eegnet.span / SFREQ)
        if self._due and stamp >= self._due[0]:
            self._due.pop(0)
            self._outlet.push_sample(self.eegnet.score(bands[n_bands:]), stamp)

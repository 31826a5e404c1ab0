"""Recordings that MNE reads."""

from pathlib import Path

import mne
import numpy as np

from bci.stream import Marker, StreamInfo
from replay.recording import Recording

_EPOCH_GAP_S = 0.25


def open_with_mne(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    if path.name.endswith(("-epo.fif", "_epo.fif")):
        return mne.read_epochs(path, verbose="error")
    return mne.io.read_raw(path, verbose="error")


def from_mne(data: mne.io.BaseRaw | mne.BaseEpochs, name: str) -> Recording:
    info = StreamInfo(
        name=name,
        sfreq=float(data.info["sfreq"]),
        ch_names=tuple(data.ch_names),
        ch_types=tuple(data.get_channel_types()),
    )
    values = data.get_data(verbose="error") * 1e6
    if isinstance(data, mne.io.BaseRaw):
        notes = data.annotations
        pairs = zip(notes.onset - data.first_time, notes.description, strict=True)
        markers = tuple(Marker(float(onset), str(label)) for onset, label in pairs)
        return Recording(info, np.ascontiguousarray(values.T), data.times, markers)

    span = float(data.times[0]), float(data.times[-1])
    onsets = data.events[:, 0] / info.sfreq
    stride = span[1] - span[0] + _EPOCH_GAP_S
    if (np.diff(onsets) < stride).any():
        onsets = np.arange(len(onsets)) * stride - span[0]
    labels = {code: label for label, code in data.event_id.items()}
    markers = tuple(
        Marker(float(t), labels[c]) for t, c in zip(onsets, data.events[:, 2], strict=True)
    )
    samples = values.transpose(0, 2, 1).reshape(-1, len(info.ch_names))
    return Recording(info, samples, (onsets[:, None] + data.times).ravel(), markers, span)

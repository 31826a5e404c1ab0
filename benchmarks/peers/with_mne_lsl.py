"""mne-lsl: one StreamLSL for each band, since a stream holds one filter chain for each channel.

They are acquired by hand, every millisecond. That is the rate of its own acquisition thread, and
it saves the hand-over between threads.
"""

import time

import mne
from mne_lsl.stream import StreamLSL
from work import NAME, SFREQ, Work

mne.set_log_level("error")
work, streams = Work(), []
for model in (work.gcn, work.eegnet):
    for band in model.bands:
        stream = StreamLSL(bufsize=1.5, name=NAME).connect(acquisition_delay=None, timeout=30)
        for freq in model.notch:
            stream.notch_filter(freq, notch_widths=3)
        streams.append(stream.filter(*band))

while True:
    streams[0].acquire()
    if not streams[0].n_new_samples:
        time.sleep(0.001)
        continue
    for stream in streams[1:]:
        stream.acquire()
    windows = [
        stream.get_data(winsize=(SFREQ + 8) / SFREQ, picks=None, exclude=()) for stream in streams
    ]
    work.answer([data for data, _ in windows], windows[0][1][-1])

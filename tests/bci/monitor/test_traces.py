import handmade
import numpy as np
import pytest

from bci.monitor.traces import Traces
from bci.stream import StreamInfo

TIMES = np.arange(1536) / 512


def shown(samples, stamps=TIMES, chunk=1536):
    traces = Traces(handmade.stream(512.0, ("C3", "C4")))
    parts = [slice(start, start + chunk) for start in range(0, len(stamps), chunk)]
    stretches = [s for part in parts for s in traces.add(samples[part], stamps[part])]
    return np.concatenate([stretch.channels for stretch in stretches], axis=1), stretches


def test_alpha_is_kept_and_offset_and_hum_are_not():
    samples = 50_000 + 20 * np.sin(2 * np.pi * np.outer(TIMES, [10, 50]))
    (alpha, hum), _ = shown(samples)
    assert np.abs(alpha).max() == pytest.approx(20, abs=3)
    assert np.abs(hum[100:]).max() < 0.5
    np.testing.assert_allclose(shown(samples, chunk=3)[0], [alpha, hum], atol=0.11)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_sample_that_is_no_number_leaves_only_a_hole(value):
    samples = np.ones((1536, 2))
    samples[500:550, 0] = value
    assert np.isnan(shown(samples)[0]).sum(axis=1).tolist() == [10, 0]


def test_the_filter_starts_afresh_after_a_gap():
    later = TIMES >= 1
    channels, stretches = shown(np.outer(later, [900.0, 0]), TIMES + 2 * later)
    assert [(s.after_gap, round(s.times[0])) for s in stretches] == [(False, 0), (True, 3)]
    assert not channels.any()


@pytest.mark.parametrize(("sfreq", "kind"), [(1.0, "eeg"), (64.0, "eeg"), (256.0, "misc")])
def test_odd_streams_are_shown_too(sfreq, kind):
    traces = Traces(StreamInfo(name="odd", sfreq=sfreq, ch_names=("x",), ch_types=(kind,)))
    (stretch,) = traces.add(np.full((600, 1), 1e300), np.arange(600) / sfreq)
    assert len(stretch.channels) == (kind == "eeg")
    assert (traces.quality() is not None) == (sfreq == 64)

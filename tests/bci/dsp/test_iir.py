import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci.dsp import iir


def filtered(cascades, samples, cuts=()):
    bank = iir.FilterBank(cascades, samples.shape[1])
    bank.restart(samples[0])
    return np.concatenate([bank.step(part) for part in np.split(samples, sorted(cuts))], axis=1)


def with_scipy(sos, samples):
    state = signal.sosfilt_zi(sos)[:, :, None] * samples[0]
    return signal.sosfilt(sos, samples, axis=0, zi=state)[0]


@pytest.fixture(scope="module")
def eeg():
    return np.random.default_rng(0).normal(10_000, 20, (700, 3))


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize(("l_freq", "h_freq", "sfreq"), [(1, 10, 64), (8, 30, 160), (0.1, 40, 512)])
def test_band_pass_agrees_with_scipy(eeg, order, l_freq, h_freq, sfreq):
    sos = np.vstack(
        [
            signal.butter(order, l_freq, "highpass", fs=sfreq, output="sos"),
            signal.butter(order, h_freq, "lowpass", fs=sfreq, output="sos"),
        ]
    )
    ours = filtered([iir.bandpass(order, l_freq, h_freq, sfreq)], eeg)[0]
    np.testing.assert_allclose(ours, with_scipy(sos, eeg), atol=1e-4)


def test_notch_agrees_with_scipy(eeg):
    sos = signal.tf2sos(*signal.iirnotch(50, 50 / 3, fs=512))
    ours = filtered([[iir.notch(50, 512)]], eeg)[0]
    np.testing.assert_allclose(ours, with_scipy(sos, eeg), atol=1e-6)


def test_cascades_of_any_depth_share_a_bank(eeg):
    deep, shallow = iir.bandpass(4, 8, 30, 160), iir.bandpass(2, None, 15, 160)
    together = filtered([deep, shallow, []], eeg)
    np.testing.assert_allclose(together[1], filtered([shallow], eeg)[0], atol=1e-7)
    np.testing.assert_array_equal(together[2], eeg)


def test_an_offset_does_not_ring():
    assert np.abs(filtered([iir.bandpass(4, 1, 10, 64)], np.full((200, 1), 5e4))).max() < 1e-6


@given(st.lists(st.integers(0, 700), max_size=12))
def test_chunking_changes_nothing(eeg, cuts):
    cascades = [iir.bandpass(4, 8, 30, 160)]
    np.testing.assert_allclose(filtered(cascades, eeg, cuts), filtered(cascades, eeg), atol=1e-7)

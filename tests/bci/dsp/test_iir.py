import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from bci.dsp import iir
from bci.dsp.fused import MAX_BLOCK, FusedFilters
from bci.dsp.resample import Resampler


def filtered(sections, samples, cuts=()):
    cascade, parts = iir.Cascade(sections, len(samples)), []
    state = cascade.settled[:, None] * samples[0]
    for part in np.split(samples, sorted(cuts)):
        state, outputs = cascade.step(state, part)
        parts.append(outputs)
    return np.concatenate(parts)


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
    ours = filtered(iir.bandpass(order, l_freq, h_freq, sfreq), eeg)
    np.testing.assert_allclose(ours, with_scipy(sos, eeg), atol=1e-4)


def test_notch_agrees_with_scipy(eeg):
    sos = signal.tf2sos(*signal.iirnotch(50, 50 / 3, fs=512))
    ours = filtered([iir.notch(50, 512)], eeg)
    np.testing.assert_allclose(ours, with_scipy(sos, eeg), atol=1e-6)


def test_an_offset_does_not_ring():
    assert np.abs(filtered(iir.bandpass(4, 1, 10, 64), np.full((200, 1), 5e4))).max() < 1e-6


@given(st.lists(st.integers(0, 700), max_size=12))
def test_chunking_changes_nothing(eeg, cuts):
    sections = iir.bandpass(4, 8, 30, 160)
    np.testing.assert_allclose(filtered(sections, eeg, cuts), filtered(sections, eeg), atol=1e-7)


@given(st.lists(st.integers(0, 700), max_size=12), st.sampled_from([64, 250, 512]))
def test_the_fused_product_equals_its_stages_one_after_another(eeg, cuts, sfreq):
    notch, resampler = [iir.notch(25, sfreq)], Resampler(sfreq, 80)
    bands = [iir.bandpass(4, 8, 30, 80), iir.bandpass(2, None, 15, 80), []]
    state = resampler.settled[:, None] * eeg[0]
    resampled = resampler.step(state, filtered(notch, eeg), phase=0)[1]
    expected = np.stack([filtered(band, resampled) for band in bands], axis=1)

    fused = FusedFilters(notch, (sfreq, 80), bands, n_channels=3)
    fused.restart(eeg[0])
    parts = np.split(eeg, sorted([*cuts, *range(0, 700, MAX_BLOCK)]))
    outputs = np.concatenate([fused.step(part)[0].copy() for part in parts])
    np.testing.assert_allclose(outputs.reshape(expected.shape), expected, atol=1e-6)
